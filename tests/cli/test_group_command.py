"""``mne-ecdmtl group`` on a folder laid out as MNE-BIDS-Pipeline does."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import assert_found, ball_label, noise, plant
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from mne_ecdmtl import apply_ecdmtl_group, read_ecdmtl
from mne_ecdmtl._pipeline.study import evidence

pytestmark = pytest.mark.slow

LINE = (
    "group deriv/sub-*/meg/*_task-touch_ave.fif --forward *_fwd.fif "
    "--noise-cov {person}*_cov.fif --contrast touch rest --n-clusters 250"
)
LAST = Path("deriv/sub-04/meg/sub-04_task-touch_ave.fif")


@pytest.fixture(scope="module")
def derivatives(small_head, tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    mne.write_forward_solution(root / "one_fwd.fif", small_head.forward)
    for seed, name in enumerate(
        ["sub-01", "sub-02", "sub-03", "sub-04", "sub-average"]
    ):
        folder = root / name / "meg"
        folder.mkdir(parents=True)
        touch = plant(small_head, amplitude=1e-7, rng=seed)
        rest = noise(small_head, rng=seed + 10)
        touch.comment, rest.comment = "touch", "rest"
        mne.write_evokeds(folder / f"{name}_task-touch_ave.fif", [touch, rest])
        if name != "sub-average":
            (folder / f"{name}_fwd.fif").hardlink_to(root / "one_fwd.fif")
            small_head.noise_cov.save(folder / f"{name}_proc-clean_cov.fif")
    return root


@pytest.fixture
def study(command, derivatives):
    shutil.copytree(derivatives, "deriv")
    return command


def test_a_study_gives_what_the_function_gives(study, small_head):
    ball_label(small_head.forward).save("touch-lh.label")
    outputs = (
        "--out g-ecdmtl.h5 --foci foci.csv --report g.html --labels touch-lh.label"
    )
    status, out, err = study(f"{LINE} {outputs}")
    assert status == 0, err
    assert "People: 4; a detection speaks for at least 2" in out
    assert "1 focus at corrected" in out
    assert "sub-average is not a person" in err
    assert "[4/4] sub-04" in err
    page = Path("g.html").read_text(encoding="utf-8")
    assert "sub-03" in page
    assert "Maps, " in page
    assert len(Path("foci.csv").read_text().splitlines()) == 2

    result = read_ecdmtl("g-ecdmtl.h5")
    assert_found(result, small_head.forward)
    assert (result.label_names, result.label_pvalues.min() < 0.05) == (
        ["touch-lh"],
        True,
    )
    assert out.index("1 track at") < out.index("touch-lh") < out.index("1 focus at")
    files = sorted(Path("deriv").glob("sub-0*/meg/*_ave.fif"))
    evokeds = [mne.combine_evoked(mne.read_evokeds(x), [1, -1]) for x in files]
    forward = mne.read_forward_solution("deriv/one_fwd.fif")
    stc = apply_ecdmtl_group(evokeds, forward, small_head.noise_cov, n_clusters=250)
    assert_allclose(result.pvalues.data, stc.data, rtol=1e-3)


def test_an_interrupted_study_resumes(study, monkeypatch):
    write_state = evidence.write_state

    def interrupt_the_third(path, *arguments, **options):
        if len(list(path.parent.iterdir())) == 2:
            raise KeyboardInterrupt
        write_state(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(evidence, "write_state", interrupt_the_third)
        assert study(LINE)[0] == 130
    status, _, err = study(f"{LINE} --out resumed.h5")
    assert (status, err.count("from an earlier run")) == (0, 2)
    assert "earlier" not in study(f"{LINE} --out whole.h5 --cache other")[2]
    resumed, whole = read_ecdmtl("resumed.h5"), read_ecdmtl("whole.h5")
    assert_array_equal(resumed.pvalues.data, whole.pvalues.data)
    assert_array_equal(resumed.foci()[0].moments, whole.foci()[0].moments)


def test_only_what_changed_is_redone(study):
    def reused(options=""):
        status, _, err = study(f"{LINE} {options}")
        assert status == 0, err
        return err.count("from an earlier run")

    assert reused() == 0
    assert reused("--min-people 3") == 4
    next(Path("ecdmtl-cache").iterdir()).write_bytes(b"cut short")
    assert reused() == 3
    evokeds = mne.read_evokeds(LAST)
    evokeds[0].data *= 2
    mne.write_evokeds(LAST, evokeds, overwrite=True)
    assert reused() == 3
    assert reused("--tmin 0.002") == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: LAST.write_bytes(b"no FIF"), "sub-04: Cannot read an average"),
        (lambda: LAST.with_name("sub-04_fwd.fif").unlink(), "sub-04: --forward"),
        (lambda: LAST.with_name("sub-04_x_cov.fif").touch(), "matches 2 files"),
        (
            lambda: shutil.copy(
                LAST, LAST.with_name("sub-04_ses-2_task-touch_ave.fif")
            ),
            "sub-04 has several files",
        ),
        (lambda: Path("ecdmtl-cache").touch(), "Give --cache a writable folder"),
    ],
)
def test_a_bad_file_is_named_before_the_long_work(study, damage, message):
    damage()
    status, out, err = study(LINE)
    assert (status, out) == (1, "")
    assert message in err
    assert "[1/" not in err


def test_electrodes_alone_get_one_template(command, eeg_head):
    course = np.arange(-90, 31) >= 0
    for seed, name in enumerate(["ann", "bo", "cy", "di"]):
        evoked = plant(
            eeg_head, amplitude=2e-7, tmin=-0.15, time_courses=course, rng=seed
        )
        evoked.save(f"{name}-eeg-ave.fif")
    folder = eeg_head.subjects_dir
    status, _, err = command(
        f"group *-eeg-ave.fif --tmin 0 --out g.h5 --subjects-dir '{folder}'"
    )
    assert (status, err.count("Fitting the template")) == (0, 1), err
    result = read_ecdmtl("g.h5")
    assert result.people == ["ann-eeg", "bo-eeg", "cy-eeg", "di-eeg"]
    assert result.foci()[0].hemi == "lh"


def test_samples_in_a_file_that_another_names_are_not_stale(command, template):
    names, rng = template("eeg32").info.ch_names, np.random.default_rng(0)
    events = [("x", 26 + 50 * k, k + 1) for k in range(10)]
    header = {"nbchan": 32, "pnts": 50, "trials": 10, "srate": 100.0}
    header |= {
        "xmin": -0.25,
        "xmax": 0.24,
        "chanlocs": np.rec.fromrecords([(x,) for x in names], [("labels", "O")]),
        "event": np.array(events, [(x, "O") for x in ("type", "latency", "epoch")]),
        "epoch": np.array(
            [("x", 0.0, k + 1) for k in range(10)],
            [(x, "O") for x in ("eventtype", "eventlatency", "event")],
        ),
    }
    for number in 1, 2:
        savemat(f"sub-{number}.set", {"EEG": header | {"data": f"old{number}.fdt"}})
        rng.normal(0, 10, 32 * 500).astype("<f4").tofile(f"old{number}.fdt")
    line = "group sub-1.set sub-2.set --tmin 0.1 --tmax 0.15"
    assert command(line)[0] == 0
    rng.normal(0, 10, 32 * 500).astype("<f4").tofile("old1.fdt")
    err = command(line)[2]
    assert ["sub-1, from an" in err, "sub-2, from an" in err] == [False, True]
