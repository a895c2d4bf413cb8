"""How many clusters and clusterings there are, and the rows that each one sees."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._types import Array
from . import limits
from .design import Design
from .settings import EnsembleSettings

_MIN_SUBSAMPLE_ROWS = 10
_CLUSTERINGS = {"adaptive": 5, "nodewise": 100}


def plan_clusterings(
    design: Design,
    settings: EnsembleSettings,
    rng: np.random.Generator,
    n_kept: int | None = None,
) -> tuple[int, list[Array]]:
    """Return the number of clusters, and the rows of each clustering.

    Without clustering, each source is its own cluster, and once is enough. Adaptive
    scores say how many numbers they keep for each cluster.
    """
    limits.check_rank(design.n_rows)
    n_clusters, asked = (
        _count_clusters(design, settings.n_clusters),
        settings.n_bootstraps,
    )
    count = _CLUSTERINGS[settings.scores] if isinstance(asked, str) else asked
    count = count if n_clusters < len(design.blocks) else 1
    limits.check_clusterings(design.blocks.shape, n_clusters, count, n_kept)
    return n_clusters, draw_rows(design.n_rows, count, settings.subsample, rng)


def draw_rows(
    n_rows: int, n_clusterings: int, subsample: float, rng: np.random.Generator
) -> list[Array]:
    """Choose the rows that each clustering sees; a lone one sees them all."""
    if n_clusterings == 1:
        return [np.arange(n_rows)]
    size = max(round(subsample * n_rows), min(_MIN_SUBSAMPLE_ROWS, n_rows // 2))
    return [np.sort(rng.permutation(n_rows)[:size]) for _ in range(n_clusterings)]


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
