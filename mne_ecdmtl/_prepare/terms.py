"""The names in an effect, and the weights that they give to each term's cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._wording import listed
from .columns import Column, find_level, plain

INTERCEPT = "intercept"
# The columns that are multiplied; none for the intercept.
Term = tuple[str, ...]
# As patsy names a column: group, group[mild], C(group, Treatment("none"))[T.mild].
_FACTOR = re.compile(
    r"(?:C\((?P<coded>[^,]+?)"
    r"(?:, *Treatment\((?:reference *= *)?['\"]?(?P<reference>.*?)['\"]?\))?\)"
    r"|(?P<name>.+?))(?:\[(?P<treatment>T\.)?(?P<level>.+)\])?"
)
_TRUTHS = {"true": "1", "false": "0", "1": "True", "0": "False"}
_CANCELLING = 1e-3
_N_CHOICES = 20


class Factor(NamedTuple):
    """A column in a term, and the level of it that is meant, if any."""

    column: str
    level: str | None = None
    treatment: bool = False  # whether that is less the reference level, as in patsy
    reference: str | None = None  # or else it is the first level
    categorical: bool = False  # whether its numbers are said to be categories


def parse_term(
    text: str, levels: Mapping[str, Sequence[str]], argument: str
) -> list[Factor]:
    """Read ``age``, ``group[patient]``, a level alone, or several joined by colons.

    ``levels`` has those of each column. One in brackets is not looked up yet.
    """

    def meanings(word: str) -> list[Factor]:
        if word in levels:
            return [Factor(word)]
        holders = ((name, find_level(word, name, own)) for name, own in levels.items())
        found = [Factor(name, level) for name, level in holders if level is not None]
        exact = [each for each in found if each.level == word]
        if exact or not (parts := _FACTOR.fullmatch(word)):
            return exact
        name, level = parts["coded"] or parts["name"], parts["level"]
        how = (
            bool(parts["treatment"]),
            parts["reference"],
            bool(parts["coded"] or level),
        )
        alike = [name] * (name in levels) or [
            x for x in levels if plain(x) == plain(name)
        ]
        return [Factor(each, level, *how) for each in alike] or found

    # A name can hold a colon itself, as a time of day does.
    whole = "]:" not in text and meanings(text)
    if not whole and text.strip().lower() == INTERCEPT:
        return []
    factors = []
    for word in [text] if whole else map(str.strip, text.split(":")):
        if len(found := meanings(word)) > 1:
            choices = (f"{x.column}[{x.level}]" if x.level else x.column for x in found)
            raise ValueError(
                f"{word!r} is in several columns. In {argument}, write "
                f"{' or '.join(map(repr, choices))}."
            )
        if not found:
            raise ValueError(
                f"{argument} names {word!r}, which the design lacks. "
                + choices_like(word, levels)
            )
        factors += found
    if len({each.column for each in factors}) < len(factors):
        raise ValueError(
            f"{text!r} has one column twice. Add that product as a column."
        )
    return sorted(factors, key=lambda each: list(levels).index(each.column))


def choices_like(word: str, levels: Mapping[str, Sequence[str]]) -> str:
    """List what an effect can name, from the column that is most like a word on."""

    def likeness(name: str) -> float:
        texts = name, *levels[name]
        return max(SequenceMatcher(None, plain(word), plain(x)).ratio() for x in texts)

    names = [
        f"{name!r} ({listed(map(repr, levels[name]))})" if levels[name] else repr(name)
        for name in sorted(levels, key=likeness, reverse=True)
    ]
    return (
        f"Choose from {listed([*names, repr(INTERCEPT)], _N_CHOICES)}; 'a:b' is an "
        "interaction."
    )


def weigh_cells(
    asked: Iterable[tuple[list[Factor], float]],
    columns: Mapping[str, Column],
    argument: str,
) -> dict[Term, Array]:
    """Return each term's weights, with an axis for each of its columns' levels."""
    named: dict[Term, list[tuple[list[Factor], float]]] = {}
    for factors, weight in asked:
        named.setdefault(tuple(x.column for x in factors), []).append((factors, weight))
    for inner, outer in permutations(named, 2):
        if set(inner) < set(outer):
            raise ValueError(
                f"{argument} weighs both {':'.join(inner) or INTERCEPT!r} and "
                f"{':'.join(outer)!r}, whose sum depends on how the columns are coded. "
                "Test each on its own, or weigh the cells, as in {'patient:old': 1, "
                "'control:old': -1}."
            )
    tables = {term: _table(own, columns, argument) for term, own in named.items()}
    if not any(table.any() for table in tables.values()):
        raise ValueError(f"The weights of {argument} cancel. Name each column once.")
    return tables


def _table(
    named: list[tuple[list[Factor], float]],
    columns: Mapping[str, Column],
    argument: str,
) -> Array:
    """Weigh cells as they are written; a level or a cell alone is less the others."""
    table = np.asarray(
        sum(
            reduce(
                np.multiply.outer,
                [_along(x, columns[x.column], argument) for x in factors],
                np.array(weight),
            )
            for factors, weight in named
        )
    )
    factors = [each for own, _ in named for each in own]
    term = [each.column for each in named[0][0]]
    axes = [axis for axis, name in enumerate(term) if columns[name].levels]
    whole = [x.column for x in factors if not x.level and columns[x.column].is_grouping]
    if len(named) > 1 and len(term) > 1 and whole:
        raise ValueError(
            f"In {argument}, {whole[0]!r} is a whole column, so these weights would "
            f"test the interaction. To compare cells, name its level, as in "
            f"'{whole[0]}[{(columns[whole[0]].levels or ['True'])[-1]}]'; for the "
            f"interaction, write {':'.join(term)!r}."
        )
    if len(axes) < 2 or not (len(named) > 1 or any(x.treatment for x in factors)):
        for axis in axes:
            _balance(np.moveaxis(table, axis, 0), term[axis], argument)
    elif abs(table.sum()) > _CANCELLING * np.abs(table).max():
        raise ValueError(
            f"In {argument}, the weights of the cells of {':'.join(term)!r} must add "
            "up to 0, since cells are only compared. Name the cells of both sides."
        )
    return table


def _along(factor: Factor, column: Column, argument: str) -> Array:
    """Return a factor's weight on each level, or on the slope of its numbers."""
    name, levels = factor.column, column.levels
    if factor.level is None and len(levels) > 2:
        first, second = (f"{name}[{x}]" for x in levels[:2])
        raise ValueError(
            f"Column {name!r} has {len(levels)} levels, so {argument} must say which "
            f"to compare, such as {{{second!r}: 1, {first!r}: -1}}."
        )

    def unit(word: str) -> Array:
        for spelling in word, _TRUTHS.get(plain(word), word):
            if (level := find_level(spelling, name, levels)) is not None:
                return np.asarray(np.array(levels) == level, float)
        raise ValueError(
            f"{argument} names {word!r}, which is no level of {name!r}. Choose from "
            f"{listed(map(repr, levels), _N_CHOICES)}."
        )

    if not levels:
        return np.ones(1)
    reference = unit(factor.reference or levels[0])
    if factor.level is None:
        return 1 - reference
    if factor.treatment and unit(factor.level) @ reference:
        raise ValueError(
            f"{factor.level!r} is the reference level of {name!r}, which 'T.' "
            f"subtracts. In {argument}, name both levels, each with its weight."
        )
    return np.asarray(unit(factor.level) - factor.treatment * reference)


def _balance(table: Array, name: str, argument: str) -> None:
    """Make the weights add up to zero over the levels, which are the first axis."""
    unnamed, total = ~table.reshape(len(table), -1).any(axis=1), table.sum(axis=0)
    if np.abs(total).max() <= _CANCELLING * np.abs(table).max():
        return
    if not unnamed.any():
        raise ValueError(
            f"In {argument}, the weights of the levels of {name!r} must add up to 0, "
            f"since levels are only compared. For the mean, use {INTERCEPT!r}."
        )
    table[unnamed] = -total / unnamed.sum()


def spell_out(
    tables: Mapping[Term, Array], columns: Mapping[str, Column]
) -> dict[str, float]:
    """Return the effect with every cell that has a weight named in full."""
    spelled = {}
    for term, table in tables.items():
        for cell in sorted(np.ndindex(table.shape), key=lambda x: -table[x]):
            name = ":".join(
                f"{x}[{columns[x].levels[k]}]" if columns[x].levels else x
                for x, k in zip(term, cell, strict=True)
            )
            if table[cell]:
                spelled[name or INTERCEPT] = float(table[cell])
    return spelled
