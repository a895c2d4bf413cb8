"""Bounds on prevalence hold in 95 % of draws, and are not needlessly low."""

import numpy as np
import pytest
from helpers import most_errors

from mne_ecdmtl._inference import prevalence
from mne_ecdmtl._prepare.columns import Rows
from mne_ecdmtl._prepare.regression import make_regression

N, N_DRAWS = 30, 200
ROWS = Rows([f"{k}" for k in range(N)], "people", "effect")
PATIENT = np.arange(N) < 12


def test_a_source_that_all_show_has_the_binomial_bound():
    passing = 0.05 ** (1 / 20)
    assert prevalence.of_source(np.full(20, 9)) == pytest.approx(
        (passing - 0.05) / 0.95
    )
    assert prevalence.of_source(np.r_[9, np.zeros(19)]) == 0


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("between", [False, True])
def test_an_effects_bound_holds_in_noise_that_differs(share, between):
    rng = np.random.default_rng(0)
    model = make_regression({"patient": PATIENT} if between else None, None, ROWS).model
    noise = rng.standard_t(3, (N_DRAWS, N)) * rng.lognormal(0, 0.5, (N_DRAWS, N))
    affected = (rng.random((N_DRAWS, N)) < share) & (PATIENT | (not between))
    bounds = np.array([prevalence.of_effect(x, model) for x in noise - 50 * affected])
    assert np.sum(bounds > share) <= most_errors(N_DRAWS)


@pytest.mark.parametrize(("between", "least"), [(False, 0.8), (True, 0.3)])
def test_an_effect_that_all_have_has_a_high_bound(between, least):
    model = make_regression({"patient": PATIENT} if between else None, None, ROWS).model
    values = np.random.default_rng(0).normal(size=N) + 50 * (PATIENT | (not between))
    assert least < prevalence.of_effect(values, model) < 1
