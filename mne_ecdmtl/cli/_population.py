"""From a study's files and its table of people to the sources of an effect."""

from argparse import Namespace
from functools import partial

from .._prepare.regression import INTERCEPT, Regression, Rows, make_regression
from ..group._plan import Pooling
from ..group._population import run_population
from ._conditions import read_weights
from ._design import PeopleTable, read_people_table
from ._group import Inquiry, answer


def population(args: Namespace) -> None:
    """Print the sources of an effect, and write the files asked for."""

    def ask(names: list[str], _: Pooling) -> Inquiry:
        analyse = partial(run_population, _regression(args, names))
        return Inquiry(analyse, "sample", "; a detection speaks for their population")

    answer(args, ask)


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
