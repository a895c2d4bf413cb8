"""Thresholded maps of several methods on the same views."""

import textwrap
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colorizer import ColorizingArtist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from mne.viz.utils import plt_show
from numpy.typing import ArrayLike

from .._anatomy import subject_folder
from .._levels import format_span
from .._prepare.sources import Sources
from .._storage import PathLike
from ..result import ECDMTLResult
from ._common import TRUTH_COLOR, check_result, method_name, typeset
from ._cortex import VIEWS, CortexView, cortex_views
from ._glass import GlassView, glass_views
from ._rows import Row, pvalue_row, statistic_row

Panel = CortexView | GlassView
# In inches: the height of a view, and the widths of a row's label and colour bar.
_HEIGHT, _LABEL, _BAR = 1.55, 1.4, 1.0


def plot_comparison(
    result: ECDMTLResult,
    others: Mapping[str, Any] | None = None,
    *,
    alpha: float = 0.05,
    thresholds: Mapping[str, float] | None = None,
    truth: ArrayLike | None = None,
    time: float | None = None,
    views: str | Sequence[str] = ("lateral", "medial"),
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw the detections, alone or above other methods' maps, one row a map.

    Parameters
    ----------
    result : ECDMTLResult
        The first row.
    others : dict | None
        More rows by name, on the same sources and windows: estimates from
        :func:`mne_ecdmtl.baselines.apply_baseline_inverse`, or other results.
    alpha : float
        The level at which results are thresholded.
    thresholds : dict | None
        A threshold for any of the estimates in ``others``, by name. The default is
        half of the peak of the map that is shown.
    truth : array-like of bool, shape (n_sources,) | None
        Sources to outline, such as a simulation's ``active``.
    time : float | None
        Show the window whose centre is nearest to this time, in seconds. By default
        each source shows its best value over all windows.
    views : str | sequence of str
        The views of each inflated hemisphere: ``"lateral"``, ``"medial"``,
        ``"dorsal"``, ``"ventral"``, ``"rostral"`` or ``"caudal"``.
    subjects_dir : path-like | None
        The FreeSurfer subjects directory. Without it, and in volumes, the sources
        are drawn see-through from three sides.
    show : bool
        Whether to show the figure, if there is a display.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with each row's threshold stated.
    """
    check_result(result)
    shown = _windows_shown(result, time)
    rows = [pvalue_row(method_name(result), result, shown, alpha)]
    rows += _other_rows(result, others or {}, shown, alpha, thresholds or {})
    planted = _check_truth(truth, len(rows[0].values))
    figure = _draw(rows, _panels(result._sources, views, subjects_dir), planted)
    figure.suptitle(_title(result, shown), parse_math=False)
    plt_show(show)
    return figure


def _windows_shown(result: ECDMTLResult, time: float | None) -> slice:
    if time is None:
        return slice(None)
    start, stop = result.windows[0, 0], result.windows[-1, 1]
    slack = 1 / result._sfreq
    if not (isinstance(time, Real) and start - slack <= time <= stop + slack):
        raise ValueError(
            f"time must be in seconds, from {start:g} to {stop:g}; got {time!r}."
        )
    nearest = np.abs(result.windows.mean(axis=1) - time).argmin()
    return slice(nearest, nearest + 1)


def _other_rows(
    result: ECDMTLResult,
    others: Mapping[str, Any],
    shown: slice,
    alpha: float,
    thresholds: Mapping[str, float],
) -> list[Row]:
    if not (isinstance(others, Mapping) and isinstance(thresholds, Mapping)):
        raise TypeError(
            "others and thresholds must be dicts by name, as in {'dSPM': stc} and "
            "{'dSPM': 4.0}."
        )
    for name in thresholds:
        if name not in others or isinstance(others[name], ECDMTLResult):
            raise ValueError(
                f"thresholds names {name!r}, which is not an estimate in others. "
                "Use the same names in both; results are thresholded by alpha."
            )
    rows = []
    for name, other in others.items():
        if isinstance(other, ECDMTLResult):
            _check_alike(name, other.pvalues, result)
            rows.append(pvalue_row(name, other, shown, alpha))
        else:
            _check_alike(name, other, result)
            rows.append(statistic_row(name, other, shown, thresholds.get(name)))
    return rows


def _check_alike(name: str, stc: Any, result: ECDMTLResult) -> None:
    own = result.pvalues
    if not (
        isinstance(stc, type(own))
        and stc.shape == own.shape
        and all(map(np.array_equal, stc.vertices, own.vertices))
        and np.allclose(stc.times, own.times, atol=1 / result._sfreq)
    ):
        raise ValueError(
            f"{name!r} is not a map on the result's sources and windows. Make it with "
            "baselines.apply_baseline_inverse, from the same forward, tmin, tmax, "
            "window and step."
        )


def _check_truth(truth: ArrayLike | None, n_sources: int) -> np.ndarray:
    mask = np.zeros(n_sources, bool) if truth is None else np.asarray(truth)
    if mask.dtype != bool or mask.shape != (n_sources,):
        raise ValueError(
            f"truth must be a boolean mask of shape ({n_sources},), such as "
            f"simulation.active; got {mask.dtype} of shape {mask.shape}."
        )
    return mask


def _panels(
    sources: Sources, views: str | Sequence[str], subjects_dir: PathLike | None
) -> list[Panel]:
    views = [views] if isinstance(views, str) else list(views)
    if not views or not set(views) <= set(VIEWS):
        raise ValueError(f"views must be among {tuple(VIEWS)}, got {views}.")
    panels: list[Panel] = []
    folder, remaining = None, np.ones(len(sources.positions), bool)
    if subjects_dir is not None:
        folder = subject_folder(sources.subject, subjects_dir)
        remaining = ~sources.on_surface
    if folder and not remaining.all():
        panels += cortex_views(sources, folder, views)
    if remaining.any():
        panels += glass_views(sources, folder, remaining)
    return panels


def _title(result: ECDMTLResult, shown: slice) -> str:
    windows = result.windows[shown]
    span = format_span(windows[0, 0], windows[-1, 1])
    best = f"best of {len(windows)} windows" if len(windows) > 1 else ""
    return ", ".join(filter(None, [result._comment, span, best]))


def _draw(rows: list[Row], panels: list[Panel], truth: np.ndarray) -> Figure:
    extents = np.array([np.ptp(panel.points, axis=0) for panel in panels]) + 1e-9
    shapes = np.clip(extents[:, 0] / extents[:, 1], 0.75, 1.5)
    widths = [_LABEL, *_HEIGHT * shapes, _BAR]
    figure, axes = plt.subplots(
        len(rows),
        len(widths),
        figsize=(sum(widths), (_HEIGHT + 0.1) * len(rows) + 0.6 + 0.3 * truth.any()),
        width_ratios=widths,
        squeeze=False,
        layout=ConstrainedLayoutEngine(w_pad=0.03, h_pad=0.06, wspace=0, hspace=0),
    )
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, panel in zip(axes[0, 1:-1], panels, strict=True):
        ax.set_title(panel.title, fontsize="medium")
    for row, (label_ax, *view_axes, bar_ax) in zip(rows, axes, strict=True):
        for ax, panel in zip(view_axes, panels, strict=True):
            panel.draw(ax, row.values, row.scale, truth)
            ax.set(xlim=ax.dataLim.intervalx, ylim=ax.dataLim.intervaly)
            ax.set_aspect("equal", anchor="N")
        _label_row(row, label_ax, bar_ax)
    if truth.any():
        line = Line2D([], [], color=TRUTH_COLOR, label="Outline of the true sources")
        figure.legend(handles=[line], loc="outside lower center", frameon=False)
    return figure


def _label_row(row: Row, label_ax: Any, bar_ax: Any) -> None:
    style = {"ha": "center", "parse_math": False, "in_layout": False}
    name = textwrap.fill(str(row.name), 15)
    label_ax.text(0.5, 0.56, name, va="bottom", weight="bold", **style)
    rule = row.if_empty if np.isnan(row.values).all() else row.rule
    label_ax.text(0.5, 0.52, typeset(rule), va="top", **style)
    inset = bar_ax.inset_axes((0.08, 0.08, 0.13, 0.84))
    inset.set_in_layout(False)
    bar = bar_ax.figure.colorbar(ColorizingArtist(row.scale), cax=inset)
    bar.set_ticks(list(row.ticks), labels=list(row.ticks.values()), fontsize="small")
    bar.set_label(row.unit, fontsize="small")
