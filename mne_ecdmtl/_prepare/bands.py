"""The frequencies that are tested, and a response that lies above them."""

import mne
import numpy as np
from scipy import fft

from .._inference.noise.inputs import Band, Response, block_starts
from .._types import Array

# The band of most evoked responses, in Hz, and its cosines in a short window.
_BAND, LEAST_COSINES = 40.0, 4
# A stretch stands out from the usual one with this many times its power.
_STANDS_OUT = 4.0
# A slower response, or slow noise, leaks less than this share of its power upward.
_LEAKAGE = 0.1


def choose_bands(info: mne.Info) -> list[Band]:
    """Offer twice the usual band too, if the filters have left it."""
    sfreq, low = info["sfreq"], info["highpass"] or 0.0
    high = min(info["lowpass"] or np.inf, sfreq / 2)
    factors = (1, 2) if high - low > 1.2 * _BAND else (1,)
    return [
        Band(low / sfreq, k * _BAND / sfreq, k * LEAST_COSINES, high / sfreq)
        for k in factors
    ]


def find_faster_response(response: Response, reach: float, sfreq: float) -> list[str]:
    """Return a message if something stands out above ``reach``, in cycles a sample."""
    band, n_times = response.bands[0], response.data.shape[1]
    tested, length = np.zeros(n_times, bool), response.piece
    for window in response.windows:
        tested[window] = True
    length = min(length, int(tested.sum()))
    starts = block_starts(tested, length)
    if reach >= band.high or not len(starts):
        return []
    spectrum = fft.dct(response.data)
    spectrum[:, : round(2 * reach * n_times)] = 0
    fast = fft.idct(spectrum)
    quiet = block_starts(response.baseline.samples, length)
    if not len(quiet):
        quiet = block_starts(np.ones(n_times, bool), length)
    powers, usual = (_strongest(fast, each, length) for each in (starts, quiet))
    powers[powers < _LEAKAGE * _strongest(response.data, starts, length).max()] = 0
    if powers.max() <= _STANDS_OUT * np.median(usual):
        return []
    loudest = fast[:, starts[powers.argmax()] :][:, :length]
    by_frequency = np.sum(np.abs(fft.rfft(loudest, 8 * length)) ** 2, axis=0)
    peak = sfreq * fft.rfftfreq(8 * length)[by_frequency.argmax()]
    return [
        f"No source is shown, but only the band from {sfreq * band.low:.0f} to "
        f"{sfreq * reach:.0f} Hz was tested, and something stands out near {peak:.0f} "
        "Hz. To test that, high-pass the data some 10 Hz below it: the band starts at "
        "the high-pass."
    ]


def _strongest(data: Array, starts: Array, length: int) -> Array:
    """Return the power of each stretch's first principal component."""
    stretches = data[:, starts[:, None] + np.arange(length)].swapaxes(0, 1)
    return np.asarray(np.linalg.svd(stretches, compute_uv=False)[:, 0] ** 2)
