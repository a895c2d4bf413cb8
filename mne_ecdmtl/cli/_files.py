"""Read the user's files, and say what is wrong with those that cannot be read."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import mne

_Content = TypeVar("_Content")
_ORDER = "Give whole FIF files, in the order DATA FORWARD COV."
_CUT_EPOCHS = "If it is a continuous recording, cut it into epochs first (mne.Epochs)."


def read_data(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read a file's averages, or its epochs, whatever its name says."""
    if path.suffix.lower() == ".set":
        return read_file(mne.read_epochs_eeglab, path, "epochs", _CUT_EPOCHS)
    remedy = f"{_ORDER} {_CUT_EPOCHS}"
    return read_file(_averages_or_epochs, path, "an average or epochs", remedy)


def read_forward(path: Path) -> mne.Forward:
    """Read a forward solution."""
    remedy = f"{_ORDER} With no forward, give a covariance as --noise-cov."
    return read_file(mne.read_forward_solution, path, "a forward solution", remedy)


def read_noise_cov(path: Path) -> mne.Covariance:
    """Read a noise covariance."""
    return read_file(mne.read_cov, path, "a noise covariance", _ORDER)


def read_source_space(path: Path) -> mne.SourceSpaces:
    """Read a source space."""
    remedy = "Give a *-src.fif file, or a subject's name."
    return read_file(mne.read_source_spaces, path, "a source space", remedy)


def _averages_or_epochs(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    try:
        evokeds = mne.read_evokeds(path)
    except ValueError as error:
        if "Could not find" not in str(error):
            raise
        evokeds = []
    try:
        return evokeds or mne.read_epochs(path)
    except ValueError as error:
        if "values to unpack" not in str(error):
            raise
        raise ValueError(
            "MNE cannot read back epochs whose condition names have a semicolon or "
            "characters outside Latin-1: rename those, and save the epochs again"
        ) from error


def read_file(
    reader: Callable[[Path], _Content], path: Path, content: str, remedy: str
) -> _Content:
    """Call a reader; if it fails, say what the file should hold, and the remedy."""
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    try:
        with mne.use_log_level("error"):
            found = reader(path.expanduser())
    except (MemoryError, PermissionError):
        raise
    # MNE's readers fail in many ways on a foreign or truncated file.
    except Exception as error:
        reason = str(error).rstrip(". ")
    else:
        if found:
            return found
        reason = "it holds none"
    raise ValueError(f"Cannot read {content} from {path} ({reason}). {remedy}")
