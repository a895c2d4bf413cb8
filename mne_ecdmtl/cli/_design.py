"""Read a study's design from participants.tsv or a CSV, and match people by name."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._prepare.columns import is_missing
from .._prepare.identity import NAME_HEADING, match_people, spellings
from .._wording import listed
from ._files import as_number, decode, read_file
from ._text import CellError, Record, decimal_marks, is_number, parse_column, split_rows

_BIDS_HEADING = re.compile(r"\W*participant[\W_]?id", re.I)
_HEADING = re.compile(rf"{NAME_HEADING.pattern}|\W*(name|code)\.?", re.I)
# A cell such as this can be a name by accident.
_BARE = re.compile(r"(0|[1-9]\d*)([.,]0+)?")
_REMEDY = (
    "Give a .tsv or .csv table with a row of headings and a row for each person, with "
    "their names under participant_id."
)


@dataclass
class PeopleTable:
    """The people's rows of a table; a column is only parsed when it is asked for."""

    names: list[str]
    _path: Path
    _headings: list[str]
    _rows: dict[str, Record]
    _marks: set[str]
    codes: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def rows(self) -> list[str]:
        """What to call each person's row."""
        return [f"{person} on line {row.line}" for person, row in self._rows.items()]

    def levels(self, name: str) -> list[str]:
        """Return a column's categories, before it is checked; numbers have none."""
        texts = {x for x in self._texts(name) if not is_missing(x)}
        return sorted(x for x in texts if name in self.codes or not is_number(x))

    def column(self, name: str) -> Any:
        """Return a column's numbers, or else its categories, in the people's order."""
        where, texts = f"The column {name!r} of {self._path}", self._texts(name)
        if self._headings.count(name) > 1:
            raise ValueError(f"{where} appears twice. Give each its own heading.")
        try:
            values = parse_column(texts, self._marks)
            if name in self.codes and isinstance(values[0], float):
                return self._as_categories(name, values)
        except CellError as error:
            index, fault = error.args
            raise ValueError(
                f"{where} has {texts[index]!r} for {self.rows[index]}, {fault}."
            ) from None
        return values

    def _as_categories(self, name: str, values: list[float]) -> Any:
        import pandas as pd  # slow to import

        codes = {as_number(x): x for x in self.codes[name] if is_number(x)}
        for index, value in enumerate(values):
            if value not in codes:
                fault = (
                    "which its Levels in the .json file lack. Mend the one or the other"
                )
                raise CellError(index, fault)
        return pd.Categorical(
            [codes[x] for x in values], [codes[x] for x in sorted(codes)]
        )

    def _texts(self, name: str) -> list[str]:
        return [row.cell(self._headings.index(name)) for row in self._rows.values()]


def read_people_table(path: Path, people: Sequence[str]) -> PeopleTable:
    """Read the rows of these people; an error names the cause and the remedy."""
    table = read_file(lambda x: _read(x, people), path, "the design", _REMEDY)
    table.codes = _read_codes(path)
    return table


def _read(path: Path, people: Sequence[str]) -> PeopleTable:
    text = decode(path.read_bytes())
    # The comma comes last, since it can be the decimal mark.
    splits = {mark: split_rows(text, mark) for mark in "\t;|,"}
    separator = max(splits, key=lambda mark: _score(splits[mark], people))
    header = _find_header(splits[separator], people)
    body = [row for row in splits[separator] if row.line > header.line]
    headings = [" ".join(cell.split()) for cell in header.cells]
    index, found = _find_names(headings, body, people)
    _check_alignment(header, body, [x for y in found.values() for x in y], separator)
    for person, (first, *others) in found.items():
        for row in others:
            if any(first.cell(i) != row.cell(i) for i in range(len(headings))):
                raise ValueError(
                    f"{person} is on lines {first.line} and {row.line}, with different "
                    "values: keep one of them"
                )
    rows = {person: found[person][0] for person in people}
    # Where a column leaves "1.234" in doubt, the rest of the table can settle it.
    marks = decimal_marks(cell for row in rows.values() for cell in row.cells)
    if separator != ";":
        marks = set() if marks == {","} else {"."}
    headings[index] = ""
    names = [*dict.fromkeys(filter(None, headings))]
    return PeopleTable(names, path, headings, rows, marks)


def _read_codes(path: Path) -> dict[str, dict[str, str]]:
    """Return what each code stands for, in the columns to which BIDS gives Levels."""
    if not (sidecar := path.expanduser().with_suffix(".json")).is_file():
        return {}

    def read(file: Path) -> list[dict[str, dict[str, str]]]:
        return [
            {
                heading: {
                    code: str(x.get("Description", "") if isinstance(x, dict) else x)
                    for code, x in facts["Levels"].items()
                }
                for heading, facts in json.loads(decode(file.read_bytes())).items()
                if isinstance(facts, dict) and facts.get("Levels")
            }
        ]

    return read_file(
        read, sidecar, "the columns' Levels", "Mend it, as BIDS specifies."
    )[0]


def _match(
    rows: list[Record], index: int, people: Sequence[str]
) -> dict[str, list[Record]]:
    found = match_people(people, [row.cell(index) for row in rows])
    return {person: [rows[k] for k in own] for person, own in found.items()}


def _mentions(
    rows: list[Record], people: Sequence[str]
) -> tuple[list[Record], list[Record]]:
    """Return the rows that spell out a name, and all that may hold one."""
    names = {spellings(person)[-1] for person in people}
    hits = [(row, x) for row in rows for x in row.cells if spellings(x)[-1] in names]
    return [row for row, x in hits if not _BARE.fullmatch(x)], [row for row, _ in hits]


def _score(rows: list[Record], people: Sequence[str]) -> tuple[int, ...]:
    """Rate a separator: a wrong one leaves the names joined to other cells."""
    rows = [row for row in rows if len(row.cells) > 1]
    headed = any(_HEADING.fullmatch(cell) for row in rows for cell in row.cells)
    lines = [len({row.line for row in each}) for each in _mentions(rows, people)]
    return headed, lines[1], lines[0], len(rows)


def _find_header(rows: list[Record], people: Sequence[str]) -> Record:
    """Tell the headings from a title and notes above, and from other people's rows."""
    spelled, possible = _mentions([x for x in rows if any(x.cells[1:])], people)
    own = spelled or possible or rows
    used = sorted({i for row in own for i, cell in enumerate(row.cells) if cell})
    end = spelled[0].line if spelled else own[-1].line if own else 0

    def score(row: Record) -> tuple[int, ...]:
        filled = [*filter(None, map(row.cell, used))]
        wide = len(filled) > max(1, len(used) / 2)
        return (
            len(filled) > 1 and any(map(_BIDS_HEADING.fullmatch, row.cells)),
            wide and any(map(_HEADING.fullmatch, row.cells)),
            # A title stands in the first column, where a heading can be absent.
            sum(bool(x) and not is_number(x) for x in map(row.cell, used[1:])),
        )

    if not (above := [row for row in rows if row.line < end]):
        raise ValueError("it has no row of headings with people below it")
    return max(above, key=score)


def _find_names(
    headings: list[str], body: list[Record], people: Sequence[str]
) -> tuple[int, dict[str, list[Record]]]:
    """Return the column of names, and each person's rows."""
    matches = [_match(body, index, people) for index in range(len(headings))]
    titles = [repr(x) if x else f"number {i}" for i, x in enumerate(headings, 1)]
    ranks = []
    for index, (heading, found) in enumerate(zip(headings, matches, strict=True)):
        most = 2 * sum(len(rows) == 1 for rows in found.values()) > len(people)
        spelled = not all(_BARE.fullmatch(x[0].cell(index)) for x in found.values())
        bids = bool(found and _BIDS_HEADING.fullmatch(heading))
        headed = bool(_HEADING.fullmatch(heading))
        # A column of names that lacks someone still beats row numbers that do not.
        ranks.append((bids, spelled and most, headed, spelled, most))
    tied = [index for index, rank in enumerate(ranks) if rank == max(ranks)]
    best = max(tied, key=lambda index: len(matches[index]))
    found, (bids, _, headed, spelled, _) = matches[best], ranks[best]
    if not (found or headed):
        raise ValueError(f"no column holds the names {listed(people)}")
    if missing := [person for person in people if person not in found]:
        held = ", ".join(repr(row.cell(best)) for row in body[:3])
        raise ValueError(
            f"it has no row for {listed(missing)} in the column {titles[best]}, "
            f"which begins {held}: add or rename their rows, or leave them out"
        )
    rivals = [i for i in tied if any(found[x] != y for x, y in matches[i].items())]
    if not (bids or spelled):
        # Record numbers look like names, and the true ones may be written as "S03".
        own = [spellings(person)[-1] for person in found]
        for index in range(len(headings)):
            cells = [rows[0].cell(index) for rows in found.values()]
            codes = [x[1] for y in cells if (x := re.fullmatch(r"\D+0*(\d+)", y))]
            shared = len({*codes} & {*own})
            if codes != own and len({*codes}) == len(own) < 2 * shared:
                rivals.append(index)
    if rivals:
        raise ValueError(
            f"the columns {titles[best]} and {titles[rivals[0]]} could both hold the "
            "people's names, and disagree: head the right one participant_id"
        )
    if not (headed or spelled) and any(x.cell(i) for x in body for i in range(best)):
        raise ValueError(
            f"the numbers in the column {titles[best]} may be data: if they stand for "
            "the people, head it participant_id"
        )
    return best, found


def _check_alignment(
    header: Record, body: list[Record], own: list[Record], mark: str
) -> None:
    """Refuse people's rows whose cells may stand under the wrong headings."""
    headings, last = {*header.cells} - {""}, max(row.line for row in own)
    for row in body:
        moved = any(x and row.cell(i) != x for i, x in enumerate(header.cells))
        if row.line < last and moved and headings <= {*row.cells}:
            raise ValueError(f"line {row.line} reorders the headings: use one order")
    width = max(i for i, x in enumerate(header.cells, 1) if x)
    usual = len(header.cells)
    if "." not in decimal_marks(cell for row in own for cell in row.cells):
        usual = min(usual, *(len(row.cells) for row in own))
    for line, cells in own:
        # An empty last column, or one with no heading, can hide a split number.
        suspects = cells if len(cells) > usual else cells[width - 1 : width + 1]
        halves = re.search(r"(^|\n)[-+\u2212]?\d+\n\d+(\n|$)", "\n".join(suspects))
        if any(cells[len(header.cells) :]) or (mark == "," and halves):
            raise ValueError(
                f"line {line} has {len(cells)} cells, for {width} headings"
                f"{f' and rows of {usual}' * (usual < width)}: give each row one cell "
                f"for each heading, and quote any cell that holds a {mark!r}"
                f"{', such as a number with a decimal comma' * (mark == ',')}"
            )
