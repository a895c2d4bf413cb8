"""Whether all electrodes have one reference, by the header and by the data."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.distance import cdist

from .._types import Array
from .channels import split_derivation

_MIN_ELECTRODES = 16
_N_NEIGHBOURS = 4
# Recordings give 0.65 to 0.95, and under 0.25 once referred to four neighbours.
_MIN_LIKENESS = 0.25
# Independent channels seldom reach the first, and lose all say by the second.
_COUPLINGS = 1.15, 1.5
# A few independent samples cannot show that channels are coupled.
_MAX_CHANCE = 0.3
_MIN_CORRELATION = 0.2
_REREFERENCE = (
    "Pass the EEG with one reference for all electrodes: any of them, the mastoids, "
    "the average or REST."
)


def check_common_reference(info: mne.Info, picks: Array) -> None:
    """Refuse electrodes that the header shows to have references of their own."""
    chs = [info["chs"][pick] for pick in picks]
    if chs and info["custom_ref_applied"] == FIFF.FIFFV_MNE_CUSTOM_REF_CSD:
        raise ValueError(
            "The EEG channels hold current source densities (CSD), and a forward "
            f"predicts potentials. {_REREFERENCE}"
        )
    references = [split_derivation(ch["ch_name"])[1] for ch in chs]
    several = len(set(filter(None, references))) > 1
    bipolar = [
        ch["ch_name"]
        for ch, named in zip(chs, references, strict=True)
        if ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR or (several and named)
    ]
    if bipolar:
        raise ValueError(
            f"{len(bipolar)} EEG channel(s), such as {bipolar[0]!r}, are bipolar, and "
            f"the forward models single electrodes. {_REREFERENCE} Leave out any "
            "others with picks."
        )


def is_correlated(covariance: Array, positions: Array) -> bool:
    """Say whether the noise of neighbouring electrodes is far from independent."""
    if len(positions) < _MIN_ELECTRODES or np.isnan(positions).any():
        return False
    pairs = np.take_along_axis(covariance, _neighbours(positions), axis=1)
    return bool(
        np.sqrt(np.mean(pairs**2)) > _MIN_CORRELATION * covariance.diagonal().mean()
    )


def check_smoothness(data: Array, positions: Array, correlated: bool) -> None:
    """Refuse data that lack the smoothness that the skull gives to all potentials.

    Unless the noise is known to be ``correlated``, it may be white and hide that.
    """
    if len(data) < _MIN_ELECTRODES or np.isnan(positions).any():
        return
    # Neither the reference nor a few loud channels may decide.
    data = data - np.median(data, axis=0)
    sizes = np.linalg.norm(data, axis=1, keepdims=True)
    if not np.median(sizes):
        return
    data /= np.maximum(sizes, np.median(sizes))
    data -= data.mean(axis=0)
    products, neighbours = data @ data.T, _neighbours(positions)
    # The products stress the largest component, which may be a source in white noise.
    likeness = max(
        np.sum(each * each[neighbours].mean(axis=1)) / np.sum(each**2)
        for each in ([data] if correlated else [data, products])
    )
    concentration = np.sum(products**2) / np.trace(products) ** 2
    if_white = -1 / len(data) - 2 * np.sqrt(concentration / len(data))
    by_chance = _chance_concentration(data)
    coupling = concentration / by_chance if by_chance < _MAX_CHANCE else 1
    floor = np.interp(coupling, _COUPLINGS, (if_white, _MIN_LIKENESS))
    if likeness >= (_MIN_LIKENESS if correlated else floor):
        return
    raise ValueError(
        f"The electrodes hardly resemble their neighbours (likeness {likeness:.2f}, "
        "where scalp potentials give 0.5 or more), so they seem to have a local or "
        f"bipolar reference, or each other's positions. {_REREFERENCE} Check the "
        "montage too."
    )


def _chance_concentration(data: Array) -> float:
    """Return ``tr(C^2) / tr(C)^2`` for independent channels of the same spectrum."""
    n_channels, n_times = data.shape
    spectrum = np.sum(np.abs(np.fft.rfft(data, 2 * n_times)) ** 2, axis=0)
    lagged = np.fft.irfft(spectrum)[:n_times]
    squares = (lagged / lagged[0]) ** 2 / np.arange(n_times, 0, -1)
    return float(1 / n_channels + 2 * squares.sum() - squares[0])


def _neighbours(positions: Array) -> Array:
    order: Array = np.argsort(cdist(positions, positions), axis=1, kind="stable")
    return order[:, 1 : 1 + _N_NEIGHBOURS]
