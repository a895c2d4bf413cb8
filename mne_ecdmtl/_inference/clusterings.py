"""The clusterings that either procedure draws from a gain: how many, and of what."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._types import Array
from . import constants
from .gain import Gain
from .settings import Settings, as_generator, check_clusterings, check_rank

# What n_bootstraps="auto" means.
_AUTO_CLUSTERINGS = {"adaptive": 4, "nodewise": 100}


def plan_clusterings(
    gain: Gain, settings: Settings, n_kept: int | None = None
) -> tuple[int, list[Array]]:
    """Return the number of clusters, and the whitened channels of each clustering.

    Without clustering, each source is its own cluster, and once is enough. Adaptive
    scores say how many numbers they keep for each cluster.
    """
    check_rank(gain.rank)
    n_clusters = _count_clusters(gain, settings.n_clusters)
    asked, rng = settings.n_bootstraps, as_generator(settings.rng)
    count = _AUTO_CLUSTERINGS[settings.scores] if isinstance(asked, str) else asked
    count = count if n_clusters < len(gain.blocks) else 1
    if count == 1:
        settings.check_lone_clustering()
    check_clusterings(gain.blocks.shape, n_clusters, count, n_kept)
    return n_clusters, draw_subsamples(gain.rank, count, settings.subsample, rng)


def draw_subsamples(
    rank: int, n_clusterings: int, subsample: float, rng: np.random.Generator
) -> list[Array]:
    """Choose the channels that each clustering sees; a lone one sees them all."""
    if n_clusterings == 1:
        return [np.arange(rank)]
    size = max(round(subsample * rank), min(constants.MIN_SUBSAMPLE, rank // 2))
    return [np.sort(rng.permutation(rank)[:size]) for _ in range(n_clusterings)]


def _count_clusters(gain: Gain, n_clusters: int | str | None) -> int:
    n_sources = len(gain.blocks)
    if n_clusters is None:
        return n_sources
    n_components = connected_components(gain.graph, return_labels=False)
    if isinstance(n_clusters, str):
        usual = np.clip(n_sources // 3, 100, 1000)  # as the argument's text says
        return int(max(min(usual, n_sources), n_components))
    if not n_components <= n_clusters <= n_sources:
        raise ValueError(
            f"n_clusters={n_clusters} is impossible: {n_sources} sources have "
            f"a gain, in {n_components} unconnected parts that no cluster may span. "
            f"Choose from {n_components} to {n_sources}, or 'auto'."
        )
    return n_clusters
