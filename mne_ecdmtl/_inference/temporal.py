"""A few temporal components that hold a window's noise, and so its signal.

Filtered samples are nearly redundant, and their covariance cannot be inverted. The
cosines inside the noise's band lose little and are close to independent.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from .design import Design

_MAX_COMPONENTS = 10
_ROWS_A_COMPONENT = 6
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


def cosine_components(design: Design, window: np.ndarray) -> Components:
    """Keep the cosines in the noise's band, each in units of its noise."""
    spectrum = dct(window, norm="ortho")
    power = np.mean(design.quiet_part(spectrum) ** 2, axis=0)
    # Noise-free data can leave nothing at all in the quiet rows.
    power += 1e-8 * np.mean(spectrum**2, axis=0) + 1e-12 * np.mean(spectrum**2)
    band = _noise_band(power, min(_MAX_COMPONENTS, design.n_rows // _ROWS_A_COMPONENT))

    levels = np.sqrt(power[band])
    selection = np.zeros((len(band), len(power)))
    selection[np.arange(len(band)), band] = levels
    data, courses = spectrum[:, band] / levels, idct(selection, norm="ortho")

    _, strengths, axes = np.linalg.svd(data, full_matrices=False)
    axes = axes[strengths > 1e-5 * strengths[0]]
    if len(axes) < len(band):
        data, courses = data @ axes.T, axes @ courses
    return Components(np.ascontiguousarray(data), courses)


def _noise_band(power: np.ndarray, n_most: int) -> np.ndarray:
    # The strongest component may be an offset, so the second sets the level.
    level = np.sort(power)[-2:][0]
    passband = np.flatnonzero(power >= _PASSBAND * level)
    band = np.flatnonzero(power[: passband[-1] + 1] >= _STOPBAND * level)
    # Evoked responses are slow: keep the lowest, but skip the skirt of a high band.
    skipped = np.clip(len(band) - n_most, 0, np.searchsorted(band, passband[0]))
    return band[skipped : skipped + n_most]
