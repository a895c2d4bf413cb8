"""Trials with rhythms whose power differs between the conditions "a" and "b"."""

import mne
import numpy as np
from helpers import LEFT, nearest
from scipy import fft

from mne_ecdmtl import apply_ecdmtl_power

SFREQ, ALPHA = 128, {"fmin": 8, "fmax": 13}
A_LESS_B = {"a": 1, "b": -1}


def oscillation(shape, rng, band=(9, 12)):
    """Return noise in a band, with a mean square of 1 and no phase in common."""
    frequencies = fft.rfftfreq(4 * shape[-1], 1 / SFREQ)
    kept = (frequencies >= band[0]) & (frequencies <= band[1])
    white = rng.normal(size=(*shape[:-1], 4 * shape[-1]))
    return fft.irfft(kept * fft.rfft(white))[..., : shape[-1]] / np.sqrt(kept.mean())


def field_at(forward, position=LEFT):
    """Return the field of 1 nA·m along the normal, by channel name."""
    fixed = mne.convert_forward_solution(forward, force_fixed=True)["sol"]
    column = 1e-9 * fixed["data"][:, nearest(forward, position)]
    return dict(zip(fixed["row_names"], column, strict=True))


def trials(head, sources=(), counts=(30, 30), seconds=1, tmin=0, seed=0, kind=None):
    """Return epochs of the head's noise in a random order, with some sources.

    A source is a position, and its nA·m as a pair for a and b, or as an array that
    broadcasts to (n_trials, n_times).
    """
    rng, n_times = np.random.default_rng(seed), round(seconds * SFREQ)
    blank = mne.EvokedArray(np.zeros((head.info["nchan"], 600)), head.info)
    info = (blank.pick(kind) if kind else blank).resample(SFREQ).info
    rows = [head.noise_cov.ch_names.index(name) for name in info.ch_names]
    covariance = head.noise_cov.data[np.ix_(rows, rows)]
    sizes = np.sqrt(covariance.diagonal())
    root = sizes[:, None] * np.linalg.cholesky(covariance / np.outer(sizes, sizes))
    codes = rng.permutation(np.repeat([0, 1], counts))
    data = root @ rng.normal(size=(len(codes), len(rows), n_times))
    for position, moments in sources:
        moments = np.take(moments, codes)[:, None] if np.ndim(moments) == 1 else moments
        field = np.array([*map(field_at(head.forward, position).get, info.ch_names)])
        course = moments * oscillation((len(codes), n_times), rng)
        data += field[:, None] * course[:, None]
    events = np.c_[n_times * np.arange(len(codes)), 0 * codes, codes + 1]
    return mne.EpochsArray(data, info, events, tmin, {"a": 1, "b": 2})


def with_data(epochs, data):
    return mne.EpochsArray(
        data, epochs.info, epochs.events, epochs.tmin, epochs.event_id
    )


def analyse(epochs, forward, **options):
    """Test a less b from 8 to 13 Hz, unless the options say otherwise."""
    options = ALPHA | {"contrast": A_LESS_B, "return_result": True} | options
    return apply_ecdmtl_power(epochs, forward, **options)[1]
