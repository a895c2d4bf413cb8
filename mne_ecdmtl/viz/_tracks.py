"""Each source and its region on the brain, beside its time course."""

from itertools import groupby
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorizer import Colorizer
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mne.viz.utils import plt_show

from .._docs import fill_doc
from .._types import PathLike
from ..result._brain import USUAL_VIEWS
from ..result._levels import format_p
from ..result._result import ECDMTLResult
from ..result._rows import Track
from ._common import (
    add_title,
    check_result,
    course_unit,
    describe,
    draw_course,
    name_some,
    say_why_empty,
)
from ._grid import Panel, draw_panel, make_panels, mark

# Matplotlib's cycle without its grey, which the brain has.
_COLORS = "C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8"
# In inches: the size of a view, and the least height and the width of a time course.
_VIEW, _COURSE = (2.3, 1.7), (1.25, 5.6)
_ONSET: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.9}
_SHOWN = "0.93"


@fill_doc
def plot_tracks(
    result: ECDMTLResult,
    *,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw each source and its 95 % region, beside its time course and 95 % band.

    The eight most significant of :meth:`~mne_ecdmtl.ECDMTLResult.tracks` are drawn,
    numbered in that table's order. Without a subjects directory, and in volumes, the
    sources are drawn see-through.

    Parameters
    ----------
    result : ECDMTLResult
        The result. For band power, a time course is the change in each window, in dB.
    {alpha, subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure. The windows in which a source is shown to exist are shaded.
    """
    check_result(result)
    every = result.tracks(alpha, subjects_dir=subjects_dir)
    tracks = list(every[: len(_COLORS)])
    peaks = [each.peak for each in tracks]
    panels = make_panels(result.geometry, peaks, USUAL_VIEWS, subjects_dir)
    columns = [list(own) for _, own in groupby(panels, lambda panel: panel.side)]
    # The right hemisphere's views come in reverse.
    columns = [own[:: -1 if own[0].side == "rh" else 1] for own in columns]
    widths = _VIEW[0] * len(columns), _COURSE[1]
    height = max(_VIEW[1] * max(map(len, columns)), _COURSE[0] * len(tracks)) + 1
    figure = plt.figure(figsize=(sum(widths), height), layout="constrained")
    brain, courses = figure.subfigures(1, 2, False, width_ratios=widths)[0]
    _draw_brain(brain, columns, tracks, len(result.geometry.positions))
    if tracks:
        _draw_courses(courses, result, tracks, alpha)
        _add_legend(figure)
    else:
        say_why_empty(courses.add_subplot(xticks=[]), result, alpha)
    add_title(figure, result, name_some(len(tracks), len(every), "tracks"))
    plt_show(show)
    return figure


def _draw_brain(
    part: SubFigure, columns: list[list[Panel]], tracks: list[Track], n_sources: int
) -> None:
    tints, colored = np.ones((n_sources, 4)), list(zip(tracks, _COLORS, strict=False))
    # A small region must show within a large one.
    for track, color in sorted(colored, key=lambda pair: -pair[0].radius):
        strength = 0.6 if track.placed else 0.3
        tints[track.sources] = 1 - strength * (1 - np.array(to_rgba(color)))
    # Beside many courses, the views keep their size and stay together.
    n_rows = max(map(len, columns))
    spare = max(_COURSE[0] * len(tracks) - _VIEW[1] * n_rows, 0)
    heights = [_VIEW[1]] * n_rows + [spare] * bool(spare)
    grid = part.add_gridspec(len(heights), len(columns), height_ratios=heights)
    views: dict[Panel, Axes] = {}
    for column, panels in enumerate(columns):
        for row, panel in enumerate(panels):
            views[panel] = ax = part.add_subplot(grid[row, column])
            draw_panel(ax, panel, np.full(n_sources, np.nan), Colorizer(), tints)
            ax.set_title(panel.title, fontsize="medium")
    for number, (track, color) in reversed(list(enumerate(colored, 1))):
        shape = {"marker": "o" if track.placed else "s", "markeredgecolor": "k"}
        mark(views, track.peak, shape | {"markersize": 12, "color": color})
        digit = {"marker": f"${number}$", "markersize": 7, "markeredgewidth": 0.4}
        mark(views, track.peak, digit | {"color": "white"})


def _draw_courses(
    part: SubFigure, result: ECDMTLResult, tracks: list[Track], alpha: float
) -> None:
    axes = part.subplots(len(tracks), sharex=True, squeeze=False)[:, 0]
    spans = 1000 * (result.windows + np.array([-0.5, 0.5]) / result.sfreq)
    scale, unit = course_unit(result)
    for number, (ax, track) in enumerate(zip(axes, tracks, strict=True), 1):
        for limits in spans[10**-track.window_neg_log10 <= alpha]:
            ax.axvspan(*limits, color=_SHOWN, linewidth=0, zorder=0)
        ax.axhline(0, color="0.5", linewidth=0.6)
        course = track.times, scale * track.amplitude, scale * track.standard_error
        draw_course(ax, *course, _COLORS[number - 1])
        ax.axvline(1000 * track.onset, **_ONSET)
        title = f"{number}. {describe(track)}{'' if track.placed else ', not placed'}"
        title += f", p = {format_p(track.neg_log10)}"
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
        ax.set_ylabel(unit)
        ax.spines[["top", "right"]].set_visible(False)
        ax.margins(x=0)
    axes[-1].set_xlabel("Time (ms)")
    part.align_ylabels()


def _add_legend(figure: Figure) -> None:
    entries = [
        Patch(color="0.7", label="95 % region, and 95 % band"),
        Line2D([], [], label="Active by this time", **_ONSET),
        Patch(color=_SHOWN, label="Windows in which it is shown to exist"),
    ]
    figure.legend(handles=entries, loc="outside lower center", ncols=3, frameon=False)
