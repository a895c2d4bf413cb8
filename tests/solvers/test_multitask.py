import numpy as np
import pytest
from designs import as_blocks, planted, smooth_gain
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskLassoCV

from mne_ecdmtl._inference.nodewise.lasso import PENALTY_GRID, choose_penalty, fit_lasso
from mne_ecdmtl._solvers import celer, multitask


def problem(seed, width=1, n_times=4, smoothness=1.5):
    rng = np.random.default_rng(seed)
    gain = smooth_gain(rng, smoothness=smoothness)
    data = planted(rng, gain, [20, 70, 71], n_times=n_times)
    correlations = (gain.T @ data).reshape(-1, width * n_times)
    largest = np.linalg.norm(correlations, axis=1).max() / len(gain)
    return gain, data, largest


def solve(module, gain, data, penalty, width=1):
    coef = np.zeros((gain.shape[1] // width, width, data.shape[1]))
    assert module.solve_multitask(as_blocks(gain, width), data, penalty, coef, 1e-8)
    return coef


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("n_times", [1, 6])
@pytest.mark.parametrize("smoothness", [0, 1.5, 8])
@pytest.mark.parametrize("fraction", [0.5, 0.01])
def test_duality_gap_is_closed(width, n_times, smoothness, fraction):
    gain, data, largest = problem(width, width, n_times, smoothness)
    n_rows, penalty = len(gain), fraction * largest
    coef = solve(multitask, gain, data, penalty, width)
    residuals = data - gain @ coef.reshape(-1, n_times)
    primal = np.sum(residuals**2) / (2 * n_rows)
    primal += penalty * np.linalg.norm(coef, axis=(1, 2)).sum()
    pulls = np.linalg.norm((gain.T @ residuals).reshape(len(coef), -1), axis=1)
    feasible = residuals / max(1, pulls.max() / (n_rows * penalty))
    dual = (np.sum(data**2) - np.sum((data - feasible) ** 2)) / (2 * n_rows)
    assert primal - dual < 1e-7 * primal


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("fraction", [0.5, 0.05])
def test_solution_is_celers(width, fraction):
    gain, data, largest = problem(0, width)
    ours = solve(multitask, gain, data, fraction * largest, width)
    theirs = solve(celer, gain, data, fraction * largest, width)
    assert ours.any()
    assert_allclose(ours, theirs, atol=1e-4)


def test_orthogonal_design_is_soft_thresholded():
    data = np.sqrt(2) * np.array([[3.0, 4.0], [0.3, 0.4]])
    coef = solve(multitask, np.sqrt(2) * np.eye(2), data, 1.0)
    assert_allclose(coef[:, 0], [[2.4, 3.2], [0, 0]])


def test_repeated_and_empty_columns_leave_the_fit_unchanged():
    gain, data, largest = problem(1)
    padded = np.c_[gain, gain, np.zeros((len(gain), 3))]
    fits = [g @ solve(multitask, g, data, largest / 20)[:, 0] for g in (gain, padded)]
    assert_allclose(*fits, atol=1e-5)


def test_unreachable_tolerance_is_reported():
    gain, data, largest = problem(0)
    coef = np.zeros((150, 1, 4))
    assert not multitask.solve_multitask(as_blocks(gain), data, largest / 2, coef, 0.0)


@pytest.mark.parametrize("seed", range(4))
def test_cross_validation_is_scikit_learns(monkeypatch, seed):
    gain, data, largest = problem(seed)
    fold = np.arange(len(gain)) % 5
    expected = MultiTaskLassoCV(
        alphas=largest * PENALTY_GRID,
        cv=[(fold != k, fold == k) for k in range(5)],
        fit_intercept=False,
        tol=1e-7,
        max_iter=100_000,
    ).fit(gain, data)
    monkeypatch.setattr("mne_ecdmtl._inference.nodewise.lasso._MAX_SUPPORT_SHARE", 1)
    fraction, _ = choose_penalty(as_blocks(gain), data, multitask.solve_multitask)
    fit = fit_lasso(as_blocks(gain), data, fraction, multitask.solve_multitask)
    assert fraction * largest == pytest.approx(expected.alpha_)
    assert_allclose(fit.residuals, data - expected.predict(gain), atol=1e-3)


def test_pruning_leaves_rows_to_the_noise_but_not_the_signal():
    gain, data, _ = problem(0, n_times=8)
    fit = fit_lasso(as_blocks(gain), data, 1e-3, multitask.solve_multitask)
    assert np.sum(fit.residuals**2) < 0.1 * np.sum(data**2)
    assert 0 < len(fit.support) <= len(gain) / 2
