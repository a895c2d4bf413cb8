"""The paper's Algorithm 1 after the Lasso: the debiased estimate, and its F tests."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._solvers.dense import inverse_root
from ..._types import Array
from ..noise.inputs import Channels
from .ensemble import Clustering
from .lasso import LassoFit
from .temporal import TemporalNoise

# A cluster's mean is only near its sources' fields. The paper neglects the difference
# (its assumption A2), which in a strong response stands above the noise, and is fitted
# by distant clusters. So the noise counts as at least this share of the fitted power.
_COMPRESSION_LOSS = 1 / 8
# For each metre of the head's error, an electrode's forward is off by this share of the
# whole field's norm. Neighbours share that error, so more of them do not lessen it.
# Real EEG noise is smooth, so once it is whitened, such detail can stand far above it.
_ELECTRODE_ERROR = 1.5


class Uncertainty(NamedTuple):
    """What the paper takes as exact, and a recording does not give exactly."""

    whitening_dof: float = np.inf  # with which the noise is known along a score
    channels: Channels | None = None
    head_error: float = 0.0  # in metres
    n_emptied: float = 0.0  # by a movement's term; they say nothing of the noise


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
        self._whitening_dof, channels, head_error, self._emptied = uncertainty
        self._electrodes = None
        if channels is not None and channels.is_eeg.any():
            weights = _multiply_blocks(vectors, channels.to_white[:, channels.is_eeg])
            errors = (
                _ELECTRODE_ERROR * head_error * channels.from_white[channels.is_eeg]
            )
            self._electrodes = errors, _products(weights, weights)

    def desparsify(
        self, data: Array, fit: LassoFit, noise: TemporalNoise
    ) -> tuple[Array, Array]:
        """Test what each cluster's scores see once the others are subtracted.

        Return uncorrected log p-values, and the debiased coefficients.
        """
        seen = _multiply_blocks(self._vectors, fit.residuals)
        seen[fit.support] += self._gains[fit.support] @ fit.coef
        in_time = inverse_root(noise.correlations).T
        white = _multiply_blocks(seen, in_time)
        kept = 1 - self._emptied / len(data)
        level, dof = noise.variance / kept, noise.dof * kept
        variances = self._variance((data - fit.residuals) @ in_time, level)
        ratios = np.linalg.solve(variances, _products(white, white))
        log_p = fisher_log_p(
            np.trace(ratios, axis1=1, axis2=2),
            self._n_axes * seen.shape[2],
            min(dof, self._whitening_dof),
        )
        return log_p, self._inverse_gains @ seen

    def _variance(self, fitted: Array, noise_variance: float) -> Array:
        """Return each cluster's: the paper's, or more if the response is strong.

        The model's errors have the time courses of ``fitted``, so its power is taken
        after whitening in time, as the test sees it.
        """
        floor = self._is_clustered * _COMPRESSION_LOSS * np.mean(fitted**2)
        variances: Array = max(noise_variance, floor) * self._variances
        if self._electrodes is not None:
            errors, gains = self._electrodes
            variances += np.sum((errors @ fitted) ** 2) / fitted.shape[1] * gains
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
    """Return the inner products between the fields of each pair of blocks."""
    products: Array = np.vecdot(left[:, :, None], right[:, None])
    return products


def _multiply_blocks(blocks: Array, matrix: Array) -> Array:
    """Return ``blocks @ matrix`` through a single BLAS call."""
    product: Array = blocks.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*blocks.shape[:2], -1)
