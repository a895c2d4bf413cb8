"""Lists of names and spans of time, as messages and tables write them."""

from collections.abc import Iterable

import numpy as np


def listed(names: Iterable[str], most: int = 5) -> str:
    """Name a few, and count the rest."""
    names = list(names)
    rest = len(names) - most
    return ", ".join(names[:most]) + f" and {rest} more" * (rest > 0)


def format_span(tmin: float, tmax: float) -> str:
    """Write two times in seconds as whole milliseconds."""
    return f"{round(1000 * tmin)} to {round(1000 * tmax)} ms"


def format_spans(windows: np.ndarray, marked: np.ndarray) -> str:
    """Write each run of marked windows as one span."""
    runs = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    return ", ".join(format_span(windows[a, 0], windows[b - 1, 1]) for a, b in runs)
