import numpy as np
import pytest
from celer import Lasso
from designs import as_blocks, smooth_gain
from numpy.testing import assert_allclose

from mne_ecdmtl._solvers.celer import CelerNodewise
from mne_ecdmtl._solvers.nodewise import Homotopy


def residuals_of(gain, fraction, width=1, solver=Homotopy, nodes=None):
    nodes = np.arange(gain.shape[1]) if nodes is None else nodes
    residuals, n_failed = solver(as_blocks(gain, width)).residuals(nodes, fraction)
    assert n_failed == 0
    return residuals


@pytest.mark.parametrize("fraction", [0.3, 0.01])
def test_residuals_are_celers(fraction):
    gain = smooth_gain(np.random.default_rng(0), n_features=100, smoothness=1)
    ours = residuals_of(gain, fraction)
    for node in range(0, 100, 20):
        others, column = np.delete(gain, node, axis=1), gain[:, node]
        penalty = fraction * np.abs(column @ others).max() / len(gain)
        lasso = Lasso(penalty, fit_intercept=False, tol=1e-12).fit(others, column)
        assert_allclose(ours[node], column - lasso.predict(others), atol=1e-6)


@pytest.mark.parametrize("width", [1, 3])
def test_both_solvers_leave_out_the_same_block(width):
    gain, nodes = smooth_gain(np.random.default_rng(1)), np.array([0, 4, 77, 149])
    theirs = residuals_of(gain, 0.05, width, CelerNodewise, nodes)
    assert_allclose(residuals_of(gain, 0.05, width)[nodes], theirs, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("smoothness", [0, 2, 6])
@pytest.mark.parametrize("fraction", [0.1, 0.001])
def test_largest_correlation_left_is_the_penalty(seed, smoothness, fraction):
    gain = smooth_gain(np.random.default_rng(seed), 40, 130, smoothness)
    off_diagonal = 1 - np.eye(130)
    left = np.abs(residuals_of(gain, fraction) @ gain) * off_diagonal
    largest = np.abs(gain.T @ gain) * off_diagonal
    assert_allclose(left.max(axis=1), fraction * largest.max(axis=1), rtol=1e-5)


def test_twins_orthogonal_and_empty_columns():
    gain = 2 * np.eye(4)[:, [0, 0, 0, 1, 2]] * [1, 1, -1, 1, 0]
    shares = np.array([0.1, 0.1, 0.1, 1, 1])
    assert_allclose(residuals_of(gain, 0.1), (gain * shares).T, atol=1e-12)
