"""What is asked of a study: the sources that its people share, or a design's effect."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from .._inference.linear_model import Regression
from .._prepare.regression import INTERCEPT, Rows, make_regression
from ..group._plan import Pooling
from ..group._population import run_population
from ..group._study import run_study
from ..result._result import ECDMTLResult
from ._conditions import read_weights
from ._design import PeopleTable, read_people_table

# The analysis, what to call the people, and whom a detection speaks for.
_Inquiry = tuple[Callable[..., ECDMTLResult], str, str]


def ask_of_group(_: Namespace, names: list[str], pooling: Pooling) -> _Inquiry:
    """Ask which sources the people share."""
    return run_study, "group", f"at least {pooling.least(len(names))}"


def ask_of_population(args: Namespace, names: list[str], _: Pooling) -> _Inquiry:
    """Ask which sources have an effect, once its design is checked."""
    analyse = partial(run_population, _regression(args, names))
    return analyse, "sample", "their population"


def _regression(args: Namespace, names: list[str]) -> Regression:
    """Model the columns that are named; a study's table has many more, with gaps."""
    rows = Rows(names, "people", "--effect")
    if args.design is None:
        if args.effect or args.covariates:
            raise ValueError(
                "--effect and --covariates name columns of a table. Pass --design."
            )
        return make_regression(None, None, rows)
    table = read_people_table(args.design, names)
    if not args.effect:
        raise ValueError(
            f"Give --effect a column of {args.design}, or {INTERCEPT} for the mean. It "
            f"has {', '.join(map(repr, table.names)) or 'only the names'}."
        )
    words, known = args.effect, {*table.names, *_levels(table)}
    if len(words) == 1 and (words[0] in known or "=" not in words[0]):
        weights = [(words[0], 1.0)]
    else:
        weights = read_weights(words, known, "--effect")
    effect, columns = dict[str, float](), []
    for term, weight in weights:
        whole = term in known
        parts = [_find(table, x) for x in ([term] if whole else term.split(":"))]
        spelled = ":".join(text for _, text in parts)
        effect[spelled] = effect.get(spelled, 0) + weight
        columns += [column for column, _ in parts if column]
    columns += map(table.heading, args.covariates or ())
    return make_regression({x: table.column(x) for x in columns}, effect, rows)


def _levels(table: PeopleTable) -> dict[str, list[str]]:
    """Return the columns in which each cell's text stands."""
    columns: dict[str, list[str]] = {}
    for name in table.names:
        for text in dict.fromkeys(table.texts(name)):
            columns.setdefault(text, []).append(name)
    return columns


def _find(table: PeopleTable, word: str) -> tuple[str, str]:
    """Return the column that a word is about, and the word as the model spells it."""
    word = word.strip()
    headed = word.casefold() in map(str.casefold, table.names)
    if not headed and word.lower() == INTERCEPT:
        return "", INTERCEPT
    if not headed and (holders := _levels(table).get(word)):
        if len(holders) > 1:
            choices = " or ".join(repr(f"{name}[{word}]") for name in holders)
            raise ValueError(
                f"{word!r} is in several columns. Give --effect {choices}."
            )
        return holders[0], f"{holders[0]}[{word}]"
    name, bracket, level = (word, "", "") if headed else word.partition("[")
    return table.heading(name), table.heading(name) + bracket + level
