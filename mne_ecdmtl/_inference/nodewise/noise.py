"""The temporal covariance of the noise, from the Lasso's residuals."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from .lasso import LassoFit

_MAX_RHO = 1 - 1e-6


class Noise(NamedTuple):
    """A covariance between tasks for each group of rows."""

    covariances: np.ndarray  # (n_groups, n_tasks, n_tasks)
    dofs: np.ndarray  # (n_groups,)
    group_starts: np.ndarray
    is_full: bool  # whether every entry was estimated, which changes the test's law

    def pooled(self) -> np.ndarray:
        """Return the covariance over all groups."""
        mean: np.ndarray = self.covariances.T @ self.dofs / self.dofs.sum()
        return mean


def estimate_noise(
    fit: LassoFit, blocks: np.ndarray, group_starts: np.ndarray, model: str
) -> Noise:
    """Estimate the noise under ``"auto"``, ``"ar1"`` or ``"white"``."""
    if model == "auto":
        return _full_covariances(fit, blocks, group_starts)
    residuals = fit.residuals
    dof = len(residuals) - fit.dof
    variance = max(np.median(np.sum(residuals**2, axis=0)) / dof, 1e-30)
    rho = _lag_correlation(residuals) if model == "ar1" else 0.0
    covariance = variance * toeplitz(rho ** np.arange(residuals.shape[1]))
    return Noise(covariance[None], np.array([dof]), np.array([0]), is_full=False)


def _full_covariances(
    fit: LassoFit, blocks: np.ndarray, group_starts: np.ndarray
) -> Noise:
    """Let each sensor type have its own level and spectrum."""
    groups = np.split(fit.residuals, group_starts[1:])
    sizes = np.array([len(group) for group in groups])
    # A group gives up degrees of freedom as far as the fitted fields lie in it.
    energy = np.add.reduceat(
        np.sum(blocks[fit.support] ** 2, axis=(0, 1)), group_starts
    )
    used = fit.dof * energy / max(energy.sum(), 1)
    dofs = sizes - np.minimum(used, 0.75 * sizes)

    scatters = np.array([group.T @ group for group in groups])
    scatters += 1e-12 * scatters.max() * np.eye(scatters.shape[1])
    return Noise(scatters / dofs[:, None, None], dofs, group_starts, is_full=True)


def _lag_correlation(residuals: np.ndarray) -> float:
    if residuals.shape[1] == 1:
        return 0.0
    norms = np.maximum(np.linalg.norm(residuals, axis=0), 1e-30)
    products = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=0)
    rho = np.median(products / (norms[1:] * norms[:-1]))
    return float(np.clip(rho, -_MAX_RHO, _MAX_RHO))
