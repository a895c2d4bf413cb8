"""What a search finds, at any level: its maps, and one record for each source."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from .._prepare.windows import Windows
from .._types import Array, Diagnostics, Measures


@dataclass(frozen=True, eq=False)
class FocusRecord:
    """A source in one window, whatever its p-value."""

    window: int
    log_p: float  # that it exists, corrected over sources and windows
    map_log_p: float  # that of its best detection on the map
    peak: int
    radius: float
    sources: Array  # the 95 % region, as indices of sources
    weights: Array  # the probability of each of those
    pair_chance: float
    alternatives: tuple[int, ...]
    measures: Measures


@dataclass(frozen=True, eq=False)
class SourceRecord(FocusRecord):
    """A source over all windows, with the window and the p-value of its best focus."""

    foci: list[FocusRecord]
    window_log_p: Array  # that it exists in each window
    # That it is active by each sample. A file from before tracks has no courses.
    onset_log_p: Array | None


class Moments(TypedDict):
    """What, with the foci, gives a moment for every source and sample."""

    first_time: float  # that of the first window
    samples: Array  # each window's start and stop, from then on
    normals: Array | None  # of sources that are fixed; else the moments are vectors
    # In place of foci, each window's coefficients and time courses.
    factors: list[tuple[Array, Array]] | None


def keep_moments(
    windows: Windows,
    normals: Array | None,
    factors: list[tuple[Array, Array]] | None = None,
) -> Moments:
    """Describe the moments of foci, or with ``factors`` those of all sources."""
    first = windows.samples[0].start
    samples = np.array([(x.start, x.stop) for x in windows.samples]) - first
    start = float(windows.times[first])
    return Moments(first_time=start, samples=samples, normals=normals, factors=factors)


@dataclass(frozen=True, eq=False)
class Findings:
    """Log p-values, all corrected over the windows, and what lies behind them."""

    log_p: Array  # (n_sources, n_windows)
    moments: Moments
    diagnostics: Diagnostics
    # The published procedure has none of these.
    sources: list[SourceRecord] | None = None  # the surest first
    window_log_p: Array | None = None
    label_log_p: Array | None = None
    weights: Array | None = None  # that sum the trials or people to an effect
    # The columns that name each response in which the sources were measured, and each
    # label's course in them. Band power and files up to format 9 have neither.
    rows: dict[str, list[Any]] | None = None
    label_courses: Array | None = None  # (n_labels, n_rows, n_times)
    times: Array | None = None  # those of the labels' courses

    def foci(self) -> Iterator[tuple[int, FocusRecord]]:
        """Yield each focus, after the number of its source."""
        for number, source in enumerate(self.sources or ()):
            yield from ((number, focus) for focus in source.foci)

    def amplitudes(self) -> Array:
        """Return moments over sources and samples, averaged where windows overlap."""
        samples, factors = self.moments["samples"], self.moments["factors"]
        normals, counts = self.moments["normals"], np.zeros(samples[-1, 1])
        for start, stop in samples:
            counts[start:stop] += 1
        is_fixed = factors[0][0].ndim == 2 if factors else normals is not None
        # Zeros that are never written to take no memory.
        total = np.zeros((len(self.log_p), *(() if is_fixed else (3,)), len(counts)))
        for (start, stop), (coef, courses) in zip(samples, factors or (), strict=False):
            total[..., start:stop] += coef @ courses / counts[start:stop]
        for _, focus in () if factors else self.foci():
            during = slice(*samples[focus.window])
            moment = focus.measures["moment"] / counts[during]
            # It is shared over its region, by the chance that it is there.
            shares = focus.weights[:, None] / focus.weights.sum()
            if normals is None:
                total[focus.sources, :, during] += shares[..., None] * moment
            else:
                total[focus.sources, during] += shares * normals[focus.sources] @ moment
        return total

    def state(self) -> dict[str, Any]:
        """Return the fields as arrays, numbers, text, and lists and dicts of them."""
        sources = [
            vars(x) | {"foci": list(map(vars, x.foci))} for x in self.sources or ()
        ]
        return vars(self) | {"sources": None if self.sources is None else sources}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Findings":
        """Undo :meth:`state`."""
        sources = state["sources"] and [
            SourceRecord(**each | {"foci": [FocusRecord(**x) for x in each["foci"]]})
            for each in state["sources"]
        ]
        return replace(cls(**state), sources=sources)
