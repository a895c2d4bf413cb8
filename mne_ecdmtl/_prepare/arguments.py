"""Telling users what to do when they pass the wrong kind of object."""

import os
from typing import Any

import mne

_READERS = {
    mne.Evoked: "mne.read_evokeds",
    mne.Info: "mne.io.read_info",
    mne.Forward: "mne.read_forward_solution",
    mne.Covariance: "mne.read_cov",
}


def check_type(name: str, value: Any, expected: type) -> None:
    """Raise a TypeError with a remedy unless ``value`` is the expected MNE object."""
    if not isinstance(value, expected):
        raise TypeError(
            f"{name} must be an mne.{expected.__name__}, got {type(value).__name__}. "
            + _remedy(value, expected)
        )


def check_forward(forward: Any) -> None:
    """Refuse a forward whose sources no estimate can hold."""
    check_type("forward", forward, mne.Forward)
    if not forward["nsource"]:
        raise ValueError(
            "The forward has no source. If it was restricted to labels, use labels "
            "that hold vertices of its source space."
        )
    if sum(space["type"] == "surf" for space in forward["src"]) == 1:
        raise ValueError(
            "The forward has one surface, and MNE's estimates need both. Compute it on "
            "both hemispheres, then use mne.forward.restrict_forward_to_label."
        )


def _remedy(value: Any, expected: type) -> str:
    if isinstance(value, str | os.PathLike):
        return f"Read the file first, with {_READERS[expected]}."
    if isinstance(value, mne.minimum_norm.InverseOperator):
        return "Pass the forward and the noise covariance that it was made from."
    if expected is mne.Covariance and value is None:
        return "Compute one from the baseline, with mne.compute_covariance."
    if expected is mne.Info and hasattr(value, "info"):
        return "Pass its .info attribute."
    if expected is mne.Evoked:
        if isinstance(value, mne.io.BaseRaw):
            return "Cut it into epochs and pass their average."
        if isinstance(value, mne.BaseEpochs):
            return (
                "Pass epochs.average(), or use make_ecdmtl(...).apply_epochs(epochs)."
            )
        if isinstance(value, list | tuple):
            return (
                "Choose one condition, as in evokeds[0], or use "
                "make_ecdmtl(...).apply_epochs(evokeds)."
            )
    return "The order of the arguments is data, forward, noise_cov."
