"""Split a table as a spreadsheet saves it, and read a column's cells."""

import csv
import io
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ._files import as_number

_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)(e[-+\u2212]?\d+)?", re.I)
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,' \u2019]\d{3})+([.,]\d+)?")
_TRUTHS = {"true": True, "false": False, "1": True, "0": False}


class Record(NamedTuple):
    """A row's stripped cells, and the line of the file on which it starts."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return a cell; empty ones at the end of a row are often left out."""
        return self.cells[index] if index < len(self.cells) else ""


class CellError(ValueError):
    """The place of a cell in its column, and what is wrong with it."""


def split_rows(text: str, separator: str) -> list[Record]:
    """Return the rows that are not empty."""
    lines, rows, start = io.StringIO(text, newline=None).readlines(), [], 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error:
        # A stray quote must not swallow the rows below it.
        for number, line in enumerate(lines[start - 1 :], start):
            rows.append(
                (number, next(csv.reader([line], reader.dialect, strict=False)))
            )
    stripped = [Record(number, [x.strip() for x in cells]) for number, cells in rows]
    return [row for row in stripped if any(row.cells)]


def is_number(text: str) -> bool:
    """Tell a number as people write it: Python would also read 1_2 and nan."""
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(as_number(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks of those numbers in which they cannot separate thousands."""
    plain = [x for x in texts if is_number(x) and not _GROUPED.fullmatch(x)]
    return set("".join(plain)) & set(".,")


def parse_column(texts: list[str], usual_marks: set[str]) -> list[Any]:
    """Return numbers, booleans or else the text; a cell in doubt raises a CellError."""
    marks = decimal_marks(texts) or usual_marks
    for index, text in enumerate(texts):
        if _GROUPED.fullmatch(text) and not (is_number(text) and {text[-4]} == marks):
            raise CellError(
                index,
                "which may have a thousands separator. Remove that; if it is the "
                "decimal mark, add a 0 at the end",
            )
    if all(map(is_number, texts)):
        return [*map(as_number, texts)]
    if all(text.casefold() in _TRUTHS for text in texts):
        return [_TRUTHS[text.casefold()] for text in texts]
    return texts
