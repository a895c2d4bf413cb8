"""Step 2: several clusterings of one gain, each from other rows of it.

None of this needs data, so an operator does it once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._solvers.principal import N_FIELDS
from ..._types import Array, Jobs
from .. import constants
from ..design import Design, Layout, plan_clusterings
from ..parallel import start_workers
from ..settings import Settings
from .candidates import Candidates
from .clusters import Clusters, Space, draw_clusters, make_space, reduce_clusters
from .forward_error import field_gradients


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A design with its clusterings, ready for data."""

    design: Design
    space: Space
    clusterings: list[Clusters]
    solver: str
    resolution: float  # the least tolerance that the sources and clusters allow

    @property
    def labels(self) -> list[Array]:
        """Each source's cluster, in each clustering."""
        return [each.labels[: len(self.design.blocks)] for each in self.clusterings]

    @cached_property
    def candidates(self) -> list[Candidates]:
        """All that a source may be, on each clustering."""
        return [Candidates.around(each, self.space) for each in self.clusterings]

    @cached_property
    def gradients(self) -> Array:
        """What turns a field into its change as its sources move."""
        return field_gradients(self.space)

    @classmethod
    def from_labels(
        cls, design: Design, layout: Layout, labels: list[Array], solver: str
    ) -> "Ensemble":
        """Rebuild a saved ensemble."""
        space = make_space(design, layout)
        return _assemble(
            design, space, [reduce_clusters(space, x) for x in labels], solver
        )


def make_ensemble(
    design: Design, layout: Layout, settings: Settings, jobs: Jobs
) -> Ensemble:
    """Draw the clusterings, and find each cluster's principal fields."""
    n_rows = min(design.n_rows, constants.MAX_RANK) if layout.in_head else design.n_rows
    n_clusters, subsamples = plan_clusterings(design, settings, N_FIELDS * n_rows)
    space = make_space(design, layout)
    tasks = ((_gains(design, layout, rows), n_clusters) for rows in subsamples)
    with start_workers(space, jobs, "Clustering", len(subsamples)) as pool:
        clusterings = list(pool.map(draw_clusters, tasks))
    return _assemble(design, space, clusterings, settings.solver)


def _gains(design: Design, layout: Layout, rows: Array) -> Array:
    """Describe each source by some rows of its gain, along its normal if it has one."""
    oriented = np.zeros(len(design.blocks), bool)
    if layout.oriented is not None:
        oriented = layout.oriented[design.has_gain]
    gains = design.blocks[:, -1 if oriented.all() else 0 :, rows] / np.sqrt(len(rows))
    gains[oriented, :-1] = 0
    return np.asarray(gains.reshape(len(gains), -1))


def _assemble(
    design: Design, space: Space, clusterings: list[Clusters], solver: str
) -> Ensemble:
    """Widen a source as far as coarse sources or clusters call for."""
    geometry, first = space.geometry, clusterings[0]
    step = max(geometry.spacing, geometry.radius(first.labels, first.centers))
    space = replace(
        space, geometry=replace(geometry, extent=max(geometry.extent, step))
    )
    return Ensemble(design, space, clusterings, solver, constants.RESOLUTION * step)
