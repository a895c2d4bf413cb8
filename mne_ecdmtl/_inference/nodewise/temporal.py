"""A few temporal components that hold a window's noise, and so its signal.

Filtered samples are nearly redundant, and their covariance cannot be inverted. The
cosines inside the noise's band lose little and are close to independent.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

_MAX_FIELDS = 25
_MAX_COMPONENTS = 10
_ROWS_A_COMPONENT = 10
# Noise power, relative to the passband's, that counts as inside it, and as absent.
_PASSBAND, _STOPBAND = 0.15, 0.01


class Components(NamedTuple):
    """A window as ``data @ courses``: (n_rows, n_tasks) by (n_tasks, n_times)."""

    data: np.ndarray
    courses: np.ndarray


def sample_components(window: np.ndarray) -> Components:
    """Keep the samples as they are, but for their unit."""
    level = np.sqrt(np.mean(window**2))
    return Components(
        np.ascontiguousarray(window / level), level * np.eye(window.shape[1])
    )


def remove_strongest_fields(window: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Project out, one by one, the few columns that explain most of a window."""
    columns, n_rows = blocks.reshape(-1, len(window)), len(window)
    n_steps = min(_MAX_FIELDS, n_rows // 4, len(columns))
    basis, correlations = np.zeros((n_steps, n_rows)), columns @ window
    # What is left of each column, with a margin for those that are used up.
    squared_norms = np.vecdot(columns, columns) + 1e-3 * n_rows
    for step in range(n_steps):
        best = columns[np.argmax(np.vecdot(correlations, correlations) / squared_norms)]
        new = best - (basis @ best) @ basis
        if new @ new < 1e-6 * n_rows:
            break
        basis[step] = new / np.linalg.norm(new)
        overlaps = columns @ basis[step]
        correlations -= np.outer(overlaps, basis[step] @ window)
        squared_norms -= overlaps**2
    remainder: np.ndarray = window - basis.T @ (basis @ window)
    return remainder


def cosine_components(window: np.ndarray, noise: np.ndarray) -> Components:
    """Keep the cosines in the band of a rough ``noise`` sample, in its units."""
    spectrum = dct(window, norm="ortho")
    # TemporalNoise-free data can leave nothing at all in the sample.
    noise = np.vstack([dct(noise, norm="ortho"), 1e-4 * spectrum])
    power = np.mean(noise**2, axis=0)
    band = _noise_band(
        power, min(_MAX_COMPONENTS, round(len(window) / _ROWS_A_COMPONENT))
    )

    levels = np.sqrt(power[band])
    selection = np.zeros((len(band), len(power)))
    selection[np.arange(len(band)), band] = levels
    data, courses = spectrum[:, band] / levels, idct(selection, norm="ortho")

    # In a narrow band, some sums of cosines hold next to no noise.
    _, strengths, axes = np.linalg.svd(noise[:, band] / levels, full_matrices=False)
    axes = axes[strengths**2 >= _STOPBAND * len(noise)]
    if len(axes) < len(band):
        data, courses = data @ axes.T, axes @ courses
    return Components(np.ascontiguousarray(data), courses)


def _noise_band(power: np.ndarray, n_most: int) -> np.ndarray:
    # The strongest component may be an offset, so the second sets the level.
    level = max(np.sort(power)[-2:][0], 1e-12 * power.max())
    passband = np.flatnonzero(power >= _PASSBAND * level)
    band = np.flatnonzero(power[: passband[-1] + 1] >= _STOPBAND * level)
    # Evoked responses are slow: keep the lowest, but skip the skirt of a high band.
    skipped = np.clip(len(band) - n_most, 0, np.searchsorted(band, passband[0]))
    return band[skipped : skipped + n_most]
