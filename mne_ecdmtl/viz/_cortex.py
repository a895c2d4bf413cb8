"""Inflated hemispheres, drawn flat.

Painting only the triangles that face the viewer, far to near, is much faster than
matplotlib's 3D axes, and gives smooth shading.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colorizer import Colorizer
from matplotlib.tri import Triangulation
from nibabel.freesurfer import read_geometry, read_morph_data
from scipy.sparse.csgraph import dijkstra

from .._anatomy import check_vertices
from .._prepare.graph import mesh_graph
from .._prepare.sources import Sources
from ._common import OUTLINE, source_spacing

# Where the viewer of a left hemisphere stands, and which way is up, in RAS.
VIEWS = {
    "lateral": ((-1, 0, 0), (0, 0, 1)),
    "medial": ((1, 0, 0), (0, 0, 1)),
    "dorsal": ((0, 0, 1), (0, 1, 0)),
    "ventral": ((0, 0, -1), (0, 1, 0)),
    "rostral": ((0, 1, 0), (0, 0, 1)),
    "caudal": ((0, -1, 0), (0, 0, 1)),
}
_GYRUS, _SULCUS = 0.93, 0.76


@dataclass(frozen=True, eq=False)
class CortexView:
    """One hemisphere from one side."""

    title: str
    points: np.ndarray  # (n_vertices, 2)
    triangles: np.ndarray  # those that face the viewer, far to near
    greys: np.ndarray  # (n_vertices,)
    light: np.ndarray  # (n_vertices,)
    owners: np.ndarray  # each vertex's nearest source, or -1 if none is near

    def draw(
        self, ax: Axes, values: np.ndarray, scale: Colorizer, truth: np.ndarray
    ) -> None:
        """Colour the sources whose value is not NaN, and outline the true ones."""
        values = np.append(values, np.nan)[self.owners]
        shown = ~np.isnan(values)
        colors = np.outer(self.greys, np.ones(4))
        colors[shown] = scale.to_rgba(values[shown])
        colors *= self.light[:, None]
        colors[:, 3] = 1
        mesh = Triangulation(self.points[:, 0], self.points[:, 1], self.triangles)
        ax.add_collection(TriMesh(mesh, facecolors=colors, rasterized=True), False)
        outline = self._outline(np.append(truth, False)[self.owners])
        ax.add_collection(LineCollection(list(outline), **OUTLINE), False)
        ax.update_datalim(self.points)

    def _outline(self, inside: np.ndarray) -> np.ndarray:
        """Join the middles of the two edges by which the border crosses a triangle."""
        start, end = self.triangles, np.roll(self.triangles, 1, axis=1)
        crossed = inside[start] != inside[end]
        middles = (self.points[start[crossed]] + self.points[end[crossed]]) / 2
        return middles.reshape(-1, 2, 2)


def cortex_views(sources: Sources, folder: Path, views: list[str]) -> list[CortexView]:
    """Prepare each view of the left hemisphere, then of the right one in reverse."""
    left = _hemisphere_views(sources, folder, "lh", views)
    return left + _hemisphere_views(sources, folder, "rh", views[::-1])


def _hemisphere_views(
    sources: Sources, folder: Path, hemi: str, views: list[str]
) -> list[CortexView]:
    points, triangles = _read_surface(folder / "surf" / f"{hemi}.inflated")
    owners = _owners(sources, folder, hemi)
    curvature = folder / "surf" / f"{hemi}.curv"
    greys = np.full(len(points), _GYRUS)
    if curvature.is_file():
        greys[read_morph_data(curvature) > 0] = _SULCUS

    corners = points[triangles]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, facing[:, None])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)

    side, mirror = ("Left", 1) if hemi == "lh" else ("Right", -1)
    prepared = []
    for view in views:
        eye, up = np.array(VIEWS[view]) * (mirror, 1, 1)
        front = triangles[facing @ eye > 0]
        prepared.append(
            CortexView(
                title=f"{side} {view}",
                points=points @ np.c_[np.cross(up, eye), up],
                triangles=front[np.argsort((points @ eye)[front].sum(axis=1))],
                greys=greys,
                light=0.65 + 0.35 * np.clip(normals @ eye, 0, 1),
                owners=owners,
            )
        )
    return prepared


def _read_surface(path: Path) -> tuple[np.ndarray, np.ndarray]:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no surface {path}. Restore it, or leave out the subjects "
            "directory to draw the sources without the cortex."
        )
    points, triangles = read_geometry(path)[:2]
    return points / 1000, triangles.astype(int)


def _owners(sources: Sources, folder: Path, hemi: str) -> np.ndarray:
    """Give each vertex to its nearest source, without flooding holes."""
    path = folder / "surf" / f"{hemi}.white"
    points, triangles = _read_surface(path)
    vertices = sources.vertices[hemi == "rh"]
    check_vertices(vertices, len(points), path)
    if not len(vertices):
        return np.full(len(points), -1)
    *_, nearest = dijkstra(
        mesh_graph({"rr": points, "tris": triangles}),
        indices=vertices,
        min_only=True,
        return_predecessors=True,
        limit=1.5 * source_spacing(sources, sources.on_surface),
    )
    first_row = len(sources.vertices[0]) if hemi == "rh" else 0
    return np.where(nearest < 0, -1, first_row + np.searchsorted(vertices, nearest))
