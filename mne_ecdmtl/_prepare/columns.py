"""A column of a design, as numbers or as categories, from a call or from a file."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from .._inference import constants
from .._types import Array
from .._wording import listed

# Not "none" or "-", which can be a category, as of medication.
_MISSING = re.compile(
    r"|n[/.]?a\.?|<na>|na[nt]|null|missing|[-+]?inf|[.?]|\?{2,}|#{2,}|err:\d+"
    r"|#(n/a|nv|[\w/]+[!?])",
    re.I,
)
_MISSING_CODE = re.compile(r"-?9{2,}")
_QUANTITY = re.compile(r"([$€£']?) ?[-+\u2212]?\d[\d., ]*((?!-)\D*?)s?")
# Words that their initials may stand for: by BIDS, under these headings, and by custom.
_ABBREVIATED = {
    "sex|gender": ("female", "male", "other"),
    "handed": ("ambidextrous", "left", "right"),
    "^$": ("no", "yes"),
}


class Rows(NamedTuple):
    """What the rows are, for messages."""

    names: Sequence[str]
    noun: str  # in the plural
    argument: str  # the one that weighs the columns


class Column(NamedTuple):
    """Each row's number or category."""

    values: list[float] | list[str]
    levels: list[str]  # in pandas's order, so the first is the reference; or none

    @property
    def is_grouping(self) -> bool:
        """Whether it holds categories, or only two numbers."""
        return is_grouping(self.values)


def is_grouping(values: Sequence[Any]) -> bool:
    """Say whether a column holds categories, or only two numbers."""
    return isinstance(values[0], str) or len(set(values)) == 2


def is_missing(cell: Any) -> bool:
    """Know how BIDS, pandas, NumPy and spreadsheets write that there is no value."""
    if isinstance(cell, Real):
        return not np.isfinite(float(cell))
    masked = cell is None or cell is np.ma.masked
    return masked or bool(_MISSING.fullmatch(str(cell).strip()))


def plain(text: str) -> str:
    """Return a word without what typing or an encoding can change in it."""
    return "".join(normalize("NFKC", text).casefold().split()).rstrip(".")


def find_level(word: str, heading: str, levels: Sequence[str]) -> str | None:
    """Return the level that a word stands for, in any spelling."""
    words = _in_full(heading, [word, *levels])
    alike = [x for x, y in zip(levels, words[1:], strict=True) if y == words[0]]
    return word if word in levels else next(iter(alike), None)


def _in_full(heading: str, texts: Sequence[str]) -> list[str]:
    """Return plain words, with the initials of a known set of words written out."""
    keys = [*map(plain, texts)]
    for headings, words in _ABBREVIATED.items():
        full = {word[0]: word for word in words}
        of_these = {*keys} <= {*full, *words} and not {*keys}.isdisjoint(words)
        if of_these or re.search(headings, heading, re.I):
            return [full.get(key, key) for key in keys]
    return keys


def read_column(name: str, column: Any, rows: Rows, categorical: bool) -> Column:
    """Check that a column is complete and varies; numbers can be ``categorical``."""
    where = f"Column {name!r} of the design"
    if (shape := np.shape(np.array(column, object))) != (len(rows.names),):
        found = f"{shape[0]} rows" if len(shape) == 1 else f"the shape {shape}"
        raise ValueError(
            f"{where} has {found}, and there are {len(rows.names)} {rows.noun}. Give "
            "one value for each."
        )
    cells = list(column)
    if lacking := [x for x, y in zip(rows.names, cells, strict=True) if is_missing(y)]:
        raise ValueError(
            f"{where} has no value for {listed(lacking)}. Fill it in, or leave out "
            f"those {rows.noun} or that column."
        )
    declared = getattr(getattr(column, "dtype", None), "categories", None)
    numeric = np.array([isinstance(x, Real | np.bool_) for x in cells])
    if declared is not None:
        read = _categories(name, cells, [x for x in declared if x in set(cells)], rows)
    elif all(isinstance(x, str) for x in cells):
        if not categorical:
            _check_not_numbers(where, [str(x).strip() for x in cells], rows)
        read = _categories(name, cells, sorted(set(cells), key=str.strip), rows)
    elif not numeric.all():
        odd = int(numeric.argmin() if numeric.any() else 0)
        raise ValueError(
            f"{where} must hold only numbers, only booleans or only text, and has "
            f"{cells[odd]!r} for {rows.names[odd]}. Convert it."
        )
    elif categorical:
        read = _categories(name, cells, sorted(set(cells)), rows)
    else:
        read = Column([float(x) for x in cells], [])
        _check_no_code(where, np.array(read.values), rows)
    values = read.values
    if len(read.levels) < 2 and (
        read.levels or np.ptp(values) <= 1e-12 * np.abs(values).max()
    ):
        raise ValueError(
            f"{where} is constant: it is {values[0]!r} for all {rows.noun}. Leave it "
            "out; the model has an intercept already."
        )
    return read


def _categories(name: str, cells: list[Any], order: list[Any], rows: Rows) -> Column:
    """Join what surely is one category, and refuse what may be one or two."""
    texts = {x: _as_text(x) for x in order}
    words = dict(zip(order, _in_full(name, [*texts.values()]), strict=True))
    known = {word for own in _ABBREVIATED.values() for word in own}
    if len({*words.values()} & known) < len(
        {texts[x] for x in order if words[x] in known}
    ):
        texts |= {cell: word for cell, word in words.items() if word in known}
        order = sorted(order, key=words.__getitem__)
    firsts: dict[str, str] = {}
    for row, cell in zip(rows.names, cells, strict=True):
        # Capitals can matter, as in the genotypes Aa and aa.
        if (first := firsts.setdefault(words[cell], texts[cell])) != texts[cell]:
            raise ValueError(
                f"Column {name!r} of the design has {texts[cell]!r} for {row}, and "
                f"also {first!r}. Spell each category in one way, and different ones "
                "with different letters."
            )
    levels = dict.fromkeys(texts[x] for x in order)
    return Column([texts[x] for x in cells], list(levels))


def _as_text(cell: Any) -> str:
    if isinstance(cell, float | np.floating):
        return f"{cell:.15g}"
    return " ".join(normalize("NFKC", str(cell)).split())


def _check_not_numbers(where: str, texts: list[str], rows: Rows) -> None:
    """Refuse amounts that were read as text, since each would become a group."""
    found = [_QUANTITY.fullmatch(text) for text in texts]
    numeric = [bool(x and not any(x.groups())) for x in found]
    remedy = "Write plain numbers throughout, or begin each category with a letter."
    if any(numeric) and not all(numeric):
        rare = numeric.index(2 * sum(numeric) < len(texts))
        raise ValueError(
            f"{where} has {texts[rare]!r} for {rows.names[rare]}, and also "
            f"{texts[numeric.index(not numeric[rare])]!r}: it mixes numbers and text. "
            f"{remedy}"
        )
    # Two values, such as 3T and 7T, give the same design either way.
    units = {x and x.groups() for x in found}
    if len(units) == 1 and None not in units and len(set(texts)) > 2:
        kind = "numbers as text" if numeric[0] else "numbers with a unit"
        raise ValueError(
            f"{where} holds {kind}, such as {texts[0]!r} for {rows.names[0]}. {remedy}"
        )


def _check_no_code(where: str, values: Array, rows: Rows) -> None:
    """Refuse the nines with which questionnaires mark a missing value."""
    coded = np.array([bool(_MISSING_CODE.fullmatch(f"{x:.15g}")) for x in values])
    if not coded.any() or len(others := np.unique(values[~coded])) < 2:
        return
    beyond = np.abs(values - values.clip(others[0], others[-1]))
    if len(far := np.flatnonzero(beyond > 2 * np.ptp(others)).tolist()):
        raise ValueError(
            f"{where} has {values[far[0]]:g} for {listed(rows.names[k] for k in far)}, "
            f"far from the others ({others[0]:g} to {others[-1]:g}), as a code for a "
            f"missing value is. Fill it in, or leave out those {rows.noun}."
        )


def leverage_weights(column: Column) -> Array:
    """Return how much each row counts, so that no outlier decides a slope.

    Each side of the median has its own scale, since reaction times and the like are
    skewed. The weights owe nothing to the data, so flips of signs still give the null.
    """
    weights = np.ones(len(column.values))
    if column.is_grouping:
        return weights
    values = np.array(column.values, float)
    centred = values - np.median(values)
    share = constants.USUAL_SHARE
    both = np.quantile(np.abs(centred), 2 * share - 1, method="lower")
    # Few rows tell their range poorly.
    margin = constants.LEVERAGE_LIMIT * (1 + 2 / np.sqrt(len(values)))
    for side in centred, -centred:
        if limit := margin * max(np.quantile(side, share, method="lower"), both):
            weights *= (limit / np.maximum(side, limit)) ** 4
    return weights
