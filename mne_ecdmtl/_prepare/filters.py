"""The band that a recording holds, by its header and by its own spectrum.

A header can be wrong both ways. EEGLAB's has no filters at all, and an EDF file's has
the narrowest of any channel, such as that of a muscle.
"""

from typing import NamedTuple

import mne
import numpy as np
from scipy import fft, signal

from .._inference import constants
from .._inference.power.band import Passband
from .._types import Array

# Enough of a recording to tell its spectrum.
_N_TRIALS, _N_CHANNELS, _SECONDS = 16, 32, 4.0
# The taper smears each frequency over this many steps to either side.
_SMEAR = 4
# Power that a filter is said to have removed is still there, if its density is this
# share of that inside the edge. The brain's own falls with the frequency.
_KEPT_BELOW, _KEPT_ABOVE = 0.5, 0.05
# A filter that the header lacks has left this share of it.
_REMOVED = 1e-3
# Two filters are alike within this factor, or within so many Hz.
_SAME_RATIO, _SAME_HZ = 1.1, 0.03


class FilterEdges(NamedTuple):
    """The edges of a recording's band, in Hz."""

    highpass: float
    lowpass: float


def passband(info: mne.Info, trials: Array) -> FilterEdges:
    """Take the header's edges, unless (n_trials, n_channels, n_times) belie them."""
    sfreq = float(info["sfreq"])
    # A file holds the edges in single precision.
    low, high = (round(info[x] or 0.0, 4) for x in ("highpass", "lowpass"))
    high = min(high or np.inf, sfreq / 2)
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    frequencies, densities = _spectrum(trials, picks, sfreq)
    if len(frequencies) <= _SMEAR:
        return FilterEdges(low, high)
    smear = _SMEAR * frequencies[1]

    def level(start: float, stop: float) -> float:
        inside = (frequencies >= start) & (frequencies <= stop)
        return float(np.median(densities[inside])) if inside.any() else np.nan

    if level(0, min(low / 2, low - smear)) > _KEPT_BELOW * level(low, 2 * low):
        low = 0.0
    if level(1.5 * high + smear, 2 * high + smear) > _KEPT_ABOVE * level(
        high / 2, high
    ):
        high = sfreq / 2
    # Only an edge that leaves little of the usual band matters to an evoked response.
    edge = frequencies[np.argmax(densities >= densities.max() / 4)]
    is_fast = edge >= max(constants.BANDWIDTH / 2, 2 * smear, 2 * low)
    if is_fast and level(0, edge / 2) < _REMOVED * level(edge, 1.5 * edge):
        low = float(edge)
    return FilterEdges(low, high)


def _spectrum(trials: Array, picks: Array, sfreq: float) -> tuple[Array, Array]:
    """Return frequencies, and the median channel's share of its power at each."""
    frequencies, powers = _periodogram(_excerpt(trials, picks, sfreq), sfreq)
    powers = np.median(powers, axis=0)
    if not len(powers := powers[powers.any(axis=1)]):
        return np.zeros(0), np.zeros(0)
    return frequencies, np.median(powers / powers.sum(axis=1, keepdims=True), axis=0)


def _excerpt(trials: Array, picks: Array, sfreq: float) -> Array:
    some = trials[:: 1 + len(trials) // _N_TRIALS, :, : round(_SECONDS * sfreq)]
    some = some[:, picks[:: 1 + len(picks) // _N_CHANNELS]].real
    return np.nan_to_num(some, nan=0, posinf=0, neginf=0)


def _periodogram(data: Array, sfreq: float) -> tuple[Array, Array]:
    """Return frequencies and powers, which for white noise are its variance."""
    # Its side lobes are 92 dB down, so a strong rhythm cannot fill an empty band.
    taper = signal.windows.blackmanharris(data.shape[-1] + 2)[1:-1]
    data = data - (data @ taper / taper.sum())[..., None]
    powers = np.abs(fft.rfft(data * taper)) ** 2 / (taper @ taper)
    return fft.rfftfreq(len(taper), 1 / sfreq), powers


def leakage(info: mne.Info, trials: Array, band: Passband, n_times: int) -> float:
    """Return the power that a window finds in a band, over what is truly there."""
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    some = _excerpt(trials, picks, max(band.sfreq, n_times / _SECONDS))
    frequencies, powers = _periodogram(some, band.sfreq)
    inside = (frequencies >= band.fmin) & (frequencies <= band.fmax)
    count = some.shape[2] // n_times
    pieces = some[..., : count * n_times].reshape(*some.shape[:2], count, n_times)
    found = np.mean(band.coefficients(pieces) ** 2, axis=(2, 3))
    held = powers[..., inside].mean(axis=2)
    return float(np.median(found[held > 0] / held[held > 0])) if held.any() else 1.0


def filters_differ(filters: Array) -> Array:
    """Say for each edge of (n, 2) whether it differs enough to change a response."""
    lowest, highest = np.sort(relevant_edges(filters), axis=0)[[0, -1]]
    return np.asarray(highest > np.maximum(_SAME_RATIO * lowest, lowest + _SAME_HZ))


def relevant_edges(filters: Array) -> Array:
    """Take all low-passes above an evoked response's band for one."""
    return np.minimum(filters, [np.inf, 1.5 * constants.BANDWIDTH])


def as_text(filters: FilterEdges) -> str:
    """Word a band."""
    return f"{filters.highpass:g} to {filters.lowpass:g} Hz"
