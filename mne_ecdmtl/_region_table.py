"""The table of regions: printed, in a notebook, in pandas and as CSV."""

import csv
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._levels import format_p, format_span, nothing_passed
from ._regions import CORTEX, Region
from ._storage import PathLike, writing
from ._tables import html_table, text_table

_WHERE = ("window", "tmin", "tmax", "space", "hemi", "name", "vertex", "size")
_FIELDS = (*_WHERE, "pvalue", "neg_log10")
_COLUMNS = (*_FIELDS, "x", "y", "z", "mni_x", "mni_y", "mni_z")


class RegionTable(Sequence[Region]):
    """What :meth:`ECDMTLResult.regions` returns and describes."""

    def __init__(self, regions: list[Region], alpha: float) -> None:
        self._regions, self._alpha = regions, alpha

    def __len__(self) -> int:
        return len(self._regions)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return RegionTable(self._regions[index], self._alpha)
        return self._regions[index]

    def __repr__(self) -> str:
        return self._caption() + (f"\n{text_table(self._cells())}" if self else "")

    def _repr_html_(self) -> str:
        table = html_table(self._cells()) if self else ""
        return f"<p>{escape(self._caption())}</p>{table}"

    def to_data_frame(self) -> Any:
        """Return a ``pandas.DataFrame`` with one row a region."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_data_frame needs pandas: pip install pandas. Or use save for CSV."
            ) from error
        frame = pd.DataFrame(map(_record, self), columns=list(_COLUMNS))
        return frame.astype(dict.fromkeys(_COLUMNS[-3:], float))

    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Write the columns of :meth:`to_data_frame` as CSV.

        Parameters
        ----------
        fname : path-like
            The file, by convention ``*.csv``.
        overwrite : bool
            Whether to replace an existing file.
        """
        with (
            writing(fname, overwrite) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(_COLUMNS)
            writer.writerows(map(_inert, _record(region)) for region in self)

    def _caption(self) -> str:
        if not self:
            return f"{nothing_passed(self._alpha)}."
        noun = "region" if len(self) == 1 else "regions"
        return f"{len(self)} {noun} at corrected p <= {self._alpha:g}:"

    def _cells(self) -> list[dict[str, str]]:
        """Format the regions for people, without the columns that say nothing."""
        rows = [_readable(region) for region in self]
        filled = [
            key for key in rows[0] if any(row[key] not in ("", CORTEX) for row in rows)
        ]
        return [{key: row[key] for key in filled} for row in rows]


def format_point(millimetres: ArrayLike) -> str:
    """Write a position in whole millimetres."""
    return "({}, {}, {})".format(*np.rint(millimetres).astype(int))


def locate(region: Region) -> tuple[str, str]:
    """Return the best known frame, and the peak's position in it as text."""
    if region.mni is None:
        return "MRI", format_point(1000 * np.array(region.position))
    return "MNI", format_point(region.mni)


def _readable(region: Region) -> dict[str, str]:
    frame, point = locate(region)
    return {
        "Window": format_span(region.tmin, region.tmax),
        "Space": region.space,
        "Hemi": region.hemi,
        "Name": region.name,
        "Vertex": str(region.vertex),
        f"{frame} (mm)": point,
        "Sources": str(region.size),
        "p": format_p(region.neg_log10),
    }


def _record(region: Region) -> list[Any]:
    fields = [getattr(region, name) for name in _FIELDS]
    return [*fields, *region.position, *(region.mni or [None] * 3)]


def _inert(value: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value
