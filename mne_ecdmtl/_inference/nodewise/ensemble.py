"""The work that needs no data: the clusterings, and their nodewise scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._solvers.celer import CelerNodewise
from ..._solvers.dense import pool_blocks
from ..._solvers.nodewise import Homotopy
from ..._solvers.ward import ward_labels
from ..._types import Array, Jobs
from ..clusterings import plan_clusterings
from ..gain import Gain
from ..parallel import start_workers, warn_unconverged
from ..settings import Settings

# An orientation this much weaker than a cluster's best is not seen by the sensors.
_WEAK_ORIENTATION = 0.03
NodewiseSolver = Homotopy | CelerNodewise
NODEWISE_SOLVERS: dict[str, type[NodewiseSolver]] = {
    "auto": Homotopy,
    "celer": CelerNodewise,
}
_NODES_A_TASK = 64
# The automatic penalty on the scores: at rank 100, and at most. Chosen in simulation.
_SCORE_PENALTY, _MAX_SCORE_PENALTY = 0.1, 0.2


@dataclass(frozen=True, eq=False)
class Clustering:
    """A partition of the sources into connected clusters."""

    labels: np.ndarray  # (n_sources,)
    mixing: np.ndarray  # (n_clusters, width, width): summed blocks to orthogonal axes

    @classmethod
    def from_labels(cls, gain: Gain, labels: np.ndarray) -> "Clustering":
        """Find each cluster's principal orientations."""
        n_clusters, width = labels.max() + 1, gain.blocks.shape[1]
        identity = np.tile(np.eye(width), (n_clusters, 1, 1))
        sums = pool_blocks(gain.blocks, labels, identity)
        variances, axes = np.linalg.eigh(np.einsum("cin,cjn->cij", sums, sums))
        seen = variances > _WEAK_ORIENTATION**2 * variances[:, -1:]
        scales = np.sqrt(gain.rank / np.where(seen, variances, np.inf))
        mixing = np.ascontiguousarray(scales[:, :, None] * axes.mT)
        return cls(labels, mixing)

    @cached_property
    def axes_used(self) -> np.ndarray:
        """Which columns of each block are not padding, (n_clusters, width)."""
        used: np.ndarray = np.count_nonzero(self.mixing, axis=2) > 0
        return used

    def compress(self, gain: Gain) -> np.ndarray:
        """Return the clusters' blocks, with orthogonal columns of unit mean square."""
        return pool_blocks(gain.blocks, self.labels, self.mixing)

    def to_source_axes(self, coef: np.ndarray) -> np.ndarray:
        """Return the coefficients that give the same field if all members have them."""
        turned: np.ndarray = np.einsum("cij,cik->cjk", self.mixing, coef)
        return turned


def make_clustering(gain: Gain, picks: np.ndarray, n_clusters: int) -> Clustering:
    """Cluster the sources by their gain on some channels."""
    features = gain.blocks.take(picks, axis=2).reshape(len(gain.blocks), -1)
    return Clustering.from_labels(gain, ward_labels(features, gain.graph, n_clusters))


@dataclass(frozen=True, eq=False)
class NodewiseEnsemble:
    """A gain with its clusterings, ready for data."""

    gain: Gain
    clusterings: list[Clustering]
    score_penalty: float
    solver: str
    scores: list[Array] | None = None  # they wait until the data are known to be white

    @property
    def labels(self) -> list[Array]:
        """Each source's cluster, in each clustering."""
        return [each.labels for each in self.clusterings]

    def whitened(self, matrix: Array) -> Self:
        """Return the same clusters after more whitening, which needs new scores."""
        gain = self.gain.whitened(matrix)
        clusterings = [Clustering.from_labels(gain, each) for each in self.labels]
        return replace(self, gain=gain, clusterings=clusterings, scores=None)

    def with_scores(self, jobs: Jobs) -> Self:
        """Regress each cluster on the others, unless that is done."""
        if self.scores is not None:
            return self
        return replace(self, scores=_nodewise_scores(self, jobs))


def make_ensemble(gain: Gain, settings: Settings, jobs: Jobs) -> NodewiseEnsemble:
    """Draw the clusterings, and leave their scores for when they are needed."""
    n_clusters, subsamples = plan_clusterings(gain, settings)
    with start_workers(gain, jobs, "Clustering", len(subsamples)) as workers:
        tasks = ((picks, n_clusters) for picks in subsamples)
        clusterings = list(workers.map(make_clustering, tasks))
    penalty = settings.score_penalty
    if isinstance(penalty, str):
        penalty = usual_score_penalty(gain.rank)
    return NodewiseEnsemble(gain, clusterings, float(penalty), settings.solver)


def usual_score_penalty(rank: int) -> float:
    """Return the paper's c for data of this rank.

    A larger one lets less noise into a score, and more of the other clusters. Few
    sensors tell clusters apart less well, and so need the smaller one.
    """
    return round(min(_SCORE_PENALTY * (rank / 100) ** 0.5, _MAX_SCORE_PENALTY), 3)


def _nodewise_scores(ensemble: NodewiseEnsemble, jobs: Jobs) -> list[np.ndarray]:
    gain, clusterings = ensemble.gain, ensemble.clusterings
    fraction, solver = ensemble.score_penalty, ensemble.solver
    shape = (*clusterings[0].mixing.shape[:2], gain.rank)
    shared: Gain | NodewiseSolver
    function: Callable[..., tuple[np.ndarray, int]]
    tasks: list[tuple[Any, ...]]
    if len(clusterings) > 1:
        shared, function = gain, _regress_clusters
        tasks = [(clustering, fraction, solver) for clustering in clusterings]
    else:
        # A lone clustering is spread over the jobs by its nodes.
        shared = NODEWISE_SOLVERS[solver](clusterings[0].compress(gain))
        nodes = np.arange(shape[0] * shape[1])
        function = _regress_nodes
        tasks = [
            (part, fraction) for part in np.split(nodes, nodes[::_NODES_A_TASK][1:])
        ]
    with start_workers(shared, jobs, "Scores", len(tasks)) as workers:
        parts, failures = zip(*workers.map(function, tasks), strict=True)
    warn_unconverged(sum(failures), "nodewise Lasso")
    if len(clusterings) == 1:
        parts = (np.concatenate(parts),)
    return [part.reshape(shape) for part in parts]


def _regress_clusters(
    gain: Gain, clustering: Clustering, fraction: float, solver: str
) -> tuple[np.ndarray, int]:
    regressions = NODEWISE_SOLVERS[solver](clustering.compress(gain))
    return _regress_nodes(regressions, np.arange(clustering.axes_used.size), fraction)


def _regress_nodes(
    regressions: NodewiseSolver, nodes: np.ndarray, fraction: float
) -> tuple[np.ndarray, int]:
    scores, n_failed = regressions.residuals(nodes, fraction)
    # The test holds for any score, so rounding one costs nothing and halves memory.
    return scores.astype(np.float32), n_failed
