"""Who each row of a table is, for people and for trials.

Names decide wherever the inputs carry them. Rows go by position only if nothing says
otherwise, and a table that can be read in two ways is refused.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

import mne
import numpy as np

from .._types import Array
from .._wording import listed

NAME_HEADING = re.compile(
    r"\W*((participant|subject|subj|sub|person)s?[\W_]?(id|name|code|n[or]|number)?"
    r"|patient[\W_]?(id|name|code)|(his[\W_]?)?id)\.?",
    re.I,
)
_BIDS_LABEL = re.compile(r"sub-(?:[^\W_]|\+)+")
# What anonymising and exporting programs write where a header has nobody's name.
_NOBODY = re.compile(r"[\W_0x]*|none|n/?a|unknown|anonym\w*|mne_anonymize", re.I)
_ONE_EACH = (
    "Give each person once, with their sessions averaged or subtracted by "
    "mne.combine_evoked"
)


def bids_label(name: str) -> str | None:
    """Return the ``sub-LABEL`` with which a name starts, if it has one."""
    found = _BIDS_LABEL.match(name)
    return found[0] if found else None


def spellings(name: str) -> tuple[str, str, str]:
    """Return a name as it is, without case and "sub-", and without leading zeros."""
    exact = normalize("NFKC", name).strip()
    label = _without_entities(exact).casefold().removeprefix("sub-")
    number = re.fullmatch(r"0*(\d+)([.,]0+)?", label)
    return exact, label, number[1] if number else label


def _without_entities(name: str) -> str:
    """Cut what BIDS writes after a person's label, such as the session."""
    label = bids_label(name) or name
    return label if re.match(r"_[a-z]+-", name[len(label) :]) else name


def match_people(people: Sequence[str], cells: Sequence[str]) -> dict[str, list[int]]:
    """Return each person's cells, by the strictest spelling that is theirs alone."""
    found: dict[str, list[int]] = {}
    theirs, ours = [*map(spellings, cells)], [*map(spellings, people)]
    for level in range(3):
        owners, rows = Counter(name[level] for name in ours), dict[str, list[int]]()
        for row, cell in enumerate(theirs):
            rows.setdefault(cell[level], []).append(row)
        for person, name in zip(people, ours, strict=True):
            if owners[name[level]] == 1 and name[level] in rows:
                found.setdefault(person, rows[name[level]])
    return found


def name_in_header(info: mne.Info) -> str | None:
    """Return the person's ``his_id``, unless it only stands in for one."""
    name = str((info["subject_info"] or {}).get("his_id") or "").strip()
    return None if _NOBODY.fullmatch(name) else name


def names_of_responses(responses: Sequence[Any]) -> list[list[str]]:
    """Return each set of names that tells all people apart: headers', then files'."""
    responses = [x[0] if isinstance(x, list | tuple) and x else x for x in responses]
    if not all(isinstance(x, mne.Evoked | mne.BaseEpochs) for x in responses):
        return []
    files = (Path(str(getattr(each, "filename", ""))).name for each in responses)
    return [
        [name for name in names if name]
        for names in (
            [name_in_header(each.info) for each in responses],
            [*map(bids_label, files)],
        )
        if len({*filter(None, names)}) == len(responses)
    ]


def check_one_each(names: Sequence[str], in_headers: Sequence[str | None]) -> None:
    """Refuse a person who is given twice, as by a file for each session."""
    # A name that all headers have is a laboratory's default, unless BIDS wrote it.
    if len(set(in_headers)) == 1 and not bids_label(in_headers[0] or ""):
        in_headers = []
    for owners, source, remedy in (
        ([*map(_without_entities, names)], "names", ""),
        (
            in_headers,
            "subject_info['his_id']",
            "; if they are different people, mend it",
        ),
    ):
        for owner, count in Counter(filter(None, owners)).items():
            if count > 1:
                own = (x for x, y in zip(names, owners, strict=True) if y == owner)
                raise ValueError(
                    f"By their {source}, {listed(own)} are all {owner}, who would "
                    f"count as {count} people. {_ONE_EACH}{remedy}."
                )


def check_own_inputs(
    names: Sequence[str], owners: Sequence[str | None], inputs: str
) -> None:
    """Refuse inputs that each name a person, if one names another of these people."""
    if len({*filter(None, owners)}) < len(names):
        return
    # Bare numbers can be any count of the people.
    worded = [name for name in names if not name.isdecimal()]
    cells = [x if x and not x.isdecimal() else "" for x in owners]
    for name, (row, *_) in match_people(worded, cells).items():
        if names[row] != name:
            raise ValueError(
                f"The {inputs} of {names[row]} is that of {owners[row]}, by its own "
                "header. Pair each name with that person's files."
            )


class _Labels(NamedTuple):
    """What a table calls its rows, in a column or in a level of its index."""

    title: str
    values: list[Any]
    # Pandas numbers the rows of any table, so such an index need not name anyone.
    may_be_positions: bool


def table_columns(design: Any) -> dict[str, Any]:
    """Return the columns of a data frame, a series or a dict, by their headings."""
    if hasattr(design, "to_frame"):
        design = design.to_frame()
    if not (isinstance(design, Mapping) or hasattr(design, "columns")):
        raise TypeError(
            "design must be a data frame or a dict of columns, such as {'age': ages}; "
            f"got {type(design).__name__}."
        )
    items = [(str(name), column) for name, column in design.items()]
    for name, count in Counter(name for name, _ in items).items():
        if count > 1:
            raise ValueError(f"design has two columns {name!r}. Rename or drop one.")
    return dict(items)


def take_rows(column: Any, rows: Sequence[int] | Array | None) -> Any:
    """Reorder a column, which keeps its categories or its mask; None leaves it."""
    if rows is None:
        return column
    return (column if hasattr(column, "take") else np.array(column, object)).take(rows)


def rows_for_people(
    design: Any, keys: list[str], of_responses: list[list[str]]
) -> dict[str, Any]:
    """Return a design's columns in the people's order, without those of their names.

    ``keys`` are the names that the user gave them, if any.
    """
    columns, known = table_columns(design), [keys] * bool(keys) + of_responses
    naming = {
        heading: columns.pop(heading)
        for heading in list(columns)
        if NAME_HEADING.fullmatch(heading) or _holds_names(columns[heading], known)
    }
    orders = {
        heading: _order_of_people(_labels_of(column, naming), known, bool(keys))
        for heading, column in columns.items()
    }
    return _in_order(columns, orders)


def _holds_names(column: Any, known: list[Any]) -> bool:
    cells = [x for x in np.ravel(np.array(column, object)) if isinstance(x, str)]
    cells = [x for x in cells if not x.isdecimal()]
    return any(len(match_people(names, cells)) == len(names) for names in known)


def _labels_of(column: Any, naming: dict[str, Any]) -> list[_Labels]:
    """List what may name a column's rows: columns of names, then its own index."""
    labels, index = [], _index(column)
    for heading, names in naming.items():
        theirs = _index(names)
        if np.shape(names) != np.shape(column) or (
            index is not None and theirs is not None and not index.equals(theirs)
        ):
            raise ValueError(
                f"The design's columns do not all have the rows of {heading!r}. Put "
                "them in one data frame."
            )
        labels.append(_Labels(f"column {heading!r}", list(names), False))
    for level in range(0 if index is None else index.nlevels):
        values = index.get_level_values(level)
        unnamed = values.dtype.kind in "iu" and values.name in (None, "index")
        labels.append(_Labels("index", values.tolist(), unnamed))
    return labels


def _index(column: Any) -> Any:
    return column.index if hasattr(column, "iloc") else None


def _order_of_people(
    labels: list[_Labels], known: list[Any], has_keys: bool
) -> list[int] | None:
    """Return each person's row, or None if the rows go by position."""
    named = [each for each in labels if not each.may_be_positions]
    matches = [
        (each, names, match_people(names, [*map(str, each.values)]))
        for each in named or labels
        for names in known
    ]
    for (title, values, may_be_positions), names, found in matches:
        if len(found) < len(names):
            continue
        if twice := [name for name in names if len(found[name]) > 1]:
            if may_be_positions:
                continue
            raise ValueError(
                f"The design's {title} has several rows for {listed(twice)}. Keep one "
                "row for each person."
            )
        rows = [found[name][0] for name in names]
        if not (may_be_positions and values == [*range(len(values))]):
            return rows
        if len(rows) == len(values) and rows != values:
            raise ValueError(
                "The people are numbered as the design's index is, in another order, "
                "so its rows can be read in two ways. Name them in a column "
                "participant_id."
            )
    if named and matches:
        (title, values, _), names, found = max(matches, key=lambda x: len(x[2]))
        if has_keys or found:
            raise ValueError(
                "The design has no row for "
                f"{listed(x for x in names if x not in found)}; its {title} has "
                f"{listed(map(str, values))}. Add or rename their rows, or leave "
                "those people out."
            )
    _check_by_position(labels)
    return None


def _check_by_position(labels: list[_Labels]) -> None:
    """Refuse rows that repeat a person, or that were moved for no reason in sight."""
    named = [each for each in labels if not each.may_be_positions]
    for title, values, _ in named[:1]:
        owner, count = Counter(map(str, values)).most_common(1)[0]
        if count > 1 and title != "index":
            raise ValueError(
                f"The design's {title} has {count} rows for {owner}, who would count "
                f"as {count} people. {_ONE_EACH}."
            )
    if any(not _is_shuffled([*map(str, each.values)]) for each in named):
        return
    if any(_is_shuffled(each.values) for each in labels if each.may_be_positions):
        raise ValueError(
            "By its index, the design's rows were put in another order, and no names "
            "show which person each is. Pass the people as a dict, with their names in "
            "participant_id; or, if the rows are in their order, use "
            "design.reset_index(drop=True)."
        )


def _is_shuffled(values: list[Any]) -> bool:
    """Say whether labels that are all different do not rise."""
    return len(set(values)) == len(values) and values != sorted(values)


def rows_for_epochs(design: Any, epochs: mne.BaseEpochs) -> dict[str, Any]:
    """Return a design's columns in the epochs' order.

    The index of ``epochs.metadata`` is ``epochs.selection``, and names the trials.
    """
    columns, metadata = table_columns(design), epochs.metadata
    orders = {name: _order_of_epochs(x, epochs) for name, x in columns.items()}
    moved = [
        name
        for name, column in columns.items()
        if _index(column) is not None
        and _index(column).dtype.kind in "iu"
        and _index(column).tolist() != epochs.selection.tolist()
        and (_is_shuffled(_index(column).tolist()) or _was_moved(orders[name]))
    ]
    if not moved:
        return _in_order(columns, orders)
    # A table may also have been sorted into the epochs' order. Its values can tell.
    shared = [x for x in moved if metadata is not None and x in metadata]
    for reading in dict.fromkeys(columns), orders:
        taken = ((take_rows(columns[x], reading[x]), metadata[x]) for x in shared)
        if shared and all(list(ours) == list(theirs) for ours, theirs in taken):
            return _in_order(columns, reading)
    raise ValueError(
        "By its index, the design's rows are in another order than the epochs. If the "
        "index numbers the trials, pass design.loc[epochs.selection]; if the rows are "
        "in the epochs' order, use design.set_axis(epochs.selection)."
    )


def _order_of_epochs(column: Any, epochs: mne.BaseEpochs) -> Array | None:
    """Return each epoch's row by the index, or None if that does not name them."""
    if (index := _index(column)) is None or not index.is_unique:
        return None
    wanted = epochs.selection
    if epochs.metadata is not None and index.name in epochs.metadata:
        wanted = epochs.metadata[index.name]
    elif index.nlevels > 1:
        return None
    elif index.tolist() == [*range(len(index))] and len(index) != len(epochs.drop_log):
        # A table that is numbered afresh names the epochs only if it has all events.
        return None
    rows = index.get_indexer(wanted)
    return np.asarray(rows) if (rows >= 0).all() else None


def _was_moved(rows: Sequence[int] | Array | None) -> bool:
    return rows is not None and bool((np.diff(rows) < 0).any())


def _in_order(columns: dict[str, Any], orders: Mapping[str, Any]) -> dict[str, Any]:
    """Reorder each column, unless it is in doubt whether the unnamed ones follow."""
    moved = [name for name, rows in orders.items() if _was_moved(rows)]
    if moved and (unnamed := [name for name, rows in orders.items() if rows is None]):
        raise ValueError(
            f"The index of {moved[0]!r} puts its rows in another order, and "
            f"{unnamed[0]!r} has no such index. Put the design's columns in one data "
            "frame."
        )
    return {name: take_rows(column, orders[name]) for name, column in columns.items()}
