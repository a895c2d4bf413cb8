"""The geometry that turns arrays over sources back into MNE's estimates."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .graph import measure_adjacency, source_graph, source_positions

# The scalar and the vector class for each kind of source space.
ESTIMATES = {
    "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
    "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
    "volume": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "discrete": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
}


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
            [_space_name(space, index) for index, space in enumerate(src)],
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
        rows = np.repeat(np.arange(len(labels)), np.diff(graph.indptr))
        graph.data[labels[rows] != labels[graph.indices]] = 0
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


def _space_name(space: dict[str, Any], index: int) -> str:
    if space["type"] == "surf":
        return ("lh", "rh")[index]
    return str(space.get("seg_name") or "volume")
