"""Step 2, continued: all that one source of a model may be, on one clustering.

It is a cluster, a wide patch, a pair of clusters that mirror each other, or a sensor
that is faulty. Each has a few fields, of unit total power, and a prior chance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._solvers.dense import transform
from ..._solvers.principal import N_FIELDS, principal_fields
from ..._types import Array
from .. import constants
from ..noise.inputs import Channels
from .clusters import Clusters, Space, with_unit_power


class Lobe(NamedTuple):
    """Where a source lies, or else the second half of a pair."""

    chances: Array  # in each cluster; they add up to its chance of being there at all
    mirrored: Array  # the part of them that is due to pairs
    otherwise: float  # the chance that it is not there, to all its digits
    is_twin: bool = False


class Faults(NamedTuple):
    """The few sensors that fit a window least, of which any may be dead."""

    channels: Channels  # all of them, as the window's whitener leaves them
    doubtful: Array

    @property
    def fields(self) -> Array:
        """What each adds to the whitened data, (n_doubtful, rank)."""
        return np.asarray(self.channels.to_white.T[self.doubtful])

    def largest(self, fields: Array) -> Array:
        """Return the most power that each one's fault can have, beside some fields.

        A dead sensor errs by its own signal and by its reference's.
        """
        squares = np.sum((fields @ self.channels.from_white.T) ** 2, axis=0)
        signals = (squares + self.channels.mean_of_type(squares))[self.doubtful]
        return np.asarray(constants.MAX_FAULT**2 * np.sum(self.fields**2, 1) * signals)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The clusters, then the wide patches and the pairs, and then any sensors."""

    clusters: Clusters
    broad: Array  # the fields of all but the clusters, (2 * N_FIELDS, n, rank)
    seeds: Array  # the cluster in the middle of each patch
    patches: sparse.csr_array  # (n_patches, n_clusters): their members' weights
    pairs: Array  # (2, n_pairs): their left and right clusters
    halves: list[sparse.csr_array]  # (n_pairs, n_clusters): where each half may lie
    sides: Array  # each cluster's distance to the right of the midline
    faults: Faults | None = None

    @classmethod
    def around(cls, clusters: Clusters, space: Space) -> Self:
        """Add the patches and the pairs that a head has."""
        count, rank = clusters.fields.shape[1:]
        wide = paired = np.zeros((2 * N_FIELDS, 0, rank), np.float32)
        seeds, patches = np.zeros(0, int), sparse.csr_array((0, count))
        pairs, sides = np.zeros((2, 0), int), np.zeros(count)
        if space.in_head and space.is_wide:
            wide, seeds, patches = _wide_patches(clusters, space)
            if space.midline and space.directions is not None:
                paired, pairs, sides = _mirrored_pairs(clusters, space)
        broad = with_unit_power(np.hstack([wide, paired]))
        # There are fewer pairs than clusters, so each stands for those around it.
        halves = [
            _gaussians(x, clusters, space, space.geometry.extent / 2) for x in pairs
        ]
        return cls(clusters, broad, seeds, patches, pairs, halves, sides)

    def whitened(self, whitener: Array | None, faults: Faults | None) -> Self:
        """Return them whitened as a window is, with that window's faults."""
        parts = [self.broad if whitener is None else transform(self.broad, whitener)]
        if faults:
            parts.append(np.zeros((2 * N_FIELDS, *faults.fields.shape), np.float32))
            parts[-1][0] = faults.fields / np.abs(faults.fields).max()
        broad = np.hstack(parts)
        clusters = self.clusters.whitened(whitener)
        return replace(
            self, clusters=clusters, broad=with_unit_power(broad), faults=faults
        )

    @cached_property
    def families(self) -> list[Array]:
        """The fields of the clusters, and of any others, which have more each."""
        return [self.clusters.fields, self.broad][: 1 + bool(self.broad.size)]

    @cached_property
    def log_prior(self) -> Array:
        """That of each candidate. The clusters' add up to 1, as in the scan."""
        prior, faults = self.clusters.prior, self.faults
        kinds = [
            (np.ones(len(self.seeds)), constants.WIDE_ODDS),
            (prior[self.pairs].min(axis=0), constants.PAIR_ODDS),
        ]
        others = [share * each / max(each.sum(), 1e-300) for each, share in kinds]
        if faults:
            each = constants.FAULT_ODDS / len(faults.channels.types)
            others.append(np.full(len(faults.doubtful), each))
        return np.asarray(np.log(np.concatenate([prior, *others]).clip(1e-300)))

    @cached_property
    def homes(self) -> Array:
        """The clusters, (2, n), in which each candidate but the sensors lies."""
        singles = np.r_[np.arange(len(self.sides)), self.seeds]
        return np.hstack([np.tile(singles, (2, 1)), self.pairs])

    def fields_of(self, index: int) -> Array:
        """Return one candidate's fields, (width, rank)."""
        count = len(self.sides)
        family = self.clusters.fields if index < count else self.broad
        return family[:, index - count * (index >= count)].astype(float)

    def lobes(self, chances: Array) -> list[Lobe]:
        """Turn the candidates' chances into places; a faulty sensor has none.

        The first lobe has any single source, and one half of any pair. That half is
        the left one, unless the single source clearly lies to the right.
        """
        sizes = [len(self.sides), self.patches.shape[0], self.pairs.shape[1]]
        single, wide, paired, faults = np.split(chances, np.cumsum(sizes))
        # Within a patch, the source is where one cluster would fit best.
        single = single.clip(1e-300)
        single *= 1 + wide / (self.patches @ single).clip(1e-300) @ self.patches
        halves = [paired @ each for each in self.halves]
        if single @ self.sides > constants.LEAST_LATERAL * single.sum():
            halves.reverse()
        first, second = halves
        twin = Lobe(second, second, single.sum() + faults.sum(), True)
        own = Lobe(single + first, first, faults.sum())
        return [own, twin] if paired.sum() > constants.LEAST_TWIN else [own]


def _spread_out(space: Space, clusters: Clusters, allowed: Array, most: int) -> Array:
    """Choose some of the allowed clusters, each as far as can be from those before."""
    indices = np.flatnonzero(allowed)
    if len(indices) <= most:
        return indices
    places = space.geometry.untied[clusters.centers[indices]]
    apart = cdist(places, places)
    chosen, nearest = [0], apart[0].copy()
    while len(chosen) < most:
        chosen.append(int(nearest.argmax()))
        np.minimum(nearest, apart[chosen[-1]], out=nearest)
    return np.asarray(indices[chosen])


def _gaussians(
    seeds: Array, clusters: Clusters, space: Space, width: float
) -> sparse.csr_array:
    """Return each cluster's closeness to each seed, times its prior chance."""
    shape = len(seeds), len(clusters.prior)
    if not len(seeds):
        return sparse.csr_array(shape)
    places = space.geometry.untied[clusters.centers]
    ranks = 1 + np.arange(min(constants.N_MEMBERS, len(places)))
    away, members = KDTree(places).query(places[seeds], ranks)
    weights = clusters.prior[members] * np.exp(-((away / width) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = len(ranks) * np.arange(len(seeds) + 1)
    return sparse.csr_array((weights.ravel(), members.ravel(), starts), shape)


def _wide_patches(
    clusters: Clusters, space: Space
) -> tuple[Array, Array, sparse.csr_array]:
    """Return the patches' principal fields, their middles and their members."""
    allowed = clusters.prior > constants.ROUNDING
    seeds = _spread_out(space, clusters, allowed, constants.N_WIDE)
    width = max(constants.WIDE_EXTENT, space.geometry.extent)
    patches = _gaussians(seeds, clusters, space, width)
    fields = clusters.fields.swapaxes(0, 1)[patches.indices]
    fields *= np.sqrt(patches.data, dtype=np.float32)[:, None, None]
    owners = np.repeat(np.arange(len(seeds)), np.diff(patches.indptr))
    return principal_fields(fields, owners, 2 * N_FIELDS), seeds, patches


def _mirrored_pairs(clusters: Clusters, space: Space) -> tuple[Array, Array, Array]:
    """Return the pairs' fields and clusters, and each cluster's side.

    A pair's moments mirror each other too, but for a smaller part that does not.
    """
    assert space.midline
    places, (middle, across) = space.geometry.untied[clusters.centers], space.midline
    sides, least = (places - middle) @ across, constants.LEAST_LATERAL
    mapped = places[clusters.centers < space.geometry.n_mapped]
    away, nearest = KDTree(mapped).query(places - 2 * np.outer(sides, across))
    allowed = (sides < -least) & (away < least) & (np.arange(len(sides)) < len(mapped))
    lefts = _spread_out(space, clusters, allowed, constants.N_PAIRS)
    pairs = np.array([lefts, nearest[lefts]])
    left, right = (space.vector_fields(clusters.centers[each]) for each in pairs)
    right = (np.eye(3) - 2 * np.outer(across, across)) @ right
    fields = np.hstack([left + right, constants.PAIR_ASYMMETRY * (left - right)])
    fields /= np.linalg.norm(fields, axis=(1, 2), keepdims=True)
    return fields.swapaxes(0, 1).astype(np.float32), pairs, sides
