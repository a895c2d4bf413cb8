"""The noise of one trial, as arrays of shape (n_channels, n_times)."""

from collections.abc import Callable

import mne
import numpy as np
from scipy.linalg import orth, toeplitz

from ..harness.data import sample_recording
from .heads import Head

Noise = Callable[[np.random.Generator], np.ndarray]

_BANDS = {"low-passed": (None, 40.0), "band-passed": (8.0, 30.0)}
_PAPER_CORRELATION, _SLOW_CORRELATION, _SLOW_EEG_SCALE = 0.3, 0.9, 3


def make_noise(kind: str, head: Head, n_times: int) -> Noise:
    """Return a function that draws noise.

    ``kind`` is "low-passed", "band-passed", "white", "ar1" (the paper's), "recorded",
    or "slow EEG": low-passed, plus slow noise that the covariance lacks.
    """
    if kind == "recorded":
        return _recorded(head.info.ch_names, n_times)
    in_space, lags = matrix_root(head.covariance()), np.arange(n_times)
    if kind == "white":
        return _gaussian(in_space, 0.0**lags)
    if kind == "ar1":
        return _gaussian(in_space, _PAPER_CORRELATION**lags)
    if kind == "slow EEG":
        eeg = np.array(head.info.get_channel_types())[:, None] == "eeg"
        slow = _gaussian(_SLOW_EEG_SCALE * eeg * in_space, _SLOW_CORRELATION**lags)
        usual = make_noise("low-passed", head, n_times)
        return lambda rng: usual(rng) + slow(rng)
    taps = mne.filter.create_filter(None, head.info["sfreq"], *_BANDS[kind])
    overlaps = np.correlate(np.pad(taps, (0, n_times - 1)), taps)
    return _gaussian(in_space, overlaps / overlaps[0])


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that gives white noise this covariance."""
    # In their own units, EEG's rounding errors would drown the magnetometers.
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root does not depend on the eigenvectors' arbitrary signs.
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


def projector(info: mne.Info) -> np.ndarray:
    """Return the matrix that applies the projectors to these channels."""
    vectors = []
    for proj in info["projs"]:
        for row in proj["data"]["data"]:
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vectors.append([weights.get(name, 0.0) for name in info.ch_names])
    basis = orth(np.array([np.zeros(info["nchan"]), *vectors]).T)
    # Rounding must not leak volts into teslas.
    eeg = np.array(info.get_channel_types()) == "eeg"
    return (np.eye(len(basis)) - basis @ basis.T) * (eeg[:, None] == eeg)


def _gaussian(in_space: np.ndarray, correlations: np.ndarray) -> Noise:
    in_time = matrix_root(toeplitz(correlations))
    shape = len(in_space), len(in_time)
    return lambda rng: in_space @ (rng.standard_normal(shape) @ in_time.T)


def _recorded(names: list[str], n_times: int) -> Noise:
    """Mix random stretches of the sample subject's four baselines, with random signs.

    They last 0.8 s in all, so runs share their noise and are not independent.
    """
    baselines = [
        evoked.get_data(names, tmax=0) * np.sqrt(evoked.nave)
        for evoked in sample_recording()[0]
    ]

    def draw(rng: np.random.Generator) -> np.ndarray:
        total = np.zeros((len(names), n_times))
        for baseline in baselines:
            start = rng.integers(baseline.shape[1] - n_times + 1)
            total += rng.choice([-1, 1]) * baseline[:, start : start + n_times]
        return total / np.sqrt(len(baselines))

    return draw
