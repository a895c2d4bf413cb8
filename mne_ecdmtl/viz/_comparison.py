"""Thresholded maps of several methods on the same views."""

import textwrap
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.colorizer import Colorizer
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from mne.viz.utils import plt_show
from numpy.typing import ArrayLike

from .._docs import fill_doc
from .._prepare.sources import ESTIMATES
from .._types import Array, PathLike, Weights
from .._wording import format_span
from ..result._brain import USUAL_VIEWS
from ..result._levels import P_COLORS, color_ticks, group_nearby, why_empty
from ..result._result import ECDMTLResult
from ..result._rows import Focus, Region
from ._baselines import Covariances, Forwards, Others, Responses, with_baselines
from ._common import check_result
from ._grid import Row, draw_grid, make_panels

_STATISTIC_COLORS = ("#2c2a8c", "#2b6fd6", "#4fc3f7", "#d8f6ff")


def pvalue_row(name: str, result: ECDMTLResult, shown: slice, alpha: float) -> Row:
    """Keep each source's smallest p over the windows shown, if it passes."""
    windows = range(len(result.windows))[shown]
    regions = [each for each in result.regions(alpha) if each.window in windows]
    values, best = np.full(result.pvalues.shape[0], np.nan), result.neg_log10.data
    for region in regions:
        values[region.sources] = best[region.sources, shown].max(axis=1)

    every = result.foci(alpha) if result.has_foci else []
    # A source that lasts for several windows is drawn once, at its sharpest.
    by_size = sorted((x for x in every if x.window in windows), key=lambda x: -x.radius)
    foci = list({focus.peak: focus for focus in by_size}.values())[::-1]
    regions.sort(key=lambda region: -region.neg_log10)
    places: list[Focus | Region] = [*(x for x in foci if x.placed), *regions]
    leaders = [group[0] for group in group_nearby(places, result.delta)]
    peaks = [each.peak for each in leaders if isinstance(each, Region)]

    ticks = color_ticks(alpha)
    scale = _scale(P_COLORS, min(ticks), max(ticks))
    ticks[max(ticks)] = f"≤ {ticks[max(ticks)]}"
    present = bool((result.window_pvalues[shown] <= alpha).any())
    empty = textwrap.fill(why_empty(alpha, exists=bool(foci), present=present), 15)
    rule = f"p <= {alpha:.3g}"
    return Row(name, rule, values, scale, ticks, "corrected p", empty, foci, peaks)


def statistic_row(name: str, stc: Any, shown: slice, threshold: float | None) -> Row:
    """Keep each source's largest magnitude over the windows shown, if it passes."""
    values = np.abs(stc.data[:, shown]).max(axis=1)
    peak, remark = float(values.max()), ""
    if threshold is None:
        threshold, remark = peak / 2 or 1.0, "\n(half its peak)" if peak else ""
    elif not (isinstance(threshold, Real) and 0 < threshold < np.inf):
        raise ValueError(
            f"The threshold of {name!r} must be a positive number, got {threshold!r}."
        )
    top = peak if peak > threshold else 2 * threshold
    return Row(
        name,
        f">= {threshold:.3g}{remark}",
        np.where(values >= threshold, values, np.nan),
        _scale(_STATISTIC_COLORS, threshold, top),
        {value: f"{value:.3g}" for value in np.linspace(threshold, top, 3).tolist()},
        "statistic",
        f"Nothing reached\n{threshold:.3g}",
    )


def _scale(colors: tuple[str, ...], low: float, high: float) -> Colorizer:
    return Colorizer(
        LinearSegmentedColormap.from_list("", colors), Normalize(low, high)
    )


@fill_doc
def plot_comparison(
    result: ECDMTLResult,
    others: Others | None = None,
    *,
    evoked: Responses = None,
    forward: Forwards = None,
    noise_cov: Covariances = None,
    contrast: Weights = None,
    alpha: float = 0.05,
    thresholds: Mapping[str, float] | None = None,
    truth: ArrayLike | None = None,
    time: float | None = None,
    views: str | Sequence[str] = USUAL_VIEWS,
    layout: str = "rows",
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw the detections, alone or above other methods' maps, one row a map.

    Given the ``evoked`` and ``forward`` that were tested, it adds sLORETA and dSPM of
    the same channels and windows, or for band power DICS. Foci are ringed, and their
    95 % regions tinted. Without a subjects directory, and in volumes, the sources are
    drawn see-through. For a group, give the three inputs as they were tested, for the
    mean of the people's maps.

    Parameters
    ----------
    result : ECDMTLResult
        The first row.
    others : dict | None
        More rows by name: results, or estimates on the same sources and windows. A
        result's row names its method too.
    {evoked, forward}
    noise_cov : mne.Covariance | None
        For sLORETA and dSPM. None takes it from the pre-stimulus samples.
    {contrast, alpha}
    thresholds : dict | None
        A threshold for any estimate, by its row's name; by default half its peak.
    truth : array-like of bool, shape (n_sources,) | None
        Sources to outline, such as a simulation's ``active``.
    time : float | None
        Show the window nearest to this time (s); by default each source's best.
    views : str | sequence of str
        Of ``"lateral"``, ``"medial"``, ``"dorsal"``, ``"ventral"``, ``"rostral"`` and
        ``"caudal"``. By default the first two, and any that a detection needs.
    layout : "rows" | "columns"
        Whether each map is a row, or a column as in the paper's figures of real data.
        In columns, ``result`` comes last.
    {subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with each row's threshold stated.
    """
    check_result(result)
    if layout not in ("rows", "columns"):
        raise ValueError(f"layout must be 'rows' or 'columns', got {layout!r}.")
    shown = _windows_shown(result, time)
    if evoked is not None and forward is None:
        raise ValueError("evoked serves sLORETA and dSPM. Pass forward too.")
    others = with_baselines(
        result, others, (evoked, forward, noise_cov, contrast), subjects_dir
    )
    rows = _make_rows(result, others, shown, alpha, thresholds or {})
    planted = _check_truth(truth, len(rows[0].values))
    marked = [focus.peak for row in rows for focus in row.foci if focus.placed]
    marked += [peak for row in rows for peak in row.peaks]
    panels = make_panels(result.geometry, marked, views, subjects_dir)
    figure = draw_grid(rows, panels, planted, in_columns=layout == "columns")
    figure.suptitle(_title(result, shown), parse_math=False)
    plt_show(show)
    return figure


def _windows_shown(result: ECDMTLResult, time: float | None) -> slice:
    if time is None:
        return slice(None)
    start, stop = result.windows[0, 0], result.windows[-1, 1]
    slack = 1 / result.sfreq
    if not (isinstance(time, Real) and start - slack <= time <= stop + slack):
        raise ValueError(
            f"time must be in seconds, from {start:g} to {stop:g}; got {time!r}."
        )
    nearest = np.abs(result.windows.mean(axis=1) - time).argmin()
    return slice(nearest, nearest + 1)


def _make_rows(
    result: ECDMTLResult,
    others: Others,
    shown: slice,
    alpha: float,
    thresholds: Mapping[str, float],
) -> list[Row]:
    if not isinstance(thresholds, Mapping):
        raise TypeError("thresholds must be a dict by name, as in {'dSPM': 4.0}.")
    for name in thresholds:
        if name not in others or isinstance(others[name], ECDMTLResult):
            raise ValueError(
                f"thresholds names {name!r}, which is not an estimate in others. "
                "Use the same names in both; results are thresholded by alpha."
            )
    rows = [pvalue_row(result.method, result, shown, alpha)]
    for name, other in others.items():
        if isinstance(other, ECDMTLResult):
            _check_alike(name, other.pvalues, result)
            named = other.method.startswith(str(name))
            label = other.method if named else f"{name}: {other.method}"
            rows.append(pvalue_row(label, other, shown, alpha))
        else:
            _check_alike(name, other, result)
            rows.append(statistic_row(name, other, shown, thresholds.get(name)))
    return rows


def _check_alike(name: str, stc: Any, result: ECDMTLResult) -> None:
    own = result.pvalues
    if not (
        isinstance(stc, ESTIMATES[result.geometry.kind][0])
        and stc.shape == own.shape
        and all(map(np.array_equal, stc.vertices, own.vertices))
        and np.allclose(stc.times, own.times, atol=1 / result.sfreq)
    ):
        raise ValueError(
            f"{name!r} is not a map on the result's sources and windows. Make it with "
            "baselines.apply_baseline_inverse, from the same forward, tmin, tmax, "
            "window and step."
        )


def _check_truth(truth: ArrayLike | None, n_sources: int) -> Array:
    mask = np.zeros(n_sources, bool) if truth is None else np.asarray(truth)
    if mask.dtype != bool or mask.shape != (n_sources,):
        raise ValueError(
            f"truth must be a boolean mask of shape ({n_sources},), such as "
            f"simulation.active; got {mask.dtype} of shape {mask.shape}."
        )
    return mask


def _title(result: ECDMTLResult, shown: slice) -> str:
    windows = result.windows[shown]
    span = format_span(windows[0, 0], windows[-1, 1])
    best = f"best of {len(windows)} windows" if len(windows) > 1 else ""
    return ", ".join(filter(None, [result.comment, span, best]))
