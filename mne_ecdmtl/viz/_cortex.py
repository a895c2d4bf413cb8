"""Inflated hemispheres, drawn flat.

Painting only the triangles that face the viewer, far to near, is much faster than
matplotlib's 3D axes, and gives smooth shading.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colorizer import Colorizer
from matplotlib.tri import Triangulation
from nibabel.freesurfer.io import read_morph_data

from .._prepare.sources import Sources
from .._types import Array
from ..result._surfaces import Hemisphere

_GYRUS, _SULCUS = 0.95, 0.8


class CortexView:
    """One hemisphere from one side."""

    def __init__(self, mesh: Hemisphere, greys: Array, view: str) -> None:
        self.title = f"{'Left' if mesh.hemi == 'lh' else 'Right'} {view}"
        self._mesh, self._greys, self._view = mesh, greys, view
        camera = mesh.camera(view)
        self.points, eye = mesh.points @ camera[:, :2], camera[:, 2]
        front = mesh.triangles[mesh.facing @ eye > 0]
        self._triangles = front[np.argsort((mesh.points @ eye)[front].sum(axis=1))]
        self._light = 0.65 + 0.35 * np.clip(mesh.normals @ eye, 0, 1)

    def draw(self, ax: Axes, values: Array, scale: Colorizer, tints: Array) -> None:
        """Colour the sources whose value is not NaN, and tint the rest."""
        values = np.append(values, np.nan)[self._mesh.owners]
        shown = ~np.isnan(values)
        colors = self._greys[:, None] * np.r_[tints, np.ones((1, 4))][self._mesh.owners]
        colors[shown] = scale.to_rgba(values[shown])
        colors *= self._light[:, None]
        colors[:, 3] = 1
        mesh = Triangulation(self.points[:, 0], self.points[:, 1], self._triangles)
        ax.add_collection(TriMesh(mesh, facecolors=colors, rasterized=True), False)
        ax.update_datalim(self.points)

    def outline(self, ax: Axes, mask: Array, style: dict[str, Any]) -> None:
        """Join the middles of the two edges by which a border crosses a triangle."""
        inside = np.append(mask, False)[self._mesh.owners]
        start, end = self._triangles, np.roll(self._triangles, 1, axis=1)
        crossed = inside[start] != inside[end]
        middles = (self.points[start[crossed]] + self.points[end[crossed]]) / 2
        lines = LineCollection(list(middles.reshape(-1, 2, 2)), **style)
        ax.add_collection(lines, False)

    def visibility(self, row: int) -> float:
        """Return the share of a source's area that shows."""
        return self._mesh.visibility(row, self._view)

    def find(self, row: int) -> Array:
        """Return where a source is drawn."""
        return np.asarray(self.points[self._mesh.vertices[row]])


def cortex_views(
    sources: Sources, folder: Path, views: Sequence[str] | None, rows: list[int]
) -> list[CortexView]:
    """Prepare the left hemisphere's views, then the right one's in reverse.

    With no ``views``, each hemisphere gets those that show the sources ``rows``.
    """
    prepared = []
    for hemi, order in (("lh", 1), ("rh", -1)):
        mesh = Hemisphere.read(sources, folder, hemi)
        greys = np.full(len(mesh.points), _GYRUS)
        curvature = folder / "surf" / f"{hemi}.curv"
        if curvature.is_file():
            depths = read_morph_data(curvature)  # type: ignore[no-untyped-call]
            greys[depths > 0] = _SULCUS
        chosen = views or mesh.views_showing(rows)
        prepared += [CortexView(mesh, greys, view) for view in chosen[::order]]
    return prepared
