"""The paper's noise in time, AR(1) or white, from the Lasso's residuals."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ..._solvers.dense import inverse_root
from ..._types import Array
from .lasso import LassoFit

_MAX_RHO = 1 - 1e-6
# What a strong response leaves in the residuals is not steady, so AR(1) can understate
# them by far. Once whitened, they may have only so many times its variance.
_MAX_MISFIT = 1.2


class TemporalNoise(NamedTuple):
    """The covariance between the samples of a channel."""

    variance: float
    correlations: Array  # (n_samples, n_samples)
    dof: float  # of the variance


def estimate_noise(fit: LassoFit, model: str) -> TemporalNoise:
    """Estimate the noise from the residuals, under ``"ar1"`` or ``"white"``."""
    residuals = fit.residuals
    dof = len(residuals) - fit.dof
    variance = max(np.median(np.sum(residuals**2, axis=0)) / dof, 1e-30)
    rho = _lag_correlation(residuals) if model == "ar1" else 0.0
    correlations = ar1_correlations(rho, residuals.shape[1])
    white = residuals @ inverse_root(correlations).T
    shown = np.mean(np.sum(white**2, axis=0)) / dof
    return TemporalNoise(max(variance, shown / _MAX_MISFIT), correlations, dof)


def _lag_correlation(residuals: Array) -> float:
    if residuals.shape[1] == 1:
        return 0.0
    norms = np.maximum(np.linalg.norm(residuals, axis=0), 1e-30)
    products = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=0)
    return float(np.median(products / (norms[1:] * norms[:-1])))


def ar1_correlations(rho: float, n_times: int) -> Array:
    """Return the correlations between the samples of AR(1) noise."""
    return np.asarray(toeplitz(np.clip(rho, -_MAX_RHO, _MAX_RHO) ** np.arange(n_times)))
