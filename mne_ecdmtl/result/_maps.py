"""A result's p-values and moments as MNE's source estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypedDict

import mne
import numpy as np
from scipy.special import ndtri_exp

from .._prepare.sources import Sources
from .._prepare.windows import window_times
from .._types import Array
from ._estimates import Estimate, neg_log10_estimate, pvalue_estimate
from ._levels import to_neg_log10

VectorEstimate: TypeAlias = (
    mne.VectorSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedVectorSourceEstimate
)


@dataclass(frozen=True, eq=False)
class Finding:
    """What a focus and a track share, whatever their p-values."""

    window: int
    log_p: float  # for its existence, corrected over sources and windows
    peak: int
    radius: float
    sources: Array  # the 95 % region, as rows
    weights: Array  # each of those rows' probability
    first_time: float
    goodness: Array  # (n_times,), its share of the whitened power
    # A group's findings have neither of these, and nor do files of formats 1 to 7.
    pair_chance: float = field(default=0.0, kw_only=True)
    alternatives: Sequence[int] = field(default=(), kw_only=True)


@dataclass(frozen=True, eq=False)
class FocusEstimate(Finding):
    """A candidate source of one window, whatever its p-value."""

    moment: Array  # (3, n_times of the window), in A·m, in the head frame


@dataclass(frozen=True, eq=False)
class TrackEstimate(Finding):
    """A candidate source over all samples, whatever its p-value in its best window."""

    window_log_p: Array  # for its existence in each
    orientation: Array
    amplitude: Array
    standard_error: Array
    onset_log_p: Array  # that it is active by each sample, corrected over all tracks

    @property
    def moment(self) -> Array:
        """The amplitude along the orientation, (3, n_times)."""
        return np.outer(self.orientation, self.amplitude)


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
    moments: Moments | Array, foci: Sequence[FocusEstimate], n_sources: int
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
    moments: Moments, foci: Sequence[FocusEstimate]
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


class SourceMaps:
    """P-values over sources and windows, and moments over sources and samples."""

    def __init__(
        self,
        sources: Sources,
        log_p: Array,
        windows: Array,
        moments: Moments | Array,
        foci: Sequence[FocusEstimate] | None,
        first_time: float,
        sfreq: float,
    ) -> None:
        self._sources, self.windows, self.sfreq = sources, windows, sfreq
        self._log_p, self._moments, self._first_time = log_p, moments, first_time
        self._dipoles = foci or ()

    @property
    def geometry(self) -> Sources:
        """The sources, in the order of an estimate's rows.

        It has their ``subject``, ``kind``, ``vertices``, ``positions`` (in metres, in
        the MRI frame) and ``graph`` (the distances between neighbours).
        """
        return self._sources

    @property
    def pvalues(self) -> Estimate:
        """P-values, corrected over sources and windows, at the windows' centres.

        Threshold these, but plot, morph and save :attr:`neg_log10`: MNE takes large
        values for peaks, fills gaps with 0, and writes single precision.
        """
        return pvalue_estimate(
            self._sources.kind, self._log_p, self.method, *self._layout
        )

    @property
    def neg_log10(self) -> Estimate:
        """Minus the decimal logarithm of p: finite, and 0 where p is 1."""
        values = to_neg_log10(self._log_p)
        return neg_log10_estimate(self._sources.kind, values, *self._layout)

    @property
    def zscores(self) -> Estimate:
        """The unsigned z-scores with the same two-sided p: 1.96 at 0.05, 0 at 1."""
        return self._over_windows(np.abs(ndtri_exp(self._log_p - np.log(2))))

    @property
    def amplitudes(self) -> Estimate | VectorEstimate:
        """The sources' time courses, in A·m.

        With free orientation this is a vector estimate in the head frame. It is
        averaged where windows overlap, and is 0 between them. For each focus's whole
        moment, see :meth:`FocusTable.to_dipoles`, which is far smaller: this one is
        built on each access, with a value for every source and sample.
        """
        moments = expand_moments(self._moments, self._dipoles, len(self._log_p))
        return self._sources.make_estimate(moments, self._first_time, 1 / self.sfreq)

    @property
    def _layout(self) -> tuple[object, ...]:
        times = window_times(self.windows, self.sfreq)
        return self._sources.vertices, *times, self._sources.subject

    def _over_windows(self, data: Array) -> Estimate:
        times = window_times(self.windows, self.sfreq)
        return self._sources.make_estimate(data, *times)
