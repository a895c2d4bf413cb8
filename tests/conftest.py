import gc
import os
import pickle
import shutil
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from hashlib import sha1

# The suite's matrices are small, and BLAS threads only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Compiling MNE's own kernels takes longer than it saves on these heads.
os.environ.setdefault("MNE_USE_NUMBA", "false")

import mne
import numpy as np
import pytest
from helpers import QUICK
from scipy import linalg
from source_spaces import make_forward

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.datasets._head import make_noise_cov

mne.set_log_level("WARNING")
# With these libraries loaded, collecting garbage as often as usual is slow.
gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def large_matrices_are_factorised_once():
    """Thousands of calls whiten, or simulate, the same few covariances."""

    def remembering(factorise):
        known = {}

        def remembered(matrix, *args, **kwargs):
            if np.ndim(matrix) != 2 or min(np.shape(matrix)) < 100:
                return factorise(matrix, *args, **kwargs)
            digest = sha1(np.ascontiguousarray(matrix)).digest()
            key = digest, matrix.shape, matrix.dtype, repr((args, kwargs))
            if (factors := known.pop(key, None)) is None:
                factors = factorise(matrix, *args, **kwargs)
            known[key] = factors
            if len(known) > 100:
                known.pop(next(iter(known)), None)
            return deepcopy(factors)

        return remembered

    with pytest.MonkeyPatch.context() as patch:
        for library, name in (np.linalg, "eigh"), (np.linalg, "svd"), (linalg, "polar"):
            patch.setattr(library, name, remembering(getattr(library, name)))
        yield


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """A folder that all of this run's workers see."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def once(shared_folder):
    """Build something slow, unless another worker has built it already."""

    def build(key, make):
        path = shared_folder / f"{sha1(repr(key).encode()).hexdigest()}.pickle"
        if not path.exists():
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(pickle.dumps(make()))
            draft.replace(path)
        return pickle.loads(path.read_bytes())

    return build


@pytest.fixture(scope="session")
def template(once, shared_folder):
    """Build template heads once each; tests copy what they change."""

    @cache
    def build(sensors="vectorview", space="surface", spacing="ico3"):
        options = {"space": space, "spacing": spacing}
        make = partial(make_template_head, subjects_dir=shared_folder / "subjects")
        return once((sensors, options), partial(make, sensors, **options))

    return build


@pytest.fixture(scope="session")
def own_head(template):
    """Build the same heads as a person's own, for tests that plant sources there.

    The cortex lies turned in that person's MRI, or its shape would give it away.
    """
    turn = mne.transforms.rotation(np.radians(5))

    @cache
    def build(*args, **kwargs):
        head = template(*args, **kwargs)
        folder, forward = head.subjects_dir / "person", head.forward.copy()
        if not folder.exists():
            draft = folder.with_name(f".person{os.getpid()}")
            unfinished = shutil.ignore_patterns(".*")
            shutil.copytree(head.subjects_dir / head.subject, draft, ignore=unfinished)
            scalp = draft / "bem" / f"{head.subject}-head.fif"
            scalp.rename(draft / "bem" / "person-head.fif")
            for name in "white", "pial":
                for file in draft.glob(f"surf/?h.{name}"):
                    points, triangles = mne.read_surface(file)
                    points = points @ turn[:3, :3].T
                    mne.write_surface(file, points, triangles, overwrite=True)
            with suppress(OSError):  # another worker was first
                draft.rename(folder)
        for space in forward["src"]:
            space["subject_his_id"] = "person"
        to_head = mne.Transform("mri", "head", forward["mri_head_t"]["trans"] @ turn.T)
        # A file keeps the one in the forward's info.
        for each in forward, forward["info"]:
            each["mri_head_t"]["trans"] = to_head["trans"]
        trans = mne.transforms.invert_transform(to_head)
        return replace(head, forward=forward, trans=trans, subject="person")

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
def n170(recordings, once, shared_folder):
    """Twenty people's faces less cars, and the template under their cap."""
    files = sorted(recordings("n170").glob("sub-*-ave.fif"))
    pairs = (mne.read_evokeds(x, ["Faces", "Cars"], baseline=(None, 0)) for x in files)
    contrasts = [mne.combine_evoked(pair, [1, -1]) for pair in pairs]
    options = {"spacing": "ico3", "subjects_dir": shared_folder / "subjects"}
    make = partial(make_template_head, contrasts[0].info, **options)
    return contrasts, once("n170", make)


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
def meeg_head(once, small_head, eeg_head):
    """The sensors of both heads at once, with the brain's noise in common."""
    meg, eeg = (
        mne.EvokedArray(np.zeros((each.info["nchan"], 1)), each.info.copy())
        for each in (small_head, eeg_head)
    )
    info = eeg.add_channels([meg], force_update_info=True).info
    info["dev_head_t"] = small_head.info["dev_head_t"]
    model = info, eeg_head.trans, eeg_head.forward["src"], eeg_head.bem
    forward = once("MEG and EEG", partial(mne.make_forward_solution, *model))
    # The gain's rows put MEG first, although forward.ch_names does not.
    rows = [info.ch_names.index(name) for name in forward["sol"]["row_names"]]
    noise_cov = make_noise_cov(mne.pick_info(info, rows), forward)
    return replace(eeg_head, info=info, forward=forward, noise_cov=noise_cov)


@pytest.fixture(scope="session")
def forwards(once, small_head, head):
    """Build the forward of each kind in ``source_spaces``, once, for Vectorview."""
    return cache(lambda kind: once(kind, partial(make_forward, kind, small_head, head)))
