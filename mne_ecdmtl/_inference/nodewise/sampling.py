"""Resampling a window until AR(1) describes its noise.

Samples that are filtered far below their rate are nearly redundant. AR(1) then
understates the noise of the slow time courses, and noise alone gives tiny p-values.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import eigvalsh

from ..._types import Array
from ..noise.inputs import stretch_starts
from .temporal import ar1_correlations

# The paper's advice: samples 5 to 10 ms apart, and no more than ten in a window.
_FINE_SPACING, _COARSE_SPACING, _MAX_SAMPLES = 0.005, 0.01, 10
# A window with fewer coarse samples than this takes finer ones.
_USUAL_SAMPLES = 5
# No time course may have more than so many times the noise that AR(1) says.
_MAX_EXCESS = 1.4
# One with less than this share of it was filtered out.
_STOPBAND = 0.4


class Sampling(NamedTuple):
    """The band to keep, as the orders of a window's discrete cosine transform."""

    first: int
    n_samples: int

    def matrix(self, n_times: int) -> Array:
        """Return the orthonormal basis, (n_samples, n_times), of the new samples."""
        basis = dct(np.eye(n_times), axis=0, norm="ortho")
        kept = basis[self.first : self.first + self.n_samples]
        return np.asarray(idct(kept, axis=0, norm="ortho"))

    def band(self, n_times: int) -> Array:
        """Return the band's limits, in cycles a sample."""
        return np.divide([self.first, self.first + self.n_samples], 2 * n_times)


def advised_sampling(n_times: int, sfreq: float, highpass: float) -> Sampling:
    """Take as many samples as the paper would, of the band above the high-pass."""
    fine, coarse = (
        round(n_times / sfreq / x) for x in (_FINE_SPACING, _COARSE_SPACING)
    )
    count = max(min(fine, max(coarse, _USUAL_SAMPLES), _MAX_SAMPLES, n_times), 1)
    return Sampling(min(int(2 * n_times * highpass / sfreq), n_times - count), count)


def choose_sampling(noise: Array, n_times: int, widest: Sampling) -> Sampling:
    """Narrow a band, from its weaker end, until AR(1) describes its noise.

    ``noise`` holds channels with little of the response, over all of its samples. They
    show the filters even where the file's header does not.
    """
    starts = stretch_starts(np.count_nonzero(noise, axis=0) > 0, n_times)
    if not len(starts):
        return widest
    coefficients = dct(noise[:, starts[:, None] + np.arange(n_times)], norm="ortho")
    # Each stretch counts alike, so that none with a response or an artefact decides.
    sizes = np.linalg.norm(coefficients, axis=(0, 2), keepdims=True)
    draws = (coefficients / np.maximum(sizes, 1e-300)).reshape(-1, n_times)
    first, stop = widest.first, widest.first + widest.n_samples
    # Any two samples of steady noise are AR(1).
    while stop - first > 2 and not _is_ar1(draws[:, first:stop]):
        if np.linalg.norm(draws[:, first]) < np.linalg.norm(draws[:, stop - 1]):
            first += 1
        else:
            stop -= 1
    return Sampling(first, stop - first)


def _is_ar1(coefficients: Array) -> bool:
    """Say whether some DCT coefficients are those of AR(1) noise, but for chance."""
    n_draws, count = coefficients.shape
    samples = idct(coefficients, norm="ortho")
    covariance = samples.T @ samples / max(np.sum(samples**2) / count, 1e-300)
    # Steady noise is the same backwards, which halves what there is to estimate.
    covariance = (covariance + covariance[::-1, ::-1]) / 2
    model = ar1_correlations(np.mean(covariance.diagonal(1)), count)
    ratios = eigvalsh(covariance, model)
    by_chance = (1 + np.sqrt(count / 2 / n_draws)) ** 2
    return bool(ratios[0] >= _STOPBAND and ratios[-1] <= _MAX_EXCESS * by_chance)
