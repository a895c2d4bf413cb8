"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._types import Array, PathLike
from .._wording import format_span
from ..result._levels import format_p, locate, typeset, why_empty
from ..result._result import ECDMTLResult
from ..result._rows import Focus, Place

Z_95 = 1.96  # standard errors on each side of a 95 % band


def check_result(result: object) -> None:
    """Refuse the plain p-value estimate, which is easily passed instead."""
    if not isinstance(result, ECDMTLResult):
        raise TypeError(
            f"result must be an ECDMTLResult, got {type(result).__name__}. Get one "
            "with stc, result = apply_ecdmtl(..., return_result=True)."
        )


def add_title(figure: Figure, result: ECDMTLResult, *details: str) -> None:
    """Name the condition and any details, and below them the method."""
    subject = ", ".join(filter(None, [result.comment, *details]))
    figure.suptitle(f"{subject}\nMethod: {result.method}".strip(), parse_math=False)


def write_across(ax: Axes, text: str) -> None:
    """Say in the middle of a panel why it is empty."""
    ax.text(0.5, 0.5, typeset(text), ha="center", va="center", transform=ax.transAxes)


def say_why_empty(ax: Axes, result: ECDMTLResult, alpha: float) -> None:
    """Fill a panel that has no source to show."""
    present = bool((result.window_pvalues <= alpha).any())
    write_across(ax, why_empty(alpha, exists=False, present=present))
    ax.set_yticks([])


def course_unit(result: ECDMTLResult) -> tuple[float, str]:
    """Return the factor and the unit in which a result's time courses are drawn."""
    return (1, "dB") if result.band and result.has_tracks else (1e9, "nA·m")


def draw_course(
    ax: Axes, times: Array, values: Array, errors: Array | float, color: str | None
) -> None:
    """Draw a time course in ms, with its 95 % band."""
    style = ".-" if np.isfinite(values).sum() < 9 else "-"
    (line,) = ax.plot(1000 * times, values, style, color=color)
    if np.any(errors):
        band = values - Z_95 * errors, values + Z_95 * errors
        ax.fill_between(1000 * times, *band, color=line.get_color(), alpha=0.22, lw=0)


def name_some(count: int, total: int, noun: str) -> str:
    """Say in a title that only the best sources are drawn, if that is so."""
    return f"the {count} most significant of {total} {noun}" * (total > count)


def foci_of(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None = None
) -> list[Focus]:
    """Return the foci, if the result can have any, the most significant first."""
    foci = result.foci(alpha, subjects_dir=subjects_dir) if result.has_foci else []
    return sorted(foci, key=lambda focus: -focus.neg_log10)


def describe(place: Place) -> str:
    """Name a track, a focus or a region in a few words."""
    return f"{place.hemi} {place.name}".strip() + ", " + " ".join(locate(place))


def title_of(focus: Focus) -> tuple[str, str]:
    """Say where a focus is, and then when and how sure."""
    span = format_span(focus.tmin, focus.tmax)
    return describe(focus), f"{span}, p = {format_p(focus.neg_log10)}"


def figures_of(result: ECDMTLResult) -> dict[str, Any]:
    """Return the diagnostics, less a noise level that no covariance predicted."""
    facts: dict[str, Any] = dict(result.diagnostics)
    if facts["settings"].get("covariance") == "none":
        facts.pop("noise_level", None)
    return facts
