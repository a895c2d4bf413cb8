import numpy as np
import pytest
from designs import ar1_noise
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from mne_ecdmtl._inference.nodewise.desparsified import fisher_log_p
from mne_ecdmtl._inference.nodewise.lasso import LassoFit
from mne_ecdmtl._inference.nodewise.procedure import aggregate, bonferroni
from mne_ecdmtl._inference.nodewise.sampling import (
    Sampling,
    advised_sampling,
    choose_sampling,
)
from mne_ecdmtl._inference.nodewise.temporal import estimate_noise


def test_aggregation_of_a_case_worked_by_hand():
    pvalues = np.array(
        [[0.001, 0.02, 0.5], [0.5, 0.02, 0.6], [0.6, 0.02, 0.7], [0.004, 0.02, 1.0]]
    )
    # With gamma in {1/2, 3/4, 1}: 0.004 / (1/2), 0.02 / 1, and 0.7 / (3/4).
    factor = 1 + np.log(2)
    expected = [0.008 * factor, 0.02 * factor, 1]
    assert_allclose(np.exp(aggregate(np.log(pvalues), 0.5)), expected)


def test_fewer_clusterings_than_gamma_min_cannot_detect():
    log_p = np.zeros((100, 2))
    log_p[:24, 0] = log_p[:25, 1] = -1000
    assert_allclose(aggregate(log_p, 0.25), [0, -1000 + np.log(4 * (1 + np.log(4)))])


@pytest.mark.parametrize("rho", [0, 0.7, 0.999])
def test_aggregated_p_values_are_valid_under_dependence(rho):
    log_p = stats.norm.logsf(ar1_noise(np.random.default_rng(0), 20_000, 20, rho)).T
    assert np.mean(aggregate(log_p, 0.25) <= np.log(0.05)) <= 0.05


def test_bonferroni_multiplies():
    assert_allclose(np.exp(bonferroni(np.log([1e-4, 0.2]), 10)), [1e-3, 1])


def test_the_test_is_fishers():
    squares, n_terms = np.array([0.0, 3, 40, 900]), np.array([6, 6, 12, 18])
    expected = stats.f.logsf(squares / n_terms, n_terms, 50)
    assert_allclose(fisher_log_p(squares, n_terms, 50), expected)


def test_log_p_stays_exact_where_p_underflows():
    squares = np.array([1e2, 1e5, 1e12])
    log_p = fisher_log_p(squares, np.full(3, 2), 400)
    # With two terms, the tail has a closed form.
    assert_allclose(log_p, -200 * np.log1p(squares / 400))
    assert log_p[-1] < -4000


def noise_of(residuals, model):
    fit = LassoFit(np.array([], int), np.zeros((0, 1, 1)), residuals, 0, True)
    noise = estimate_noise(fit, model)
    return noise.variance * noise.correlations


@pytest.mark.parametrize(("model", "rho"), [("ar1", 0.6), ("white", 0)])
def test_noise_covariance_is_recovered(model, rho):
    noise = noise_of(2 * ar1_noise(np.random.default_rng(0), 40_000, 3, 0.6), model)
    assert_allclose(noise[0], [4, 4 * rho, 4 * rho**2], atol=0.1)


@pytest.mark.parametrize("sfreq", [100, 128, 600, 1250, 5000])
@pytest.mark.parametrize("seconds", [0.02, 0.05, 0.1])
def test_samples_are_as_far_apart_as_the_paper_asks(sfreq, seconds):
    count = advised_sampling(round(seconds * sfreq), sfreq, 0).n_samples
    assert count <= 10
    assert 0.005 <= seconds / count <= 0.01


def test_resampling_keeps_a_slow_wave_and_white_noise_white():
    matrix, phases = Sampling(0, 5).matrix(60), (np.arange(60) + 0.5) / 60
    assert_allclose(matrix @ matrix.T, np.eye(5), atol=1e-12)
    coarse = np.cos(2 * np.pi * (np.arange(5) + 0.5) / 5)
    assert_allclose(matrix @ np.cos(2 * np.pi * phases), 12**0.5 * coarse, atol=1e-12)


@pytest.mark.parametrize("rho", [0, 0.3, 0.8])
def test_the_papers_noise_is_left_as_it_is(rho):
    noise = ar1_noise(np.random.default_rng(0), 200, 6, rho)
    assert choose_sampling(noise, 6, Sampling(0, 6)) == (0, 6)


@pytest.mark.parametrize("sfreq", [200, 600, 5000])
@pytest.mark.parametrize("band", [(0.5, 10), (1, 20), (1, 40), (8, 30)])
def test_resampled_noise_is_near_ar1_whatever_the_filter(sfreq, band):
    rng, n_times = np.random.default_rng(0), sfreq // 20
    sos = signal.butter(8, band, "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sos, rng.standard_normal((300, 3 * sfreq)))[:, -sfreq:]
    windows = noise.reshape(-1, n_times)

    def excess(samples):
        """How many times its model's power the noise has, in its worst direction."""
        covariance = samples.T @ samples / len(samples)
        return linalg.eigvalsh(covariance, noise_of(samples, "ar1"))[-1]

    # The header does not tell of the filter.
    sampling = choose_sampling(noise, n_times, advised_sampling(n_times, sfreq, 0))
    assert excess(windows @ sampling.matrix(n_times).T) < 1.6 < excess(windows)
