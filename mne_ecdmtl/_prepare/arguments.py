"""Telling users what to do when they pass the wrong kind of object."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar

import mne
import numpy as np
from mne.utils import logger

from .._inference.settings import check_n_jobs
from .._types import Jobs

_Function = TypeVar("_Function", bound=Callable[..., Any])
# With the brain's noise, most channels have a neighbour that correlates by 0.5.
_LEAST_CORRELATION = 0.15
_READERS = {
    mne.Evoked: "mne.read_evokeds (or mne.read_epochs)",
    mne.Info: "mne.io.read_info",
    mne.Forward: "mne.read_forward_solution",
    mne.Covariance: "mne.read_cov",
}


def obeys_verbose(function: _Function) -> _Function:
    """Set MNE's log level from the ``verbose`` argument, for the length of a call."""
    decorated: _Function = mne.verbose(function)
    return decorated


def as_jobs(n_jobs: int | None) -> Jobs:
    """Check the number of cores, and add whether MNE's log level asks for progress."""
    check_n_jobs(n_jobs)
    return n_jobs, bool(logger.getEffectiveLevel() <= logging.INFO)


def check_type(name: str, value: object, expected: type) -> None:
    """Raise a TypeError with a remedy unless ``value`` is the expected MNE object."""
    if not isinstance(value, expected):
        raise TypeError(
            f"{name} must be an mne.{expected.__name__}, got {type(value).__name__}. "
            + _remedy(value, expected)
        )


def check_response(name: str, value: object) -> None:
    """Raise a TypeError with a remedy unless ``value`` is an evoked or epochs."""
    if not isinstance(value, mne.Evoked | mne.BaseEpochs):
        raise TypeError(
            f"{name} must be an mne.Evoked or mne.Epochs, got {type(value).__name__}. "
            + _remedy(value, mne.Evoked)
        )


def check_recording_info(info: mne.Info) -> None:
    """Refuse what is not the whole header of a recording."""
    check_type("info", info, mne.Info)
    if not all(key in info for key in ("projs", "proc_history", "sfreq")):
        raise ValueError(
            "This info is not a recording's: like forward['info'], it does not say how "
            "the data were projected and filtered. Pass evoked.info or epochs.info."
        )


def check_forward(forward: mne.Forward) -> None:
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


def covariance_kind(noise_cov: mne.Covariance | None) -> str:
    """Say whether a covariance is "full", "none", or as good as "diagonal"."""
    if noise_cov is None:
        return "none"
    if noise_cov.data.ndim == 1:
        return "diagonal"
    live = noise_cov.data.diagonal() > 0
    matrix = np.nan_to_num(noise_cov.data[np.ix_(live, live)], posinf=0, neginf=0)
    sizes = np.sqrt(matrix.diagonal()).clip(1e-150)
    others = np.abs(matrix / np.outer(sizes, sizes)) * (1 - np.eye(len(sizes)))
    coupled = others.max(axis=1, initial=0) > _LEAST_CORRELATION
    return "full" if 4 * coupled.sum() > len(coupled) else "diagonal"


def _remedy(value: object, expected: type) -> str:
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
            return "Cut it into epochs first, with mne.Epochs."
        if isinstance(value, mne.BaseEpochs):
            return "Pass epochs.average()."
        if isinstance(value, list | tuple):
            return "Choose one condition, as in evokeds[0]."
        if isinstance(value, np.ndarray):
            return "Wrap it in mne.EvokedArray, or use ECDMTLasso on plain arrays."
    return "The order of the arguments is data, forward, noise_cov."
