"""The public recordings that the benchmarks read, and never download."""

from functools import cache
from pathlib import Path

import mne


def data_folder(name: str) -> Path:
    """Return ``MNE-sample-data``, or a folder that lies beside it."""
    sample = mne.datasets.sample.data_path(download=False, update_path=False)
    if not (sample / "MEG").is_dir():
        raise SystemExit(
            "Set MNE_DATASETS_SAMPLE_PATH to the folder that holds MNE-sample-data."
        )
    if not (sample.parent / name).is_dir():
        raise SystemExit(f"This benchmark needs the folder {sample.parent / name}.")
    return sample.parent / name


def subjects_dir() -> Path:
    """Return the folder that holds the sample subject's anatomy."""
    return data_folder("MNE-sample-data") / "subjects"


def sample_file(ending: str) -> Path:
    """Return one of the sample subject's ``sample_audvis`` files."""
    return data_folder("MNE-sample-data") / "MEG" / "sample" / f"sample_audvis{ending}"


@cache
def sample_recording() -> tuple[list[mne.Evoked], mne.Forward, mne.Covariance]:
    """Read the sample subject's responses, forward and covariance."""
    return (
        mne.read_evokeds(sample_file("-ave.fif"), baseline=(None, 0)),
        mne.read_forward_solution(sample_file("-meg-eeg-oct-6-fwd.fif")),
        mne.read_cov(sample_file("-cov.fif")),
    )
