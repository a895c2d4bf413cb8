"""The sources' moments, kept in a few factors and multiplied out on request."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypedDict

import numpy as np

from .._types import Array


class Dipole(Protocol):
    """What is needed of a focus."""

    @property
    def window(self) -> int:
        """The window in which it is active."""

    @property
    def sources(self) -> Array:
        """Its region, as rows."""

    @property
    def weights(self) -> Array:
        """The chance that it is at each of those."""

    @property
    def moment(self) -> Array:
        """Its moment, (3, n_times)."""


class Moments(TypedDict):
    """What, with a result's foci, gives a moment for every source and sample."""

    samples: Array  # each window's start and stop, from the first window's start
    normals: Array | None  # of sources that are fixed; else the moments are vectors
    # With nodewise scores, each window's coefficients and time courses.
    factors: list[tuple[Array, Array]] | None


def keep_moments(
    windows: Sequence[slice],
    normals: Array | None = None,
    factors: list[tuple[Array, Array]] | None = None,
) -> Moments:
    """Describe the moments of foci, or with ``factors`` those of all sources."""
    samples = np.array([(x.start, x.stop) for x in windows]) - windows[0].start
    return Moments(samples=samples, normals=normals, factors=factors)


def expand_moments(
    moments: Moments | Array, foci: Sequence[Dipole], n_sources: int
) -> Array:
    """Return a new array over sources and samples, averaged where windows overlap."""
    # Files of formats 1 to 3 hold it ready.
    if isinstance(moments, np.ndarray):
        return moments.copy()
    samples, factors = moments["samples"], moments["factors"]
    fixed = factors[0][0].ndim == 2 if factors else moments["normals"] is not None
    counts = np.zeros(samples[-1, 1])
    for start, stop in samples:
        counts[start:stop] += 1
    # Zeros that are never written to take no memory.
    total = np.zeros((n_sources, *(() if fixed else (3,)), len(counts)))
    for window, rows, courses in _terms(moments, foci):
        during = slice(*samples[window])
        total[rows, ..., during] += courses / counts[during]
    return total


def _terms(
    moments: Moments, foci: Sequence[Dipole]
) -> Iterator[tuple[int, Array | slice, Array]]:
    """Yield a window, some sources, and a part of their time courses in it."""
    for window, (coef, courses) in enumerate(moments["factors"] or ()):
        yield window, slice(None), coef @ courses
    for focus in foci:
        # Its moment is shared over its region, by the chance that it is there.
        shares = focus.weights / focus.weights.sum()
        if (normals := moments["normals"]) is None:
            courses = shares[:, None, None] * focus.moment
        else:
            courses = shares[:, None] * (normals[focus.sources] @ focus.moment)
        yield focus.window, focus.sources, courses
