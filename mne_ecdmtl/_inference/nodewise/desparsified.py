"""The paper's Algorithm 1 after the Lasso: the noise in time, and the F tests."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Array
from ..noise.inputs import Channels
from .ensemble import Clustering
from .lasso import LassoFit
from .sampling import ar1_correlations

# A cluster's mean is only near its sources' fields. The paper neglects the difference
# (its assumption A2), which in a strong response stands above the noise, and is fitted
# by distant clusters. So the noise counts as at least this share of the fitted power.
_COMPRESSION_LOSS = 1 / 30
# Each electrode's forward is off by this share of the response. Real EEG noise is
# smooth, so once it is whitened, such fine detail can stand far above it.
_ELECTRODE_ERROR = 0.1


class TemporalNoise(NamedTuple):
    """The covariance between the samples of a row."""

    variance: float
    correlations: Array  # (n_samples, n_samples)
    dof: float  # of the variance


def estimate_noise(fit: LassoFit, model: str) -> TemporalNoise:
    """Estimate the noise from the residuals, under ``"ar1"`` or ``"white"``."""
    residuals = fit.residuals
    dof = len(residuals) - fit.dof
    variance = max(np.median(np.sum(residuals**2, axis=0)) / dof, 1e-30)
    rho = _lag_correlation(residuals) if model == "ar1" else 0.0
    return TemporalNoise(variance, ar1_correlations(rho, residuals.shape[1]), dof)


def _lag_correlation(residuals: Array) -> float:
    if residuals.shape[1] == 1:
        return 0.0
    norms = np.maximum(np.linalg.norm(residuals, axis=0), 1e-30)
    products = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=0)
    return float(np.median(products / (norms[1:] * norms[:-1])))


class Uncertainty(NamedTuple):
    """What the paper takes as exact, and a recording does not give exactly."""

    whitening_dof: float = np.inf  # with which the noise is known along a score
    channels: Channels | None = None


class ClusterTests(NamedTuple):
    """Uncorrected log p-values, and the debiased coefficients."""

    log_p: Array  # (n_clusters,)
    coef: Array  # (n_clusters, width, n_samples)


class Scores:
    """One clustering's score vectors, with the products that no window changes."""

    def __init__(
        self,
        clustering: Clustering,
        blocks: Array,
        vectors: Array,
        uncertainty: Uncertainty,
    ) -> None:
        self._vectors = vectors = vectors.astype(float)
        padding = ~clustering.axes_used[:, :, None] * np.eye(blocks.shape[1])
        self._gains = _products(vectors, blocks)
        self._inverse_gains = np.linalg.inv(self._gains + padding)
        self._variances = _products(vectors, vectors) + padding
        self._n_axes = np.maximum(clustering.axes_used.sum(axis=1), 1)
        self._is_clustered = len(blocks) < len(clustering.labels)
        self._whitening_dof, channels = uncertainty
        self._electrodes = None
        if channels is not None and channels.is_eeg.any():
            weights = _multiply_blocks(vectors, channels.to_rows[:, channels.is_eeg])
            from_rows = channels.from_rows[channels.is_eeg]
            self._electrodes = from_rows, _products(weights, weights)

    def desparsify(
        self, data: Array, fit: LassoFit, noise: TemporalNoise
    ) -> ClusterTests:
        """Test what each cluster's scores see once the others are subtracted."""
        seen = _multiply_blocks(self._vectors, fit.residuals)
        seen[fit.support] += self._gains[fit.support] @ fit.coef
        white = _multiply_blocks(seen, np.linalg.inv(noise.correlations))
        variances = self._variance(data - fit.residuals, noise.variance)
        ratios = np.linalg.solve(variances, _products(white, seen))
        log_p = fisher_log_p(
            np.trace(ratios, axis1=1, axis2=2),
            self._n_axes * seen.shape[2],
            min(noise.dof, self._whitening_dof),
        )
        return ClusterTests(log_p, self._inverse_gains @ seen)

    def _variance(self, fitted: Array, noise_variance: float) -> Array:
        """Return each cluster's: the paper's, or more if the response is strong."""
        floor = self._is_clustered * _COMPRESSION_LOSS * np.mean(fitted**2)
        variances: Array = max(noise_variance, floor) * self._variances
        if self._electrodes is not None:
            from_rows, gains = self._electrodes
            variances += (
                _ELECTRODE_ERROR**2 * np.mean((from_rows @ fitted) ** 2) * gains
            )
        return variances


def fisher_log_p(squares: Array, n_terms: Array, dof: float) -> Array:
    """Return the F test's log p, for sums of so many standardised squares."""
    log_x, a, b = -np.log1p(np.maximum(squares, 0) / dof), dof / 2, n_terms / 2
    cdf = special.betainc(a, b, np.exp(log_x))
    tiny = cdf < 1e-280
    log_cdf = np.log(np.where(tiny, 1, cdf))
    if tiny.any():
        log_x, b = log_x[tiny], b[tiny]
        log_cdf[tiny] = (
            a * log_x
            + b * np.log1p(-np.exp(log_x))
            - np.log(a)
            - special.betaln(a, b)
            + np.log(special.hyp2f1(a + b, 1, a + 1, np.exp(log_x)))
        )
    return np.asarray(log_cdf)


def _products(left: Array, right: Array) -> Array:
    """Return the inner products between the rows of each pair of blocks."""
    products: Array = np.vecdot(left[:, :, None], right[:, None])
    return products


def _multiply_blocks(blocks: Array, matrix: Array) -> Array:
    """Return ``blocks @ matrix`` through a single BLAS call."""
    product: Array = blocks.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*blocks.shape[:2], -1)
