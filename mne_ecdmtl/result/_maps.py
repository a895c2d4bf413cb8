"""A result's arrays as MNE's source estimates."""

from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np
from scipy.special import ndtri_exp

from .._prepare.sources import Sources
from .._prepare.windows import window_times
from .._types import Array
from ._levels import to_neg_log10
from ._moments import Dipole, Moments, expand_moments

Estimate: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
VectorEstimate: TypeAlias = (
    mne.VectorSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedVectorSourceEstimate
)


class Maps:
    """P-values over sources and windows, and moments over sources and samples."""

    def __init__(
        self,
        sources: Sources,
        log_p: Array,
        windows: Array,
        moments: Moments | Array,
        foci: Sequence[Dipole] | None,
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
        return self._over_windows(np.exp(self._log_p))

    @property
    def neg_log10(self) -> Estimate:
        """Minus the decimal logarithm of p: finite, and 0 where p is 1."""
        return self._over_windows(to_neg_log10(self._log_p))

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

    def _over_windows(self, data: Array) -> Estimate:
        times = window_times(self.windows, self.sfreq)
        return self._sources.make_estimate(data, *times)
