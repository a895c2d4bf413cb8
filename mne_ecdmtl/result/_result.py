"""The result of any call: its maps, its tables, and what it says of itself."""

from dataclasses import InitVar, dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import mne
import numpy as np
from scipy.special import ndtri_exp

from .._docs import fill_doc
from .._prepare.sources import Estimate, Sources
from .._prepare.weights import formula
from .._prepare.windows import window_times
from .._storage import write_state
from .._types import Array, Diagnostics, PathLike
from .._wording import format_span
from ._anatomy import Atlas
from ._brain import plot_map
from ._estimates import neg_log10_estimate, pvalue_estimate
from ._facts import label_rows, list_facts, note_alternatives, note_unplaced
from ._findings import Findings, FocusRecord
from ._layout import html_facts, html_table
from ._levels import (
    CORTEX,
    DEFAULT_ALPHA,
    check_alpha,
    detected,
    group_nearby,
    to_neg_log10,
    why_empty,
)
from ._measures import measure_labels, measure_tracks
from ._regions import find_regions
from ._rows import Focus, Track, make_row
from ._tables import FocusTable, RegionTable, TrackTable, check_has_cortex, make_label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Only files of formats 1 to 7 have the last.
_NOISE_VARIANTS = {"ar1": "published", "white": "published, AR0", "auto": "on cosines"}


@dataclass(eq=False, repr=False, kw_only=True)
class ECDMTLResult:
    """Corrected p-values over sources and windows, and what goes with them.

    Get one from :func:`apply_ecdmtl`, :meth:`ECDMTLOperator.apply` or
    :func:`read_ecdmtl`. Its source estimates are of the class that suits the
    forward, and each access returns a new copy.

    What it holds is in its attributes. Those of people, of a design and of a band are
    empty or None if it has none, and are described with the results that do.

    Attributes
    ----------
    geometry : object
        The sources, in the order of an estimate's rows. It has their ``subject``,
        ``kind``, ``vertices``, ``positions`` (in metres, in the MRI frame) and
        ``graph`` (the distances between neighbours).
    comment : str
        The response's comment, which names its condition.
    windows : ndarray, shape (n_windows, 2)
        Each window's limits, in seconds.
    delta : float
        The spatial tolerance, in metres: a detection says that a source is active
        within this distance.
    delta_along : "line" | "cortex"
        Whether ``delta`` is a straight line, or a distance along the cortex. Only
        saved results have the latter: those of format 1, and those of nodewise scores
        up to format 7.
    head_error : float | None
        How far the brain may lie from where the forward has it, in metres along each
        axis. The map and the radii include it. None with nodewise scores, which have
        no radii, and in files of formats 1 and 2.
    label_names : list of str
        The names of the ``labels`` that were tested, in their order.
    sfreq : float
        The response's sampling rate, in Hz.
    diagnostics : dict
        ``rank``, ``channels``, ``dropped_channels``, ``cluster_sizes``, ``warnings``,
        ``summed_models`` (whether the test summed over models; formats 1 to 7 lack it),
        ``settings``, ``noise`` (where it came from), ``n_blocks`` (of trials that count
        as independent; 0 for an average), ``trend`` (whether one over the trials was
        taken out of a contrast), ``movement`` (whether a moved head or cap was allowed
        for) and ``band`` (the Hz tested); and for each window
        ``explained_variance``, ``misfit`` (the unexplained power over what the noise
        allows), ``noise_level`` (the noise's standard deviation over the predicted
        one), ``n_components``, ``support_sizes`` (of each Lasso), ``snr`` and
        ``residuals`` (whitened), and ``eyes`` (whether they moved, and were
        cancelled). Files of format 1 lack ``noise`` and ``misfit``; nodewise results
        and formats 1 and 2 lack ``eyes``. Older files lack ``band``, ``n_blocks``,
        ``trend`` and ``movement``, and groups the last three. With nodewise scores,
        ``n_components`` is the number of samples that a window was resampled to.
    """

    findings: InitVar[Findings]
    geometry: Sources
    windows: Array
    sfreq: float
    comment: str
    delta: float
    delta_along: Literal["line", "cortex"] = "line"
    head_error: float | None = None
    label_names: list[str] = field(default_factory=list)
    people: list[str] = field(default_factory=list)
    min_people: int | None = None
    design: dict[str, list[Any]] = field(default_factory=dict)
    effect: dict[str, float] = field(default_factory=dict)
    tested: list[str] = field(default_factory=list)
    comparisons: list[str] = field(default_factory=list)
    band: tuple[float, float] | None = None
    baseline: tuple[float, float] | None = None
    conditions: dict[str, Array] = field(default_factory=dict)
    # The classes of its foci and its tracks, which list what is measured of a source.
    _row_types: ClassVar[tuple[type[Focus], type[Track]]] = Focus, Track

    def __post_init__(self, findings: Findings) -> None:
        self._findings, self.weights = findings, findings.weights
        self.diagnostics: Diagnostics = findings.diagnostics

    def __repr__(self) -> str:
        facts = (f"{key.lower()}: {text}" for key, text in list_facts(self).items())
        line = f"<{type(self).__name__} | {', '.join(facts)}>"
        return "\n".join([line, *self._notes(DEFAULT_ALPHA, on_map=True)])

    def _repr_html_(self) -> str:
        table = self.foci() if self.has_foci else self.regions()
        parts = [html_facts(list_facts(self))]
        parts += [self.tracks()._repr_html_()] if self.has_tracks else []
        parts += (
            [html_table(label_rows(self, DEFAULT_ALPHA))] if self.label_names else []
        )
        return "".join([*parts, table._repr_html_()])

    @property
    def method(self) -> str:
        """The name of the method that made this result.

        The default is ``"adaptive test (mne-ecdmtl)"``. Nodewise scores give
        ``"ecd-MTLasso (published)"``, or the name of another of the paper's variants.
        """
        settings = self.diagnostics["settings"]
        if settings["scores"] != "nodewise":
            return "adaptive test (mne-ecdmtl)"
        variant = "cd" if self.diagnostics["cluster_sizes"].max() > 1 else "d"
        variant = "ecd" if settings["n_bootstraps"] != 1 else variant
        return f"{variant}-MTLasso ({_NOISE_VARIANTS[settings['noise_model']]})"

    @property
    def has_foci(self) -> bool:
        """Whether :meth:`foci` works: not with nodewise scores, nor in format 1."""
        return self._findings.sources is not None

    @property
    def has_tracks(self) -> bool:
        """Whether :meth:`tracks` works: not with nodewise scores, nor in old files."""
        sources = self._findings.sources
        return sources is not None and all(x.onset_log_p is not None for x in sources)

    @property
    def has_effects(self) -> bool:
        """Whether its sources have an ``effect``, and a value for each observation."""
        return bool(self.effect) and self.band is None

    @property
    def pvalues(self) -> Estimate:
        """P-values, corrected over sources and windows, at the windows' centres.

        The estimate's ``get_peak`` gives the smallest, its ``plot`` shows what passes
        0.05, and its ``as_volume`` is 1 outside the sources. To morph a map, or to save
        it in single precision, take :attr:`neg_log10`.
        """
        kind, log_p = self.geometry.kind, self._findings.log_p
        return pvalue_estimate(kind, log_p, self.method, *self._layout())

    @property
    def neg_log10(self) -> Estimate:
        """Minus the decimal logarithm of p: finite, and 0 where p is 1.

        The colours of its ``plot`` start at p = 0.05.
        """
        values = to_neg_log10(self._findings.log_p)
        return neg_log10_estimate(self.geometry.kind, values, *self._layout())

    @property
    def zscores(self) -> Estimate:
        """The unsigned z-scores with the same two-sided p: 1.96 at 0.05, 0 at 1."""
        values = np.abs(ndtri_exp(self._findings.log_p - np.log(2)))
        return self.geometry.make_estimate(values, *self._layout()[1:3])

    @property
    def amplitudes(self) -> Any:
        """The sources' time courses, in A·m.

        With free orientation this is a vector estimate in the head frame. It is
        averaged where windows overlap, and is 0 between them. For each focus's whole
        moment, see :meth:`FocusTable.to_dipoles`, which is far smaller: this one is
        built on each access, with a value for every source and sample.
        """
        start = self._findings.moments["first_time"]
        moments = self._findings.amplitudes()
        return self.geometry.make_estimate(moments, start, 1 / self.sfreq)

    @property
    def label_pvalues(self) -> Array:
        """A p-value for each of ``labels`` and each window, (n_labels, n_windows).

        A small one says that a source is active in that label or within ``delta`` of
        it, with sources elsewhere cancelled; in a group, that ``min_people`` have one.
        It is corrected over these labels and the windows, and not over the cortex.
        """
        if (log_p := self._findings.label_log_p) is None:
            return np.ones((0, len(self.windows)))
        return np.asarray(np.exp(log_p))

    @property
    def window_pvalues(self) -> Array:
        """One p-value a window for "any source at all", corrected over the windows.

        A result that cannot have foci gives the smallest p of each window's map.
        """
        own, log_p = self._findings.window_log_p, self._findings.log_p
        return np.asarray(np.exp(log_p.min(axis=0) if own is None else own))

    @fill_doc
    def foci(
        self, alpha: float = 0.05, *, subjects_dir: PathLike | None = None
    ) -> FocusTable:
        """Tabulate the sources of :meth:`tracks` window by window.

        Parameters
        ----------
        alpha : float
            The level, which bounds the chance of any spurious row.
        {subjects_dir}

        Returns
        -------
        foci : FocusTable
            One :class:`Focus` for each source that is shown to exist, even if it
            cannot be placed within ``delta``.
        """
        if not self.has_foci:
            raise ValueError(
                "This result has no foci: nodewise scores do not estimate them, and "
                "files of format 1 do not hold them. Use result.regions(), or compute "
                "the result again with the default scores."
            )
        atlas = Atlas(self.geometry, self.windows, subjects_dir)
        rows = [
            make_row(
                self._row_types[0], focus, self._describe(focus, number, atlas, alpha)
            )
            for number, focus in self._foci(alpha)
        ]
        notes = self._notes(alpha, on_map=False) + note_alternatives(rows, atlas)
        footer = self._footer(rows, atlas)
        return FocusTable(rows, alpha, notes, footer, **self._of_sources())

    @fill_doc
    def tracks(
        self, alpha: float = 0.05, *, subjects_dir: PathLike | None = None
    ) -> TrackTable:
        """Tabulate the sources of the whole response, with their courses and onsets.

        Foci that may be one source, in any windows, are joined into one track.

        Parameters
        ----------
        alpha : float
            The level, which bounds the chance of any spurious row, and that of any
            onset that is too early. The time courses do not depend on it.
        {subjects_dir}

        Returns
        -------
        tracks : TrackTable
            One :class:`Track` for each source that is shown to exist in some window.
        """
        if not self.has_tracks:
            raise ValueError(
                "This result has no tracks: nodewise scores do not estimate them, and "
                "files of formats 1 to 4 do not hold them, nor those of band power up "
                "to format 8. Compute the result again with the default scores."
            )
        check_alpha(alpha)
        atlas, rows = Atlas(self.geometry, self.windows, subjects_dir), []
        for number, source in enumerate(self._findings.sources or ()):
            if not len(shown := self.windows[detected(source.window_log_p, alpha)]):
                continue
            assert source.onset_log_p is not None
            times, sizes = source.measures["times"], abs(source.measures["amplitude"])
            # A change of power is that of a whole window.
            peak = self.windows[source.window] if self.band else times[sizes.argmax()]
            known = self._describe(source, number, atlas, alpha) | {
                "tmin": float(shown[0, 0]),
                "tmax": float(shown[-1, 1]),
                "peak_time": float(peak.mean()),
                "onset": float(times[detected(source.onset_log_p, alpha).argmax()]),
                "window_neg_log10": to_neg_log10(source.window_log_p),
            }
            rows.append(make_row(self._row_types[1], source, known))
        notes = note_unplaced(self.windows, [], self._diffuse(alpha), "")
        notes += note_alternatives(rows, atlas)
        footer = self._footer(rows, atlas)
        return TrackTable(rows, alpha, notes, footer, **self._of_sources())

    @fill_doc
    def measure(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        *,
        sources: Literal["auto", "tracks", "labels"] = "auto",
        alpha: float = 0.05,
    ) -> "pd.DataFrame":
        """Tabulate each source's amplitude and latency in each person and condition.

        The table is in the long form that statsmodels, pingouin and R take.

        Parameters
        ----------
        tmin, tmax : float | None
            The span to measure, in seconds. It can be any part of the response, and is
            by default the span that was tested.
        sources : "auto" | "tracks" | "labels"
            Whether to measure the rows of :meth:`tracks`, or the ``labels`` that were
            tested. ``"auto"`` takes the labels if there are any.
        {alpha}

        Returns
        -------
        frame : pandas.DataFrame
            ``source`` is a track's index or a label's name. ``person`` and
            ``condition`` name the response. One person's epochs have a ``trial`` in
            place of ``person``, and one person's averages have neither. ``amplitude``
            is the mean moment over the span, in A·m, with the other sources cancelled.
            ``latency`` is the time by which half of that area is reached, in seconds.

        Notes
        -----
        A track was found because it has the effect under test. So to test that same
        effect again on its values is circular, and so is its size. Labels are free of
        this. :ref:`measure` says which further tests are sound.
        """
        if sources not in ("auto", "tracks", "labels"):
            raise ValueError(f"sources must be 'tracks' or 'labels', got {sources!r}.")
        start, stop = self.windows[0, 0], self.windows[-1, 1]
        span = start if tmin is None else tmin, stop if tmax is None else tmax
        if sources == "labels" or (sources == "auto" and self.label_names):
            return measure_labels(self._findings, self.label_names, span, self.sfreq)
        check_alpha(alpha)
        return measure_tracks(self._findings, alpha, span, self.sfreq)

    @fill_doc
    def regions(
        self, alpha: float = 0.05, *, subjects_dir: PathLike | None = None
    ) -> RegionTable:
        """Tabulate the connected sets of detected sources in each window.

        Parameters
        ----------
        {alpha, subjects_dir}

        Returns
        -------
        regions : RegionTable
            One :class:`Region` for each. Names and MNI positions are left empty if
            the subject lacks its atlas or its Talairach transform. The template
            head always has MNI positions, and takes its names from any ``fsaverage``.
        """
        atlas = Atlas(self.geometry, self.windows, subjects_dir)
        rows = find_regions(self.geometry, self._findings.log_p, alpha, atlas.describe)
        notes = self._notes(alpha, on_map=True)
        return RegionTable(rows, alpha, notes, self._footer(rows, atlas))

    @fill_doc
    def to_labels(self, alpha: float = 0.05) -> list[mne.Label]:
        """Make a label of each cortical region, for ``mne.extract_label_time_course``.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        labels : list of mne.Label
            In the order of :meth:`regions`, with -log10 p as values. MNE's labels
            cannot lie in a volume: a mixed result gives only its cortical regions,
            and a volume result an error.
        """
        check_has_cortex(self.geometry, "regions")
        values = to_neg_log10(self._findings.log_p)
        return [
            make_label(self.geometry, region, values[region.sources, region.window])
            for region in self.regions(alpha)
            if region.space == CORTEX
        ]

    @fill_doc
    def plot(
        self,
        alpha: float = 0.05,
        *,
        subjects_dir: PathLike | None = None,
        src: mne.SourceSpaces | None = None,
        **kwargs: Any,
    ) -> "mne.viz.Brain | Figure":
        """Show the detections in MNE's interactive viewer, one time point a window.

        Surface and mixed results need a display, and PyVista and Qt (the ``brain``
        extra). :func:`mne_ecdmtl.viz.plot_comparison` needs none of them.

        Parameters
        ----------
        alpha : float
            The level. Colours start here, and their limits do not depend on the data.
        {subjects_dir}
        src : mne.SourceSpaces | None
            ``forward["src"]``, for a volume or mixed result.
        **kwargs
            Options of the source estimate's ``plot``, such as ``hemi`` or ``views``.
            The default views are lateral, medial, and any that a detection needs.

        Returns
        -------
        figure : mne.viz.Brain | matplotlib.figure.Figure
            A brain, or for a volume result MRI slices, at the most significant window.
        """
        stc = self.neg_log10
        stc.data[~detected(self._findings.log_p, alpha)] = 0
        regions = sorted(self.regions(alpha), key=lambda region: -region.neg_log10)
        peaks = [group[0].peak for group in group_nearby(regions, self.delta)]
        with_foci, captions = {focus.window for _, focus in self._foci(alpha)}, []
        for index, present in enumerate(self.window_pvalues <= alpha):
            remark = why_empty(alpha, exists=index in with_foci, present=present)
            is_empty = not stc.data[:, index].any()
            captions.append((format_span(*self.windows[index]), remark * is_empty))
        options = kwargs | {"subjects_dir": subjects_dir, "src": src}
        return plot_map(stc, alpha, self.method, options, captions, peaks)

    @fill_doc
    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Save the result, for :func:`read_ecdmtl`.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ``*-ecdmtl.h5``.
        {overwrite}
        """
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        state |= {"geometry": vars(self.geometry), "findings": self._findings.state()}
        write_state(fname, "result", state, overwrite)

    def _layout(self) -> tuple[Any, ...]:
        times = window_times(self.windows, self.sfreq)
        return self.geometry.vertices, *times, self.geometry.subject

    def _foci(self, alpha: float) -> list[tuple[int, FocusRecord]]:
        check_alpha(alpha)
        return [x for x in self._findings.foci() if np.exp(x[1].log_p) <= alpha]

    def _describe(
        self, record: FocusRecord, track: int, atlas: Atlas, alpha: float
    ) -> dict[str, Any]:
        tests = record.measures.get("tests", {"mean field": record.log_p})
        passing = (name for name, log_p in tests.items() if np.exp(log_p) <= alpha)
        return atlas.describe(record.window, record.peak, record.log_p) | {
            "track": track if self.has_tracks else None,
            "placed": bool(record.radius <= self.delta),
            "shown_by": tuple(sorted(passing, key=tests.__getitem__)),
            "term": record.measures.get("term", formula(self.effect)),
        }

    def _of_sources(self) -> dict[str, Any]:
        """Return what a table must know to show the sources' measures."""
        return {
            "sources": self.geometry,
            "term": formula(self.effect) if self.has_effects else "",
            "people": self.people,
            "has_comparisons": bool(self.comparisons),
            "has_changes": self.band is not None,
        }

    def _footer(self, rows: list[Any], atlas: Atlas) -> list[str]:
        return [atlas.hint] * bool(rows and atlas.hint) + [f"Method: {self.method}."]

    def _notes(self, alpha: float, *, on_map: bool) -> list[str]:
        """Say what exists and is not placed: by the map, or by the 95 % radius."""
        unplaced = [
            focus.window
            for _, focus in self._foci(alpha)
            if (
                np.exp(focus.map_log_p) > alpha if on_map else focus.radius > self.delta
            )
        ]
        # The map asks more than a 95 % radius does: its detections share one level.
        limit = f"{1000 * self.delta:.0f} mm{' surely enough for the map' * on_map}"
        return note_unplaced(self.windows, unplaced, self._diffuse(alpha), limit)

    def _diffuse(self, alpha: float) -> Array:
        """Mark the windows that hold a response, but no focus and no detection."""
        diffuse = self.window_pvalues <= alpha
        diffuse &= ~detected(self._findings.log_p, alpha).any(axis=0)
        diffuse[[focus.window for _, focus in self._foci(alpha)]] = False
        return np.asarray(diffuse)
