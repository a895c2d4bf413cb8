"""Debiasing one clustering's Lasso fit, and testing each of its clusters."""

from typing import NamedTuple

import numpy as np

from .clustering import Clustering
from .lasso import LassoFit
from .noise import Noise
from .tails import fisher_log_p, wilks_log_p


class ClusterTests(NamedTuple):
    """Uncorrected log p-values, and the debiased coefficients."""

    log_p: np.ndarray  # (n_clusters,)
    coef: np.ndarray  # (n_clusters, width, n_tasks)


def desparsify(
    clustering: Clustering,
    blocks: np.ndarray,
    scores: np.ndarray,
    fit: LassoFit,
    noise: Noise,
) -> ClusterTests:
    """Test what each cluster's scores see once the other clusters are subtracted."""
    padding = ~clustering.axes_used[:, :, None] * np.eye(blocks.shape[1])
    gains = _products(scores, blocks)
    seen = _multiply_blocks(scores, fit.residuals)
    seen[fit.support] += gains[fit.support] @ fit.coef
    coef = np.linalg.solve(gains + padding, seen)

    variances = _products(scores, scores) + padding

    whitened, dofs = _whiten_tasks(seen, scores, noise)
    effects = np.linalg.solve(variances, _products(whitened, seen))
    n_axes = np.maximum(clustering.axes_used.sum(axis=1), 1)
    log_p = wilks_log_p if noise.is_full else fisher_log_p
    return ClusterTests(log_p(effects, n_axes, seen.shape[2], dofs), coef)


def _whiten_tasks(
    seen: np.ndarray, scores: np.ndarray, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Divide by the noise covariance, and return its degrees of freedom too."""
    if len(noise.dofs) == 1:
        whitened = _multiply_blocks(seen, np.linalg.inv(noise.covariances[0]))
        return whitened, np.full(len(seen), noise.dofs[0])
    # A score picks up each sensor type's noise as far as it lies on that type.
    groups = np.split(scores, noise.group_starts[1:], axis=2)
    shares = np.transpose([np.einsum("cwn,cwn->c", group, group) for group in groups])
    shares += 1e-300
    shares /= shares.sum(axis=1, keepdims=True)
    covariances = np.tensordot(shares, noise.covariances, axes=1)
    levels = shares * np.trace(noise.covariances, axis1=1, axis2=2)
    satterthwaite = levels.sum(axis=1) ** 2 / np.sum(levels**2 / noise.dofs, axis=1)
    return np.linalg.solve(covariances, seen.mT).mT, satterthwaite


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the inner products between the rows of each pair of blocks."""
    products: np.ndarray = np.vecdot(left[:, :, None], right[:, None])
    return products


def _multiply_blocks(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return ``blocks @ matrix`` through a single BLAS call."""
    product: np.ndarray = blocks.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*blocks.shape[:2], -1)
