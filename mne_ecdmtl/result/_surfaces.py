"""A hemisphere's full mesh: which source each vertex shows, and from where."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from nibabel.freesurfer.io import read_geometry
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._prepare.graph import mesh_graph
from .._types import Array
from ._anatomy import check_vertices

# Where the viewer of a left hemisphere stands, and which way is up, in RAS.
VIEWS = {
    "lateral": ((-1, 0, 0), (0, 0, 1)),
    "medial": ((1, 0, 0), (0, 0, 1)),
    "ventral": ((0, 0, -1), (0, 1, 0)),
    "dorsal": ((0, 0, 1), (0, 1, 0)),
    "caudal": ((0, -1, 0), (0, 0, 1)),
    "rostral": ((0, 1, 0), (0, 0, 1)),
}
USUAL_VIEWS = ("lateral", "medial")
# A patch that keeps less of its area than this in a view is a sliver.
PLAIN = 0.65
# In metres: a vertex is hidden by one this near its line of sight, and this far ahead.
_BESIDE, _AHEAD = 0.003, 0.012


class Located(Protocol):
    """What drawing needs of a result's ``geometry``."""

    @property
    def vertices(self) -> list[Array]:
        """The sources' vertex numbers, one array a space."""

    @property
    def graph(self) -> sparse.csr_array:
        """The distances between neighbouring sources."""

    @property
    def on_surface(self) -> Array:
        """Which sources lie on a hemisphere."""


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """An inflated surface, and the sources that lie on it."""

    hemi: str
    points: Array  # (n_vertices, 3), in metres
    triangles: Array
    vertices: dict[int, int]  # of each source, by its row
    owners: Array  # each vertex's nearest source, or -1 if none is near

    @classmethod
    def read(cls, sources: Located, folder: Path, hemi: str) -> Self:
        """Read ``"lh"`` or ``"rh"`` from a subject's folder."""
        path = folder / "surf" / f"{hemi}.inflated"
        points, triangles = _read_surface(path)
        vertices = sources.vertices[hemi == "rh"]
        check_vertices(vertices, len(points), path)
        first_row = len(sources.vertices[0]) if hemi == "rh" else 0
        by_row = dict(enumerate(vertices.tolist(), first_row))
        return cls(
            hemi, points, triangles, by_row, find_owners(sources, folder, hemi)[0]
        )

    @cached_property
    def facing(self) -> Array:
        """Each triangle's outward normal, at twice its area."""
        first, second, third = self.points[self.triangles.T]
        return np.cross(second - first, third - first)

    @cached_property
    def normals(self) -> Array:
        """Each vertex's outward unit normal."""
        total = np.zeros_like(self.points)
        np.add.at(total, self.triangles, self.facing[:, None])
        lengths = np.linalg.norm(total, axis=1, keepdims=True)
        return np.asarray(total / lengths.clip(1e-30))

    def camera(self, view: str) -> Array:
        """Return the directions to the right, up, and toward the viewer, as columns."""
        eye, up = np.array(VIEWS[view]) * (1 if self.hemi == "lh" else -1, 1, 1)
        return np.column_stack([np.cross(up, eye), up, eye])

    def visibility(self, row: int, view: str) -> float:
        """Return the share of a source's area that a view keeps: 0 if it is hidden."""
        if row not in self.vertices:
            return 0.0
        camera, vertex = self.camera(view), self.vertices[row]
        offsets = (self.points - self.points[vertex]) @ camera
        ahead = offsets[offsets[:, 2] > _AHEAD, :2]
        if (np.linalg.norm(ahead, axis=1) < _BESIDE).any():
            return 0.0
        return max(float(self.normals[vertex] @ camera[:, 2]), 0.0)

    def views_showing(self, rows: list[int]) -> list[str]:
        """Return the usual views, and one more for each source that all those hide."""
        views = list(USUAL_VIEWS)
        for row in filter(self.vertices.__contains__, rows):
            if max(self.visibility(row, view) for view in views) < PLAIN:
                views.append(max(VIEWS, key=lambda view: self.visibility(row, view)))
        return [view for view in VIEWS if view in views]


def find_owners(sources: Located, folder: Path, hemi: str) -> tuple[Array, Array]:
    """Give each vertex to its nearest source, or -1; also return the triangles.

    Holes in the source space, and the cortex outside a label, are not flooded.
    """
    path = folder / "surf" / f"{hemi}.white"
    points, triangles = _read_surface(path)
    vertices = sources.vertices[hemi == "rh"]
    check_vertices(vertices, len(points), path)
    if not len(vertices):
        return np.full(len(points), -1), triangles
    *_, nearest = dijkstra(
        mesh_graph({"rr": points, "tris": triangles}),
        indices=vertices,
        min_only=True,
        return_predecessors=True,
        limit=1.5 * source_spacing(sources, sources.on_surface),
    )
    first_row = len(sources.vertices[0]) if hemi == "rh" else 0
    rows = first_row + np.searchsorted(vertices, nearest)
    return np.where(nearest < 0, -1, rows), triangles


def source_spacing(sources: Located, chosen: Array) -> float:
    """Return the usual distance between neighbouring sources, in metres."""
    lengths = sources.graph[np.flatnonzero(chosen)].data
    return float(np.median(lengths)) if len(lengths) else 0.005


def _read_surface(path: Path) -> tuple[Array, Array]:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no surface {path}. Restore it, or use viz.plot_comparison with "
            "no subjects directory, which draws the sources without the cortex."
        )
    points, triangles = read_geometry(path)[:2]  # type: ignore[no-untyped-call]
    return points / 1000, triangles.astype(int)
