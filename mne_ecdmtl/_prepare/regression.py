"""A table of trials or of people, and an effect in it, as a linear model.

Every column is centred, so an effect holds at the mean of the other columns. A column
of categories gives a column for each level but its first.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._inference import constants
from .._inference.linear_model import Columns, LinearModel, Regression
from .._types import Array

INTERCEPT = "intercept"
# Rows that are left to tell the noise, once the model is fitted.
_LEAST_SPARE = constants.N_FOLDS - 1
# Columns are collinear if others leave this share of one, as rounding a copy does.
_COLLINEAR = 1e-3
_N_NAMED = 5

# A column, and the level of it that is meant, if any.
Part = tuple[str, str | None]


class Rows(NamedTuple):
    """What the rows are, for messages."""

    names: Sequence[str]
    noun: str  # in the plural
    argument: str  # the one that weighs the columns


def formula(weights: Mapping[str, float]) -> str:
    """Write a weighted sum of names."""
    terms = (
        f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{name}"
        for name, weight in weights.items()
        if weight
    )
    return " ".join(terms).removeprefix("+ ")


def are_weights(weights: Any) -> bool:
    """Say whether this gives finite numbers to names, and not only zeros."""
    return (
        isinstance(weights, Mapping)
        and all(isinstance(name, str) for name in weights)
        and all(isinstance(x, Real) and np.isfinite(float(x)) for x in weights.values())
        and any(weights.values())
    )


def make_regression(design: Any, effect: Any, rows: Rows) -> Regression:
    """Check a table and the weights of its columns. With no table, test the mean."""
    columns = {} if design is None else read_columns(design, rows)
    asked = _asked(effect, columns, design is None, rows)
    by_term, spelled = _weigh_terms(asked, columns, rows.argument)
    # An interaction is a departure from the sum of its parts, so the model needs those.
    products = {
        part
        for term in by_term
        for size in range(2, len(term) + 1)
        for part in combinations(term, size)
    }
    terms = [(), *((name,) for name in columns), *sorted(products)]
    count = len(rows.names)
    coded = {name: _coded(values) for name, values in columns.items()}
    blocks = [
        reduce(_products, [coded[x] for x in term], np.ones((count, 1)))
        for term in terms
    ]
    owners = [t for t, block in zip(terms, blocks, strict=True) for _ in block.T]
    matrix = np.hstack(blocks)
    _check_size(matrix, columns, rows)
    # The fit squares the columns, which could differ in size by any factor.
    sizes = np.sqrt(np.mean(matrix**2, axis=0)).clip(1e-300)
    matrix = matrix / sizes
    _check_independent(matrix, owners)
    weights = np.concatenate(
        [
            by_term.get(term, np.zeros(block.shape[1]))
            for term, block in zip(terms, blocks, strict=True)
        ]
    )
    tested = [name for name in columns if any(name in term for term in by_term)]
    cells = _cells([columns[x] for x in tested if is_grouping(columns[x])], count)
    model = LinearModel(matrix, weights / sizes, cells, np.ones(count))
    _check_replicated(model, formula(spelled), rows)
    others = np.array([not set(term) <= set(tested) for term in owners])
    return Regression(model, columns, spelled, tested, others, np.arange(count))


def is_grouping(values: Sequence[Any]) -> bool:
    """Say whether a column holds categories, or only two numbers."""
    return isinstance(values[0], str) or len(set(values)) == 2


def listed(names: Iterable[str]) -> str:
    """Name a few, and count the rest."""
    names = list(names)
    rest = len(names) - _N_NAMED
    return ", ".join(names[:_N_NAMED]) + f" and {rest} more" * (rest > 0)


def table_items(design: Any) -> list[tuple[str, Any]]:
    """Return the headings and columns of a data frame, a series or a dict."""
    if hasattr(design, "to_frame"):
        design = design.to_frame()
    if not (isinstance(design, Mapping) or hasattr(design, "columns")):
        raise TypeError(
            "design must be a data frame or a dict of columns, such as {'age': ages}; "
            f"got {type(design).__name__}."
        )
    items = [(str(name), column) for name, column in design.items()]
    for index, (name, _) in enumerate(items):
        if name in dict(items[:index]):
            raise ValueError(f"design has two columns {name!r}. Rename or drop one.")
    return items


def take_rows(
    items: Iterable[tuple[str, Any]], rows: Sequence[int] | Array, count: int
) -> dict[str, Any]:
    """Keep some rows of each column that has ``count``; pandas keeps its categories."""
    return {
        name: (x.iloc if hasattr(x, "iloc") else np.array(x, object))[rows]
        if np.shape(x) == (count,)
        else x
        for name, x in items
    }


def read_columns(design: Any, rows: Rows) -> Columns:
    """Return each column as numbers or as text, if it is complete and varies."""
    return {name: _read_column(name, x, rows) for name, x in table_items(design)}


def _read_column(name: str, column: Any, rows: Rows) -> list[float] | list[str]:
    cells, where = np.array(column, object), f"Column {name!r} of the design"
    if cells.shape != (len(rows.names),):
        found = f"{len(cells)} rows" if cells.ndim == 1 else f"the shape {cells.shape}"
        raise ValueError(
            f"{where} has {found}, and there are {len(rows.names)} {rows.noun}. Give "
            "one value for each, in their order."
        )
    if lacking := [x for x, y in zip(rows.names, cells, strict=True) if _is_missing(y)]:
        raise ValueError(
            f"{where} has no value for {listed(lacking)}. Fill it in, or leave out "
            f"those {rows.noun} or that column."
        )
    numeric = np.array([isinstance(x, Real | np.bool_) for x in cells])
    values: list[float] | list[str]
    if str(getattr(column, "dtype", "")) == "category" or (
        all(isinstance(x, str) for x in cells)
    ):
        values = [str(x) for x in cells]
        _check_categories(where, values, str(getattr(column, "dtype", "")))
    elif numeric.all():
        values = [float(x) for x in cells]
    else:
        odd = int(numeric.argmin() if numeric.any() else 0)
        raise ValueError(
            f"{where} must hold only numbers, only booleans or only text, and has "
            f"{cells[odd]!r} for {rows.names[odd]}. Convert it."
        )
    spread = len(set(values)) > 1 and (
        isinstance(values[0], str) or np.ptp(values) > 1e-12 * np.abs(values).max()
    )
    if not spread:
        raise ValueError(
            f"{where} is constant: it is {cells[0]!r} for all {rows.noun}. Leave it "
            "out; the model has an intercept already."
        )
    return values


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, Real):
        return not np.isfinite(float(cell))
    # These are how BIDS, Python and pandas write none.
    text = str(cell).strip()
    return cell is None or text.lower() in ("", "n/a", "nan") or text in ("<NA>", "NaT")


def _check_categories(where: str, values: list[str], dtype: str) -> None:
    """Refuse numbers that were read as text, unless they are declared categories."""
    numbers = {
        x for x in values if x.strip("+- ").replace(",", "").replace(".", "").isdigit()
    }
    if dtype != "category" and len(numbers) > max(2, len(set(values)) / 2):
        raise ValueError(
            f"{where} holds numbers as text, such as {min(numbers)!r}. Convert them to "
            "numbers, or give them names if they are categories."
        )


def _levels(values: Sequence[Any]) -> list[str]:
    return sorted(set(values)) if isinstance(values[0], str) else []


def _coded(values: Sequence[Any]) -> Array:
    column, levels = np.array(values)[:, None], _levels(values)
    coded = column == levels[1:] if levels else column
    return np.asarray(coded - coded.mean(axis=0))


def _products(first: Array, second: Array) -> Array:
    return np.asarray(first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _asked(
    effect: Any, columns: Columns, is_mean: bool, rows: Rows
) -> Mapping[str, float]:
    if effect is None and len(columns) <= 1:
        return {next(iter(columns), INTERCEPT): 1}
    if is_mean:
        raise ValueError(
            f"{rows.argument} weighs the columns of a design. Pass design."
        )
    if not are_weights(effect):
        raise ValueError(
            f"{rows.argument} must give a weight to each column of the design that is "
            f"tested, such as {{{next(iter(columns), INTERCEPT)!r}: 1}}; got "
            f"{effect!r}. {_choices(columns)}"
        )
    return {name: float(weight) for name, weight in effect.items() if weight}


def _choices(columns: Mapping[str, Sequence[Any]]) -> str:
    names = [INTERCEPT]
    for name, values in columns.items():
        names += [f"{name}[{x}]" for x in _levels(values)[:_N_NAMED]] or [name]
    return f"Choose from {', '.join(map(repr, names))}; 'a:b' is an interaction."


def parse_term(
    text: str, columns: Mapping[str, Sequence[Any]], argument: str
) -> list[Part]:
    """Read ``age``, ``group[patient]``, a level alone, or several joined by colons."""

    def meanings(word: str) -> list[Part]:
        if word in columns:
            return [(word, None)]
        return [
            (name, level)
            for name, values in columns.items()
            for level in _levels(values)
            if word in (level, f"{name}[{level}]", f"{name}[T.{level}]")
        ]

    if not meanings(text) and text.lower() == INTERCEPT:
        return []
    parts = []
    for word in [text] if meanings(text) else map(str.strip, text.split(":")):
        if len(found := meanings(word)) > 1:
            raise ValueError(
                f"{word!r} is a level of several columns. In {argument}, write "
                f"{' or '.join(repr(f'{x}[{y}]') for x, y in found)}."
            )
        if not found:
            raise ValueError(
                f"{argument} names {word!r}, which the design lacks. "
                + _choices(columns)
            )
        parts += found
    if len(dict(parts)) < len(parts):
        raise ValueError(
            f"{text!r} has one column twice. Add that product as a column."
        )
    return sorted(parts, key=lambda part: list(columns).index(part[0]))


def _weigh_terms(
    asked: Mapping[str, float], columns: Columns, argument: str
) -> tuple[dict[tuple[str, ...], Array], dict[str, float]]:
    """Return the weights of each term's columns, and the effect with its levels named.

    Levels that are not named share the opposite of the named ones' weights.
    """
    tables: dict[tuple[str, ...], Array] = {}
    for text, weight in asked.items():
        parts = parse_term(text, columns, argument)
        term = tuple(name for name, _ in parts)
        shape = [len(_levels(columns[name])) or 1 for name in term]
        cell = tuple(_position(*part, columns, argument) for part in parts)
        tables.setdefault(term, np.zeros(shape))[cell] += weight
    weights, spelled = {}, dict[str, float]()
    for term, table in tables.items():
        levels = [_levels(columns[name]) for name in term]
        for axis in (k for k, own in enumerate(levels) if own):
            _balance(np.moveaxis(table, axis, 0), term[axis], argument)
        weights[term] = table[tuple(slice(bool(x), None) for x in levels)].ravel()
        for cell in sorted(np.ndindex(table.shape), key=lambda x: -table[x]):
            words = zip(term, levels, cell, strict=True)
            name = ":".join(f"{x}[{own[k]}]" if own else x for x, own, k in words)
            spelled |= {name or INTERCEPT: float(table[cell])} if table[cell] else {}
    if not spelled:
        raise ValueError(f"The weights of {argument} cancel. Name each column once.")
    return weights, spelled


def _position(name: str, level: str | None, columns: Columns, argument: str) -> int:
    levels = _levels(columns[name])
    if level is None and len(levels) > 2:
        first, second = (f"{name}[{x}]" for x in levels[:2])
        raise ValueError(
            f"Column {name!r} has {len(levels)} levels, so {argument} must say which "
            f"to compare, such as {{{second!r}: 1, {first!r}: -1}}."
        )
    return max(len(levels) - 1, 0) if level is None else levels.index(level)


def _balance(table: Array, name: str, argument: str) -> None:
    """Make the weights add up to zero over the levels, which are the first axis."""
    unnamed, total = ~table.reshape(len(table), -1).any(axis=1), table.sum(axis=0)
    if np.abs(total).max() <= _COLLINEAR * np.abs(table).max():
        return
    if not unnamed.any():
        raise ValueError(
            f"In {argument}, the weights of the levels of {name!r} must add up to 0, "
            f"since levels are only compared. For the mean, use {INTERCEPT!r}."
        )
    table[unnamed] = -total / unnamed.sum()


def _check_size(matrix: Array, columns: Columns, rows: Rows) -> None:
    count, width = matrix.shape
    if count >= width + _LEAST_SPARE:
        return
    remedy = "fewer columns" if columns else "apply_ecdmtl on each"
    for name, values in columns.items():
        if (size := len(_levels(values))) > max(count / 2, 2):
            remedy = f"leave out {name!r}, which has {size} categories"
    raise ValueError(
        f"{count} {rows.noun} are too few: a model of {width} column(s), with its "
        f"intercept, needs at least {width + _LEAST_SPARE}. Use more, or {remedy}."
    )


def _check_independent(matrix: Array, owners: list[tuple[str, ...]]) -> None:
    for index in range(1, len(owners)):
        earlier, column = matrix[:, :index], matrix[:, index]
        coef = np.linalg.lstsq(earlier, column)[0]
        if np.sqrt(np.mean((column - earlier @ coef) ** 2)) > _COLLINEAR:
            continue
        involved = [owners[k] for k in np.flatnonzero(np.abs(coef) > 10 * _COLLINEAR)]
        names = dict.fromkeys(repr(":".join(x) or INTERCEPT) for x in involved)
        remedy = "Leave one of them out."
        if len(owners[index]) > 1:
            remedy = (
                "An interaction needs each column to vary at each level of the other."
            )
        raise ValueError(
            f"Column {':'.join(owners[index])!r} of the design is collinear with "
            f"{listed(names) or repr(INTERCEPT)}, so their effects cannot be told "
            f"apart. {remedy}"
        )


def _cells(groupings: list[Any], count: int) -> Array:
    """Name each group of rows that can have its own noise, by its first row."""
    keys = list(zip(*groupings, strict=True)) or [()] * count
    firsts = dict(zip(keys[::-1], range(count - 1, -1, -1), strict=True))
    cells = np.array([firsts[key] for key in keys])
    return cells if np.unique(cells, return_counts=True)[1].min() > 1 else 0 * cells


def _check_replicated(model: LinearModel, effect: str, rows: Rows) -> None:
    """Refuse an effect that one row decides, since no other row tells its noise."""
    leverages = np.sum(np.linalg.qr(model.design).Q ** 2, axis=1)
    shares = model.weights**2 / np.sum(model.weights**2)
    alone = np.flatnonzero((leverages > 1 - _COLLINEAR) & (shares > _COLLINEAR))
    if len(alone):
        raise ValueError(
            f"Too few rows: the effect {effect!r} rests on {rows.names[alone[0]]} "
            f"alone. Each group needs at least 2 {rows.noun}; else check that row."
        )
