"""The statistic by which people agree, and the flips that judge it."""

import numpy as np
import pytest
from helpers import most_errors
from scipy import stats

from mne_ecdmtl._inference.adaptive.people import agreement, any_effect_log_p
from mne_ecdmtl._inference.linear_model import LinearModel
from mne_ecdmtl._inference.noise.inputs import People


def test_one_value_a_person_ranks_flips_as_student_does():
    rng = np.random.default_rng(0)
    values, flips = rng.normal(1, size=12), rng.choice([-1, 1], (200, 12))
    t_values = np.abs(stats.ttest_1samp(flips * values, 0, axis=1).statistic)
    levels = agreement(values[:, None, None], np.ones(12), flips)
    assert np.all(np.diff(levels[np.argsort(t_values)]) > -1e-5)
    assert np.array_equal(levels > 1e-9, t_values > 1 + 1e-9)


@pytest.mark.parametrize("spread", [1 / 4, 4])
def test_a_small_group_of_another_spread_keeps_the_level(spread):
    rng, small = np.random.default_rng(0), np.arange(20) < 6
    model = LinearModel(
        np.c_[np.ones(20), small], np.array([0, 1.0]), small, np.ones(20)
    )
    flips, sizes = model.flips(np.arange(20)), np.where(small, spread, 1)[:, None, None]

    def count(effect):
        draws = 9 + sizes * rng.normal(size=(200, 20, 3, 2))
        draws[:, small] += effect
        log_p = [any_effect_log_p(People(x, model, flips, -np.inf, 1)) for x in draws]
        return np.sum(np.exp(log_p) <= 0.05)

    assert count(0) <= most_errors(200)
    assert count(2 * max(spread, 1)) > 180
