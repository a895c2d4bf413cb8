"""What either procedure hands to the operator, to make a result of."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..result._foci import FocusEstimate


class Parts(NamedTuple):
    """The result's own arguments, its diagnostics, and doubts about its validity."""

    arguments: dict[str, Any]
    diagnostics: dict[str, Any]
    problems: list[str]


def spread_moments(
    foci: Sequence[FocusEstimate], window: slice, normals: Array | None, n_sources: int
) -> Array:
    """Share each focus's moment over its region, by the chance that it is there."""
    n_times = window.stop - window.start
    total = np.zeros(
        (n_sources, 3, n_times) if normals is None else (n_sources, n_times)
    )
    for focus in foci:
        shares = focus.weights / focus.weights.sum()
        if normals is None:
            total[focus.sources] += shares[:, None, None] * focus.moment
        else:
            along = normals[focus.sources] @ focus.moment
            total[focus.sources] += shares[:, None] * along
    return total


def join_windows(courses: Iterable[Array], windows: list[slice]) -> Array:
    """Lay the windows' time courses end to end, averaged where they overlap."""
    first, total = windows[0].start, np.zeros(0)
    counts = np.zeros(windows[-1].stop - first)
    for course, window in zip(courses, windows, strict=True):
        if not total.size:
            total = np.zeros((*course.shape[:-1], len(counts)))
        samples = slice(window.start - first, window.stop - first)
        total[..., samples] += course
        counts[samples] += 1
    total /= np.maximum(counts, 1)
    return total
