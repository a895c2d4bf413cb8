"""Foci, and their tracks over the windows: their tables, dipoles and labels."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import mne
import numpy as np

from .._prepare.sources import Sources
from .._types import Array
from ._anatomy import Atlas
from ._levels import CORTEX, detected, format_span, main_direction, to_neg_log10
from ._maps import Finding, TrackEstimate
from ._tables import Place, Table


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
    moment : ndarray, shape (3, n_times)
        The refitted dipole moment, in A·m, in the head frame.
    goodness : ndarray, shape (n_times,)
        The share of the whitened power that this dipole explains, from 0 to 1.
    """

    radius: float
    placed: bool
    pair_chance: float
    alternatives: tuple[int, ...]
    weights: Array = field(repr=False, compare=False)
    times: Array = field(repr=False, compare=False)
    moment: Array = field(repr=False, compare=False)
    goodness: Array = field(repr=False, compare=False)

    @classmethod
    def _from_estimate(
        cls, estimate: Finding, place: dict[str, Any], sfreq: float, delta: float
    ) -> Self:
        """Complete a place's fields; the rest are copied from the estimate by name."""
        row: dict[str, Any] = place | {
            "radius": float(estimate.radius),
            "placed": bool(estimate.radius <= delta),
            "pair_chance": float(estimate.pair_chance),
            "alternatives": tuple(map(int, estimate.alternatives)),
            "times": estimate.first_time + np.arange(len(estimate.goodness)) / sfreq,
        }
        rest = [each.name for each in fields(cls) if each.name not in row]
        return cls(**row, **{name: copy.copy(getattr(estimate, name)) for name in rest})


_Source = TypeVar("_Source", bound=Focus)


class _SourceTable(Table[_Source]):
    """Rows that each have a confidence region and a moment."""

    _own_fields: ClassVar[tuple[str, ...]] = ("radius", "placed")

    def __init__(
        self,
        rows: Iterable[_Source],
        alpha: float,
        notes: list[str],
        sources: Sources,
        hint: str = "",
    ) -> None:
        super().__init__(rows, alpha, notes, hint)
        self._sources = sources

    def to_dipoles(self) -> list[mne.Dipole]:
        """Make a dipole of each row, with its time course.

        Returns
        -------
        dipoles : list of mne.Dipole
            One a row, over its ``times``, in the head frame. Each keeps its position
            and its main orientation, along which its largest amplitude is positive.
            Amplitudes are in A·m, and ``gof`` is the row's ``goodness`` in percent.
        """
        mri_to_head = self._sources.mri_to_head
        if mri_to_head is None:
            raise ValueError(
                "Dipoles lie in the head frame, which operators saved in format 1 do "
                "not know. Make the operator again, with make_ecdmtl."
            )
        return [_make_dipole(focus, mri_to_head) for focus in self]

    def to_labels(self) -> list[mne.Label | mne.BiHemiLabel]:
        """Make a label of each cortical row's 95 % confidence region.

        Returns
        -------
        labels : list of mne.Label | mne.BiHemiLabel
            With each source's probability as its value. A region that crosses the
            midline gives a ``BiHemiLabel``. MNE's labels cannot lie in a volume: a
            mixed result gives only its cortical rows, and a volume result an error.
        """
        check_has_cortex(self._sources, self._nouns[1])
        cortical = [focus for focus in self if focus.space == CORTEX]
        return [make_label(self._sources, focus, focus.weights) for focus in cortical]

    def _own_cells(self, row: _Source) -> dict[str, str]:
        remark = "" if row.placed else " (not placed)"
        return {"95 % radius": f"{1000 * row.radius:.0f} mm{remark}"}


class FocusTable(_SourceTable[Focus]):
    """A sequence of :class:`Focus` that prints as a table.

    Get one from :meth:`ECDMTLResult.foci`. The rows go by window, and within a
    window the most significant comes first.

    Attributes
    ----------
    notes : list of str
        Which foci are not placed within ``delta``, which may be one source or a pair,
        and which windows hold a response but no focus.
    """

    _nouns = ("focus", "foci")


def note_alternatives(rows: Iterable[Focus], atlas: Atlas) -> list[str]:
    """Word each row that one source and a mirrored pair both explain."""

    def where(row: Focus, source: int) -> str:
        place = atlas.describe(row.window, source, 0)
        if place["mni"] is None:
            return f"vertex {place['vertex']} of {place['hemi'] or place['space']}"
        return f"MNI ({', '.join(str(round(x)) for x in place['mni'])})"

    return [
        f"At {format_span(x.tmin, x.tmax)}, two explanations fit: one source near "
        f"{where(x, x.alternatives[0])}, or with a chance of {100 * x.pair_chance:.0f} "
        f"% a mirrored pair, of which one half is near {where(x, x.alternatives[1])}."
        for x in rows
        if x.alternatives
    ]


def _make_dipole(focus: Focus, mri_to_head: Array) -> mne.Dipole:
    position = mne.transforms.apply_trans(mri_to_head, np.array(focus.position))
    direction = main_direction(focus.moment)
    return mne.Dipole(
        times=focus.times.copy(),
        pos=np.tile(position, (len(focus.times), 1)),
        amplitude=direction @ focus.moment,
        ori=np.tile(direction, (len(focus.times), 1)),
        gof=100 * focus.goodness,
        name=f"window{focus.window}_vertex{focus.vertex}-{focus.hemi}",
    )


def check_has_cortex(sources: Sources, table: str) -> None:
    """Refuse to make labels in a volume; ``table`` is the method that has the rows."""
    if not sources.on_surface.any():
        raise ValueError(
            "MNE's labels lie on surfaces, and this result is in a volume. Take the "
            f"rows instead: stc.data[result.{table}()[0].sources]."
        )


def make_label(
    sources: Sources, place: Place, values: Array
) -> mne.Label | mne.BiHemiLabel:
    """Label a place's cortical sources, with one value for each of its sources."""
    order = np.argsort(place.sources)
    rows, values = place.sources[order], values[order]
    ends = np.cumsum([len(each) for each in sources.vertices])
    spaces = np.searchsorted(ends, rows, side="right")
    name = f"window{place.window}_vertex{place.vertex}-{place.hemi}"
    halves = [
        mne.Label(
            np.concatenate(sources.vertices)[rows[inside]],
            sources.positions[rows[inside]],
            values[inside],
            hemi=hemi,
            name=name,
            subject=sources.subject,
        )
        for hemi, inside in (("lh", spaces == 0), ("rh", spaces == 1))
        if inside.any()
    ]
    if len(halves) == 1:
        return halves[0]
    return mne.BiHemiLabel(halves[0], halves[1], name=name)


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
    orientation : ndarray, shape (3,)
        The main direction of its moment, in the head frame, less any part that the
        sensors hardly see. Its sign makes the peak of ``amplitude`` positive.
    amplitude : ndarray, shape (n_times,)
        Its moment along ``orientation``, in A·m, with the other sources cancelled.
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
    orientation: Array = field(repr=False, compare=False)
    amplitude: Array = field(repr=False, compare=False)
    standard_error: Array = field(repr=False, compare=False)
    window_neg_log10: Array = field(repr=False, compare=False)

    @classmethod
    def _at_level(
        cls,
        estimate: TrackEstimate,
        place: dict[str, Any],
        sfreq: float,
        delta: float,
        alpha: float,
    ) -> Self:
        times = estimate.first_time + np.arange(len(estimate.amplitude)) / sfreq
        own = {
            "peak_time": float(times[np.abs(estimate.amplitude).argmax()]),
            "onset": float(times[detected(estimate.onset_log_p, alpha).argmax()]),
            "window_neg_log10": to_neg_log10(estimate.window_log_p),
        }
        return cls._from_estimate(estimate, place | own, sfreq, delta)


class TrackTable(_SourceTable[Track]):
    """A sequence of :class:`Track` that prints as a table.

    Get one from :meth:`ECDMTLResult.tracks`. The most significant row comes first.

    Attributes
    ----------
    notes : list of str
        Which tracks may be one source or a pair, and which windows hold a response that
        no track accounts for.
    """

    _nouns = ("track", "tracks")
    _own_fields: ClassVar[tuple[str, ...]] = ("radius", "placed", "onset", "peak_time")

    def _order(self, row: Track) -> tuple[float, ...]:
        return (-row.neg_log10,)

    def _readable(self, row: Track) -> dict[str, str]:
        cells = super()._readable(row)
        del cells["Window"]
        return cells

    def _own_cells(self, row: Track) -> dict[str, str]:
        peak = row.amplitude.argmax()
        size, error = 1e9 * row.amplitude[peak], 1e9 * row.standard_error[peak]
        return super()._own_cells(row) | {
            "Onset by": f"{round(1000 * row.onset)} ms",
            "Peak": f"{round(1000 * row.peak_time)} ms",
            "nA*m (SE)": f"{size:.3g} ({error:.2g})",
        }
