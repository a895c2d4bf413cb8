"""Tables and effects, against least squares and means that are worked by hand."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl._prepare.columns import Rows
from mne_ecdmtl._prepare.regression import make_regression

N = 12
ROWS = Rows([f"s{k}" for k in range(N)], "people", "effect")
GROUP = np.array(list("aaaaabbbbccc"))
RNG = np.random.default_rng(0)
AGE, Y = RNG.uniform(20, 80, N), RNG.normal(size=N)


def estimate(design, effect):
    return make_regression(design, effect, ROWS).model.weights @ Y


def mean(level):
    return Y[level == GROUP].mean()


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        ({"b": 1, "a": -1}, mean("b") - mean("a")),
        ({"group[c]": 1}, mean("c") - (mean("a") + mean("b")) / 2),
        ({"group[T.c]": 2, "group[T.b]": -2}, 2 * (mean("c") - mean("b"))),
        ({"intercept": 1}, Y.mean()),
    ],
)
def test_levels_compare_their_means(effect, expected):
    assert estimate({"group": GROUP}, effect) == pytest.approx(expected)


@pytest.mark.parametrize("dtype", [bool, int, "boolean", "Int64", "category", str])
def test_two_groups_in_any_type(dtype):
    table = pd.DataFrame({"x": GROUP != "a"}).astype(dtype)
    assert estimate(table, None) == pytest.approx(Y[5:].mean() - mean("a"))


@pytest.mark.parametrize("seed", range(5))
def test_slopes_are_those_of_least_squares_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    columns, units = rng.normal(size=(N, 3)), 10.0 ** rng.integers(-9, 10, 3)
    design = dict(zip("xyz", ((columns + 100) * units).T, strict=True))
    slopes = np.linalg.lstsq(np.c_[columns, np.ones(N)], Y)[0][:3] / units
    assert_allclose([estimate(design, {name: 1}) for name in design], slopes)


def test_an_interaction_is_a_difference_of_slopes():
    slopes = [np.polyfit(AGE[x], Y[x], 1)[0] for x in (GROUP == "a", GROUP != "a")]
    design = {"age": AGE, "ill": GROUP != "a"}
    assert estimate(design, {"ill:age": 1}) == pytest.approx(slopes[1] - slopes[0])


@pytest.mark.parametrize(
    ("design", "effect", "message"),
    [
        ({"age": np.r_[AGE[:-1], np.nan]}, None, "'age' .* no value for s11"),
        ({"g": ["n/a", *GROUP[1:]]}, {"b": 1}, "'g' .* no value for s0"),
        ({"age": pd.array([None, *range(11)], "Int64")}, None, "no value for s0"),
        ({"age": AGE[:-1]}, None, "11 rows, and there are 12 people"),
        ({"age": AGE, "site": [3] * N}, {"age": 1}, "'site' .* is constant"),
        (
            {"age": AGE, "born": 2026 - AGE},
            {"age": 1},
            "'born' .* collinear with 'age'",
        ),
        ({"g": GROUP, "c": GROUP == "c"}, {"a": 1}, "'c' .* collinear with 'g'"),
        ({"age": AGE.astype(str)}, None, "numbers as text"),
        ({"age": [*AGE[:-1], "old"]}, None, "'old' for s11"),
        ({"age": AGE, "id": ROWS.names}, {"age": 1}, "too few.* leave out 'id'"),
        ({"ill": np.arange(N) == 4}, None, "rests on s4 alone"),
        ({"age": AGE}, {"sex": 1}, "names 'sex', which the design lacks.* 'age'"),
        ({"age": AGE, "g": GROUP}, None, "must give a weight"),
        ({"g": GROUP}, {"g": 1}, "3 levels"),
        ({"g": GROUP}, {"a": 1, "b": 1, "c": 1}, "must add up to 0"),
        (None, {"age": 1}, "Pass design"),
        ({"age": np.ma.masked_greater(AGE, AGE[1:].max() - 1e-9)}, None, "no value"),
        ({"age": np.r_[AGE[:-1], 999]}, None, "999 for s11, far from"),
        ({"age": np.r_[-99, -99, -99, AGE[3:]]}, None, "-99 for s0, s1, s2, far"),
        ({"g": ["NA", *GROUP[1:]]}, {"b": 1}, "no value for s0"),
        ({"g": ["A", *GROUP[1:]]}, {"b": 1}, "'a' for s1, and also 'A'. Spell"),
        ({"g": pd.Categorical(["A", *GROUP[1:]])}, {"b": 1}, "Spell each"),
        ({"g": GROUP}, {"g[T.a]": 1}, "'a' is the reference level"),
        ({"g": GROUP}, {"g[d]": 1}, "no level of 'g'. Choose from 'a', 'b', 'c'"),
        ({"g": GROUP, "age": AGE}, {"b": 1, "b:age": 1}, "how the columns are coded"),
        ({"g": GROUP, "old": AGE > 50}, {"a:old": 1, "b:old": -1}, "the interaction"),
    ],
)
def test_a_bad_design_is_named(design, effect, message):
    with pytest.raises(ValueError, match=message):
        make_regression(design, effect, ROWS)


@pytest.fixture(params=range(3))
def study(request):
    """Forty rows of unbalanced cells, with an outcome and what estimates an effect."""
    rng = np.random.default_rng(request.param)
    table = pd.DataFrame(
        {
            "dose": pd.Categorical(
                rng.choice(["none", "low", "high"], 40), ["none", "low", "high"], True
            ),
            "group": rng.choice(["patient", "control"], 40),
            "old": rng.random(40) < 0.5,
            "site": rng.integers(1, 4, 40),
            "x": rng.uniform(size=40),
        }
    )
    outcome, rows = (
        rng.normal(size=40),
        Rows(list(map(str, range(40))), "people", "effect"),
    )

    def ours(columns, effect):
        return make_regression(table[columns], effect, rows).model.weights @ outcome

    def patsys(formula):
        matrix = patsy.dmatrix(formula, table, return_type="dataframe")
        return dict(zip(matrix, np.linalg.lstsq(matrix, outcome)[0], strict=True))

    return ours, patsys


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("dose + group + old + x", ["dose", "group", "old", "x"]),
        ("C(site)", ["site"]),
        ("C(group, Treatment('patient')) + x", ["group", "x"]),
    ],
)
def test_every_name_of_patsy_has_its_meaning(study, formula, columns):
    ours, patsys = study
    expected = patsys(formula)
    del expected["Intercept"]
    assert {name: ours(columns, {name: 1}) for name in expected} == pytest.approx(
        expected
    )


def test_so_have_its_interactions(study):
    ours, patsys = study
    for formula, columns, name in (
        ("dose * x", ["dose", "x"], "dose[T.high]:x"),
        ("group * old", ["group", "old"], "group[T.patient]:old[T.True]"),
        ("old + group:old", ["group", "old"], "group[T.patient]:old[True]"),
    ):
        assert ours(columns, {name: 1}) == pytest.approx(patsys(formula)[name])


@pytest.mark.parametrize("weights", [(1, -1, 0, 0), (1, 0, 0, -1), (3, -1, -1, -1)])
def test_weights_on_cells_compare_those_cells(study, weights):
    ours, patsys = study
    means = {k: v for k, v in patsys("0 + group:old + x").items() if k != "x"}
    effect = dict(zip(means, weights, strict=True))
    expected = np.dot(weights, list(means.values()))
    assert ours(["group", "old", "x"], effect) == pytest.approx(expected)


def test_an_ordered_column_alone_is_its_second_level_less_its_first():
    dose = pd.Categorical(np.where(GROUP == "a", "high", "low"), ["low", "high"], True)
    assert estimate({"dose": dose}, None) == pytest.approx(mean("a") - Y[5:].mean())


@pytest.mark.parametrize("seed", range(5))
def test_how_a_level_is_spelled_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    words = rng.permutation(["Zoë", "high µg", "a:b", "<b>", "none", "x y"])[:3]
    spelled = dict(zip("abc", words.tolist(), strict=True))
    cells = [rng.choice(["{}", " {}", "{}\xa0"]).format(spelled[x]) for x in GROUP]
    effect = {spelled["b"].upper(): 1, spelled["a"]: -1}
    assert estimate({"g": cells}, effect) == pytest.approx(mean("b") - mean("a"))


def test_the_spellings_of_bids_are_one_category():
    sex = [*"MmM", "male", "Male", *"FfF", "female", "FEMALE", "F", "f"]
    expected = mean("a") - Y[5:].mean()
    for effect in None, {"M": 1}, {"male": 1, "f": -1}:
        assert estimate({"sex": sex}, effect) == pytest.approx(expected)


@pytest.mark.parametrize("wild", [3, 30, -40])
def test_one_wild_value_does_not_decide_a_slope(wild):
    times = np.random.default_rng(0).lognormal(-0.8, 0.3, 100)
    rows, given = Rows(list(map(str, range(100))), "epochs", "contrast"), times.copy()
    given[37] = wild
    slope = make_regression({"rt": given}, None, rows).model.weights @ times
    assert slope == pytest.approx(1, abs=0.06)
