"""A contrast over people, from ``--design``, ``--effect`` and ``--covariates``."""

from argparse import Namespace
from itertools import chain
from unicodedata import normalize

from .._inference.linear_model import Contrast
from .._prepare.columns import Rows, plain
from .._prepare.regression import make_regression
from .._prepare.terms import INTERCEPT, Factor, choices_like, parse_term
from .._wording import listed
from ._conditions import has_weight, read_weights
from ._design import PeopleTable, read_people_table


def read_contrast(args: Namespace, names: list[str]) -> Contrast:
    """Model the columns that are named; a study's table has many more, with gaps."""
    rows = Rows(names, "people", "--effect")
    if args.design is None:
        if args.effect or args.covariates:
            raise ValueError(
                "--effect and --covariates name columns of a table. Pass --design."
            )
        return make_regression(None, None, rows)
    table = read_people_table(args.design, names)
    levels = {name: table.levels(name) for name in table.names}
    if not args.effect:
        raise ValueError(
            f"Give --effect a column of {args.design}, or {INTERCEPT} for the mean. "
            + choices_like("", levels)
        )
    known = {*levels, *(x for own in levels.values() for x in own)}
    words = [normalize("NFKC", word) for word in args.effect]
    if len(words) == 1 and (words[0] in known or not has_weight(words[0])):
        weights = [(words[0], 1.0)]
    else:
        weights = read_weights(words, known, "--effect")
    effect, terms = dict[str, float](), []
    for word, weight in weights:
        text = (
            word
            if word in known
            else ":".join(_as_code(x, table, known) for x in word.split(":"))
        )
        effect[text] = effect.get(text, 0) + weight
        terms.append(parse_term(text, levels, "--effect"))
    if [word for word, _ in weights] == words and len(words) == 2:
        _check_pair(words, *terms)
    others = [
        x
        for word in args.covariates or ()
        for x in parse_term(word, levels, "--covariates")
    ]
    if any(each.level or each.categorical for each in others) or len(others) != len(
        args.covariates or ()
    ):
        raise ValueError(
            "--covariates takes whole columns. Choose from "
            f"{listed(map(repr, levels), 20)}."
        )
    columns = {x.column: table.column(x.column) for x in chain(*terms, others)}
    return make_regression(columns, effect, rows._replace(names=table.rows))


def _as_code(word: str, table: PeopleTable, known: set[str]) -> str:
    """Put a level's code in the place of its description in participants.json."""
    described = [
        f"{name}[{code}]"
        for name, codes in table.codes.items()
        for code, text in codes.items()
        if name in table.names
        and plain(word) in (plain(text), plain(f"{name}[{text}]"))
    ]
    return described[0] if len(described) == 1 and word not in known else word


def _check_pair(words: list[str], first: list[Factor], second: list[Factor]) -> None:
    """Refuse to subtract two terms that may have been meant as a list of them."""
    columns = [[each.column for each in term] for term in (first, second)]
    if columns[0] != columns[1] or not any(each.level for each in first):
        raise ValueError(
            f"--effect with two names subtracts two categories of one column, and "
            f"{words[0]!r} and {words[1]!r} are not that. Test one and give the other "
            f"to --covariates, or write weights, as in {words[0]}=1 {words[1]}=-1."
        )
