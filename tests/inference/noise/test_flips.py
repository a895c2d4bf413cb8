"""What flips of the trials say of a window, and of a source's evidence."""

import numpy as np
import pytest
from designs import smooth_gain
from helpers import as_given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_ecdmtl._inference.adaptive.clusters import Clusters, with_unit_power
from mne_ecdmtl._inference.adaptive.likelihood import (
    Likelihood,
    Observation,
    evidence_of_flips,
    log_mean,
    scan,
)
from mne_ecdmtl._inference.adaptive.tails import Tail
from mne_ecdmtl._inference.linear_model import LinearModel, count_as_large, sign_group
from mne_ecdmtl._inference.noise.dependence import find_blocks
from mne_ecdmtl._inference.noise.inputs import Band, Trials
from mne_ecdmtl._inference.noise.trials import TrialNoise

BAND, PARTS = Band(0, 0, 4), np.eye(30)[None]


@pytest.fixture(scope="module")
def clusters():
    rng = np.random.default_rng(0)
    fields = np.array([smooth_gain(rng, 30, 200).T for _ in range(3)], np.float32)
    every = np.arange(200)
    return Clusters(every, with_unit_power(fields), every, np.full(200, 1 / 200), 0)


def test_a_flip_has_the_evidence_that_it_would_have_as_data(clusters):
    flips = np.random.default_rng(1).standard_normal((20, 30, 4))
    flips[0] += 3 * clusters.fields[0, 7][:, None]
    expected = [
        scan([Likelihood(np.eye(30), Observation(each, 90))], clusters.fields)
        for each in flips
    ]
    assert_allclose(
        evidence_of_flips(flips, 90, clusters.fields, clusters.prior),
        [log_mean(each, clusters.prior) for each in expected],
        atol=0.01,
    )


def test_flipped_trials_give_the_same_draws_in_another_order(clusters):
    """That, and nothing about the noise, is what makes the test exact."""
    rng = np.random.default_rng(0)
    data = rng.standard_t(3, (10, 30, 20)) * rng.lognormal(size=(10, 30, 1))
    model = LinearModel.of_conditions(np.array(["a"] * 10), {"a": 1})

    def draws(signs):
        trials = Trials(signs[:, None, None] * data, model)
        noise = TrialNoise(
            trials,
            find_blocks(trials, trials.stretches(10, BAND), PARTS),
            10,
            PARTS,
            clusters.fields,
        )
        white, powers, _ = noise.flip(slice(5, 15), BAND, as_given)
        fields = clusters.whitened(white.whitener).fields
        evidence = evidence_of_flips(
            white.flips, white.prior_dof, fields, clusters.prior
        )
        return np.array([evidence, powers])

    plain = draws(np.ones(10))
    for index in 1, 100, 255:
        flipped = draws(sign_group(10)[index])
        assert_allclose(flipped[:, 0], plain[:, index], atol=1e-3)
        assert_allclose(np.sort(flipped), np.sort(plain), atol=1e-3)


def test_a_strong_window_does_not_hide_a_weaker_one():
    statistics = np.array([[5.0, 1, 2, 0], [90, 30, 20, 40], [1.5, 0, 0, 6]])
    assert_array_equal(count_as_large(statistics), [2, 1, 2])


def test_the_first_false_window_is_as_rare_as_its_count_says():
    statistics = np.random.default_rng(0).standard_normal((6, 40))
    least = [count_as_large(np.roll(statistics, k, axis=1)).min() for k in range(40)]
    assert sorted(least) == list(range(1, 41))


@pytest.mark.parametrize("scale", [1, 3])
def test_a_tail_follows_its_draws(scale):
    draws = stats.expon.ppf((np.arange(256) + 0.5) / 256, scale=scale)
    tail = Tail(draws, 1000)
    assert tail.inflation == pytest.approx(scale, rel=0.03)
    for log_p in -0.7, -2.0, -3.0, -7.0:
        assert tail.log_p(-scale * log_p) == pytest.approx(log_p, abs=0.1)


def test_few_trials_give_the_tail_of_a_power_law():
    tail = Tail(np.arange(8.0), 3)
    assert tail.log_p(1e5) - tail.log_p(1e6) == pytest.approx(1.5 * np.log(10), 1e-3)
