"""The rows of a result's tables: regions of its map, and its sources."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from .._types import Array
from ._findings import FocusRecord

Point = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Place:
    """The fields that regions, foci and tracks share and describe."""

    window: int
    tmin: float
    tmax: float
    space: str
    hemi: str
    name: str
    vertex: int
    position: Point
    mni: Point | None
    pvalue: float
    neg_log10: float
    peak: int
    sources: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Region(Place):
    """Detected sources that touch, in one window: a row of :class:`RegionTable`.

    Attributes
    ----------
    window : int
        The row of the result's ``windows``.
    tmin, tmax : float
        The window's limits, in seconds.
    space : str
        ``"cortex"``, or the name of the volume.
    hemi : str
        ``"lh"`` or ``"rh"``; in a volume, the peak's side.
    name : str
        The peak's label in ``aparc``, or in ``aseg`` for a volume; empty if unknown.
    vertex : int
        The peak's vertex number in its surface or volume.
    position : tuple of float
        The peak in the MRI (surface RAS) frame, in metres.
    mni : tuple of float | None
        The peak in MNI space, in millimetres, if known.
    pvalue : float
        The corrected p at the peak.
    neg_log10 : float
        The same as -log10 p, which cannot underflow.
    peak : int
        The peak, as a row of an estimate.
    sources : ndarray of int
        All sources, as rows of an estimate.
    size : int
        Their number.
    """

    size: int


@dataclass(frozen=True, kw_only=True)
class Focus(Place):
    """A source that is shown to exist in one window: a row of :class:`FocusTable`.

    It has its track's place, orientation and sign, and that track's moment within the
    window. Its p-value and its confidence region come from this window alone.

    Attributes
    ----------
    window, tmin, tmax, space, hemi, name, vertex, position, mni, peak
        As in a :class:`Region`, for the source's most probable position.
    track : int | None
        Its source's index in the result's ``tracks()``. Printed tables and figures
        number them from 1. None in a saved result that has no tracks.
    pvalue : float
        The p-value for its existence, corrected over sources and windows.
    neg_log10 : float
        The same as -log10 p, which cannot underflow.
    radius : float
        The metres around ``position`` that hold the source 95 % of the time.
    placed : bool
        Whether ``radius`` is at most the result's ``delta``. If not, the source
        exists, but the map may show nothing of it.
    pair_chance : float
        The probability that it is one half of a mirrored pair, which has one source in
        each hemisphere. Two sources that differ in their time course are no such pair.
    alternatives : tuple of int
        Empty, unless one source and a mirrored pair both fit, at different places.
        Then it has the best place of that source and of one half of that pair, as rows
        of an estimate. The table's notes say so, and ``radius`` allows for both.
    sources : ndarray of int
        The 95 % confidence region, as rows of an estimate.
    weights : ndarray
        The probability that the source is at each of ``sources``.
    times : ndarray, shape (n_times,)
        The window's samples, in seconds.
    orientation : ndarray, shape (3,)
        The main direction of its moment, in the head frame, less any part that the
        sensors hardly see.
    moment : ndarray, shape (3, n_times)
        Its dipole moment along that, in A·m, with the other sources cancelled.
    goodness : ndarray, shape (n_times,)
        The share of the whitened power that this dipole explains, from 0 to 1.
    """

    track: int | None
    radius: float
    placed: bool
    pair_chance: float
    alternatives: tuple[int, ...]
    weights: Array = field(repr=False, compare=False)
    times: Array = field(repr=False, compare=False)
    orientation: Array = field(repr=False, compare=False)
    moment: Array = field(repr=False, compare=False)
    goodness: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Track(Focus):
    """A source over the whole response: a row of :class:`TrackTable`.

    It has all that a :class:`Focus` has, from all its windows together. Its ``pvalue``
    is that of its best ``window``, and ``tmin`` and ``tmax`` span the windows in which
    it is shown to exist.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        Every sample of the response, in seconds, whichever span was tested.
    amplitude : ndarray, shape (n_times,)
        Its moment along ``orientation``, in A·m, with the other sources cancelled.
        Without a design, the source's sign makes its peak positive.
    standard_error : ndarray, shape (n_times,)
        That of ``amplitude``, of which 1.96 on each side make a 95 % band at each
        sample. It holds the noise, what leaks in from other sources, and the doubt
        about this one's place and the head, which grows with the amplitude.
    peak_time : float
        When ``amplitude`` is largest, in seconds.
    onset : float
        The time by which it is shown to be active, in seconds. The table's level bounds
        the chance that any onset is too early. A weak source's is late, so two onsets
        do not show which source came first.
    window_neg_log10 : ndarray, shape (n_windows,)
        The -log10 p for its existence in each window.
    """

    peak_time: float
    onset: float
    amplitude: Array = field(repr=False, compare=False)
    standard_error: Array = field(repr=False, compare=False)
    window_neg_log10: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class EffectFocus(Focus):
    """A source whose moment has the effect under test: a row of a design's foci.

    It has all that a :class:`Focus` has, and its ``moment`` is that of the effect.
    Arrays follow the order of the epochs, or of the result's ``people``.

    Attributes
    ----------
    direction : str
        ``"stronger"`` or ``"weaker"``, if the effect adds to or takes from a mean
        response that is clear there. Else the way that its current flows: ``"outward"``
        or ``"inward"`` from the middle of the brain, or else ``"rightward"``,
        ``"leftward"``, ``"forward"``, ``"backward"``, ``"upward"`` or ``"downward"``.
        In a track, the first word of each pair goes with a positive ``effect``. A focus
        keeps its track's sign, also where the mean response has reversed.
    effect : float
        Its size along ``orientation`` at ``effect_time``, in A·m for a unit of the
        column.
    effect_error : float
        The standard error of that. It holds the spread of ``values``, and the doubt
        about the source's place and the head, which scales them all alike. So
        ``effect / effect_error`` is no test: ``pvalue`` is.
    effect_time : float
        When the effect is largest in the window, in seconds.
    values : ndarray, shape (n_trials,) | (n_people,)
        Each trial's or person's moment at that time, in A·m, with the effect's other
        sources cancelled.
    adjusted : ndarray, shape (n_trials,) | (n_people,)
        The same, less what the columns that are not under test explain.
    """

    direction: str
    effect: float
    effect_error: float
    effect_time: float
    values: Array = field(repr=False, compare=False)
    adjusted: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class EffectTrack(Track, EffectFocus):
    """A source of the effect over the whole response: a row of a design's tracks.

    It has all that a :class:`Track` and an :class:`EffectFocus` have. Its ``amplitude``
    is the effect at every sample, with the sign of ``effect``, and ``effect_time`` lies
    in the windows in which it is shown to exist.

    Attributes
    ----------
    courses : ndarray, shape (n_trials, n_times) | (n_people, n_times)
        Each trial's or person's moment along ``orientation``, in A·m.
    """

    courses: Array = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class PopulationFocus(EffectFocus):
    """A source that has the effect in a population: a row of a population's foci.

    It has all that an :class:`EffectFocus` has. If its track is surest by the test of
    strength, each person's moment is taken along their own direction, and is positive
    where the people's response peaks. The ``orientation`` is then the main axis of
    those directions.

    Attributes
    ----------
    shown_by : tuple of str
        The tests that show it at the table's level, with the surer first. ``"mean
        field"`` says that the effect survives the mean of the people's moments as
        vectors. ``"strength"`` says that it lies in the size of each person's moment,
        whichever way that points.
    term : str
        The comparison that its effect is of. If a list was tested, it is the one that
        shows its track best.
    """

    shown_by: tuple[str, ...]
    term: str


@dataclass(frozen=True, kw_only=True)
class PopulationTrack(EffectTrack, PopulationFocus):
    """A source of the effect over the whole response: a row of a population's tracks.

    It has all that an :class:`EffectTrack` and a :class:`PopulationFocus` have.

    Attributes
    ----------
    prevalence : float
        A lower 95 % confidence bound on the share of the population that has the
        effect, from 0 to 1. For an effect between people, it bounds the share of one
        group, or of one half of a covariate, that differs from the other. It is NaN in
        files up to format 9.
    """

    prevalence: float = np.nan


@dataclass(frozen=True, kw_only=True)
class PowerFocus(Focus):
    """A source whose band power changes: a row of the foci of a test of power.

    It has all that a :class:`Focus` has. A rhythm has no time course that trials share,
    so ``moment`` and ``goodness`` are the same at all ``times``. The moment lies along
    the rhythm's axis, and its square is the size of the change in mean square.

    Attributes
    ----------
    change : float
        The change of power in dB, positive for more; under a design, for a unit of the
        column. It is measured through a spatial filter that cancels the other changes.
        What else passes that filter draws it toward 0.
    change_error : float
        The standard error of that, from the trials' spread.
    frequencies : ndarray, shape (n_frequencies,)
        Those of ``spectra``, in Hz.
    spectra : dict of ndarray
        The mean power density through that filter, in (A·m)²/Hz, for each of the
        result's ``conditions``, and for their baselines.
    """

    change: float
    change_error: float
    frequencies: Array = field(repr=False, compare=False)
    spectra: dict[str, Array] = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class PowerTrack(Track, PowerFocus):
    """A source whose band power changes, over all windows: a row of such tracks.

    It has all that a :class:`Track` and a :class:`PowerFocus` have. Its ``change`` and
    ``spectra`` are those of its best window, whose middle is its ``peak_time``. Its
    ``amplitude`` and ``standard_error`` are in dB: they are level within each window,
    and NaN outside the windows.
    """


@dataclass(frozen=True, kw_only=True)
class GroupFocus(Focus):
    """A source that at least ``min_people`` share: a row of a group's foci.

    It has all that a :class:`Focus` has. Its ``position`` is the centre around which
    the people's sources scatter, and its ``moment`` and ``goodness`` are its
    track's means over them. The arrays below follow the order of the result's
    ``people``.

    Attributes
    ----------
    evidence : ndarray, shape (n_people,)
        The natural logarithm of each person's Bayes factor for a source near here.
        Above 0 it speaks for one. It levels off at about 5, however strong the source.
    amplitudes : ndarray, shape (n_people,)
        The root mean square of each person's moment over the window, in A·m. It
        includes the noise, so it is above 0 even without a source.
    moments : ndarray, shape (n_people, 3, n_times)
        Each person's dipole moment, in A·m, in their own head frame. It is their course
        on the track, along their own orientation.
    """

    evidence: Array = field(repr=False, compare=False)
    amplitudes: Array = field(repr=False, compare=False)
    moments: Array = field(repr=False, compare=False)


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
        claim ignores signs, so the course of each person's own source is flipped, if
        needed, to match the others. The track's ``orientation`` is the main axis of
        these.
    prevalence : float
        A lower 95 % confidence bound on the share of the population that has the
        source, from 0 to 1. It counts only the people whose own data show the source.
        It is NaN in files up to format 9.
    """

    prevalence: float = np.nan
    courses: Array = field(repr=False, compare=False)
    orientations: Array = field(repr=False, compare=False)


_Row = TypeVar("_Row", bound=Focus)


def make_row(kind: type[_Row], record: FocusRecord, known: dict[str, Any]) -> _Row:
    """Complete the fields that are ``known`` with copies of a record's own."""
    given = {**vars(record), **record.measures, **known}
    if "moment" not in given:
        given["moment"] = np.outer(given["orientation"], given["amplitude"])
    names = (each.name for each in fields(kind) if each.name in given)
    return kind(**{name: copy.deepcopy(given[name]) for name in names})
