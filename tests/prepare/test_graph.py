"""The source graph links neighbours, on meshes and on grids."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from source_spaces import cortex

from mne_ecdmtl._prepare.sources import Sources, source_graph, source_positions


def edges(graph):
    return set(zip(*sparse.triu(graph, k=1).tocsr().nonzero(), strict=True))


def test_full_mesh_has_the_edges_of_mne(head):
    src = cortex(head, "all")[:1]
    theirs = mne.spatial_tris_adjacency(src[0]["tris"])
    assert edges(source_graph(src)) == edges(theirs)


def test_decimated_mesh_has_most_edges_of_mne(head):
    src = head.forward["src"]
    ours, theirs = edges(source_graph(src)), edges(mne.spatial_src_adjacency(src))
    # Folding stretches the triangles, so a quadrilateral may take its other diagonal.
    assert len(ours & theirs) > 0.8 * max(len(ours), len(theirs))


def test_grid_has_the_edges_of_mne_and_a_few_diagonals_at_its_border(forwards):
    src = forwards("volume")["src"]
    graph, theirs = source_graph(src), edges(mne.spatial_src_adjacency(src))
    assert theirs <= edges(graph)
    assert len(edges(graph)) < 1.5 * len(theirs)
    assert graph.max() < 0.018 * np.sqrt(3) + 1e-6


@pytest.mark.parametrize(
    ("kind", "n_parts"),
    [
        ("integer spacing", 2),
        ("one hemisphere", 1),
        ("no medial wall", 2),
        ("two volumes", 2),
        ("grid without MRI", 1),
        ("mixed", 3),
    ],
)
def test_each_space_is_one_connected_part(forwards, kind, n_parts):
    graph = source_graph(forwards(kind)["src"])
    assert (graph != graph.T).nnz == 0
    assert connected_components(graph, return_labels=False) == n_parts


def test_distant_labels_of_a_hemisphere_are_not_linked(head):
    left = head.forward["src"][0]
    far_out = np.abs(left["rr"][left["vertno"], 1] - 0.015) > 0.04
    label = mne.Label(left["vertno"][far_out], hemi="lh")
    src = mne.forward.restrict_forward_to_label(head.forward, label)["src"]
    front = source_positions(src)[:, 1] > 0.015
    assert source_graph(src)[front][:, ~front].nnz == 0


def test_edges_are_no_shorter_than_the_straight_line(head):
    graph = source_graph(head.forward["src"]).tocoo()
    positions = source_positions(head.forward["src"])
    straight = np.linalg.norm(positions[graph.row] - positions[graph.col], axis=1)
    assert (graph.data > straight - 1e-9).all()
    assert np.median(graph.data / straight) < 1.3


def test_positions_are_in_the_mri_frame(head):
    sources = Sources.from_forward(head.forward, None)
    assert_allclose(
        sources.positions, source_positions(cortex(head, "ico3")), atol=1e-6
    )


def test_users_adjacency_loses_its_edges_between_spaces(small_head):
    everything = sparse.csr_array(1 - np.eye(324))
    graph = Sources.from_forward(small_head.forward, everything).graph
    assert graph.nnz == 2 * 162 * 161
