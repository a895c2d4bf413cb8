"""Sources that are shown to exist: as the method estimates them, and as table rows."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from .._types import Array
from ._places import Place


@dataclass(frozen=True, eq=False)
class FocusEstimate:
    """A candidate source of one window, whatever its p-value."""

    window: int
    log_p: float  # for its existence, corrected over sources and windows
    peak: int
    radius: float
    sources: Array  # the 95 % region, as rows
    weights: Array  # each of those rows' probability
    moment: Array  # (3, n_times of the window), in A·m, in the head frame
    first_time: float
    goodness: Array  # (n_times,), its share of the whitened power


@dataclass(frozen=True, kw_only=True)
class Focus(Place):
    """A source that is shown to exist in one window: a row of :class:`FocusTable`.

    Attributes
    ----------
    window, tmin, tmax, space, hemi, name, vertex, position, mni, peak
        As in a :class:`Region`, for the source's most probable position.
    pvalue : float
        The p-value for its existence, corrected over sources and windows.
    neg_log10 : float
        The same as -log10 p, which cannot underflow.
    radius : float
        The metres around ``position`` that hold the source 95 % of the time.
    placed : bool
        Whether ``radius`` is at most the result's ``delta``. If not, the source
        exists, but the map may show nothing of it.
    sources : ndarray of int
        The 95 % confidence region, as rows of an estimate.
    weights : ndarray
        The probability that the source is at each of ``sources``.
    times : ndarray, shape (n_times,)
        The window's samples, in seconds.
    moment : ndarray, shape (3, n_times)
        The refitted dipole moment, in A·m, in the head frame.
    goodness : ndarray, shape (n_times,)
        The share of the whitened power that this dipole explains, from 0 to 1.
    """

    radius: float
    placed: bool
    weights: Array = field(repr=False, compare=False)
    times: Array = field(repr=False, compare=False)
    moment: Array = field(repr=False, compare=False)
    goodness: Array = field(repr=False, compare=False)

    @classmethod
    def _from_estimate(
        cls, estimate: FocusEstimate, place: dict[str, Any], sfreq: float, delta: float
    ) -> Self:
        """Complete a place's fields; the rest are copied from the estimate by name."""
        row: dict[str, Any] = place | {
            "radius": float(estimate.radius),
            "placed": bool(estimate.radius <= delta),
            "times": estimate.first_time + np.arange(len(estimate.goodness)) / sfreq,
        }
        rest = [each.name for each in fields(cls) if each.name not in row]
        return cls(**row, **{name: copy.copy(getattr(estimate, name)) for name in rest})
