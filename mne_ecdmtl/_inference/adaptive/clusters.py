"""Step 2: a clustering of the sources by Ward's criterion, and its principal fields."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._solvers.dense import transform
from ..._solvers.principal import N_FIELDS, principal_fields
from ..._solvers.ward import ward_labels
from ..._types import Array
from .. import constants
from ..gain import Gain, Layout, Outside, subsample


@dataclass(frozen=True, eq=False)
class Geometry:
    """How far apart sources are: in a straight line, or else in steps along a graph."""

    positions: Array | None  # (n_sources, n_dimensions)
    graph: sparse.csr_array
    extent: float = 0  # the size of one source, along each axis

    @property
    def n_mapped(self) -> int:
        """The number of sources on the map. Any further positions are outside it."""
        return int(self.graph.shape[0])

    @property
    def reach(self) -> float:
        """The distance within which two sources count as one."""
        return max(constants.KERNEL_REACH * self.extent, 1e-30)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a source to the nearest other."""
        if self.positions is None:
            return float(self.graph.nnz > 0)
        some = self.positions[subsample(len(self.positions))]
        nearest = KDTree(self.positions).query(some, k=[2])[0]
        return float(np.median(nearest)) if len(self.positions) > 1 else 0.0

    @cached_property
    def untied(self) -> Array:
        """The positions, moved a little so that rounding decides no tie on a grid."""
        assert self.positions is not None
        nudges = np.random.default_rng(0).standard_normal(self.positions.shape)
        return np.asarray(self.positions + constants.TIE * self.spacing * nudges)

    def distances(
        self, origins: Array | list[int], targets: Array | None = None
    ) -> Array:
        """Return the distance from each of some sources to some others, or to all."""
        chosen = slice(None) if targets is None else targets
        if self.positions is not None:
            return np.asarray(cdist(self.positions[origins], self.positions[chosen]))
        steps = dijkstra(self.graph, indices=origins, unweighted=True)
        return np.asarray(steps[:, chosen])

    def centers(self, labels: Array) -> Array:
        """Return each cluster's most central source; on a graph, its middle one."""
        sizes = np.bincount(labels)
        starts = np.cumsum(sizes) - sizes
        if self.positions is None:
            return np.argsort(labels, kind="stable")[starts + sizes // 2]
        means = np.transpose([np.bincount(labels, x) for x in self.positions.T])
        offsets = self.positions - (means / sizes[:, None])[labels]
        # Rounding must not choose between the two members of a pair.
        spread = np.sum(offsets**2, axis=1) * (1 + 1e-9 * np.arange(len(labels)))
        return np.asarray(np.lexsort((spread, labels))[starts])

    def radius(self, labels: Array, centers: Array) -> float:
        """Return the root mean square distance of sources to their centres."""
        if self.positions is None:
            away = dijkstra(self.graph, indices=centers, unweighted=True, min_only=True)
        else:
            offsets = self.positions - self.positions[centers[labels]]
            away = np.linalg.norm(offsets, axis=1)
        return float(np.sqrt(np.mean(away**2)))


@dataclass(frozen=True, eq=False)
class Clusters:
    """One clustering, with the small subspace of fields that each cluster produces."""

    labels: Array  # (n_sources,)
    fields: Array  # (n_fields, n_clusters, rank); a cluster's have unit total power
    centers: Array  # (n_clusters,), a source each
    prior: Array  # the chance that a source lies in each, before any data
    loss: float  # the share of a source's power that its cluster's fields lack

    @cached_property
    def background(self) -> Array:
        """The covariance at the sensors of unit power spread over all sources."""
        return self.covariance(slice(None), self.prior)

    def covariance(self, clusters: Array | slice, powers: Array) -> Array:
        """Return the covariance at the sensors of independently active clusters."""
        scaled = self.fields[:, clusters] * np.sqrt(powers, dtype=np.float32)[:, None]
        # In single precision, a strong source could lose the noise in its rounding.
        columns = scaled.reshape(-1, scaled.shape[2]).astype(float)
        return np.asarray(columns.T @ columns)

    def on_sources(self, chances: Array, weights: Array) -> Array:
        """Share each cluster's chance among its sources, in proportion to weights."""
        totals = np.bincount(self.labels, weights)
        return np.asarray((chances / totals)[..., self.labels] * weights)

    def whitened(self, whitener: Array | None) -> Self:
        """Return the same clusters, as seen through a better model of the noise."""
        if whitener is None:
            return self
        return replace(self, fields=with_unit_power(transform(self.fields, whitener)))


@dataclass(frozen=True, eq=False)
class Space:
    """The sources, in the few directions that they reach. Those outside come last."""

    geometry: Geometry
    basis: Array  # (n_kept, rank), orthonormal
    variances: Array  # of all sources together, along each direction kept
    fields: Array  # (n_sources, N_FIELDS, n_kept); a source's have unit total power
    norms: Array  # what they were divided by
    is_wide: bool  # whether activity everywhere can be told from one source
    outside: Outside | None
    prior: Array  # the chance that a source lies at each, before any data
    in_head: bool
    directions: Array | None  # as in a Layout, if the gain has all three axes
    midline: tuple[Array, Array] | None

    def vector_fields(self, some: Array) -> Array:
        """Return the fields, (n, 3, n_kept), of unit moments along the three axes."""
        assert self.directions is not None
        directions = self.directions[some]
        lengths = np.sum(directions**2, axis=2, keepdims=True).clip(1e-30)
        turns = (directions / lengths).mT * self.norms[some, None, None]
        return np.asarray(turns @ self.fields[some])


def with_unit_power(fields: Array) -> Array:
    """Scale each cluster's fields together, in place."""
    norms = np.sqrt(np.einsum("fcn,fcn->c", fields, fields))
    fields /= np.maximum(norms, 1e-30)[:, None]
    return fields


def make_space(gain: Gain, layout: Layout) -> Space:
    """Keep the directions that sources reach, and add any sources outside the map."""
    n_sources, width, _ = gain.blocks.shape
    variances, axes = gain.field_modes
    kept = slice(-constants.MAX_RANK if layout.in_head else 0, None)
    basis = axes[:, kept].T.copy()
    basis *= np.sign(basis.sum(axis=1, keepdims=True) + 1e-300)
    fields = np.zeros((n_sources, N_FIELDS, len(basis)), np.float32)
    fields[:, :width] = transform(gain.blocks, basis)
    norms = np.sqrt(np.einsum("sfn,sfn->s", fields, fields)) * gain.scales
    positions = None if layout.positions is None else layout.positions[gain.has_gain]
    extent = constants.SOURCE_EXTENT * layout.in_head
    is_wide = n_sources >= constants.MIN_HEAD_SOURCES
    if layout.in_head and positions is not None:
        is_wide &= bool(
            np.linalg.norm(positions.std(0)) > constants.KERNEL_REACH * extent
        )
    if (outside := layout.outside) and positions is not None:
        positions = np.vstack([positions, outside.positions])
        fields = np.vstack([fields, transform(outside.fields, basis)])
    with_unit_power(fields.swapaxes(0, 1))
    geometry = Geometry(positions, gain.graph, extent)
    prior, directions = np.ones(len(fields)), None
    if layout.medial_wall is not None:
        prior[:n_sources][layout.medial_wall[gain.has_gain]] = 1e-20
    prior[n_sources:] = constants.CEREBELLUM_ODDS
    if layout.directions is not None and width == N_FIELDS:
        directions = layout.directions[gain.has_gain]
    anatomy = prior / prior.sum(), layout.in_head, directions, layout.midline
    return Space(
        geometry, basis, variances[kept], fields, norms, is_wide, outside, *anatomy
    )


def field_gradients(space: Space) -> Array:
    """Return what turns any field into its change as all its sources move by a metre.

    There is a matrix for each axis, from a regression on neighbouring sources' fields.
    There is none if the gain lacks an orientation.
    """
    positions, count = space.geometry.positions, space.geometry.n_mapped
    rank = len(space.basis)
    if space.directions is None or positions is None or not space.is_wide:
        return np.zeros((0, rank, rank))
    firsts = np.arange(count)[:: 1 + count // constants.N_NEIGHBOUR_PAIRS]
    n_near = min(constants.N_MEMBERS, count)
    untied = space.geometry.untied
    near = KDTree(untied[:count]).query(untied[firsts], n_near)[1]
    # The nearest lie in one sheet, and say nothing of a step out of it.
    seconds = near[np.arange(len(near)), -1 - np.arange(len(near)) % (n_near // 2)]
    ours, theirs = space.vector_fields(firsts), space.vector_fields(seconds)
    sizes = np.linalg.norm(np.hstack([ours, theirs]), axis=(1, 2), keepdims=True)
    means, changes = (ours + theirs) / 2 / sizes, (theirs - ours) / sizes
    steps = positions[seconds] - positions[firsts]
    terms = (steps[:, None, :, None] * means[:, :, None]).reshape(-1, 3 * rank)
    gram = terms.T @ terms
    gram += (constants.RIDGE * gram.trace() / len(gram) + 1e-300) * np.eye(len(gram))
    coef = np.linalg.solve(gram, terms.T @ changes.reshape(-1, rank))
    return np.asarray(coef.reshape(3, rank, rank).mT)


def draw_clusters(space: Space, features: Array, n_clusters: int) -> Clusters:
    """Merge neighbours by their gain, and by place so that clusters stay compact."""
    geometry = space.geometry
    if geometry.positions is not None:
        # Sources that are one extent apart differ as much as unrelated fields do.
        unit = max(geometry.extent, geometry.spacing) or np.inf
        features = np.hstack([features, geometry.positions[: len(features)] / unit])
    return reduce_clusters(space, ward_labels(features, geometry.graph, n_clusters))


def reduce_clusters(space: Space, labels: Array) -> Clusters:
    """Give each cluster of the map, and any outside it, its principal fields."""
    if space.outside:
        labels = np.r_[labels, labels.max() + 1 + space.outside.labels]
    fields = principal_fields(space.fields, labels)
    prior = np.bincount(labels, space.prior)
    loss = max(1 - float(np.vdot(fields, fields)) / len(labels), 0)
    centers = space.geometry.centers(labels)
    return Clusters(labels, with_unit_power(fields), centers, prior, loss)
