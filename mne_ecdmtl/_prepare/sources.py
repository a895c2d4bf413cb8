"""The sources' geometry: their neighbours, and the way back to MNE's estimates."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._types import Array

Estimate: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
# An edge this many times longer than the median one bridges a hole.
_LONGEST_EDGE = 3.0
_POINT_NEIGHBOURS = 4
# The scalar and the vector class for each kind of source space.
ESTIMATES = {
    "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
    "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
    "volume": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "discrete": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
}


def source_positions(src: mne.SourceSpaces) -> Array:
    """Return the positions of the sources in use, shape (n_sources, 3)."""
    return np.concatenate([space["rr"][space["vertno"]] for space in src], dtype=float)


def source_graph(src: mne.SourceSpaces) -> sparse.csr_array:
    """Link neighbouring sources by their distance; no edge joins two spaces."""
    return sparse.block_diag([_space_graph(space) for space in src], format="csr")


def mesh_graph(surface: dict[str, Any]) -> sparse.csr_array:
    """Link all vertices of a surface, in use or not, along its triangles."""
    triangles = surface["tris"]
    edges = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    return _measured_graph(*edges, surface["rr"])


def measure_adjacency(
    adjacency: sparse.csr_array, src: mne.SourceSpaces
) -> sparse.csr_array:
    """Weight a user's adjacency by distance, without its edges between spaces."""
    space = np.repeat(np.arange(len(src)), [len(space["vertno"]) for space in src])
    first, second = adjacency.nonzero()
    inside = space[first] == space[second]
    return _measured_graph(first[inside], second[inside], source_positions(src))


def _space_graph(space: dict[str, Any]) -> sparse.csr_array:
    n_sources = len(space["vertno"])
    if n_sources < 2:
        return sparse.csr_array((n_sources, n_sources))
    has_mesh = space["type"] == "surf" and space.get("tris") is not None
    graph = _surface_graph(space) if has_mesh else _point_graph(space)
    if graph.nnz:
        graph.data[graph.data > _LONGEST_EDGE * np.median(graph.data)] = 0
        graph.eliminate_zeros()
    return graph


def _surface_graph(surface: dict[str, Any]) -> sparse.csr_array:
    """Link the sources whose territories on the full mesh touch.

    Unlike the decimated triangles, territories exist for any spacing.
    """
    used, mesh = surface["vertno"], mesh_graph(surface)
    reach, _, owner = dijkstra(
        mesh, indices=used, min_only=True, return_predecessors=True
    )
    edges = mesh.tocoo()
    border = owner[edges.row] < owner[edges.col]
    inner, outer = edges.row[border], edges.col[border]
    lengths = reach[inner] + edges.data[border] + reach[outer]
    first, second = np.searchsorted(used, [owner[inner], owner[outer]])

    by_length = np.argsort(lengths)
    _, shortest = np.unique((first * len(used) + second)[by_length], return_index=True)
    kept = by_length[shortest]
    upper = sparse.csr_array(
        (lengths[kept], (first[kept], second[kept])), shape=(len(used),) * 2
    )
    return upper + upper.T


def _point_graph(space: dict[str, Any]) -> sparse.csr_array:
    """Link each point to its nearest few, and to all that tie with them on a grid."""
    points = space["rr"][space["vertno"]]
    tree = KDTree(points)
    reach, _ = tree.query(points, k=[min(_POINT_NEIGHBOURS + 1, len(points))])
    balls = tree.query_ball_point(points, 1.01 * reach[:, 0])
    first = np.repeat(np.arange(len(points)), [len(ball) for ball in balls])
    return _measured_graph(first, np.concatenate(balls), points)


def _measured_graph(first: Array, second: Array, positions: Array) -> sparse.csr_array:
    distinct = first != second
    links = sparse.csr_array(
        (np.ones(distinct.sum()), (first[distinct], second[distinct])),
        shape=(len(positions),) * 2,
    )
    graph = links + links.T
    indices = np.repeat(np.arange(len(positions)), np.diff(graph.indptr))
    lengths = np.linalg.norm(positions[indices] - positions[graph.indices], axis=1)
    # A sparse graph would read a length of zero as no edge.
    graph.data = np.maximum(lengths, 1e-9, dtype=float)
    return graph


@dataclass(frozen=True, eq=False)
class Sources:
    """The sources of a forward model, without its meshes."""

    kind: str  # as mne.SourceSpaces.kind
    subject: str | None
    space_names: list[str]  # "lh", "rh", then each volume's name
    vertices: list[np.ndarray]  # one array a space
    positions: np.ndarray  # (n_sources, 3), in the MRI (surface RAS) frame
    graph: sparse.csr_array
    mri_to_head: np.ndarray | None = None  # files of format 1 lack it

    @classmethod
    def from_forward(
        cls, forward: mne.Forward, adjacency: sparse.csr_array | None
    ) -> "Sources":
        """Read the sources in use, and link them unless ``adjacency`` does."""
        src = forward["src"]
        positions = source_positions(src)
        if src[0]["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
            to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
            positions = mne.transforms.apply_trans(to_mri, positions)
        return cls(
            src.kind,
            src[0].get("subject_his_id"),
            [space_name(space, index) for index, space in enumerate(src)],
            [np.array(space["vertno"]) for space in src],
            positions,
            source_graph(src)
            if adjacency is None
            else measure_adjacency(adjacency, src),
            np.array(forward["mri_head_t"]["trans"]),
        )

    @property
    def on_surface(self) -> np.ndarray:
        """Which sources lie on a hemisphere's surface; these come first."""
        n_surfaces = 2 if self.kind in ("surface", "mixed") else 0
        return np.arange(len(self.positions)) < sum(
            map(len, self.vertices[:n_surfaces])
        )

    def make_estimate(self, data: np.ndarray, tmin: float, tstep: float) -> Any:
        """Wrap (n_sources, n_times) or (n_sources, 3, n_times) in the right class."""
        vertices = [each.copy() for each in self.vertices]
        estimate = ESTIMATES[self.kind][data.ndim == 3]
        return estimate(data, vertices, tmin=tmin, tstep=tstep, subject=self.subject)

    def cluster_diameters(self, members: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Measure clusters along the cortex, or in a straight line in volumes.

        The two ends are found by going as far as possible in the cluster, twice.
        """
        graph = self.graph[members][:, members]
        indices = np.repeat(np.arange(len(labels)), np.diff(graph.indptr))
        graph.data[labels[indices] != labels[graph.indices]] = 0
        graph.eliminate_zeros()
        _, ends = np.unique(labels, return_index=True)
        for _ in range(2):
            starts = ends
            reach = dijkstra(graph, indices=starts, min_only=True)
            ends = np.lexsort((reach, labels))[np.cumsum(np.bincount(labels)) - 1]
        positions = self.positions[members]
        straight = np.linalg.norm(positions[starts] - positions[ends], axis=1)
        along_cortex = self.on_surface[members][ends]
        diameters: np.ndarray = np.where(along_cortex, reach[ends], straight)
        return diameters


def space_name(space: dict[str, Any], index: int) -> str:
    """Name a hemisphere by its side, and a volume as its segmentation does."""
    if space["type"] == "surf":
        return ("lh", "rh")[index]
    return str(space.get("seg_name") or "volume")
