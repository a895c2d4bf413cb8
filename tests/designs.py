"""Small array problems for the tests of the kernels and the statistics."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from mne_ecdmtl._inference.adaptive.clusters import Clusters, Space, with_unit_power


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


def single_clusters(fields, geometry):
    """Return a space with these fields, (3, n_sources, n_rows), as a cluster each."""
    fields, (_, count, n_rows) = with_unit_power(np.float32(fields)), fields.shape
    prior, every = np.full(count, 1 / count), np.arange(count)
    in_rows = np.eye(n_rows), np.ones(n_rows), fields.swapaxes(0, 1), np.ones(count)
    space = Space(geometry, *in_rows, False, None, prior, False, None, None)
    return space, Clusters(every, fields, every, prior, 0)


def log_likelihood(covariance, data, prior_dof, n_rows=None):
    """Return the matrix normal's, with the covariance in time integrated out."""
    n_rows, n_dct = n_rows or len(data), data.shape[1]
    scatter = data.T @ np.linalg.solve(covariance, data)
    scatter += prior_dof * np.eye(n_dct)
    in_space, in_time = (np.linalg.slogdet(x).logabsdet for x in (covariance, scatter))
    return -n_dct / 2 * in_space - (n_rows + prior_dof) / 2 * in_time
