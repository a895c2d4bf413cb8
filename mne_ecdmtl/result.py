"""The outcome of the method on one evoked response."""

from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from ._prepare.sources import Sources
from ._prepare.windows import window_times
from ._storage import PathLike, write_state


class ECDMTLResult:
    """Corrected p-values over sources and windows, and what goes with them.

    Get one from :func:`apply_ecdmtl`, :meth:`ECDMTLOperator.apply` or
    :func:`read_ecdmtl`. Its source estimates are of the class that suits the
    forward, and each access returns a new copy.

    Attributes
    ----------
    windows : ndarray, shape (n_windows, 2)
        Each window's limits, in seconds.
    delta : float
        The spatial tolerance, in metres: a detection says that a source is active
        within this distance.
    diagnostics : dict
        ``rank``, ``channels``, ``dropped_channels``, ``cluster_sizes``, ``warnings``
        and ``settings``; and for each window ``noise_level`` (the noise's standard
        deviation over the one that ``noise_cov`` and ``nave`` predict),
        ``n_components``, ``support_sizes`` (one a clustering),
        ``explained_variance``, ``snr`` and ``residuals`` (whitened in space and
        time, of the first clustering).
    """

    def __init__(
        self,
        *,
        sources: Sources,
        log_p: np.ndarray,
        windows: np.ndarray,
        moments: np.ndarray,
        first_time: float,
        sfreq: float,
        comment: str,
        delta: float,
        diagnostics: dict[str, Any],
    ) -> None:
        self._sources, self._log_p, self._comment = sources, log_p, comment
        self._moments, self._first_time, self._sfreq = moments, first_time, sfreq
        self.windows, self.delta, self.diagnostics = windows, delta, diagnostics

    @property
    def pvalues(self) -> Any:
        """P-values, corrected over sources and windows, at the windows' centres.

        Threshold these, but plot, morph and save :attr:`neg_log10`: MNE takes large
        values for peaks, fills gaps with 0, and writes single precision.
        """
        return self._over_windows(np.exp(self._log_p))

    @property
    def neg_log10(self) -> Any:
        """Minus the decimal logarithm of p: finite, and 0 where p is 1."""
        return self._over_windows(np.abs(self._log_p) / np.log(10))

    @property
    def zscores(self) -> Any:
        """The unsigned z-scores with the same two-sided p: 1.96 at 0.05, 0 at 1."""
        return self._over_windows(np.abs(ndtri_exp(self._log_p - np.log(2))))

    @property
    def amplitudes(self) -> Any:
        """Debiased time courses in A·m, averaged over the clusterings.

        A cluster's moment is shared among its sources. With free orientation this is
        a vector estimate in the head frame. It holds only the temporal components
        that were tested, is averaged where windows overlap, and is 0 between them.
        """
        return self._sources.make_estimate(
            self._moments.copy(), self._first_time, 1 / self._sfreq
        )

    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Save the result, for :func:`read_ecdmtl`.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ``*-ecdmtl.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        state = {
            "sources": vars(self._sources),
            "log_p": self._log_p,
            "windows": self.windows,
            "moments": self._moments,
            "first_time": self._first_time,
            "sfreq": self._sfreq,
            "comment": self._comment,
            "delta": self.delta,
            "diagnostics": self.diagnostics,
        }
        write_state(fname, "result", state, overwrite)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "ECDMTLResult":
        return cls(**state | {"sources": Sources(**state["sources"])})

    def _over_windows(self, data: np.ndarray) -> Any:
        return self._sources.make_estimate(
            data, *window_times(self.windows, self._sfreq)
        )
