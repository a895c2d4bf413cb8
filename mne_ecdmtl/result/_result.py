"""The outcome of the method, on one response or on a group."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import mne
import numpy as np

from .._docs import fill_doc
from .._prepare.sources import Sources
from .._storage import write_state
from .._types import Array, PathLike
from ._anatomy import Atlas
from ._brain import plot_map
from ._foci import (
    Focus,
    FocusTable,
    Track,
    TrackTable,
    check_has_cortex,
    make_label,
    note_alternatives,
)
from ._levels import (
    CORTEX,
    check_alpha,
    detected,
    format_delta,
    format_p,
    format_span,
    group_nearby,
    to_neg_log10,
    why_empty,
)
from ._maps import FocusEstimate, Moments, SourceMaps, TrackEstimate
from ._regions import RegionTable, find_regions
from ._tables import html_facts, html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Only files of formats 1 to 7 have the last.
_NOISE_VARIANTS = {"ar1": "published", "white": "published, AR0", "auto": "on cosines"}


def note_unplaced(
    windows: Array, unplaced: list[int], diffuse: Array, delta: float, on_map: bool
) -> list[str]:
    """Word the windows of the unplaced foci, and a mask of those with no focus."""
    notes = []
    if unplaced:
        spans = format_spans(windows, np.isin(np.arange(len(windows)), unplaced))
        some = "1 focus exists" if len(unplaced) == 1 else f"{len(unplaced)} foci exist"
        # The map asks more than a 95 % radius does: its detections share one level.
        limit = f"{1000 * delta:.0f} mm{' surely enough for the map' * on_map}"
        notes.append(f"{some} but cannot be placed within {limit} ({spans}).")
    if diffuse.any():
        spans = format_spans(windows, diffuse)
        notes.append(f"A response is present but cannot be placed ({spans}).")
    return notes


def head_facts(
    head_error: float | None, diagnostics: dict[str, Any], windows: Array
) -> dict[str, str]:
    """Word the head's error and when the eyes moved, if a result knows them."""
    facts = {}
    if head_error is not None:
        facts["Head error"] = f"{1000 * head_error:.2g} mm along each axis"
    if np.any(diagnostics.get("eyes", False)):
        facts["Eyes"] = f"cancelled at {format_spans(windows, diagnostics['eyes'])}"
    return facts


def band_facts(diagnostics: dict[str, Any]) -> dict[str, str]:
    """Word the frequencies that were tested, if a result knows them."""
    band = diagnostics.get("band")
    return {"Band": "{:.3g} to {:.3g} Hz".format(*np.round(band, 1))} if band else {}


def label_rows(result: "ECDMTLResult", alpha: float) -> list[dict[str, str]]:
    """Word each label's smallest p, and the windows in which it passes."""
    return [
        {
            "Label": name,
            "Smallest p": format_p(abs(np.log10(max(pvalues.min(), 1e-300)))),
            "Passes at": format_spans(result.windows, pvalues <= alpha) or "no time",
        }
        for name, pvalues in zip(result.label_names, result.label_pvalues, strict=True)
    ]


def format_spans(windows: Array, marked: Array) -> str:
    """Write each run of marked windows as one span."""
    runs = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    return ", ".join(format_span(windows[a, 0], windows[b - 1, 1]) for a, b in runs)


class ECDMTLResult(SourceMaps):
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

    # What a subclass replaces to give its foci more fields, and its files their kind.
    _estimate_type: ClassVar[type[FocusEstimate]] = FocusEstimate
    _focus_type: ClassVar[type[Focus]] = Focus
    _track_estimate_type: ClassVar[type[TrackEstimate]] = TrackEstimate
    _track_type: ClassVar[type[Track]] = Track
    _file_kind: ClassVar[str] = "result"
    _no_tracks: ClassVar[str] = (
        "This result has no tracks: nodewise scores do not estimate them, and files of "
        "formats 1 to 4 do not hold them. Compute the result again with the default "
        "scores."
    )

    def __init__(
        self,
        *,
        sources: Sources,
        log_p: Array,
        windows: Array,
        moments: Moments | Array,
        first_time: float,
        sfreq: float,
        comment: str,
        delta: float,
        diagnostics: dict[str, Any],
        delta_along: Literal["line", "cortex"] = "cortex",
        window_log_p: Array | None = None,
        foci: Sequence[FocusEstimate] | None = None,
        head_error: float | None = None,
        tracks: Sequence[TrackEstimate] | None = None,
        label_names: Sequence[str] = (),
        label_log_p: Array | None = None,
    ) -> None:
        super().__init__(sources, log_p, windows, moments, foci, first_time, sfreq)
        self.delta, self.delta_along, self.diagnostics = delta, delta_along, diagnostics
        self.head_error, self.label_names = head_error, list(label_names)
        self._tracks, self._label_log_p = tracks, label_log_p
        self._comment, self._window_log_p, self._foci = comment, window_log_p, foci

    def __repr__(self) -> str:
        facts = (f"{key.lower()}: {text}" for key, text in self._facts().items())
        line = f"<{type(self).__name__} | {', '.join(facts)}>"
        return "\n".join([line, *self._notes(0.05, on_map=True)])

    def _repr_html_(self) -> str:
        table = self.foci() if self.has_foci else self.regions()
        parts = [html_facts(self._facts())]
        parts += [self.tracks()._repr_html_()] if self.has_tracks else []
        parts += [html_table(label_rows(self, 0.05))] if self.label_names else []
        return "".join([*parts, table._repr_html_()])

    @property
    def comment(self) -> str:
        """The response's comment, which names its condition."""
        return self._comment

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
        return self._foci is not None

    @property
    def has_tracks(self) -> bool:
        """Whether :meth:`tracks` works: not for power, nodewise scores or old files."""
        return self._tracks is not None

    @property
    def label_pvalues(self) -> Array:
        """A p-value for each of ``labels`` and each window, (n_labels, n_windows).

        A small one says that a source is active in that label or within ``delta`` of
        it, with sources elsewhere cancelled; in a group, that ``min_people`` have one.
        It is corrected over these labels and the windows, and not over the cortex.
        """
        if self._label_log_p is None:
            return np.ones((0, len(self.windows)))
        return np.asarray(np.exp(self._label_log_p))

    @property
    def window_pvalues(self) -> Array:
        """One p-value a window for "any source at all", corrected over the windows.

        A result that cannot have foci gives the smallest p of each window's map.
        """
        own = self._window_log_p
        return np.asarray(np.exp(self._log_p.min(axis=0) if own is None else own))

    @fill_doc
    def foci(
        self, alpha: float = 0.05, *, subjects_dir: PathLike | None = None
    ) -> FocusTable:
        """Tabulate the sources that exist in each window, and how well they are placed.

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
        if self._foci is None:
            raise ValueError(
                "This result has no foci: nodewise scores do not estimate them, and "
                "files of format 1 do not hold them. Use result.regions(), or compute "
                "the result again with the default scores."
            )
        atlas = Atlas(self._sources, self.windows, subjects_dir)
        describe = atlas.describe
        rows = [
            self._focus_type._from_estimate(
                x, describe(x.window, x.peak, x.log_p), self.sfreq, self.delta
            )
            for x in self._existing(alpha)
        ]
        notes = self._notes(alpha, on_map=False) + note_alternatives(rows, atlas)
        table = self._focus_table(rows, alpha, notes, self._sources, atlas.hint)
        return table._made_by(self.method)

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
        if self._tracks is None:
            raise ValueError(self._no_tracks)
        check_alpha(alpha)
        atlas, rows = Atlas(self._sources, self.windows, subjects_dir), []
        for each in self._tracks:
            if len(shown := self.windows[detected(each.window_log_p, alpha)]):
                place = atlas.describe(each.window, each.peak, each.log_p)
                place |= {"tmin": float(shown[0, 0]), "tmax": float(shown[-1, 1])}
                lengths = self.sfreq, self.delta
                rows.append(self._track_type._at_level(each, place, *lengths, alpha))
        notes = note_unplaced(self.windows, [], self._diffuse(alpha), self.delta, False)
        notes += note_alternatives(rows, atlas)
        table = self._track_table(rows, alpha, notes, self._sources, atlas.hint)
        return table._made_by(self.method)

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
        atlas = Atlas(self._sources, self.windows, subjects_dir)
        rows = find_regions(self._sources, self._log_p, alpha, atlas.describe)
        table = RegionTable(rows, alpha, self._notes(alpha, on_map=True), atlas.hint)
        return table._made_by(self.method)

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
        check_has_cortex(self._sources, "regions")
        values = to_neg_log10(self._log_p)
        return [
            make_label(self._sources, region, values[region.sources, region.window])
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
        stc.data[~detected(self._log_p, alpha)] = 0
        regions = sorted(self.regions(alpha), key=lambda region: -region.neg_log10)
        peaks = [group[0].peak for group in group_nearby(regions, self.delta)]
        with_foci = {each.window for each in self._existing(alpha)}
        captions = [
            (
                format_span(*limits),
                why_empty(alpha, exists=index in with_foci, present=pvalue <= alpha)
                * (not stc.data[:, index].any()),
            )
            for index, (limits, pvalue) in enumerate(
                zip(self.windows, self.window_pvalues, strict=True)
            )
        ]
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
        write_state(fname, self._file_kind, self._state(), overwrite)

    def _state(self) -> dict[str, Any]:
        """Return the constructor's arguments, as arrays, numbers and text."""
        return {
            "sources": vars(self._sources),
            "log_p": self._log_p,
            "windows": self.windows,
            "moments": self._moments,
            "first_time": self._first_time,
            "sfreq": self.sfreq,
            "comment": self._comment,
            "delta": self.delta,
            "diagnostics": self.diagnostics,
            "delta_along": self.delta_along,
            "head_error": self.head_error,
            "window_log_p": self._window_log_p,
            "foci": None if self._foci is None else list(map(vars, self._foci)),
            "tracks": None if self._tracks is None else list(map(vars, self._tracks)),
            "label_names": self.label_names,
            "label_log_p": self._label_log_p,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        parts: dict[str, Any] = state | {"sources": Sources(**state["sources"])}
        if state.get("foci") is not None:
            parts["foci"] = [cls._estimate_type(**each) for each in state["foci"]]
        if state.get("tracks") is not None:
            parts["tracks"] = [cls._track_estimate_type(**x) for x in state["tracks"]]
        return cls(**parts)

    def _focus_table(self, *parts: Any) -> FocusTable:
        return FocusTable(*parts)

    def _track_table(self, *parts: Any) -> TrackTable:
        return TrackTable(*parts)

    def _existing(self, alpha: float) -> list[FocusEstimate]:
        check_alpha(alpha)
        return [each for each in self._foci or () if np.exp(each.log_p) <= alpha]

    def _notes(self, alpha: float, *, on_map: bool) -> list[str]:
        """Say what exists and is not placed: by the map, or by the 95 % radius."""
        foci, passed = self._existing(alpha), detected(self._log_p, alpha)
        if on_map:
            unplaced = [x.window for x in foci if not passed[x.peak, x.window]]
        else:
            unplaced = [x.window for x in foci if x.radius > self.delta]
        diffuse = self._diffuse(alpha)
        return note_unplaced(self.windows, unplaced, diffuse, self.delta, on_map)

    def _diffuse(self, alpha: float) -> Array:
        """Mark the windows that hold a response, but no focus and no detection."""
        diffuse = self.window_pvalues <= alpha
        diffuse &= ~detected(self._log_p, alpha).any(axis=0)
        diffuse[[each.window for each in self._existing(alpha)]] = False
        return np.asarray(diffuse)

    def _facts(self) -> dict[str, str]:
        span = format_span(self.windows[0, 0], self.windows[-1, 1])
        return {
            "Condition": repr(self._comment),
            "Method": self.method,
            "Sources": f"{len(self._log_p)} ({self._sources.kind})",
            "Windows": f"{len(self.windows)} ({span})",
            "Smallest p": format_p(to_neg_log10(self._log_p).max()),
            **({"Foci": str(len(self._existing(0.05)))} if self.has_foci else {}),
            **({"Labels": str(len(self.label_names))} if self.label_names else {}),
            "Delta": format_delta(self.delta, self.delta_along, self._sources.kind),
            **band_facts(self.diagnostics),
            **head_facts(self.head_error, self.diagnostics, self.windows),
            "Warnings": str(len(self.diagnostics["warnings"])),
        }


@dataclass(frozen=True, eq=False)
class GroupFocusEstimate(FocusEstimate):
    """A candidate source that people share."""

    evidence: Array
    amplitudes: Array
    moments: Array


@dataclass(frozen=True, kw_only=True)
class GroupFocus(Focus):
    """A source that at least ``min_people`` share: a row of a group's foci.

    It has all that a :class:`Focus` has. Its ``position`` is the centre around which
    the people's sources scatter, and its ``moment`` and ``goodness`` are the means of
    theirs. The arrays below follow the order of the result's ``people``.

    Attributes
    ----------
    evidence : ndarray, shape (n_people,)
        The natural logarithm of each person's Bayes factor for a source near here.
        Above 0 it speaks for one. It levels off at about 5, however strong the source.
    amplitudes : ndarray, shape (n_people,)
        The root mean square of each person's moment over the window, in A·m. It
        includes the noise, so it is above 0 even without a source.
    moments : ndarray, shape (n_people, 3, n_times)
        Each person's dipole moment, in A·m, in their own head frame. It is fitted at
        their own source if they have one within ``delta``, and else at ``position``.
    """

    evidence: Array = field(repr=False, compare=False)
    amplitudes: Array = field(repr=False, compare=False)
    moments: Array = field(repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class GroupTrackEstimate(TrackEstimate):
    """A candidate source that people share, over all samples."""

    courses: Array
    orientations: Array


@dataclass(frozen=True, kw_only=True)
class GroupTrack(Track):
    """A source that at least ``min_people`` share: a row of a group's tracks.

    It has all that a :class:`Track` has. Its ``amplitude`` is the mean of ``courses``,
    and its ``standard_error`` that of a mean over people. By its ``onset``, the source
    is active in at least ``min_people``.

    Attributes
    ----------
    courses : ndarray, shape (n_people, n_times)
        Each person's moment along their own orientation, in A·m. It is fitted at their
        own source if they have one within ``delta``, and else around ``position``.
    orientations : ndarray, shape (n_people, 3)
        Those orientations, each in its person's head frame. Folds differ, and a group's
        claim ignores signs, so one's own source is signed to agree with the others in
        time. The track's ``orientation`` is the main axis of these.
    """

    courses: Array = field(repr=False, compare=False)
    orientations: Array = field(repr=False, compare=False)


class ECDMTLGroupResult(ECDMTLResult):
    """Corrected p-values for the sources that the people of a group share.

    Get one from :func:`apply_ecdmtl_group` or :func:`read_ecdmtl`. It offers all that
    an :class:`ECDMTLResult` does, on the common source space. Each of its foci is a
    :class:`GroupFocus`, and each track a :class:`GroupTrack`. Its head frame is the
    first person's.

    Attributes
    ----------
    people : list of str
        The people's names.
    min_people : int
        A detection says that at least this many have a source within ``delta``, and a
        small p-value for a window that this many respond in it.
    diagnostics : dict
        ``people`` has each person's ``rank``, ``channels``, ``dropped_channels``,
        ``noise``, ``eyes``, ``explained_variance`` and ``misfit``. For the group, the
        same keys hold the least rank, the channels that all use, those that any drops,
        the noise models, the windows in which anyone's eyes moved and the medians.
        Each of ``warnings`` starts with the names of the people whom it concerns.
    """

    _estimate_type = GroupFocusEstimate
    _focus_type = GroupFocus
    _track_estimate_type = GroupTrackEstimate
    _track_type = GroupTrack
    _file_kind = "group result"

    def __init__(self, *, people: Sequence[str], min_people: int, **parts: Any) -> None:
        super().__init__(**parts)
        self.people, self.min_people = list(people), min_people

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"people": self.people, "min_people": self.min_people}

    def _facts(self) -> dict[str, str]:
        people = f"at least {self.min_people} of {len(self.people)}"
        return {"People": people} | super()._facts()
