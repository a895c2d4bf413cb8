"""Step 2: several clusterings of one gain, each from a subsample of its channels.

None of this needs data, so an operator does it once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._solvers.principal import N_FIELDS
from ..._types import Array, Jobs
from .. import constants
from ..clusterings import plan_clusterings
from ..gain import Gain, Layout
from ..parallel import start_workers
from ..settings import Settings
from ..strength.areas import AreaGrid
from .candidates import Candidates
from .clusters import (
    Clusters,
    Space,
    draw_clusters,
    field_gradients,
    make_space,
    reduce_clusters,
)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A gain with its clusterings, ready for data."""

    gain: Gain
    space: Space
    clusterings: list[Clusters]
    solver: str
    resolution: float  # the least tolerance that the sources and clusters allow

    @property
    def labels(self) -> list[Array]:
        """Each source's cluster, in each clustering."""
        return [each.labels[: len(self.gain.blocks)] for each in self.clusterings]

    @cached_property
    def candidates(self) -> list[Candidates]:
        """All that a source may be, on each clustering."""
        return [Candidates.around(each, self.space) for each in self.clusterings]

    @cached_property
    def areas(self) -> AreaGrid:
        """All that a source may be in a population, whose folds differ."""
        return AreaGrid.around(
            self.clusterings[0], self.candidates[0].pairs, self.space
        )

    @cached_property
    def gradients(self) -> Array:
        """What turns a field into its change as its sources move."""
        return field_gradients(self.space)

    @classmethod
    def from_labels(
        cls, gain: Gain, layout: Layout, labels: list[Array], solver: str
    ) -> "Ensemble":
        """Rebuild a saved ensemble."""
        space = make_space(gain, layout)
        return _assemble(
            gain, space, [reduce_clusters(space, x) for x in labels], solver
        )


def make_ensemble(
    gain: Gain, layout: Layout, settings: Settings, jobs: Jobs
) -> Ensemble:
    """Draw the clusterings, and find each cluster's principal fields."""
    rank = min(gain.rank, constants.MAX_RANK) if layout.in_head else gain.rank
    n_clusters, subsamples = plan_clusterings(gain, settings, N_FIELDS * rank)
    space = make_space(gain, layout)
    tasks = ((_gains(gain, layout, picks), n_clusters) for picks in subsamples)
    with start_workers(space, jobs, "Clustering", len(subsamples)) as pool:
        clusterings = list(pool.map(draw_clusters, tasks))
    return _assemble(gain, space, clusterings, settings.solver)


def _gains(gain: Gain, layout: Layout, picks: Array) -> Array:
    """Describe each source by its gain on some channels, along its normal if any."""
    oriented = np.zeros(len(gain.blocks), bool)
    if layout.oriented is not None:
        oriented = layout.oriented[gain.has_gain]
    gains = gain.blocks[:, -1 if oriented.all() else 0 :, picks] / np.sqrt(len(picks))
    gains[oriented, :-1] = 0
    return np.asarray(gains.reshape(len(gains), -1))


def _assemble(
    gain: Gain, space: Space, clusterings: list[Clusters], solver: str
) -> Ensemble:
    """Widen a source as far as coarse sources or clusters call for."""
    geometry, first = space.geometry, clusterings[0]
    step = max(geometry.spacing, geometry.radius(first.labels, first.centers))
    space = replace(
        space, geometry=replace(geometry, extent=max(geometry.extent, step))
    )
    return Ensemble(gain, space, clusterings, solver, constants.RESOLUTION * step)
