"""Tables and effects, against least squares and means that are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl._prepare.regression import Rows, make_regression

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
        ({"group[T.c]": 2, "b": -2}, 2 * (mean("c") - mean("b"))),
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
    ],
)
def test_a_bad_design_is_named(design, effect, message):
    with pytest.raises(ValueError, match=message):
        make_regression(design, effect, ROWS)
