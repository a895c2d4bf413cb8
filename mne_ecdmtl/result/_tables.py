"""A result's tables: printed, in a notebook, in pandas, as CSV and as MNE's objects."""

import copy
import csv
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, overload

import mne
import numpy as np

from .._docs import fill_doc
from .._prepare.sources import Sources
from .._storage import writing
from .._types import Array, PathLike
from .._wording import format_span
from ._layout import html_table, text_table
from ._levels import CORTEX, format_p, locate, nothing_passed
from ._rows import Focus, Place, Region, Track

if TYPE_CHECKING:
    import pandas as pd

_WHERE = ("window", "tmin", "tmax", "space", "hemi", "name", "vertex")
_POSITIONS = ("x", "y", "z", "mni_x", "mni_y", "mni_z")
_UNITS = {"time_unit": "s", "position_unit": "m", "mni_unit": "mm"}
_OF_EFFECT = "direction", "effect", "effect_error", "effect_time"
_SIZE = "nA*m (SE)"
_Row = TypeVar("_Row", bound=Place)
_Source = TypeVar("_Source", bound=Focus)


class Table(Sequence[_Row]):
    """Rows by window, and within a window the most significant first."""

    _nouns: ClassVar[tuple[str, str]]  # singular and plural
    _own_fields: ClassVar[tuple[str, ...]]  # exported besides those of any place

    def __init__(
        self, rows: Iterable[_Row], alpha: float, notes: list[str], footer: list[str]
    ) -> None:
        self._rows = sorted(rows, key=self._order)
        self._alpha, self.notes, self._footer = alpha, notes, footer

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> _Row: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> _Row | Self:
        if not isinstance(index, slice):
            return self._rows[index]
        part = copy.copy(self)
        part._rows = self._rows[index]
        return part

    def __repr__(self) -> str:
        table = [text_table(self._cells())] if self else []
        return "\n".join([self._caption(), *table, *self.notes, *self._footer])

    def _repr_html_(self) -> str:
        texts = [self._caption(), *self.notes, *self._footer]
        caption, *notes = (f"<p>{escape(text)}</p>" for text in texts)
        return "".join([caption, html_table(self._cells()) if self else "", *notes])

    def to_data_frame(self) -> "pd.DataFrame":
        """Export the rows' numbers and names, without their arrays.

        Returns
        -------
        frame : pandas.DataFrame
            It has ``x``, ``y``, ``z`` for ``position``, and ``mni_x``, ``mni_y``,
            ``mni_z`` for ``mni``. Three columns give the units: ``time_unit``,
            ``position_unit``, which is a radius's too, and ``mni_unit``. A table of
            sources ends with the index of each one's ``track``.
        """
        import pandas as pd  # slow to import

        frame = pd.DataFrame(map(self._record, self), columns=self._columns())
        return frame.astype(dict.fromkeys(_POSITIONS, float))

    @fill_doc
    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Write the columns of :meth:`to_data_frame` as CSV.

        A name that a spreadsheet would take for a formula gains a leading apostrophe.

        Parameters
        ----------
        fname : path-like
            The file, by convention ``*.csv``.
        {overwrite}
        """
        with (
            writing(fname, overwrite) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(map(_inert, self._columns()))
            writer.writerows(map(_inert, self._record(row)) for row in self)

    def _order(self, row: _Row) -> tuple[float, ...]:
        return row.window, -row.neg_log10

    def _fields(self) -> list[str]:
        return [*_WHERE, *self._own_fields, "pvalue", "neg_log10"]

    def _columns(self) -> list[str]:
        return [*self._fields(), *_POSITIONS, *_UNITS]

    def _record(self, row: _Row) -> list[Any]:
        values = [getattr(row, name) for name in self._fields()]
        return [*values, *row.position, *(row.mni or [None] * 3), *_UNITS.values()]

    def _own_cells(self, row: _Row) -> dict[str, str]:
        """Format, by heading, what stands between the position and the p-value."""
        raise NotImplementedError

    def _caption(self) -> str:
        if not (self or self.notes):
            return f"{nothing_passed(self._alpha)}."
        counted = f"{len(self) or 'No'} {self._nouns[len(self) > 1]}"
        return f"{counted} at corrected p <= {self._alpha:g}{':' if self else '.'}"

    def _cells(self) -> list[dict[str, str]]:
        """Format the rows for people, without the columns that say nothing."""
        rows = [self._readable(row) for row in self]
        filled = [
            key for key in rows[0] if any(row[key] not in ("", CORTEX) for row in rows)
        ]
        return [{key: row[key] for key in filled} for row in rows]

    def _readable(self, row: _Row) -> dict[str, str]:
        frame, point = locate(row)
        return {
            "Window": format_span(row.tmin, row.tmax),
            "Space": row.space,
            "Hemi": row.hemi,
            "Name": row.name,
            "Vertex": str(row.vertex),
            f"{frame} (mm)": point,
            **self._own_cells(row),
            "p": format_p(row.neg_log10),
        }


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


class _SourceTable(Table[_Source]):
    """Rows that each have a confidence region and a moment."""

    _own_fields: ClassVar[tuple[str, ...]] = ("radius", "placed")

    def __init__(
        self,
        *parts: Any,
        sources: Sources,
        term: str,
        people: Sequence[str],
        has_changes: bool,
        has_comparisons: bool,
    ) -> None:
        """Take the formula of any effect, with the people who each have a value."""
        super().__init__(*parts)
        self._sources, self._term, self._has_changes = sources, term, has_changes
        self._people, self._is_study = people if term else (), bool(people)
        self._has_comparisons = has_comparisons

    def to_dipoles(self) -> list[mne.Dipole]:
        """Make a dipole of each row, with its time course.

        Returns
        -------
        dipoles : list of mne.Dipole
            One a row, over its ``times``, in the head frame. Each keeps its position
            and its ``orientation``. Amplitudes are in A·m, and ``gof`` is the row's
            ``goodness`` in percent.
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

    def _fields(self) -> list[str]:
        changes = ("change", "change_error") * self._has_changes
        *first, pvalue, neg_log10 = super()._fields()
        return [*first, *changes, pvalue, neg_log10, *_OF_EFFECT * bool(self._term)]

    def _columns(self) -> list[str]:
        values = (f"value_{name}" for name in self._people)
        return [*super()._columns(), *self._texts(None), *values, "track"]

    def _record(self, row: Any) -> list[Any]:
        values = row.values.tolist() if self._people else []
        return [*super()._record(row), *self._texts(row).values(), *values, row.track]

    def _texts(self, row: Any) -> dict[str, str]:
        """Return the further columns that hold words; with no row, for their names."""
        if not self._term:
            return {"change_unit": "dB"} if self._has_changes else {}
        texts = {"effect_unit": "A*m", "term": getattr(row, "term", self._term)}
        if self._people:
            texts["shown_by"] = " and ".join(getattr(row, "shown_by", ()))
        return texts

    def _readable(self, row: _Source) -> dict[str, str]:
        number = "" if row.track is None else str(row.track + 1)
        return {"Track": number} | super()._readable(row)

    def _own_cells(self, row: Any) -> dict[str, str]:
        remark = "" if row.placed else " (not placed)"
        cells = {"95 % radius": f"{1000 * row.radius:.0f} mm{remark}"}
        cells |= self._of_course(row)
        if self._has_changes:
            cells["dB (SE)"] = format_change(row)
        elif self._term:
            cells.pop(_SIZE, None)
            peak = f"{round(1000 * row.effect_time)} ms"
            cells |= {
                "Peak": peak,
                "Direction": row.direction,
                _SIZE: format_effect(row),
            }
            if self._people:
                cells["Of"] = row.term * self._has_comparisons
                cells["Shown by"] = self._texts(row)["shown_by"]
        return cells

    def _of_course(self, row: _Source) -> dict[str, str]:
        return {}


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

    def _fields(self) -> list[str]:
        return super()._fields() + ["prevalence"] * self._is_study

    def _readable(self, row: Any) -> dict[str, str]:
        cells = super()._readable(row)
        del cells["Window"]
        if self._is_study and np.isfinite(row.prevalence):
            cells["Prevalence"] = f">= {int(100 * row.prevalence)} %"
        return cells

    def _of_course(self, row: Track) -> dict[str, str]:
        onset, peak = (f"{round(1000 * x)} ms" for x in (row.onset, row.peak_time))
        cells, sample = {"Onset by": onset, "Peak": peak}, row.amplitude.argmax()
        size, error = 1e9 * row.amplitude[sample], 1e9 * row.standard_error[sample]
        return (
            cells if self._has_changes else cells | {_SIZE: f"{size:.3g} ({error:.2g})"}
        )


def format_effect(source: Any) -> str:
    """Write an effect's size in nA·m, with its standard error in brackets."""
    return f"{1e9 * source.effect:+.3g} ({1e9 * source.effect_error:.2g})"


def format_change(focus: Any) -> str:
    """Write a change in dB, with its standard error in brackets."""
    # A covariate's unit can make both tiny, so the error's first digit sets the places.
    digit = np.floor(np.log10(max(focus.change_error, abs(focus.change) / 100, 1e-12)))
    places = max(-int(digit), 1)
    return f"{focus.change:+.{places}f} ({focus.change_error:.{places}f})"


def _make_dipole(focus: Focus, mri_to_head: Array) -> mne.Dipole:
    position = mne.transforms.apply_trans(mri_to_head, np.array(focus.position))
    return mne.Dipole(
        times=focus.times.copy(),
        pos=np.tile(position, (len(focus.times), 1)),
        amplitude=focus.orientation @ focus.moment,
        ori=np.tile(focus.orientation, (len(focus.times), 1)),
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


def _inert(value: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value
