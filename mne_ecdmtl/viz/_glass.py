"""See-through views, for volumes and for sources without a cortex to draw."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colorizer import Colorizer
from nilearn.plotting.glass_brain import plot_brain_schematics
from scipy.spatial import KDTree

from .._anatomy import mni_positions
from .._prepare.sources import Sources
from ._common import OUTLINE, source_spacing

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
    points: np.ndarray  # (n_sources, 2), in mm
    chosen: np.ndarray  # which sources to draw
    diameter: float  # of a source, in mm
    in_mni: bool

    def draw(
        self, ax: Axes, values: np.ndarray, scale: Colorizer, truth: np.ndarray
    ) -> None:
        """Colour the sources whose value is not NaN, and outline the true ones."""
        self._discs(ax, self.points[self.chosen], np.full((1, 3), 0.9))
        shown = np.flatnonzero(self.chosen & ~np.isnan(values))
        shown = shown[np.argsort(values[shown])]
        self._discs(ax, self.points[shown], scale.to_rgba(values[shown]))
        if self.in_mni:
            plot_brain_schematics(ax, self.direction, alpha=0.4)
        if (truth & self.chosen).any():
            self._outline(ax, self.points[truth & self.chosen])
        ax.update_datalim(
            np.r_[self.points - self.diameter, self.points + self.diameter]
        )
        for x, letter in zip((0.08, 0.92), _DIRECTIONS[self.direction][2], strict=True):
            ax.text(x, 0.93, letter, ha="center", transform=ax.transAxes, color="0.3")

    def _discs(self, ax: Axes, centers: np.ndarray, colors: np.ndarray) -> None:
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

    def _outline(self, ax: Axes, centers: np.ndarray) -> None:
        low, high = centers.min(0) - self.diameter, centers.max(0) + self.diameter
        grid = np.meshgrid(*np.linspace(low, high, 200).T)
        distances, _ = KDTree(centers).query(np.stack(grid, axis=-1))
        ax.contour(*grid, distances, [self.diameter / 2], **OUTLINE)


def glass_views(
    sources: Sources, folder: Path | None, chosen: np.ndarray
) -> list[GlassView]:
    """Prepare three views, in the outline of the MNI brain if the subject allows."""
    mni = None if folder is None else mni_positions(sources, folder)
    points = 1000 * sources.positions if mni is None else mni
    # Discs as wide as a grid cell's diagonal leave no gaps.
    diameter = 1000 * np.sqrt(2) * source_spacing(sources, chosen)
    return [
        GlassView(title, direction, points[:, axes], chosen, diameter, mni is not None)
        for direction, (title, axes, _) in _DIRECTIONS.items()
    ]
