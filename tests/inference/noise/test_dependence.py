"""Blocks of trials, from noise whose dependence is known."""

import numpy as np
import pytest
from designs import ar1_noise
from helpers import most_errors
from numpy.testing import assert_allclose

from mne_ecdmtl._inference.linear_model import LinearModel
from mne_ecdmtl._inference.noise.dependence import _share_of_trend, find_blocks
from mne_ecdmtl._inference.noise.inputs import Trials

N_ROWS, N_TIMES = 20, 16


def arranged(data, conditions=None):
    names = np.array(list(conditions or "a" * len(data)))
    effect = dict(zip(np.unique(names), [1, -1], strict=False))
    trials = Trials(data, LinearModel.of_conditions(names, effect))
    return find_blocks(trials, data[:, None], np.eye(N_ROWS)[None])


def count_blocks(data, conditions=None):
    return arranged(data, conditions).n_blocks


@pytest.mark.parametrize("conditions", ["a" * 8, "a" * 60, "a" * 30 + "b" * 30])
def test_independent_trials_stay_single_whatever_their_response(conditions):
    rng, n_trials = np.random.default_rng(0), len(conditions)
    wave = 100 * np.sin(np.arange(N_TIMES) / 3)
    response = np.array([x == "a" for x in conditions])[:, None, None] * wave
    draws = rng.standard_normal((60, n_trials, N_ROWS, N_TIMES)) + response
    merged = sum(count_blocks(data, conditions) < n_trials for data in draws)
    assert merged <= most_errors(60, 0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spread", ["one pattern", "each sensor"])
def test_blocks_outlast_what_neighbours_share(seed, spread):
    rng = np.random.default_rng(seed)
    data, slow = (
        rng.standard_normal((200, N_ROWS, N_TIMES)),
        ar1_noise(rng, 20, 200, 0.8),
    )
    if spread == "one pattern":
        data += 0.5 * slow[0, :, None, None] * rng.standard_normal((N_ROWS, N_TIMES))
    else:
        data += 0.5 * slow.T[..., None]
    # The correlation falls by a factor e in 4.5 trials.
    assert 200 / count_blocks(data) >= 8


def test_a_response_that_fades_is_no_dependence():
    rng = np.random.default_rng(0)
    patterns = rng.standard_normal((2, N_ROWS, 1)) * rng.standard_normal(
        (2, 1, N_TIMES)
    )
    data = rng.standard_normal((100, N_ROWS, N_TIMES))
    data += np.linspace(5, 1, 100)[:, None, None] * patterns.sum(axis=0)
    assert count_blocks(data) == 100


def test_a_drift_is_taken_out_of_conditions_in_runs_only():
    rng = np.random.default_rng(0)
    drift = np.linspace(-2, 2, 80)[:, None, None] * rng.standard_normal((N_ROWS, 1))
    data = drift + rng.standard_normal((80, N_ROWS, N_TIMES))
    model, blocks, _ = arranged(data, "".join(rng.permutation(list("ab" * 40))))
    assert (len(model.effect), len(set(blocks))) == (2, 80)
    weights = arranged(data, "a" * 40 + "b" * 40).model.weights
    assert_allclose(np.tensordot(weights, drift, 1), 0, atol=1e-9)
    assert weights[:40].sum() == pytest.approx(1)


@pytest.mark.parametrize(("step", "expected"), [(3, 4), (7, 4), (N_TIMES, 10)])
def test_a_few_trials_that_overlap_are_known_by_their_samples(step, expected):
    recording = np.random.default_rng(0).standard_normal((N_ROWS, 200))
    data = np.array([recording[:, k * step :][:, :N_TIMES] for k in range(10)])
    assert count_blocks(data - data[..., :5].mean(axis=2, keepdims=True)) == expected


def test_the_share_of_a_trend_rises_smoothly_with_the_drift_that_is_seen():
    shares = np.array([_share_of_trend(x, 6) for x in np.arange(0, 8, 0.01)])
    assert shares[0] == 0 and shares[-1] == pytest.approx(1)
    assert np.diff(shares).min() >= 0 and np.diff(shares).max() < 0.15


def test_steady_noise_in_three_runs_keeps_a_clear_difference():
    conditions, rng = "a" * 30 + "b" * 30 + "c" * 30, np.random.default_rng(0)
    is_first = np.array([x == "a" for x in conditions])[:, None, None]
    source = 0.5 * rng.standard_normal((N_ROWS, N_TIMES))
    draws = rng.standard_normal((100, 90, N_ROWS, N_TIMES)) + is_first * source
    models = (arranged(data, conditions).model for data in draws)
    # With no trend, the variance of a difference between two runs is 2 / 30.
    widened = sum(model.weights @ model.weights > 1.5 * 2 / 30 for model in models)
    assert widened <= 2
