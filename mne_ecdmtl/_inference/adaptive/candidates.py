"""Step 2, continued: all that one source of a model may be, on one clustering.

It is a cluster, a wide patch, a pair of clusters that mirror each other, or a sensor
that is faulty. Each candidate has a few fields, of unit total power, and a prior chance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._solvers.dense import transform
from ..._solvers.principal import N_FIELDS, principal_fields
from ..._types import Array
from .. import constants
from .clusters import Clusters, Space, with_unit_power


class Family(NamedTuple):
    """Candidates with the same number of fields."""

    fields: Array  # (width, n_candidates, n_rows)
    prior: Array


class Lobe(NamedTuple):
    """Where a source lies, or else the second half of a pair."""

    chances: Array  # in each cluster; they add up to its chance of being there at all
    mirrored: Array  # the part of them that is due to pairs
    is_twin: bool = False


@dataclass(frozen=True, eq=False)
class Candidates:
    """The clusters, then the wide patches and the pairs, and then any sensors."""

    clusters: Clusters
    broad: Array  # the fields of the patches and the pairs
    patches: sparse.csr_array  # (n_patches, n_clusters): where each one's middle is
    pairs: Array  # (2, n_pairs): their left and right clusters
    sides: Array  # each cluster's distance to the right of the midline
    seeds: Array  # the cluster in the middle of each patch
    sensors: Array | None = None  # (1, n_channels, n_rows)

    @classmethod
    def around(cls, clusters: Clusters, space: Space) -> Self:
        """Add the patches and the pairs that a head has."""
        count, n_rows = clusters.fields.shape[1:]
        broad = [np.zeros((2 * N_FIELDS, 0, n_rows), np.float32)]
        patches, pairs = sparse.csr_array((0, count)), np.zeros((2, 0), int)
        sides, seeds = np.zeros(count), np.zeros(0, int)
        if space.in_head and space.is_wide:
            fields, seeds, patches = _wide_patches(clusters, space)
            broad.append(fields)
            if space.midline and space.directions is not None:
                fields, pairs, sides = _mirrored_pairs(clusters, space)
                broad.append(fields)
        return cls(clusters, with_unit_power(np.hstack(broad)), patches, pairs, sides, seeds)

    def whitened(self, whitener: Array | None, to_rows: Array | None) -> Self:
        """Return them in a window's rows, to which ``to_rows`` leads from channels."""
        broad, sensors = self.broad, None
        if whitener is not None and broad.size:
            broad = with_unit_power(transform(broad, whitener))
        if to_rows is not None:
            sizes = np.linalg.norm(to_rows, axis=0)
            sensors = (to_rows[:, sizes > 0] / sizes[sizes > 0]).T[None].astype(np.float32)
        clusters = self.clusters.whitened(whitener)
        return replace(self, clusters=clusters, broad=broad, sensors=sensors)

    @cached_property
    def families(self) -> list[Family]:
        """Those that have any candidates, with priors that add up to 1."""
        prior = self.clusters.prior

        def share(weights: Array, total: float) -> Array:
            return np.asarray(total * weights / max(weights.sum(), 1e-300))

        broad = np.r_[
            share(self.patches @ prior, constants.WIDE_SHARE),
            share(prior[self.pairs].min(axis=0), constants.PAIR_SHARE),
        ]
        others = [Family(self.broad, broad)] * bool(broad.size)
        if self.sensors is not None:
            alike = np.ones(self.sensors.shape[1])
            others.append(Family(self.sensors, share(alike, constants.FAULT_SHARE)))
        left = 1 - sum(each.prior.sum() for each in others)
        return [Family(self.clusters.fields, left * prior), *others]

    @cached_property
    def log_prior(self) -> Array:
        """That of each candidate, in order."""
        prior = np.concatenate([each.prior for each in self.families])
        return np.log(prior.clip(1e-300), dtype=float)

    @cached_property
    def homes(self) -> Array:
        """The clusters, (2, n), in which each candidate but the sensors lies."""
        singles = np.r_[np.arange(len(self.sides)), self.seeds]
        return np.c_[[singles, singles], self.pairs]

    def fields_of(self, index: int) -> Array:
        """Return one candidate's fields, (width, n_rows)."""
        for family in self.families:
            if index < len(family.prior):
                break
            index -= len(family.prior)
        return family.fields[:, index].astype(float)

    def lobes(self, chances: Array) -> list[Lobe]:
        """Turn the candidates' chances into places; a faulty sensor has none.

        The first lobe has any single source, and one half of any pair. That half is
        the left one, unless the single source clearly lies to the right.
        """
        sizes = [len(self.sides), self.patches.shape[0], self.pairs.shape[1]]
        single, wide, paired, _ = np.split(chances, np.cumsum(sizes))
        # Within a patch, the source is where one cluster would fit best.
        single = single.clip(1e-300)
        single *= 1 + wide / (self.patches @ single).clip(1e-300) @ self.patches
        halves = [np.bincount(each, paired, len(single)) for each in self.pairs]
        if single @ self.sides > constants.LEAST_LATERAL * single.sum():
            halves.reverse()
        first, second = halves
        twin = [Lobe(second, second, True)] * bool(paired.sum() > constants.RIDGE)
        return [Lobe(single + first, first), *twin]


def _evenly(indices: Array, most: int) -> Array:
    count = min(most, len(indices))
    return indices[np.arange(count) * len(indices) // max(count, 1)]


def _spread_out(space: Space, clusters: Clusters, allowed: Array, most: int) -> Array:
    """Choose clusters that cover the allowed ones, each as far as can be from the rest."""
    indices = np.flatnonzero(allowed)
    if len(indices) <= most:
        return indices
    centers = clusters.centers[indices]
    apart = space.geometry.distances(centers, centers)
    chosen, nearest = [0], apart[0].copy()
    while len(chosen) < most:
        chosen.append(int(nearest.argmax()))
        np.minimum(nearest, apart[chosen[-1]], out=nearest)
    return np.asarray(indices[chosen])


def _wide_patches(clusters: Clusters, space: Space) -> tuple[Array, sparse.csr_array]:
    """Return the principal fields of Gaussians of clusters, and where their middles are."""
    assert space.geometry.positions is not None
    places, prior = space.geometry.positions[clusters.centers], clusters.prior
    seeds = _spread_out(space, clusters, prior > constants.LEVEL * prior.mean(), constants.N_WIDE)
    ranks = 1 + np.arange(min(constants.N_MEMBERS, len(places)))
    away, members = KDTree(places).query(places[seeds], ranks)
    width = max(constants.WIDE_EXTENT, space.geometry.extent)
    weights = prior[members] * np.exp(-((away / width) ** 2) / 2)
    fields = clusters.fields.swapaxes(0, 1)[members.ravel()]
    fields *= np.sqrt(weights.reshape(-1, 1, 1), dtype=np.float32)
    owners = np.repeat(np.arange(len(seeds)), len(ranks))
    return principal_fields(fields, owners, 2 * N_FIELDS), seeds, sparse.csr_array(
        (np.exp(-((away / width) ** 2) / 2).ravel(), (owners, members.ravel())), (len(seeds), len(places))
    )


def _mirrored_pairs(clusters: Clusters, space: Space) -> tuple[Array, Array, Array]:
    """Return the pairs' fields and clusters, and each cluster's side.

    A pair's moments mirror each other too, but for a smaller part that does not.
    """
    assert space.geometry.positions is not None and space.midline
    places, (middle, across) = space.geometry.positions[clusters.centers], space.midline
    sides, least = (places - middle) @ across, constants.LEAST_LATERAL
    mapped = np.flatnonzero(clusters.centers < space.geometry.n_mapped)
    away, nearest = KDTree(places[mapped]).query(places - 2 * np.outer(sides, across))
    allowed = (sides < -least) & (away < least) & (clusters.centers < space.geometry.n_mapped)
    lefts = _spread_out(space, clusters, allowed, constants.N_PAIRS)
    pairs = np.array([lefts, mapped[nearest[lefts]]])
    left, right = (space.vector_fields(clusters.centers[each]) for each in pairs)
    right = (np.eye(3) - 2 * np.outer(across, across)) @ right
    fields = np.hstack([left + right, constants.PAIR_ASYMMETRY * (left - right)])
    fields /= np.linalg.norm(fields, axis=(1, 2), keepdims=True)
    return fields.swapaxes(0, 1).astype(np.float32), pairs, sides
