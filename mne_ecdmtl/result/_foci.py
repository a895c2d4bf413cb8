"""Foci and regions: their tables, dipoles and labels."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components

from .._prepare.sources import Sources
from .._types import Array
from ._levels import CORTEX, detected, main_direction
from ._maps import FocusEstimate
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
    weights: Array = field(repr=False, compare=False)
    times: Array = field(repr=False, compare=False)
    moment: Array = field(repr=False, compare=False)
    goodness: Array = field(repr=False, compare=False)

    @classmethod
    def _from_estimate(
        cls, estimate: FocusEstimate, place: dict[str, Any], sfreq: float, delta: float
    ) -> Self:
        """Complete a place's fields; the rest are copied from the estimate by name."""
        row: dict[str, Any] = place | {
            "radius": float(estimate.radius),
            "placed": bool(estimate.radius <= delta),
            "times": estimate.first_time + np.arange(len(estimate.goodness)) / sfreq,
        }
        rest = [each.name for each in fields(cls) if each.name not in row]
        return cls(**row, **{name: copy.copy(getattr(estimate, name)) for name in rest})


class FocusTable(Table[Focus]):
    """A sequence of :class:`Focus` that prints as a table.

    Get one from :meth:`ECDMTLResult.foci`. The rows go by window, and within a
    window the most significant comes first.

    Attributes
    ----------
    notes : list of str
        Which foci are not placed within ``delta``, and which windows hold a response
        but no focus.
    """

    _nouns = ("focus", "foci")
    _own_fields: ClassVar[tuple[str, ...]] = ("radius", "placed")

    def __init__(
        self,
        rows: Iterable[Focus],
        alpha: float,
        notes: list[str],
        sources: Sources,
        hint: str = "",
    ) -> None:
        super().__init__(rows, alpha, notes, hint)
        self._sources = sources

    def to_dipoles(self) -> list[mne.Dipole]:
        """Make a dipole of each focus, with its refitted time course.

        Returns
        -------
        dipoles : list of mne.Dipole
            One a focus, over its window, in the head frame. Each keeps its position
            and its main orientation, along which its largest amplitude is positive.
            Amplitudes are in A·m, and ``gof`` is the focus's ``goodness`` in percent.
        """
        mri_to_head = self._sources.mri_to_head
        if mri_to_head is None:
            raise ValueError(
                "Dipoles lie in the head frame, which operators saved in format 1 do "
                "not know. Make the operator again, with make_ecdmtl."
            )
        return [_make_dipole(focus, mri_to_head) for focus in self]

    def to_labels(self) -> list[mne.Label | mne.BiHemiLabel]:
        """Make a label of each cortical focus's 95 % confidence region.

        Returns
        -------
        labels : list of mne.Label | mne.BiHemiLabel
            With each source's probability as its value. A region that crosses the
            midline gives a ``BiHemiLabel``. MNE's labels cannot lie in a volume: a
            mixed result gives only its cortical foci, and a volume result an error.
        """
        check_has_cortex(self._sources, "foci")
        cortical = [focus for focus in self if focus.space == CORTEX]
        return [make_label(self._sources, focus, focus.weights) for focus in cortical]

    def _own_cells(self, row: Focus) -> dict[str, str]:
        remark = "" if row.placed else " (not placed)"
        return {"95 % radius": f"{1000 * row.radius:.0f} mm{remark}"}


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


def find_regions(
    sources: Sources,
    log_p: Array,
    alpha: float,
    describe: Callable[[int, int, float], dict[str, Any]],
) -> list[Region]:
    """List each window's regions; ``describe`` takes a window, a peak and its log p."""
    regions = []
    for window, passed in enumerate(detected(log_p, alpha).T):
        for members in _components(sources, passed):
            peak = _peak(members, log_p[:, window], sources.positions)
            place = describe(window, peak, log_p[peak, window])
            regions.append(Region(**place, sources=members, size=len(members)))
    return regions


def _components(sources: Sources, passed: Array) -> list[Array]:
    rows = np.flatnonzero(passed)
    count, labels = connected_components(sources.graph[rows][:, rows], directed=False)
    return [rows[labels == label] for label in range(count)]


def _peak(members: Array, log_p: Array, positions: Array) -> int:
    """Return the most central of the best sources: nodewise, a cluster's all tie."""
    best = members[log_p[members] == log_p[members].min()]
    offsets = positions[best] - positions[best].mean(axis=0)
    return int(best[np.linalg.norm(offsets, axis=1).argmin()])


class RegionTable(Table[Region]):
    """A sequence of :class:`Region` that prints as a table.

    Get one from :meth:`ECDMTLResult.regions`. The rows go by window, and within a
    window the most significant comes first.

    Attributes
    ----------
    notes : list of str
        What the data show and the map cannot: sources and responses that are
        present, but not placed.
    """

    _nouns = ("region", "regions")
    _own_fields = ("size",)

    def _own_cells(self, row: Region) -> dict[str, str]:
        return {"Sources": str(row.size)}
