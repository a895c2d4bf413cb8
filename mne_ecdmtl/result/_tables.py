"""A table of places: printed, in a notebook, in pandas and as CSV."""

import copy
import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, overload

from .._docs import fill_doc
from .._storage import writing
from .._types import Array, PathLike
from ._levels import CORTEX, format_p, format_span, locate, nothing_passed

_WHERE = ("window", "tmin", "tmax", "space", "hemi", "name", "vertex")
_POSITIONS = ("x", "y", "z", "mni_x", "mni_y", "mni_z")
_UNITS = {"time_unit": "s", "position_unit": "m", "mni_unit": "mm"}
Point = tuple[float, float, float]
Rows = Sequence[Mapping[str, str]]
if TYPE_CHECKING:
    import pandas as pd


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


def text_table(rows: Rows) -> str:
    """Align the rows under their keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def html_table(rows: Rows) -> str:
    """Set the rows under their keys, as text whatever they contain."""
    header = "".join(_cell("th", key) for key in rows[0])
    body = ["".join(_cell("td", text) for text in row.values()) for row in rows]
    return _table([header, *body], "white-space: nowrap")


def html_facts(facts: Mapping[str, str]) -> str:
    """Set each value beside its key, as text whatever it contains."""
    lines = [_cell("th", key) + _cell("td", text) for key, text in facts.items()]
    return _table(lines, "overflow-wrap: break-word")


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{escape(text)}</{tag}>'


def _table(lines: list[str], style: str) -> str:
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    table = (
        f'<table class="table table-sm table-striped" style="{style}">{body}</table>'
    )
    # In a narrow window the table scrolls, rather than the page.
    return f'<div style="overflow-x: auto">{table}</div>'


_Row = TypeVar("_Row", bound=Place)


class Table(Sequence[_Row]):
    """Rows by window, and within a window the most significant first."""

    _nouns: ClassVar[tuple[str, str]]  # singular and plural
    _own_fields: ClassVar[tuple[str, ...]]  # exported besides those of any place

    def __init__(
        self, rows: Iterable[_Row], alpha: float, notes: list[str], hint: str = ""
    ) -> None:
        self._rows = sorted(rows, key=self._order)
        self._alpha, self.notes, self._hint = alpha, notes, hint
        self._method = ""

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
        return "\n".join([self._caption(), *table, *self._footnotes()])

    def _repr_html_(self) -> str:
        texts = [self._caption(), *self._footnotes()]
        caption, *notes = (f"<p>{escape(text)}</p>" for text in texts)
        return "".join([caption, html_table(self._cells()) if self else "", *notes])

    def to_data_frame(self) -> "pd.DataFrame":
        """Export the rows' numbers and names, without their arrays.

        Returns
        -------
        frame : pandas.DataFrame
            It has ``x``, ``y``, ``z`` for ``position``, and ``mni_x``, ``mni_y``,
            ``mni_z`` for ``mni``. The last columns give the units: ``time_unit``,
            ``position_unit``, which is a radius's too, and ``mni_unit``.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_data_frame needs pandas: pip install pandas. Or use save for CSV."
            ) from error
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

    def _made_by(self, method: str) -> Self:
        self._method = method
        return self

    def _order(self, row: _Row) -> tuple[float, ...]:
        return row.window, -row.neg_log10

    def _footnotes(self) -> list[str]:
        method = [f"Method: {self._method}."] * bool(self._method)
        return self.notes + [self._hint] * bool(self and self._hint) + method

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


def _inert(value: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value
