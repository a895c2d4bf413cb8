"""Gaussian noise with a given spectrum and covariance."""

import mne
import numpy as np
from scipy import signal

from .._prepare.names import rows_of
from .._types import Array

_Band = tuple[float | None, float | None]


def unit_noise(
    shape: tuple[int, ...],
    noise: str,
    rho: float,
    band: _Band,
    sfreq: float,
    rng: np.random.Generator,
) -> Array:
    """Return independent stationary series of unit variance, one a row."""
    if noise == "filtered":
        taps = _unit_filter(band, sfreq)
        white = rng.standard_normal((shape[0], shape[1] + len(taps) - 1))
        return np.asarray(signal.fftconvolve(white, taps[None], "valid", axes=1))
    white = rng.standard_normal(shape)
    if noise == "white":
        return white
    # The first sample keeps its unit variance, so there is no transient.
    white[:, 1:] *= np.sqrt(1 - rho**2)
    return np.asarray(signal.lfilter([1.0], [1.0, -rho], white))


def _unit_filter(band: _Band, sfreq: float) -> Array:
    pair = np.array(band, object)
    edges = [edge for edge in pair.flat if edge is not None]
    if pair.shape != (2,) or not (np.diff([0, *edges, sfreq / 2]) > 0).all():
        raise ValueError(
            f"band must be (l_freq, h_freq) with 0 < l_freq < h_freq < {sfreq / 2:g} "
            f"Hz, and None for an open end, got {band!r}."
        )
    taps: Array = mne.filter.create_filter(None, sfreq, *band, verbose=False)
    return taps / float(np.linalg.norm(taps))


def color_noise(series: Array, cov: mne.Covariance, names: list[str]) -> Array:
    """Mix independent unit series so that they have the covariance."""
    rows = rows_of(names, cov.ch_names)
    matrix = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    if not np.isfinite(matrix).all():
        raise ValueError("noise_cov contains NaN or infinity; compute it again.")
    # In their own units, EEG's rounding errors would drown the magnetometers.
    scale = np.sqrt(np.abs(np.diag(matrix)), dtype=float)
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    if values[0] < -1e-4 * values[-1]:
        raise ValueError("noise_cov is not positive semi-definite; compute it again.")
    # The symmetric root does not depend on the eigenvectors' arbitrary signs.
    root = np.sqrt(np.maximum(values, 0))
    colored: Array = scale[:, None] * ((vectors * root) @ (vectors.T @ series))
    return colored
