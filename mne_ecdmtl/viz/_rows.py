"""Maps reduced to what one row of a comparison shows."""

import textwrap
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.colorizer import Colorizer
from matplotlib.colors import LinearSegmentedColormap, Normalize

from ..result._foci import Focus
from ..result._levels import P_COLORS, color_ticks, group_nearby, why_empty
from ..result._regions import Region
from ..result._result import ECDMTLResult
from ._grid import Row

_STATISTIC_COLORS = ("#2c2a8c", "#2b6fd6", "#4fc3f7", "#d8f6ff")


def pvalue_row(name: str, result: ECDMTLResult, shown: slice, alpha: float) -> Row:
    """Keep each source's smallest p over the windows shown, if it passes."""
    windows = range(len(result.windows))[shown]
    regions = [each for each in result.regions(alpha) if each.window in windows]
    values, best = np.full(result.pvalues.shape[0], np.nan), result.neg_log10.data
    for region in regions:
        values[region.sources] = best[region.sources, shown].max(axis=1)

    every = result.foci(alpha) if result.has_foci else []
    foci = [each for each in every if each.window in windows]
    if len(windows) > 1:
        # A source that lasts for several windows is drawn once, at its sharpest.
        foci.sort(key=lambda focus: focus.radius)
        foci = [group[0] for group in group_nearby(foci, result.delta)]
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
