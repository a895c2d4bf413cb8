"""See-through views, for volumes and for sources without a cortex to draw."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colorizer import Colorizer
from scipy.spatial import KDTree

from .._prepare.sources import Sources
from .._types import Array
from ..result._anatomy import mni_positions
from ..result._surfaces import source_spacing

# By the axis looked along: the title, the axes shown, and the left and right ends.
_DIRECTIONS = {
    "x": ("From the right", [1, 2], "PA"),
    "y": ("From behind", [0, 2], "LR"),
    "z": ("From above", [0, 1], "LR"),
}


@dataclass(frozen=True, eq=False)
class GlassView:
    """The largest value along each line of sight."""

    title: str
    direction: str
    points: Array  # (n_sources, 2), in mm
    chosen: Array  # which sources to draw
    diameter: float  # of a source, in mm
    in_mni: bool

    def draw(self, ax: Axes, values: Array, scale: Colorizer, tints: Array) -> None:
        """Colour the sources whose value is not NaN, and tint the rest."""
        rows = np.flatnonzero(self.chosen)
        rows = rows[np.argsort(-tints[rows].sum(axis=1))]
        self._discs(ax, self.points[rows], 0.9 * tints[rows, :3])
        shown = np.flatnonzero(self.chosen & ~np.isnan(values))
        shown = shown[np.argsort(values[shown])]
        self._discs(ax, self.points[shown], scale.to_rgba(values[shown]))
        if self.in_mni:
            # Importing it is slow, and with no display some versions warn.
            from nilearn.plotting.displays import GlassBrainAxes

            GlassBrainAxes(ax, self.direction, coord=0, alpha=0.4)
        ax.update_datalim(
            np.r_[self.points - self.diameter, self.points + self.diameter]
        )
        for x, letter in zip((0.08, 0.92), _DIRECTIONS[self.direction][2], strict=True):
            ax.text(x, 0.93, letter, ha="center", transform=ax.transAxes, color="0.3")

    def outline(self, ax: Axes, mask: Array, style: dict[str, Any]) -> None:
        """Draw the border of some sources' shadow."""
        centers = self.points[mask & self.chosen]
        if not len(centers):
            return
        low, high = centers.min(0) - self.diameter, centers.max(0) + self.diameter
        grid = np.meshgrid(*np.linspace(low, high, 120).T)
        distances, _ = KDTree(centers).query(np.stack(grid, axis=-1))
        ax.contour(*grid, distances, [self.diameter / 2], **style)

    def visibility(self, row: int) -> float:
        """Return 1 for a source that is drawn, since nothing hides it, and else 0."""
        return float(self.chosen[row])

    def find(self, row: int) -> Array:
        """Return where a source is drawn."""
        return np.asarray(self.points[row])

    def _discs(self, ax: Axes, centers: Array, colors: Array) -> None:
        discs = EllipseCollection(
            self.diameter,
            self.diameter,
            0,
            units="xy",
            offsets=centers,
            offset_transform=ax.transData,
            facecolors=colors,
            rasterized=True,
        )
        ax.add_collection(discs, autolim=False)


def glass_views(
    sources: Sources, folder: Path | None, chosen: Array
) -> list[GlassView]:
    """Prepare three views, in the outline of the MNI brain if the subject allows."""
    mni = None if folder is None else mni_positions(sources.positions, folder)
    points = 1000 * sources.positions if mni is None else mni
    # Discs as wide as a grid cell's diagonal leave no gaps.
    diameter = 1000 * np.sqrt(2) * source_spacing(sources, chosen)
    return [
        GlassView(title, direction, points[:, axes], chosen, diameter, mni is not None)
        for direction, (title, axes, _) in _DIRECTIONS.items()
    ]
