import numpy as np
import pytest
from designs import ar1_noise, as_blocks, planted, smooth_gain
from numpy.testing import assert_allclose
from scipy import signal, stats

from mne_ecdmtl._inference.nodewise.lasso import (
    LassoFit,
    cosine_components,
    estimate_noise,
    remove_strongest_fields,
)
from mne_ecdmtl._inference.nodewise.procedure import (
    aggregate,
    bonferroni,
    fisher_log_p,
    wilks_log_p,
)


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


def test_one_orientation_gives_fishers_and_hotellings_laws():
    squares, axes, dof = np.array([0.0, 3, 40, 900]), np.ones(4), np.full(4, 50.0)
    arguments = squares[:, None, None], axes, 6, dof
    assert_allclose(fisher_log_p(*arguments), stats.f.logsf(squares / 6, 6, 50))
    assert_allclose(wilks_log_p(*arguments), stats.f.logsf(squares * 45 / 300, 6, 45))


def test_log_p_stays_exact_where_p_underflows():
    squares, dof = np.array([1e2, 1e5, 1e12]), np.full(3, 400.0)
    log_p = fisher_log_p(squares[:, None, None], np.ones(3), 2, dof)
    # With two tasks, the tail has a closed form.
    assert_allclose(log_p, -200 * np.log1p(squares / 400))
    assert log_p[-1] < -4000


@pytest.mark.parametrize("n_axes", [1, 2, 3])
@pytest.mark.parametrize("n_tasks", [1, 2, 5])
def test_wilks_p_values_are_uniform(n_axes, n_tasks):
    rng, n_draws = np.random.default_rng(0), 5000
    estimates = rng.standard_normal((n_draws, n_axes, n_tasks))
    residuals = rng.standard_normal((n_draws, 12, n_tasks))
    effects = estimates @ np.linalg.solve(residuals.mT @ residuals / 12, estimates.mT)
    log_p = wilks_log_p(
        effects, np.full(n_draws, n_axes), n_tasks, np.full(n_draws, 12)
    )
    assert stats.kstest(np.exp(log_p), "uniform").pvalue > 1e-3


def noise_of(residuals, model, group_starts=(0,)):
    fit = LassoFit(np.array([], int), np.zeros((0, 1, 1)), residuals, 0, 1, False, True)
    blocks = np.zeros((1, 1, len(residuals)))
    return estimate_noise(fit, blocks, np.array(group_starts), model)


@pytest.mark.parametrize(("model", "rho"), [("ar1", 0.6), ("auto", 0.6), ("white", 0)])
def test_noise_covariance_is_recovered(model, rho):
    noise = noise_of(2 * ar1_noise(np.random.default_rng(0), 40_000, 3, 0.6), model)
    assert_allclose(noise.pooled()[0], [4, 4 * rho, 4 * rho**2], atol=0.1)


def test_each_sensor_type_gets_its_own_noise():
    rng = np.random.default_rng(0)
    residuals = np.r_[ar1_noise(rng, 30_000, 2, 0), 2 * ar1_noise(rng, 30_000, 2, 0.5)]
    noise = noise_of(residuals, "auto", (0, 30_000))
    assert_allclose(noise.covariances[:, 0], [[1, 0], [4, 2]], atol=0.1)


@pytest.mark.parametrize("sfreq", [200, 600, 5000])
@pytest.mark.parametrize("band", [(1, 40), (8, 30), (60, 90)])
def test_cosines_keep_the_band_and_are_well_conditioned(sfreq, band):
    rng = np.random.default_rng(0)
    sos = signal.butter(8, band, "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sos, rng.standard_normal((120, 2 * sfreq)))[
        :, -sfreq // 20 :
    ]
    data, courses = cosine_components(noise, noise)
    assert data.shape[1] <= 10
    assert np.sum((noise - data @ courses) ** 2) < 0.1 * np.sum(noise**2)
    assert np.linalg.cond(data) < 1e3


def test_a_strong_response_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, smoothness=0)
    window = planted(rng, gain, [3, 90, 120], amplitude=50, rho=0)
    assert 0.3 < np.std(remove_strongest_fields(window, as_blocks(gain))) < 1
