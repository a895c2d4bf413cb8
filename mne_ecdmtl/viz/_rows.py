"""Maps reduced to what one row of a comparison shows."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colorizer import Colorizer
from matplotlib.colors import LinearSegmentedColormap, Normalize

from .._levels import P_COLORS, color_ticks, detected, nothing_passed, to_neg_log10
from ..result import ECDMTLResult

_STATISTIC_COLORS = ("#2c2a8c", "#2b6fd6", "#4fc3f7", "#d8f6ff")


class Row(NamedTuple):
    """A thresholded map, and the words and colours that go with it."""

    name: str
    rule: str
    values: np.ndarray  # (n_sources,), NaN below the threshold
    scale: Colorizer
    ticks: dict[float, str]
    unit: str
    if_empty: str


def pvalue_row(name: str, result: ECDMTLResult, shown: slice, alpha: float) -> Row:
    """Keep each source's smallest p over the windows shown, if it passes."""
    log_p = result._log_p[:, shown].min(axis=1)
    values = np.where(detected(log_p, alpha), to_neg_log10(log_p), np.nan)
    ticks = color_ticks(alpha)
    scale = _scale(P_COLORS, min(ticks), max(ticks))
    rule, empty = f"p <= {alpha:.3g}", nothing_passed(alpha).replace(" p ", "\np ")
    return Row(name, rule, values, scale, ticks, "corrected p", empty)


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
