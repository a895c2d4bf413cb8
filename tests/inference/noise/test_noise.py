"""The noise of a window, learnt from a baseline or from trials."""

import numpy as np
import pytest
from designs import ar1_noise
from helpers import as_given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct

from mne_ecdmtl._inference.linear_model import LinearModel
from mne_ecdmtl._inference.noise.baseline import BaselineNoise
from mne_ecdmtl._inference.noise.covariance import fit_mixture
from mne_ecdmtl._inference.noise.dependence import downweight_outliers
from mne_ecdmtl._inference.noise.inputs import (
    Band,
    Baseline,
    ExchangeabilityBlocks,
    Trials,
    stretch_starts,
)
from mne_ecdmtl._inference.noise.trials import TrialNoise

BAND, WHITE = Band(0, 0, 4), np.eye(30)[None]


def from_baseline(data, n_before):
    baseline = Baseline(np.arange(data.shape[1]) < n_before, 10)
    return BaselineNoise(data, baseline, False, WHITE, np.eye(30), WHITE)


def model_of(counts):
    effect = dict(zip("ab"[: len(counts)], [1, -1], strict=False))
    return LinearModel.of_conditions(np.repeat(list(effect), counts), effect)


def test_a_low_band_is_the_first_cosines():
    assert_allclose(
        BAND.dct_basis(20, 90), dct(np.eye(20), norm="ortho").T[:4], atol=1e-12
    )


def test_blocks_stay_inside_the_allowed_runs():
    allowed = np.r_[[True] * 20, [False] * 5, [True] * 9, [False], [True] * 10]
    assert stretch_starts(allowed, 10).tolist() == [0, 10, 35]


def test_a_mixture_of_known_parts_is_recovered():
    parts = np.array([np.eye(6), np.diag([1.0, 1, 1, 0, 0, 0])])
    truth = np.diag([9.0, 9, 9, 1, 1, 1])
    assert_allclose(fit_mixture(truth, parts), truth, rtol=0.02)


@pytest.mark.parametrize("n_before", [25, 100])
def test_a_window_in_the_baseline_is_not_fitted_to_itself(n_before):
    rng, window = np.random.default_rng(0), slice(10, 20)
    data = ar1_noise(rng, 150, 30, 0.9).T
    changed = data.copy()
    changed[:3, window] += 100

    def whitener(values, where):
        return from_baseline(values, n_before)(where, BAND, as_given).whitener

    assert_array_equal(whitener(changed, window), whitener(data, window))
    later = slice(120, 130)
    assert not np.allclose(whitener(changed, later), whitener(data, later))


def test_a_long_baseline_gives_the_true_covariance():
    data = ar1_noise(np.random.default_rng(0), 8000, 30, 0.9).T
    whitener = from_baseline(data, 7990)(slice(7990, 8000), BAND, as_given).whitener
    truth = 0.9 ** np.abs(np.subtract.outer(range(30), range(30)))
    variances = np.linalg.eigvalsh(whitener @ truth @ whitener.T)
    assert variances.max() / variances.min() < 1.6


@pytest.mark.parametrize("counts", [(40,), (8,), (30, 6)])
def test_trials_bring_their_noise_to_unit_variance(counts):
    rng, powers = np.random.default_rng(0), []
    for _ in range(15):
        data = ar1_noise(rng, sum(counts) * 40, 30, 0.5).reshape(-1, 40, 30).mT
        # What the conditions share cancels in a contrast.
        data += 0.5 * (len(counts) - 1)
        trials = Trials(7 * data, model_of(counts))
        single = ExchangeabilityBlocks(trials.model, np.arange(len(data)))
        noise = TrialNoise(trials, single, 10, WHITE, WHITE)(
            slice(20, 30), BAND, as_given
        )
        powers.append([np.mean(noise.data**2), np.mean(noise.flips**2)])
    of_data, of_flips = np.mean(powers, axis=0)
    assert of_flips == pytest.approx(1, abs=0.05)
    # Holding some of a few trials out overstates their noise, which is the safe side.
    assert (0.85 if min(counts) >= 40 else 0.6) < of_data < 1.1


def test_an_outlying_trial_counts_for_less_whatever_its_sign():
    data = np.random.default_rng(0).standard_normal((10, 30, 20))
    data[3] *= 30
    model = model_of((5, 5))
    tempered = downweight_outliers(Trials(data, model)).weights
    assert_allclose(tempered, [0.25, 0.25, 0.25, 0, 0.25, *[-0.2] * 5], atol=0.005)
    data[3] *= -1
    assert_array_equal(downweight_outliers(Trials(data, model)).weights, tempered)
