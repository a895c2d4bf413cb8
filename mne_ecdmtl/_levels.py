"""Significance levels, and how p-values are written and coloured."""

from numbers import Real

import numpy as np

# Dark at the level itself, so that a bare detection shows on a pale brain.
P_COLORS = ("#a50f15", "#f03b20", "#fd8d3c", "#ffe135")
_DECADES = 4


def check_alpha(alpha: float) -> None:
    """Refuse anything but a probability that some p-values exceed."""
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05; got {alpha!r}.")


def detected(log_p: np.ndarray, alpha: float) -> np.ndarray:
    """Mark exactly the sources that ``pvalues.data <= alpha`` would."""
    check_alpha(alpha)
    return np.exp(log_p) <= alpha


def to_neg_log10(log_p: np.ndarray) -> np.ndarray:
    """Turn the natural logarithm of p into minus its decimal one."""
    return np.abs(log_p) / np.log(10)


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


def format_span(tmin: float, tmax: float) -> str:
    """Write two times in seconds as whole milliseconds."""
    return f"{round(1000 * tmin)} to {round(1000 * tmax)} ms"


def nothing_passed(alpha: float) -> str:
    """Say that a map is empty."""
    return f"Nothing passed p <= {alpha:.3g}"
