"""Ward's agglomerative clustering, merging neighbours only.

Each step merges the two adjacent clusters whose union adds least to the
within-cluster sum of squares. The queue holds one entry a cluster, its cheapest
merge, which is looked up again if the partner has merged in the meantime.
"""

import numpy as np
from scipy import sparse

from .compiled import kernel


def ward_labels(
    features: np.ndarray, graph: sparse.csr_array, n_clusters: int
) -> np.ndarray:
    """Label the rows of ``features`` with connected clusters of a symmetric graph."""
    return _agglomerate(
        np.array(features, dtype=np.float64, order="C"),
        graph.indptr.astype(np.int64, copy=False),
        graph.indices.astype(np.int32),
        n_clusters,
    )


@kernel
def _agglomerate(
    centroids: np.ndarray, indptr: np.ndarray, neighbours: np.ndarray, n_clusters: int
) -> np.ndarray:
    n_points = len(centroids)
    start, stop, n_used = indptr[:-1].copy(), indptr[1:].copy(), len(neighbours)
    parent = np.arange(n_points).astype(np.int32)
    size = np.ones(n_points)
    partner = np.zeros(n_points, np.int32)
    partner_size = np.zeros(n_points)
    seen = np.full(n_points, -1)
    # A tournament tree: leaves hold costs, inner nodes the cheaper of two children.
    costs = np.full(2 * n_points, np.inf)
    winners = np.zeros(2 * n_points, np.int32)

    n_left, visit = n_points, 0
    while n_left > n_clusters or visit < n_points:
        cluster = visit
        if visit >= n_points:
            if costs[1] == np.inf:
                break
            cluster = winners[1]
            other = partner[cluster]
            if parent[other] == other and size[other] == partner_size[cluster]:
                share = size[other] / (size[cluster] + size[other])
                for k in range(centroids.shape[1]):
                    centroids[cluster, k] += share * (
                        centroids[other, k] - centroids[cluster, k]
                    )
                size[cluster] += size[other]
                parent[other] = cluster
                if n_used + 2 * n_points > len(neighbours):
                    spare = np.empty(len(neighbours) + 2 * n_points, np.int32)
                    neighbours = np.concatenate((neighbours, spare))
                n_used = _join_lists(neighbours, start, stop, n_used, cluster, other)
                _set_cost(costs, winners, other, np.inf)
                n_left -= 1

        # Find the cheapest merge, dropping repeated neighbours on the way.
        seen[cluster] = visit
        cheapest, end = np.inf, start[cluster]
        for position in range(start[cluster], stop[cluster]):
            other = _root(parent, neighbours[position])
            if seen[other] == visit:
                continue
            seen[other] = visit
            neighbours[end] = other
            end += 1
            cost = 0.0
            for k in range(centroids.shape[1]):
                cost += (centroids[cluster, k] - centroids[other, k]) ** 2
            cost *= size[cluster] * size[other] / (size[cluster] + size[other])
            if cost < cheapest:
                cheapest = cost
                partner[cluster], partner_size[cluster] = other, size[other]
        stop[cluster] = end
        _set_cost(costs, winners, cluster, cheapest)
        visit += 1
    return _number_roots(parent)


@kernel
def _join_lists(
    neighbours: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    n_used: int,
    kept: int,
    absorbed: int,
) -> int:
    """Write both clusters' neighbours after all others, as those of ``kept``."""
    end = n_used
    for position in range(start[kept], stop[kept]):
        neighbours[end] = neighbours[position]
        end += 1
    for position in range(start[absorbed], stop[absorbed]):
        neighbours[end] = neighbours[position]
        end += 1
    start[kept], stop[kept] = n_used, end
    return end


@kernel
def _set_cost(costs: np.ndarray, winners: np.ndarray, leaf: int, cost: float) -> None:
    node = len(costs) // 2 + leaf
    costs[node], winners[node] = cost, leaf
    while node > 1:
        node >>= 1
        child = 2 * node + (costs[2 * node + 1] < costs[2 * node])
        if costs[node] == costs[child] and winners[node] == winners[child]:
            break
        costs[node], winners[node] = costs[child], winners[child]


@kernel
def _root(parent: np.ndarray, point: int) -> int:
    while parent[point] != point:
        parent[point] = parent[parent[point]]
        point = parent[point]
    return point


@kernel
def _number_roots(parent: np.ndarray) -> np.ndarray:
    """Give clusters their numbers in the order of their first points."""
    labels = np.full(len(parent), -1, np.int32)
    n_labels = 0
    for point in range(len(parent)):
        root = _root(parent, np.int32(point))  # type: ignore[arg-type]
        if labels[root] < 0:
            labels[root] = n_labels
            n_labels += 1
        labels[point] = labels[root]
    return labels
