"""Significance levels, and how p-values are written and coloured."""

from collections.abc import Iterable
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._rows import Place

# Dark at the level itself, so that a bare detection shows on a pale brain.
P_COLORS = ("#a50f15", "#f03b20", "#fd8d3c", "#ffe135")
_DECADES = 4
CORTEX = "cortex"
DEFAULT_ALPHA = 0.05
_Place = TypeVar("_Place", bound=Place)


def check_alpha(alpha: float) -> None:
    """Refuse anything but a probability that some p-values exceed."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05; got {alpha!r}.")


def detected(log_p: np.ndarray, alpha: float) -> np.ndarray:
    """Mark exactly the sources that ``pvalues.data <= alpha`` would."""
    check_alpha(alpha)
    return np.asarray(np.exp(log_p) <= alpha)


def to_neg_log10(log_p: np.ndarray) -> np.ndarray:
    """Turn the natural logarithm of p into minus its decimal one."""
    return np.asarray(np.abs(log_p) / np.log(10))


def color_ticks(alpha: float) -> dict[float, str]:
    """Label a colour bar in p; the first and last keys are its limits in -log10 p."""
    level = -float(np.log10(alpha))
    first = int(np.ceil(level + 0.5))
    decades = range(first, first + _DECADES + 1)
    return {level: f"{alpha:.3g}"} | {float(each): f"1e-{each}" for each in decades}


def format_p(neg_log10: float) -> str:
    """Write a p-value with two digits, even one too small for a float."""
    if neg_log10 <= 3:
        return f"{10**-neg_log10:.2g}"
    whole, fraction = divmod(neg_log10, 1)
    mantissa, carry = f"{10**-fraction:.1e}".split("e")
    return f"{mantissa}e{int(carry) - int(whole)}"


def format_delta(delta: float, along: str, kind: str) -> str:
    """Write the tolerance and how it is measured; a volume has only straight lines."""
    on_cortex = along == "cortex" and kind in ("surface", "mixed")
    way = "along the cortex" if on_cortex else "in a straight line"
    return f"{1000 * delta:.0f} mm {way}"


def nothing_passed(alpha: float) -> str:
    """Say that a map is empty."""
    return f"Nothing passed p <= {alpha:.3g}"


def why_empty(alpha: float, *, exists: bool, present: bool) -> str:
    """Say why a map is empty, given if a focus exists and if a response is present."""
    if exists:
        return "A focus exists but cannot be placed"
    return (
        "A response is present but cannot be placed"
        if present
        else nothing_passed(alpha)
    )


def format_point(millimetres: ArrayLike) -> str:
    """Write a position in whole millimetres."""
    return "({}, {}, {})".format(*np.rint(millimetres).astype(int))


def group_nearby(places: Iterable[_Place], reach: float) -> list[list[_Place]]:
    """Put each place with the first earlier leader on its side and within reach."""
    groups: list[list[_Place]] = []
    for place in places:
        for group in groups:
            apart = np.linalg.norm(np.subtract(group[0].position, place.position))
            if group[0].hemi == place.hemi and apart <= reach:
                group.append(place)
                break
        else:
            groups.append([place])
    return groups


def locate(place: Place) -> tuple[str, str]:
    """Return the best known frame, and a region's or focus's position in it."""
    if place.mni is None:
        return "MRI", format_point(1000 * np.array(place.position))
    return "MNI", format_point(place.mni)


def main_direction(moment: np.ndarray) -> np.ndarray:
    """Return the axis of a (3, n_times) moment, signed so that its peak is positive."""
    direction: np.ndarray = np.linalg.svd(moment, full_matrices=False)[0][:, 0]
    course = direction @ moment
    return -direction if course[np.abs(course).argmax()] < 0 else direction


def typeset(text: str) -> str:
    """Use the signs that figures can show and some terminals cannot."""
    return text.replace("<=", "≤").replace(">=", "≥")
