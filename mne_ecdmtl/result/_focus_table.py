"""The table of foci, and their dipoles and labels."""

from collections.abc import Iterable
from typing import ClassVar

import mne
import numpy as np

from .._prepare.sources import Sources
from .._types import Array
from ._foci import Focus
from ._levels import main_direction
from ._places import CORTEX, Place
from ._table import Table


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
