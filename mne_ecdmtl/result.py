"""The outcome of the method on one evoked response."""

from typing import Any

import mne
import numpy as np
from scipy.special import ndtri_exp

from ._brain import plot_map
from ._levels import detected, format_p, format_span, to_neg_log10
from ._prepare.sources import Sources
from ._prepare.windows import window_times
from ._region_table import RegionTable
from ._regions import find_regions, make_labels
from ._storage import PathLike, write_state
from ._tables import html_facts

__all__ = ["ECDMTLResult"]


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

    def __repr__(self) -> str:
        facts = (f"{key.lower()}: {text}" for key, text in self._facts().items())
        return f"<ECDMTLResult | {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        return html_facts(self._facts()) + self.regions()._repr_html_()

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
        return self._over_windows(to_neg_log10(self._log_p))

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

    def regions(
        self, alpha: float = 0.05, *, subjects_dir: PathLike | None = None
    ) -> RegionTable:
        """Tabulate the connected sets of detected sources in each window.

        Parameters
        ----------
        alpha : float
            The level: a source is detected if its corrected p is at most this.
        subjects_dir : path-like | None
            The FreeSurfer subjects directory, for names and MNI positions. Either is
            left empty if the subject lacks its atlas or its Talairach transform.

        Returns
        -------
        regions : sequence
            The regions by window, and in a window the most significant first. It
            prints as a table, and has ``to_data_frame()`` for pandas and
            ``save(fname, overwrite=False)`` for CSV.

        Notes
        -----
        Each region has these attributes.

        ======================== =====================================================
        ``window``               The row of ``windows``.
        ``tmin``, ``tmax``       The window's limits, in seconds.
        ``space``                ``"cortex"``, or the name of the volume.
        ``hemi``                 ``"lh"`` or ``"rh"``; in a volume, the peak's side.
        ``name``                 The peak's label in ``aparc``, or ``aseg`` in volumes.
        ``vertex``               The peak's vertex number in its surface or volume.
        ``size``                 The number of sources.
        ``pvalue``               The corrected p at the peak.
        ``neg_log10``            The same as -log10 p, which cannot underflow.
        ``position``             The peak in the MRI (surface RAS) frame, in metres.
        ``mni``                  The peak in MNI space in millimetres, or None.
        ``peak``, ``sources``    The peak and all sources, as rows of an estimate.
        ======================== =====================================================

        The data frame and the CSV file leave out the last two, and have ``x``, ``y``,
        ``z`` and ``mni_x``, ``mni_y``, ``mni_z`` for the positions. In the file, a
        name that a spreadsheet would take for a formula starts with an apostrophe.
        """
        found = find_regions(
            self._sources, self._log_p, self.windows, alpha, subjects_dir
        )
        return RegionTable(found, alpha)

    def to_labels(self, alpha: float = 0.05) -> list[mne.Label]:
        """Make a label of each cortical region, for ``mne.extract_label_time_course``.

        Parameters
        ----------
        alpha : float
            The level, as in :meth:`regions`.

        Returns
        -------
        labels : list of mne.Label
            In the order of :meth:`regions`, with -log10 p as values. MNE's labels
            cannot lie in a volume: a mixed result gives only its cortical regions,
            and a volume result an error.
        """
        return make_labels(self._sources, self._log_p, list(self.regions(alpha)))

    def plot(
        self,
        alpha: float = 0.05,
        *,
        subjects_dir: PathLike | None = None,
        src: mne.SourceSpaces | None = None,
        **kwargs: Any,
    ) -> Any:
        """Show the detections in MNE's interactive viewer, one time point a window.

        Surface and mixed results need a display, and PyVista and Qt (the ``brain``
        extra). :func:`mne_ecdmtl.viz.plot_comparison` needs none of them.

        Parameters
        ----------
        alpha : float
            The level. Colours start here, and their limits do not depend on the data.
        subjects_dir : path-like | None
            The FreeSurfer subjects directory, by default MNE's ``SUBJECTS_DIR``.
        src : mne.SourceSpaces | None
            ``forward["src"]``, for a volume or mixed result.
        **kwargs
            Options of the source estimate's ``plot``, such as ``hemi`` or ``views``.

        Returns
        -------
        figure : mne.viz.Brain | matplotlib.figure.Figure
            A brain, or for a volume result MRI slices, at the most significant window.
        """
        stc = self.neg_log10
        stc.data[~detected(self._log_p, alpha)] = 0
        options = kwargs | {"subjects_dir": subjects_dir}
        return plot_map(stc, self.windows, alpha, src, options)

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
        parts: dict[str, Any] = state | {"sources": Sources(**state["sources"])}
        return cls(**parts)

    def _facts(self) -> dict[str, str]:
        span = format_span(self.windows[0, 0], self.windows[-1, 1])
        return {
            "Condition": repr(self._comment),
            "Sources": f"{len(self._log_p)} ({self._sources.kind})",
            "Windows": f"{len(self.windows)} ({span})",
            "Smallest p": format_p(to_neg_log10(self._log_p).max()),
            "Delta": f"{1000 * self.delta:.0f} mm",
            "Warnings": str(len(self.diagnostics["warnings"])),
        }

    def _over_windows(self, data: np.ndarray) -> Any:
        return self._sources.make_estimate(
            data, *window_times(self.windows, self._sfreq)
        )
