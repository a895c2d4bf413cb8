"""A table of trials or of people, and an effect in it, as a linear model.

Every column is centred, so an effect holds at the mean of the other columns. A column
of categories gives a column for each level but its first.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain, combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._inference import constants
from .._inference.linear_model import Contrast, LinearModel
from .._types import Array
from .._wording import listed
from .columns import Column, Rows, leverage_weights, read_column
from .terms import INTERCEPT, Term, choices_like, parse_term, spell_out, weigh_cells
from .weights import COLLINEAR, are_weights, comparisons, formula

# Rows that are left to tell the noise, once the model is fitted.
_LEAST_SPARE = constants.MIN_TRIALS - 1


def make_regressions(
    table: Mapping[str, Any] | None, effects: Any, rows: Rows
) -> list[Contrast]:
    """Return a contrast for each comparison of one effect or a list, in one model."""
    if not isinstance(effects, list | tuple):
        return [make_regression(table, effects, rows)]
    comparisons(effects, rows.argument)
    # Only once all levels are named does it show which pairs can be compared.
    spelled = [make_regression(table, each, rows).effect for each in effects]
    return [
        make_regression(table, each, rows, effects)
        for each in comparisons(spelled, rows.argument)
    ]


def make_regression(
    table: Mapping[str, Any] | None,
    effect: Any,
    rows: Rows,
    beside: Sequence[Any] = (),
) -> Contrast:
    """Check columns, which are in the rows' order, and their weights.

    With no table, test the mean. The model also has what the effects ``beside`` need.
    """
    given = {} if table is None else table
    levels = {name: _texts(column) for name, column in given.items()}
    asked = [
        [
            (parse_term(text, levels, rows.argument), weight)
            for text, weight in _asked(each, levels, table is None, rows).items()
        ]
        for each in (effect, *beside)
    ]
    coded = {x.column for factors, _ in chain(*asked) for x in factors if x.categorical}
    columns = {x: read_column(x, own, rows, x in coded) for x, own in given.items()}
    tables, *others = (weigh_cells(each, columns, rows.argument) for each in asked)
    # An interaction is a departure from the sum of its parts, so the model needs those.
    products = {
        part
        for term in chain(tables, *others)
        for size in range(2, len(term) + 1)
        for part in combinations(term, size)
    }
    terms, count = [(), *((x,) for x in columns), *sorted(products)], len(rows.names)
    precisions = np.prod([np.ones(count), *map(leverage_weights, columns.values())], 0)
    codings = {name: _Coding.of(x, precisions) for name, x in columns.items()}
    blocks = [
        reduce(_products, [codings[x].of_rows for x in term], np.ones((count, 1)))
        for term in terms
    ]
    owners = [t for t, block in zip(terms, blocks, strict=True) for _ in block.T]
    matrix = np.hstack(blocks)
    _check_size(matrix, columns, rows)
    # The fit squares the columns, which could differ in size by any factor.
    sizes = np.sqrt(precisions @ matrix**2 / count).clip(1e-300)
    matrix = matrix / sizes
    _check_independent(matrix * np.sqrt(precisions)[:, None], owners)
    weights = np.concatenate(
        [
            sum(_on_columns(term, *each, codings) for each in tables.items())
            for term in terms
        ]
    )
    tested = [name for name in columns if any(name in term for term in tables)]
    cells = _cells([columns[x].values for x in tested if columns[x].is_grouping], count)
    model = LinearModel(matrix, weights / sizes, cells, precisions)
    spelled = spell_out(tables, columns)
    _check_replicated(model, formula(spelled), rows)
    design = {name: column.values for name, column in columns.items()}
    is_nuisance = [not set(term) <= set(tested) for term in owners]
    return Contrast(model, np.arange(count), design, spelled, tested, is_nuisance)


def _texts(column: Any) -> list[str]:
    """Return the categories of a column that is not checked yet; numbers have none."""
    declared = str(getattr(column, "dtype", "")) == "category"
    cells = np.ravel(np.array(column, object))
    return sorted({str(x).strip() for x in cells if declared or isinstance(x, str)})


def _asked(
    effect: Any, levels: Mapping[str, list[str]], is_mean: bool, rows: Rows
) -> Mapping[str, float]:
    first = next(iter(levels), INTERCEPT)
    if effect is None and len(levels) <= 1:
        return {first: 1}
    if is_mean:
        raise ValueError(
            f"{rows.argument} weighs the columns of a design. Pass design."
        )
    if not are_weights(effect):
        raise ValueError(
            f"{rows.argument} must give a weight to each column of the design that is "
            f"tested, such as {{{first!r}: 1}}; got {effect!r}. "
            + choices_like("", levels)
        )
    return {name: float(weight) for name, weight in effect.items() if weight}


class _Coding(NamedTuple):
    """A column of the table as centred columns of the model."""

    of_rows: Array
    of_levels: Array  # for numbers, one row: what a unit more adds
    is_numeric: bool

    @classmethod
    def of(cls, column: Column, precisions: Array) -> "_Coding":
        values = np.array(column.values)[:, None]
        coded = values == column.levels[1:] if column.levels else values
        mean = np.average(coded, 0, precisions)
        if not column.levels:
            return cls(coded - mean, np.ones((1, 1)), True)
        return cls(coded - mean, np.eye(len(column.levels))[:, 1:] - mean, False)


def _products(first: Array, second: Array) -> Array:
    return np.asarray(first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _on_columns(
    term: Term, weighed: Term, table: Array, codings: Mapping[str, _Coding]
) -> Array:
    """Return what weights on the cells of one term ask of another term's columns.

    A cell's mean, or its slope, is a row of the model with all else at its mean.
    """
    slopes = {name for name in weighed if codings[name].is_numeric}
    # Cells are only compared, so their weights leave nothing of the intercept.
    if not slopes <= set(term) <= set(weighed) or (weighed and not term):
        return np.zeros(prod(codings[name].of_rows.shape[1] for name in term))
    rows = [
        codings[x].of_levels if x in term else np.ones((len(codings[x].of_levels), 1))
        for x in weighed
    ]
    cells: Array = np.ones((1, 1))
    return np.asarray(table.ravel() @ reduce(np.kron, rows, cells))


def _check_size(matrix: Array, columns: Mapping[str, Column], rows: Rows) -> None:
    count, width = matrix.shape
    if count >= width + _LEAST_SPARE:
        return
    remedy = "fewer columns" if columns else "apply_ecdmtl on each"
    for name, column in columns.items():
        if (size := len(column.levels)) > max(count / 2, 2):
            remedy = f"leave out {name!r}, which has {size} categories"
    raise ValueError(
        f"{count} {rows.noun} are too few: a model of {width} column(s), with its "
        f"intercept, needs at least {width + _LEAST_SPARE}. Use more, or {remedy}."
    )


def _check_independent(matrix: Array, owners: list[Term]) -> None:
    for index in range(1, len(owners)):
        earlier, column = matrix[:, :index], matrix[:, index]
        coef = np.linalg.lstsq(earlier, column)[0]
        if np.sqrt(np.mean((column - earlier @ coef) ** 2)) > COLLINEAR:
            continue
        involved = [owners[k] for k in np.flatnonzero(np.abs(coef) > 10 * COLLINEAR)]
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
    alone = np.flatnonzero((leverages > 1 - COLLINEAR) & (shares > COLLINEAR))
    if len(alone):
        raise ValueError(
            f"Too few rows: the effect {effect!r} rests on {rows.names[alone[0]]} "
            f"alone. Each group needs at least 2 {rows.noun}; else check that row."
        )
