import os
import shutil
from dataclasses import replace
from functools import cache

# The suite's matrices are small, and BLAS threads only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Compiling MNE's own kernels takes longer than it saves on these heads.
os.environ.setdefault("MNE_USE_NUMBA", "false")

import mne
import numpy as np
import pytest
from helpers import QUICK
from source_spaces import make_forward

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.datasets._head import make_noise_cov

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
def own_head(template):
    """Build the same heads as a person's own, for tests that plant sources there."""

    @cache
    def build(*args, **kwargs):
        head = template(*args, **kwargs)
        folder, forward = head.subjects_dir / "person", head.forward.copy()
        if not folder.exists():
            shutil.copytree(head.subjects_dir / head.subject, folder)
            scalp = folder / "bem" / f"{head.subject}-head.fif"
            scalp.rename(folder / "bem" / "person-head.fif")
        for space in forward["src"]:
            space["subject_his_id"] = "person"
        return replace(head, forward=forward, subject="person")

    return build


@pytest.fixture(scope="session")
def head(own_head):
    """306 Vectorview channels and 1,284 cortical sources."""
    return own_head()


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
def recordings(sample_path):
    """Find the folder of a recording that lies beside MNE's sample data."""

    def find(name):
        if not (sample_path.parent / name).is_dir():
            pytest.skip(f"needs {name} beside MNE's sample data")
        return sample_path.parent / name

    return find


@pytest.fixture(scope="session")
def ctf_somato(recordings):
    """The CTF average and plus-minus trace, their forward and covariance."""
    folder = recordings("ctf-somato")
    return (
        mne.read_evokeds(folder / "somato-ave.fif"),
        mne.read_forward_solution(folder / "somato-fwd.fif"),
        mne.read_cov(folder / "somato-cov.fif"),
    )


@pytest.fixture(scope="session")
def small_head(own_head):
    """306 Vectorview channels and 324 cortical sources."""
    return own_head(spacing="ico2")


@pytest.fixture(scope="session")
def mag_operator(small_head):
    """A quick operator for the small head's magnetometers."""
    head = small_head
    return make_ecdmtl(head.info, head.forward, head.noise_cov, picks="mag", **QUICK)


@pytest.fixture(scope="session")
def eeg_head(own_head):
    """128 electrodes and 324 cortical sources."""
    return own_head("eeg128", spacing="ico2")


@pytest.fixture(scope="session")
def meeg_head(small_head, eeg_head):
    """The sensors of both heads at once, with the brain's noise in common."""
    meg, eeg = (
        mne.EvokedArray(np.zeros((each.info["nchan"], 1)), each.info.copy())
        for each in (small_head, eeg_head)
    )
    info = eeg.add_channels([meg], force_update_info=True).info
    info["dev_head_t"] = small_head.info["dev_head_t"]
    forward = mne.make_forward_solution(
        info, eeg_head.trans, eeg_head.forward["src"], eeg_head.bem
    )
    # The gain's rows put MEG first, although forward.ch_names does not.
    rows = [info.ch_names.index(name) for name in forward["sol"]["row_names"]]
    noise_cov = make_noise_cov(mne.pick_info(info, rows), forward)
    return replace(eeg_head, info=info, forward=forward, noise_cov=noise_cov)


@pytest.fixture(scope="session")
def forwards(small_head, head):
    """Build the forward of each kind in ``source_spaces``, once, for Vectorview."""
    return cache(lambda kind: make_forward(kind, small_head, head))
