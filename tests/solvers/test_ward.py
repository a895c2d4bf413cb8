import numpy as np
import pytest
from designs import chain
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering
from sklearn.feature_extraction import grid_to_graph
from sklearn.metrics import adjusted_rand_score

from mne_ecdmtl._solvers.ward import ward_labels


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_clusters", [1, 7, 120, 395])
def test_partition_is_scikit_learns(seed, n_clusters):
    features = np.random.default_rng(seed).standard_normal((396, 1 + 2 * seed))
    graph = sparse.csr_array(grid_to_graph(18, 22))
    expected = AgglomerativeClustering(n_clusters, connectivity=graph).fit(features)
    labels = ward_labels(features, graph, n_clusters)
    assert adjusted_rand_score(expected.labels_, labels) == 1


def test_only_neighbours_merge():
    features = np.array([[0.0], [0.1], [5.0], [0.05], [0.06]])
    assert ward_labels(features, chain(5).tocsr(), 3).tolist() == [0, 0, 1, 2, 2]


def test_no_cluster_spans_two_components():
    graph = sparse.block_diag([chain(4), sparse.csr_array((1, 1)), chain(2)], "csr")
    assert ward_labels(np.ones((7, 2)), graph, 3).tolist() == [0, 0, 0, 0, 1, 2, 2]


@pytest.mark.parametrize("seed", range(5))
def test_clusters_are_connected_on_any_graph_even_with_ties(seed):
    rng = np.random.default_rng(seed)
    links = sparse.random_array((200, 200), density=0.02 * (seed + 1), rng=rng)
    graph = (links + links.T).tocsr()
    labels = ward_labels(rng.integers(2, size=(200, 2)), graph, 20)
    assert set(labels) == set(range(20))
    for members in labels == np.arange(20)[:, None]:
        assert connected_components(graph[members][:, members])[0] == 1
