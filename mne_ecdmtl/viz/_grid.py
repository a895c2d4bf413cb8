"""Maps in a grid of methods and views, with their foci marked.

Painting only the triangles that face the viewer, far to near, is much faster than
matplotlib's 3D axes, and gives smooth shading.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, TriMesh
from matplotlib.colorizer import Colorizer, ColorizingArtist
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from nibabel.freesurfer.io import read_morph_data
from scipy.spatial import KDTree

from .._prepare.sources import Sources
from .._types import Array, PathLike
from ..result._anatomy import mni_positions, read_subject
from ..result._brain import PLAIN, USUAL_VIEWS, VIEWS, Hemisphere
from ..result._levels import typeset
from ..result._rows import Focus

_GYRUS, _SULCUS = 0.95, 0.8
# In inches: the height of a view, and the widths of a row's label and colour bar.
_HEIGHT, _LABEL, _BAR = 1.55, 1.4, 1.0
# None is in a colour map used for data, so that they show on all of them.
_TRUTH, _FOCUS = "#008a2e", {True: "#000000", False: "#7a00cc"}
_RING: dict[str, Any] = {
    "linestyle": "",
    "markersize": 13,
    "markerfacecolor": "none",
    "markeredgewidth": 0.9,
    "in_layout": False,
}
_SIDE_TITLE: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center"}
_SHAPE, _REGION = {True: "o", False: "s"}, {True: "#8fe3e0", False: "#e3ccff"}
# By the axis looked along: the title, the axes shown, and the left and right ends.
_DIRECTIONS = {
    "x": ("From the right", [1, 2], "PA"),
    "y": ("From behind", [0, 2], "LR"),
    "z": ("From above", [0, 1], "LR"),
}


class CortexView:
    """One hemisphere from one side."""

    def __init__(self, mesh: Hemisphere, greys: Array, view: str) -> None:
        self.title = f"{'Left' if mesh.hemi == 'lh' else 'Right'} {view}"
        self.side, self._mesh, self._greys, self._view = mesh.hemi, mesh, greys, view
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


def _cortex_views(
    sources: Sources, folder: Path, views: Sequence[str] | None, rows: list[int]
) -> list[CortexView]:
    """Prepare the left hemisphere's views, then the right one's in reverse.

    With no ``views``, each hemisphere gets those that show the sources ``rows``.
    """
    prepared = []
    for hemi, order in (("lh", 1), ("rh", -1)):
        mesh = Hemisphere.read(sources.vertices, folder, hemi)
        greys = np.full(len(mesh.points), _GYRUS)
        curvature = folder / "surf" / f"{hemi}.curv"
        if curvature.is_file():
            depths = read_morph_data(curvature)  # type: ignore[no-untyped-call]
            greys[depths > 0] = _SULCUS
        chosen = views or mesh.views_showing(rows)
        prepared += [CortexView(mesh, greys, view) for view in chosen[::order]]
    return prepared


@dataclass(frozen=True, eq=False)
class GlassView:
    """The largest value along each line of sight."""

    title: str
    direction: str
    points: Array  # (n_sources, 2), in mm
    chosen: Array  # which sources to draw
    diameter: float  # of a source, in mm
    in_mni: bool
    side = "both"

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
        """Draw the border of some sources' projection."""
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


def _glass_views(
    sources: Sources, folder: Path | None, chosen: Array
) -> list[GlassView]:
    """Prepare three views, in the outline of the MNI brain if the subject allows."""
    mni = None if folder is None else mni_positions(sources.positions, folder)
    points = 1000 * sources.positions if mni is None else mni
    # Discs as wide as a grid cell's diagonal leave no gaps.
    steps = sources.graph[np.flatnonzero(chosen)].data
    diameter = 1000 * np.sqrt(2) * (np.median(steps) if len(steps) else 0.005)
    return [
        GlassView(title, direction, points[:, axes], chosen, diameter, mni is not None)
        for direction, (title, axes, _) in _DIRECTIONS.items()
    ]


Panel = CortexView | GlassView


def make_panels(
    sources: Sources,
    marked: list[int],
    views: str | Sequence[str],
    subjects_dir: PathLike | None,
) -> list[Panel]:
    """Prepare the views that the anatomy allows, so that the marked sources show."""
    asked = [views] if isinstance(views, str) else list(views)
    if not asked or not set(asked) <= set(VIEWS):
        raise ValueError(f"views must be among {tuple(VIEWS)}, got {asked}.")
    deep = ~sources.on_surface

    def with_anatomy(folder: Path) -> list[Panel]:
        fixed = None if views is USUAL_VIEWS else asked
        cortex = [] if deep.all() else _cortex_views(sources, folder, fixed, marked)
        return [*cortex, *(_glass_views(sources, folder, deep) if deep.any() else [])]

    panels = read_subject(sources.subject, subjects_dir, with_anatomy)
    return panels or [*_glass_views(sources, None, np.ones_like(deep))]


def draw_panel(
    ax: Axes, panel: Panel, values: Array, scale: Colorizer, tints: Array
) -> None:
    """Fill some axes with one view of a map."""
    panel.draw(ax, values, scale, tints)
    ax.set(xlim=ax.dataLim.intervalx, ylim=ax.dataLim.intervaly)
    ax.set_aspect("equal", anchor="N")
    ax.set_axis_off()


class Row(NamedTuple):
    """A thresholded map, and the words and colours that go with it."""

    name: str
    rule: str
    values: Array  # (n_sources,), NaN below the threshold
    scale: Colorizer
    ticks: dict[float, str]
    unit: str
    if_empty: str
    foci: Sequence[Focus] = ()
    peaks: Sequence[int] = ()  # of the detections that are near no placed focus


def draw_grid(
    rows: list[Row], panels: list[Panel], truth: Array, *, in_columns: bool
) -> Figure:
    """Draw each map in each panel, between its label and its colour bar."""
    extents = np.array([np.ptp(panel.points, axis=0) for panel in panels]) + 1e-9
    shapes = np.clip(extents[:, 0] / extents[:, 1], 0.75, 1.5)
    legend, first = _legend_entries(rows, truth), rows[0]
    widths, heights = [_LABEL, *_HEIGHT * shapes, _BAR], [_HEIGHT + 0.1] * len(rows)
    if in_columns:
        rows = [*rows[1:], first]
        widths = [_HEIGHT * shapes.max() + 0.2] * len(rows)
        heights = [_BAR, *[_HEIGHT] * len(panels), _BAR * 0.7]
    figure, axes = plt.subplots(
        len(heights),
        len(widths),
        figsize=(sum(widths), sum(heights) + 0.6 + 0.35 * bool(legend)),
        width_ratios=widths,
        height_ratios=heights,
        squeeze=False,
        layout=ConstrainedLayoutEngine(w_pad=0.03, h_pad=0.06, wspace=0, hspace=0),
    )
    for ax in axes.flat:
        ax.set_axis_off()
    axes = axes.T if in_columns else axes
    for ax, panel in zip(axes[0, 1:-1], panels, strict=True):
        if in_columns:
            ax.text(-0.04, 0.5, panel.title, transform=ax.transAxes, **_SIDE_TITLE)
        else:
            ax.set_title(panel.title, fontsize="medium")
    for row, (label_ax, *view_axes, bar_ax) in zip(rows, axes, strict=True):
        views = dict(zip(panels, view_axes, strict=True))
        for panel, ax in views.items():
            draw_panel(ax, panel, row.values, row.scale, _tints(row))
            panel.outline(ax, truth, {"colors": _TRUTH, "linewidths": 0.8})
        _draw_marks(views, row, row.foci or first.foci)
        _label_row(row, label_ax, bar_ax, in_columns)
    if legend:
        style: dict[str, Any] = {"ncols": 5, "frameon": False, "fontsize": "small"}
        figure.legend(handles=legend, loc="outside lower center", **style)
    return figure


def _label_row(row: Row, label_ax: Axes, bar_ax: Axes, in_columns: bool) -> None:
    style: dict[str, Any] = {"ha": "center", "parse_math": False, "in_layout": False}
    name = textwrap.fill(str(row.name), 15, break_on_hyphens=False)
    label_ax.text(0.5, 0.56, name, va="bottom", weight="bold", **style)
    rule = row.if_empty if np.isnan(row.values).all() else row.rule
    label_ax.text(0.5, 0.52, typeset(rule), va="top", **style)
    bounds = (0.12, 0.78, 0.76, 0.2) if in_columns else (0.08, 0.08, 0.13, 0.84)
    inset = bar_ax.inset_axes(bounds)
    inset.set_in_layout(False)
    bar = bar_ax.figure.colorbar(
        ColorizingArtist(row.scale),
        cax=inset,
        orientation="horizontal" if in_columns else "vertical",
    )
    bar.set_ticks(list(row.ticks), labels=list(row.ticks.values()), fontsize="small")
    bar.set_label(row.unit, fontsize="small")


def _tints(row: Row) -> Array:
    """Give each source the colour of its confidence region, or white."""
    tints = np.ones((len(row.values), 4))
    for focus in sorted(row.foci, key=lambda focus: focus.placed):
        tints[focus.sources] = to_rgba(_REGION[focus.placed])
    return tints


def _draw_marks(views: dict[Panel, Axes], row: Row, foci: Sequence[Focus]) -> None:
    """Ring the foci, and enlarge detections that might be a single source."""
    for peak in {*row.peaks, *(focus.peak for focus in row.foci)}:
        if not np.isnan(row.values[peak]):
            color = row.scale.to_rgba(row.values[[peak]])[0]
            mark(views, peak, {"marker": "o", "markersize": 5, "color": color})
    for focus in foci:
        mark(views, focus.peak, _ring(focus.placed))


def mark(views: dict[Panel, Axes], source: int, style: dict[str, Any]) -> None:
    """Mark a source in the views that face it, or else in its best."""
    shares = {panel: panel.visibility(source) for panel in views}
    for panel, share in shares.items():
        if 0 < share >= min(PLAIN, max(shares.values())):
            views[panel].plot(*panel.find(source), clip_on=False, **style)


def _legend_entries(rows: Sequence[Row], truth: Array) -> list[Artist]:
    """Explain the marks that the rows have."""
    kinds = {focus.placed for row in rows for focus in row.foci}
    names = {True: "Focus", False: "Focus that is not placed"}
    entries: list[Artist] = []
    for placed in sorted(kinds, reverse=True):
        entries += [
            Line2D([], [], label=names[placed], **_ring(placed)),
            Patch(color=_REGION[placed], label="Its 95 % confidence region"),
        ]
    if truth.any():
        entries.append(Line2D([], [], color=_TRUTH, label="True sources"))
    return entries


def _ring(placed: bool) -> dict[str, Any]:
    return _RING | {"marker": _SHAPE[placed], "color": _FOCUS[placed]}
