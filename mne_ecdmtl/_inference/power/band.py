"""A band of frequencies, and the tapers that take it out of a stretch of samples."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ..._types import Array
from .. import constants


class Passband(NamedTuple):
    """The frequencies to test, and the highest that the data hold, all in Hz."""

    fmin: float
    fmax: float
    lowpass: float
    sfreq: float

    @property
    def shortest(self) -> float:
        """The seconds that hold a cycle, and a taper that stays within the band."""
        return max(1 / self.fmin, 2 / (self.fmax - self.fmin))

    def coefficients(self, samples: Array) -> Array:
        """Return the band's part of (..., n_times), on orthonormal time courses."""
        pieces = self._pieces(samples)
        seen = pieces @ _waves(self, pieces.shape[1])
        return np.asarray(seen.reshape(*samples.shape[:-1], -1))

    def leaked(self, samples: Array) -> Array:
        """Return how much of those coefficients' power comes from other frequencies."""
        pieces = self._pieces(samples)
        length = pieces.shape[1]
        # Hann's taper keeps nearly all of a frequency within one step of it.
        frequencies, densities = signal.periodogram(
            pieces, self.sfreq, "hann", 2 * length, "linear"
        )
        away = np.abs(frequencies - frequencies.clip(self.fmin, self.fmax))
        gains = np.sum(
            np.abs(fft.rfft(_waves(self, length).T, 2 * length)) ** 2, axis=0
        )
        powers = densities @ (gains * (away > self.sfreq / length)) * frequencies[1]
        return np.asarray(powers.reshape(*samples.shape[:-1], -1).sum(axis=-1))

    def _pieces(self, samples: Array) -> Array:
        """Cut long stretches, or the work would grow as the square of their length."""
        n_times, width = samples.shape[-1], self.fmax - self.fmin
        longest = max(constants.MAX_TAPERS / width, 4 * self.shortest) * self.sfreq
        count = int(np.ceil(n_times / longest))
        return samples[..., : n_times - n_times % count].reshape(-1, n_times // count)


@lru_cache(4)
def _waves(band: Passband, n_times: int) -> Array:
    """Return orthonormal time courses that span the band, (n_times, n_waves).

    They are Slepian's tapers, carried to the band's centre. The last that would fit
    leaks into the neighbouring bands, and is left out.
    """
    product = (band.fmax - band.fmin) * n_times / band.sfreq
    tapers = signal.windows.dpss(n_times, product / 2, max(int(product - 3 / 4), 1))
    phases = np.pi * (band.fmin + band.fmax) * np.arange(n_times) / band.sfreq
    waves = np.vstack([tapers * np.cos(phases), tapers * np.sin(phases)])
    # An offset or a drift can be a million times a rhythm's power.
    waves = signal.detrend(waves)
    # Their singular values are nearly equal, and LAPACK's usual SVD can fail on that.
    powers, mixing = np.linalg.eigh(waves @ waves.T)
    kept = powers > constants.ROUNDING * powers[-1]
    return np.asarray(waves.T @ mixing[:, kept] / np.sqrt(powers[kept]))
