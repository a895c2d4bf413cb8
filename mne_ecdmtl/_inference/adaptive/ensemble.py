"""The work that needs no data: the clusterings, and each cluster's fields."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import transform
from ..._solvers.principal import N_FIELDS
from ..._solvers.ward import ward_labels
from ..._types import Array
from ..clustering import plan_clusterings
from ..design import Design
from ..parallel import start_workers
from ..settings import EnsembleSettings
from .dictionary import Dictionary, with_unit_power
from .geometry import Geometry

# The sources of a head reach no more directions than this, above the noise.
# A multiple of 32 fills the kernels' vector registers.
_HEAD_ROWS = 96
_HEAD_HALO = 0.007
# To Ward, this many metres are as far apart as unrelated fields.
_HEAD_REACH = 0.01
_FEW_SOURCES, _SMALL_REGION = 10, 0.025


class Outside(NamedTuple):
    """Sources that the caller's lack. The model has them, and the map does not."""

    positions: Array
    fields: Array  # (n_sources, N_FIELDS, n_rows), whitened
    labels: Array  # their clusters, the same in each clustering


class Layout(NamedTuple):
    """What is known of the caller's sources, besides their gain."""

    positions: Array | None
    in_head: bool = False  # if so, positions are in metres
    oriented: Array | None = None  # which lie close to their last axis
    outside: Outside | None = None


@dataclass(frozen=True, eq=False)
class Space:
    """The sources, in the few directions that they reach. Those outside come last."""

    geometry: Geometry
    basis: Array  # (n_kept, n_rows), orthonormal
    variances: Array  # of all sources together, along each direction kept
    fields: Array  # (n_sources, N_FIELDS, n_kept); a source's have unit total power
    norms: Array  # what they were divided by
    is_wide: bool  # whether activity everywhere can be told from one source
    outside: Outside | None


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A design with its clusterings, ready for data."""

    design: Design
    space: Space
    dictionaries: list[Dictionary]
    solver: str
    resolution: float  # the least tolerance that the sources and clusters allow

    @property
    def labels(self) -> list[Array]:
        """Each source's cluster, in each clustering."""
        return [each.labels[: len(self.design.blocks)] for each in self.dictionaries]

    @classmethod
    def from_labels(
        cls, design: Design, layout: Layout, labels: list[Array], solver: str
    ) -> "Ensemble":
        """Rebuild a saved ensemble."""
        space = _make_space(design, layout)
        dictionaries = [_make_dictionary(space, each) for each in labels]
        return _assemble(design, layout, space, dictionaries, solver)


def make_ensemble(
    design: Design,
    layout: Layout,
    settings: EnsembleSettings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> Ensemble:
    """Draw the clusterings, and find each cluster's principal fields."""
    n_rows = min(design.n_rows, _HEAD_ROWS) if layout.in_head else design.n_rows
    n_clusters, subsamples = plan_clusterings(design, settings, rng, N_FIELDS * n_rows)
    space = _make_space(design, layout)
    with start_workers(
        space, n_jobs, "Clustering", len(subsamples), progress
    ) as workers:
        tasks = ((_features(design, layout, rows), n_clusters) for rows in subsamples)
        dictionaries = list(workers.map(_cluster, tasks))
    return _assemble(design, layout, space, dictionaries, settings.solver)


def _make_space(design: Design, layout: Layout) -> Space:
    n_sources, width, n_rows = design.blocks.shape
    variances, axes = design.field_modes
    kept = slice(-_HEAD_ROWS if layout.in_head else 0, None)
    basis = axes[:, kept].T.copy()
    basis *= np.sign(basis.sum(axis=1, keepdims=True) + 1e-300)
    fields = np.zeros((n_sources, N_FIELDS, len(basis)), np.float32)
    reduced = design.blocks.reshape(-1, n_rows) @ basis.T
    fields[:, :width] = reduced.reshape(n_sources, width, -1)
    norms = np.sqrt(np.einsum("sfn,sfn->s", fields, fields))
    positions = None if layout.positions is None else layout.positions[design.audible]
    is_wide = n_sources >= _FEW_SOURCES
    if layout.in_head and positions is not None:
        is_wide &= bool(np.linalg.norm(positions.std(axis=0)) > _SMALL_REGION)
    if (outside := layout.outside) and positions is not None:
        positions = np.vstack([positions, outside.positions])
        fields = np.vstack([fields, transform(outside.fields, basis)])
    with_unit_power(fields.swapaxes(0, 1))
    geometry, scales = Geometry(positions, design.graph), norms * design.scales
    return Space(geometry, basis, variances[kept], fields, scales, is_wide, outside)


def _features(design: Design, layout: Layout, rows: Array) -> Array:
    """Describe sources by some rows of their gain, and by place, to stay compact."""
    oriented = np.zeros(len(design.blocks), bool)
    if layout.oriented is not None:
        oriented = layout.oriented[design.audible]
    gains = design.blocks[:, -1 if oriented.all() else 0 :, rows] / np.sqrt(len(rows))
    gains[oriented, :-1] = 0
    features = [gains.reshape(len(gains), -1)]
    if layout.positions is not None:
        geometry = Geometry(layout.positions[design.audible], design.graph)
        reach = _HEAD_REACH if layout.in_head else 3 * geometry.spacing()
        features.append(layout.positions[design.audible] / (reach or np.inf))
    return np.hstack(features)


def _cluster(space: Space, features: Array, n_clusters: int) -> Dictionary:
    labels = ward_labels(features, space.geometry.graph, n_clusters)
    return _make_dictionary(space, labels)


def _make_dictionary(space: Space, labels: Array) -> Dictionary:
    if space.outside:
        labels = np.r_[labels, labels.max() + 1 + space.outside.labels]
    return Dictionary.from_labels(space.fields, labels, space.geometry.centers(labels))


def _assemble(
    design: Design,
    layout: Layout,
    space: Space,
    dictionaries: list[Dictionary],
    solver: str,
) -> Ensemble:
    """Widen the model's lengths as far as coarse sources or clusters call for."""
    spacing = space.geometry.spacing()
    radius = space.geometry.cluster_radius(dictionaries[0].labels)
    halo = max(0.8 * spacing, radius, _HEAD_HALO * layout.in_head)
    space = replace(space, geometry=replace(space.geometry, halo=halo))
    return Ensemble(
        design, space, dictionaries, solver, max(2.1 * spacing, 2.2 * radius)
    )
