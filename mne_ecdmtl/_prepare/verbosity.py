"""MNE's ``verbose`` decorator, with the types that MNE does not declare."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import mne
from mne.utils import logger

_Function = TypeVar("_Function", bound=Callable[..., Any])


def obeys_verbose(function: _Function) -> _Function:
    """Set MNE's log level from the ``verbose`` argument, for the length of a call."""
    decorated: _Function = mne.verbose(function)
    return decorated


def shows_progress() -> bool:
    """Say whether MNE's log level asks for progress bars."""
    return bool(logger.getEffectiveLevel() <= logging.INFO)
