"""A window of each trial, beside its baseline, and the power that it has in a band."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from ..linear_model import LinearModel
from ..noise.covariance import choose_weight, fit_mixture, sample_covariance, shrink
from ..noise.dependence import drift_inflation
from ..noise.inputs import ExchangeabilityBlocks
from .band import Passband


class Segments(NamedTuple):
    """Equally long parts of the trials, which are in the order of time.

    A trial's value is the sum of its segments' log powers, each times its share.
    """

    samples: Array  # (n_trials, n_segments, rank, n_times)
    shares: Array  # they add up to 1 over the window, and to -1 over a baseline
    model: LinearModel
    band: Passband

    @classmethod
    def cut(
        cls, data: Array, spans: list[slice], model: LinearModel, band: Passband
    ) -> "Segments":
        """Cover a window and any baseline with segments as long as the shorter.

        The logarithm of a power has a bias, which only equal lengths cancel.
        """
        length = min(each.stop - each.start for each in spans)
        starts, shares = [], []
        for span, sign in zip(spans, (1, -1), strict=False):
            # A sample more is a matter of rounding.
            count = max(-(-(span.stop - span.start - 1) // length), 1)
            starts += np.linspace(
                span.start, span.stop - length, count, dtype=int
            ).tolist()
            shares += [sign / count] * count
        samples = np.stack([data[..., x : x + length] for x in starts], axis=1)
        return cls(samples, np.array(shares), model, band)

    def coefficients(self) -> Array:
        """Return the band, (n_trials, n_segments, rank, n_waves)."""
        return self.band.coefficients(self.samples)

    def covariance(self) -> Array:
        """Return the band's spatial one, in the mean trial less any baseline."""
        band = self.coefficients()
        products = np.einsum("isrw,s,isqw->rq", band, self.shares, band, optimize=True)
        return np.asarray(products / len(band))

    def powers(self, weights: Array) -> Array:
        """Return a filter's mean square in the band, (n_trials, n_segments)."""
        seen = self.band.coefficients(weights @ self.samples)
        return np.asarray(np.sum(seen**2, axis=2) / self.samples.shape[3])

    def spectra(self, weights: Array) -> tuple[Array, Array]:
        """Return frequencies, and a filter's power density in each trial's segments."""
        sfreq, n_times = self.band.sfreq, self.samples.shape[3]
        length = min(n_times, round(max(sfreq, 2 * self.band.shortest * sfreq)))
        frequencies, densities = signal.welch(
            weights @ self.samples,
            sfreq,
            nperseg=length,
            nfft=2 * length,
            detrend="linear",
        )
        kept = (frequencies >= sfreq / length) & (frequencies < self.band.lowpass)
        return frequencies[kept], densities[..., kept]

    def score(self, powers: Array) -> float:
        """Return the effect on the logarithm of some powers, in standard errors."""
        values = self.model.null_residuals(np.log(powers + 1e-300) @ self.shares)
        spread = np.linalg.norm(self.model.weights) * np.sqrt(np.mean(values**2))
        return float(self.model.weights @ values / max(spread, 1e-300))

    def standard_error(self, values: Array) -> float:
        """Return that of the effect on one value a trial."""
        variance = ExchangeabilityBlocks(self.model, np.arange(len(values))).variance(
            values
        )
        inflation = drift_inflation(self.model, values[:, None])
        return float(np.sqrt(variance * (1 if inflation is None else inflation[0])))


def whiten_band(coefficients: Array, parts: Array) -> tuple[Array, Array]:
    """Return a whitener from all segments, which no permutation changes.

    Their sample covariance is shrunk toward a mixture of ``parts``, with loud segments
    tamed. That mixture, as the whitener leaves it, comes second.
    """
    smooth = fit_mixture(sample_covariance(coefficients), parts)
    whitener = inverse_root(smooth)
    folds = np.arange(len(coefficients)) % constants.N_FOLDS
    for _ in range(2):
        levels = np.mean((whitener @ coefficients) ** 2, axis=(2, 3), keepdims=True)
        even = coefficients / np.sqrt(levels.clip(constants.ROUNDING * levels.max()))
        observed = sample_covariance(even)
        smooth = fit_mixture(observed, parts)
        weight = choose_weight(
            [
                (
                    smooth,
                    sample_covariance(even[folds != k]),
                    sample_covariance(even[folds == k]),
                )
                for k in range(constants.N_FOLDS)
            ]
        )
        whitener = inverse_root(shrink(smooth, observed, weight))
    return whitener, whitener @ smooth @ whitener.T
