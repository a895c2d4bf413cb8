import os
from functools import cache

# The suite's matrices are small, and BLAS threads only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import mne
import pytest

from mne_ecdmtl.datasets import make_template_head

mne.set_log_level("WARNING")


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """Build template heads once each; tests copy what they change."""
    subjects_dir = tmp_path_factory.mktemp("subjects")

    @cache
    def build(sensors="vectorview", space="surface", spacing="ico3"):
        return make_template_head(
            sensors, space=space, spacing=spacing, subjects_dir=subjects_dir
        )

    return build


@pytest.fixture(scope="session")
def head(template):
    """306 Vectorview channels and 1,284 cortical sources."""
    return template()


@pytest.fixture(scope="session")
def sample_path():
    path = mne.datasets.sample.data_path(download=False, update_path=False)
    if not (path / "MEG" / "sample" / "sample_audvis-ave.fif").is_file():
        pytest.skip("needs MNE's sample data: set MNE_DATASETS_SAMPLE_PATH")
    return path


@pytest.fixture(scope="session")
def sample(sample_path):
    """The real evoked responses by condition, their forward and covariance."""
    folder = sample_path / "MEG" / "sample"
    evokeds = mne.read_evokeds(folder / "sample_audvis-ave.fif", baseline=(None, 0))
    return (
        {evoked.comment: evoked for evoked in evokeds},
        mne.read_forward_solution(folder / "sample_audvis-meg-eeg-oct-6-fwd.fif"),
        mne.read_cov(folder / "sample_audvis-cov.fif"),
    )


@pytest.fixture(scope="session")
def ctf_somato(sample_path):
    """The CTF average and plus-minus trace, their forward and covariance."""
    folder = sample_path.parent / "ctf-somato"
    if not folder.is_dir():
        pytest.skip("needs ctf-somato beside MNE's sample data")
    return (
        mne.read_evokeds(folder / "somato-ave.fif"),
        mne.read_forward_solution(folder / "somato-fwd.fif"),
        mne.read_cov(folder / "somato-cov.fif"),
    )
