"""Resampling a window until AR(1) describes its noise.

Samples that are filtered far below their rate are nearly redundant. AR(1) then
understates the noise of the slow time courses, and noise alone gives tiny p-values.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, dctn, idct
from scipy.linalg import toeplitz

from ..._types import Array
from ..noise.inputs import stretch_starts

# The paper's advice: samples 5 to 10 ms apart, and no more than ten in a window.
_FINE_SPACING, _COARSE_SPACING, _MAX_SAMPLES = 0.005, 0.01, 10
# A window with fewer coarse samples than this takes finer ones.
_USUAL_SAMPLES = 5
# At no frequency may the noise have more than so many times the power that AR(1) says.
_MAX_EXCESS = 1.4
# A frequency with less than this share of the expected power is filtered out.
_STOPBAND = 0.4
_MAX_RHO = 1 - 1e-6


class Sampling(NamedTuple):
    """The band to keep, as the orders of a window's discrete cosine transform."""

    first: int
    n_samples: int

    def matrix(self, n_times: int) -> Array:
        """Return orthonormal rows, (n_samples, n_times), that make the new samples."""
        cosines = dct(np.eye(n_times), axis=0, norm="ortho")
        kept = cosines[self.first : self.first + self.n_samples]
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

    ``noise`` holds rows with little of the response, over all of its samples. They
    show the filters even where the file's header does not.
    """
    starts = stretch_starts(np.count_nonzero(noise, axis=0) > 0, n_times)
    if not len(starts):
        return widest
    cosines = dct(noise[:, starts[:, None] + np.arange(n_times)], norm="ortho")
    power = np.median(np.mean(cosines**2, axis=0), axis=0)
    first, stop = widest.first, widest.first + widest.n_samples
    # Any two samples of steady noise are AR(1).
    while stop - first > 2 and not _is_ar1(power[first:stop], cosines[..., 0].size):
        if power[first] < power[stop - 1]:
            first += 1
        else:
            stop -= 1
    return Sampling(first, stop - first)


def _is_ar1(power: Array, n_draws: int) -> bool:
    """Say whether the powers of some cosines are those of AR(1), but for chance."""
    count = len(power)
    covariance = idct(idct(np.diag(power), axis=0, norm="ortho"), norm="ortho")
    rho = np.mean(covariance.diagonal(1)) / max(power.mean(), 1e-300)
    expected = dctn(ar1_correlations(rho, count), norm="ortho").diagonal()
    ratios = power / max(power.mean(), 1e-300) / expected
    # Of so many powers, each a mean of so many squares, the largest is this high.
    by_chance = 1 + 2 * np.sqrt(np.log(count) / n_draws)
    in_passband = ratios[[0, -1]].min() >= _STOPBAND
    return bool(in_passband and ratios.max() <= _MAX_EXCESS * by_chance)


def ar1_correlations(rho: float, n_times: int) -> Array:
    """Return the correlations between the samples of AR(1) noise."""
    return np.asarray(toeplitz(np.clip(rho, -_MAX_RHO, _MAX_RHO) ** np.arange(n_times)))
