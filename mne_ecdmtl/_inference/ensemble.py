"""The work that needs no data: the clusterings, and their nodewise scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from . import limits
from .clustering import Clustering, draw_rows, make_clustering
from .design import Design
from .parallel import start_workers
from .scores import NODEWISE_SOLVERS, NodewiseSolver, nodewise_fraction
from .settings import EnsembleSettings
from .validity import warn_unconverged

_NODES_A_TASK = 64


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A design with its clusterings, ready for data."""

    design: Design
    clusterings: list[Clustering]
    nodewise_scores: list[np.ndarray] | None  # None for adaptive scores
    solver: str

    @property
    def n_clusters(self) -> int:
        """The number of clusters in each clustering."""
        return len(self.clusterings[0].mixing)


def make_ensemble(
    design: Design,
    settings: EnsembleSettings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> Ensemble:
    """Draw the clusterings; without clustering, each source is its own cluster."""
    limits.check_rank(design.n_rows)
    n_clusters = _count_clusters(design, settings.n_clusters)
    n_clusterings = settings.n_bootstraps if n_clusters < len(design.blocks) else 1
    nodewise = settings.scores == "nodewise"
    limits.check_clusterings(
        design.blocks.shape, n_clusters, n_clusterings, nodewise=nodewise
    )
    subsamples = draw_rows(design.n_rows, n_clusterings, settings.subsample, rng)
    with start_workers(
        design, n_jobs, "Clustering", n_clusterings, progress
    ) as workers:
        tasks = ((rows, n_clusters) for rows in subsamples)
        clusterings = list(workers.map(make_clustering, tasks))
    scores = None
    if nodewise:
        fraction = nodewise_fraction(settings.score_penalty, n_clusters)
        scores = _nodewise_scores(
            design, clusterings, fraction, settings.solver, n_jobs, progress
        )
    return Ensemble(design, clusterings, scores, settings.solver)


def _count_clusters(design: Design, n_clusters: int | str | None) -> int:
    n_sources = len(design.blocks)
    if n_clusters is None:
        return n_sources
    n_components = connected_components(design.graph, return_labels=False)
    if isinstance(n_clusters, str):
        return int(
            max(min(np.clip(n_sources // 3, 100, 1000), n_sources), n_components)
        )
    if not n_components <= n_clusters <= n_sources:
        raise ValueError(
            f"n_clusters={n_clusters} is impossible: {n_sources} sources have "
            f"a gain, in {n_components} unconnected parts that no cluster may span. "
            f"Choose from {n_components} to {n_sources}, or 'auto'."
        )
    return n_clusters


def _nodewise_scores(
    design: Design,
    clusterings: list[Clustering],
    fraction: float,
    solver: str,
    n_jobs: int | None,
    progress: bool,
) -> list[np.ndarray]:
    shape = (*clusterings[0].mixing.shape[:2], design.n_rows)
    shared: Design | NodewiseSolver
    function: Callable[..., tuple[np.ndarray, int]]
    tasks: list[tuple[Any, ...]]
    if len(clusterings) > 1:
        shared, function = design, _regress_clusters
        tasks = [(clustering, fraction, solver) for clustering in clusterings]
    else:
        # A lone clustering is spread over the jobs by its nodes.
        shared = NODEWISE_SOLVERS[solver](clusterings[0].compress(design))
        nodes = np.arange(shape[0] * shape[1])
        function = _regress_nodes
        tasks = [
            (part, fraction) for part in np.split(nodes, nodes[::_NODES_A_TASK][1:])
        ]
    with start_workers(shared, n_jobs, "Scores", len(tasks), progress) as workers:
        parts, failures = zip(*workers.map(function, tasks), strict=True)
    warn_unconverged(sum(failures), "nodewise Lasso")
    if len(clusterings) == 1:
        parts = (np.concatenate(parts),)
    return [part.reshape(shape) for part in parts]


def _regress_clusters(
    design: Design, clustering: Clustering, fraction: float, solver: str
) -> tuple[np.ndarray, int]:
    regressions = NODEWISE_SOLVERS[solver](clustering.compress(design))
    return _regress_nodes(regressions, np.arange(clustering.axes_used.size), fraction)


def _regress_nodes(
    regressions: NodewiseSolver, nodes: np.ndarray, fraction: float
) -> tuple[np.ndarray, int]:
    scores, n_failed = regressions.residuals(nodes, fraction)
    # The test holds for any score, so rounding one costs nothing and halves memory.
    return scores.astype(np.float32), n_failed
