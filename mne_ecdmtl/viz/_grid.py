"""Maps in a grid, a row a method and a column a view, with their foci marked."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorizer import Colorizer, ColorizingArtist
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._types import Array
from ..result._foci import Focus
from ..result._levels import typeset
from ..result._surfaces import PLAIN
from ._cortex import CortexView
from ._glass import GlassView

Panel = CortexView | GlassView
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
_SHAPE, _REGION = {True: "o", False: "s"}, {True: "#8fe3e0", False: "#e3ccff"}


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


def draw_grid(rows: list[Row], panels: list[Panel], truth: Array) -> Figure:
    """Draw each row in each panel, between its label and its colour bar."""
    extents = np.array([np.ptp(panel.points, axis=0) for panel in panels]) + 1e-9
    shapes = np.clip(extents[:, 0] / extents[:, 1], 0.75, 1.5)
    widths = [_LABEL, *_HEIGHT * shapes, _BAR]
    legend = _legend_entries(rows, truth)
    figure, axes = plt.subplots(
        len(rows),
        len(widths),
        figsize=(sum(widths), (_HEIGHT + 0.1) * len(rows) + 0.6 + 0.35 * bool(legend)),
        width_ratios=widths,
        squeeze=False,
        layout=ConstrainedLayoutEngine(w_pad=0.03, h_pad=0.06, wspace=0, hspace=0),
    )
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, panel in zip(axes[0, 1:-1], panels, strict=True):
        ax.set_title(panel.title, fontsize="medium")
    for row, (label_ax, *view_axes, bar_ax) in zip(rows, axes, strict=True):
        views = dict(zip(panels, view_axes, strict=True))
        for panel, ax in views.items():
            panel.draw(ax, row.values, row.scale, _tints(row))
            panel.outline(ax, truth, {"colors": _TRUTH, "linewidths": 0.8})
            ax.set(xlim=ax.dataLim.intervalx, ylim=ax.dataLim.intervaly)
            ax.set_aspect("equal", anchor="N")
        _draw_marks(views, row, row.foci or rows[0].foci)
        _label_row(row, label_ax, bar_ax)
    if legend:
        style: dict[str, Any] = {"ncols": 5, "frameon": False, "fontsize": "small"}
        figure.legend(handles=legend, loc="outside lower center", **style)
    return figure


def _label_row(row: Row, label_ax: Axes, bar_ax: Axes) -> None:
    style: dict[str, Any] = {"ha": "center", "parse_math": False, "in_layout": False}
    name = textwrap.fill(str(row.name), 15)
    label_ax.text(0.5, 0.56, name, va="bottom", weight="bold", **style)
    rule = row.if_empty if np.isnan(row.values).all() else row.rule
    label_ax.text(0.5, 0.52, typeset(rule), va="top", **style)
    inset = bar_ax.inset_axes((0.08, 0.08, 0.13, 0.84))
    inset.set_in_layout(False)
    bar = bar_ax.figure.colorbar(ColorizingArtist(row.scale), cax=inset)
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
            _mark(views, peak, {"marker": "o", "markersize": 5, "color": color})
    for focus in foci:
        _mark(views, focus.peak, _ring(focus.placed))


def _mark(views: dict[Panel, Axes], source: int, style: dict[str, Any]) -> None:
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
