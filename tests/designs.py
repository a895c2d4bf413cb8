"""Small array problems for the tests of the kernels and the statistics."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d


def smooth_gain(rng, n_rows=60, n_features=150, smoothness=1.5):
    """Columns of unit mean square, each correlated with its neighbours."""
    gain = rng.standard_normal((n_rows, n_features))
    if smoothness:
        gain = gaussian_filter1d(gain, smoothness, axis=1)
    return gain / np.sqrt(np.mean(gain**2, axis=0))


def as_blocks(gain, width=1):
    return np.ascontiguousarray(gain.T).reshape(-1, width, len(gain))


def chain(n_features):
    return sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n_features,) * 2)


def ar1_noise(rng, n_rows, n_times, rho):
    lags = np.abs(np.subtract.outer(np.arange(n_times), np.arange(n_times)))
    return rng.standard_normal((n_rows, n_times)) @ np.linalg.cholesky(rho**lags).T


def planted(rng, gain, features, amplitude=2.0, n_times=4, rho=0.3):
    courses = amplitude * (1 + 0.3 * rng.standard_normal((len(features), n_times)))
    return gain[:, features] @ courses + ar1_noise(rng, len(gain), n_times, rho)
