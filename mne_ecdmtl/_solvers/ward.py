"""Ward's agglomerative clustering, merging neighbours only.

Each step merges the two adjacent clusters whose union adds least to the
within-cluster sum of squares. The queue holds one entry a cluster, its cheapest
merge, which is looked up again if the partner has merged in the meantime.
"""

import numpy as np
from scipy import sparse

from .._types import Array
from .compiled import kernel, outer_kernel

_END = -1


def ward_labels(features: Array, graph: sparse.csr_array, n_clusters: int) -> Array:
    """Label the rows of ``features`` with connected clusters of a symmetric graph."""
    # Every first call compiles this, and allocating in a kernel would triple the wait.
    n_points = len(features)
    parent = np.arange(n_points)
    _agglomerate(
        np.array(features, dtype=np.float64, order="C"),
        np.ones(n_points),
        parent,
        *_linked_lists(graph),
        np.full((3, n_points), -1),
        np.full(2 * n_points, np.inf),
        np.zeros(2 * n_points, int),
        int(n_clusters),
    )
    while (parent[parent] != parent).any():
        parent = parent[parent]
    _, first_points, labels = np.unique(parent, return_index=True, return_inverse=True)
    # Clusters are numbered in the order of their first points.
    return np.argsort(np.argsort(first_points)).astype(np.int32)[labels]


def _linked_lists(graph: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Chain each point's neighbours, so that two lists join in one step.

    Returns each link's neighbour and next link, and each list's last link. Link ``i``
    is the empty head of point ``i``'s list.
    """
    n_points, starts = graph.shape[0], graph.indptr.astype(int) + graph.shape[0]
    heads, filled = np.arange(n_points), np.diff(starts) > 0
    last = np.where(filled, starts[1:] - 1, heads)
    following = np.arange(1, starts[-1] + 1, dtype=np.int32)
    following[:n_points] = starts[:-1]
    following[last] = _END
    return np.concatenate([heads, graph.indices]).astype(np.int32), following, last


@outer_kernel
def _agglomerate(
    centroids: Array,
    size: Array,
    parent: Array,
    neighbour: Array,
    following: Array,
    last: Array,
    notes: Array,
    costs: Array,
    winners: Array,
    n_clusters: int,
) -> None:
    partner, partner_size, seen = notes[0], notes[1], notes[2]
    n_points, n_features = centroids.shape
    n_left, visit = n_points, 0
    while visit < n_points or (n_left > n_clusters and costs[1] < np.inf):
        cluster = visit
        if visit >= n_points:
            cluster = winners[1]
            other = partner[cluster]
            if parent[other] == other and size[other] == partner_size[cluster]:
                share = size[other] / (size[cluster] + size[other])
                for k in range(n_features):
                    gap = centroids[other, k] - centroids[cluster, k]
                    centroids[cluster, k] += share * gap
                size[cluster] += size[other]
                parent[other] = cluster
                following[last[cluster]] = following[other]
                _set_cost(costs, winners, other, np.inf)
                n_left -= 1

        # Find the cheapest merge, dropping repeated neighbours on the way.
        seen[cluster] = visit
        cheapest, end, link = np.inf, cluster, following[cluster]
        while link != _END:
            other = neighbour[link]
            while parent[other] != other:
                other = parent[other]
            if seen[other] != visit:
                seen[other] = visit
                neighbour[link], following[end], end = other, link, link
                cost = 0.0
                for k in range(n_features):
                    gap = centroids[cluster, k] - centroids[other, k]
                    cost += gap * gap
                cost *= size[cluster] * size[other] / (size[cluster] + size[other])
                if cost < cheapest:
                    cheapest = cost
                    partner[cluster], partner_size[cluster] = other, size[other]
            link = following[link]
        following[end], last[cluster] = _END, end
        _set_cost(costs, winners, cluster, cheapest)
        visit += 1


@kernel
def _set_cost(costs: Array, winners: Array, leaf: int, cost: float) -> None:
    """Update a tournament tree, whose inner nodes hold the cheaper of two children."""
    node = len(costs) // 2 + leaf
    costs[node], winners[node] = cost, leaf
    while node > 1:
        node >>= 1
        child = 2 * node + (costs[2 * node + 1] < costs[2 * node])
        if costs[node] == costs[child] and winners[node] == winners[child]:
            break
        costs[node], winners[node] = costs[child], winners[child]
