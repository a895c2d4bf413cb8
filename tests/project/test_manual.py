"""Every call and command line of the README and the guide runs as it is written."""

import ast
import inspect
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import LEFT, ball_label, nearest

from mne_ecdmtl import apply_ecdmtl

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = "README.rst", "doc/guide.rst"
# They install or test the package itself, which CI does with these very lines.
SET_UP = "pip ", "pytest ", "sphinx-build "
PIPELINE = "derivatives/mne-bids-pipeline"
PEOPLE = pd.DataFrame(
    {"patient": [False, True] * 6, "age": np.repeat(range(30, 36), 2)}
)


def blocks(page, language):
    text = (ROOT / page).read_text("utf-8")
    found = re.findall(rf"code-block:: {language}\n\n((?:(?:    .*)?\n)+)", text)
    return [textwrap.dedent(each) for each in found]


def command_lines(page):
    """Return the page's commands, from its blocks and from its sentences."""
    shell = "".join(blocks(page, "console")).replace("\\\n", "")
    lines = [x for line in re.findall(r"\$ (.*)", shell) for x in line.split(" && ")]
    lines += re.findall(r"``(mne-ecdmtl \w+ [^`]+)``", (ROOT / page).read_text("utf-8"))
    return [line for line in lines if not line.startswith(SET_UP)]


@pytest.fixture(scope="module")
def cap(own_head):
    return own_head("eeg32")


@pytest.fixture(scope="module")
def study(cap):
    """People's epochs, whose faces have a source at 100 ms, larger in patients."""
    fixed = mne.convert_forward_solution(cap.forward, force_fixed=True)
    times = np.arange(-120, 181) / 600
    wave = 1e-7 * np.exp(-(((times - 0.1) / 0.02) ** 2))
    response = np.outer(fixed["sol"]["data"][:, nearest(fixed)], wave)
    names, people = {"faces/a": 1, "faces/b": 2, "cars/a": 3, "cars/b": 4}, []
    for seed, patient in enumerate(PEOPLE.patient):
        rng = np.random.default_rng(seed)
        codes = rng.permutation(np.arange(60) % 4 + 1)
        data = np.linalg.cholesky(cap.noise_cov.data) @ rng.normal(size=(60, 32, 301))
        data[codes < 3] += (1 + 2 * patient) * response
        events = np.c_[600 * np.arange(60), 0 * codes, codes]
        metadata = pd.DataFrame({"rt": rng.uniform(0.2, 0.8, 60), "size": codes % 2})
        epochs = mne.EpochsArray(data, cap.info, events, -0.2, names, metadata=metadata)
        people.append(epochs.apply_baseline((None, 0)))
    return people


@pytest.fixture(scope="module")
def folder(cap, study, tmp_path_factory):
    """One person's files, and the study's as MNE-BIDS-Pipeline leaves them."""
    root = tmp_path_factory.mktemp("manual")
    study[0]["faces"].average().save(root / "sub-ave.fif")
    study[0].save(root / "sub-epo.fif")
    mne.write_forward_solution(root / "sub-fwd.fif", cap.forward)
    cap.noise_cov.save(root / "sub-cov.fif")
    for number, epochs in enumerate(study, 1):
        (own := root / PIPELINE / f"sub-{number:02}" / "meg").mkdir(parents=True)
        stem = f"{own}/sub-{number:02}"
        evokeds = [epochs[name].average() for name in ("faces", "cars")]
        evokeds.append(mne.combine_evoked(evokeds, [1, -1]))
        mne.write_evokeds(f"{stem}_task-x_ave.fif", evokeds)
        for artefact in "ecg", "eog":
            epochs[:5].average().save(f"{stem}_proc-ica+{artefact}_ave.fif")
        Path(f"{stem}_task-x_fwd.fif").hardlink_to(root / "sub-fwd.fif")
        Path(f"{stem}_proc-clean_cov.fif").hardlink_to(root / "sub-cov.fif")
    table = PEOPLE.assign(patient=np.where(PEOPLE.patient, "patient", "control"))
    table = table.rename(
        columns={"patient": "group"}, index=lambda k: f"sub-{k + 1:02}"
    )
    table.to_csv(root / "participants.tsv", sep="\t", index_label="participant_id")
    (root / "derivatives/freesurfer").mkdir()
    (root / "derivatives/freesurfer/subjects").symlink_to(cap.subjects_dir)
    # The user's cache, with the template whose conductor is solved already.
    (root / "cache/mne-ecdmtl/subjects").mkdir(parents=True)
    name = "fsaverage5_ecdmtl"
    (root / "cache/mne-ecdmtl/subjects" / name).symlink_to(cap.subjects_dir / name)
    return root


@pytest.fixture
def at_home(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    monkeypatch.chdir(folder)
    yield
    plt.close("all")


def assert_at_the_source(stc, forward):
    peak = forward["source_rr"][stc.data.min(axis=1).argmin()]
    assert stc.data.min() < 0.05
    assert np.linalg.norm(peak - LEFT) < 0.03


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", PAGES)
def test_python_lines(page, cap, study, at_home, monkeypatch, capsys):
    monkeypatch.setattr("webbrowser.open_new_tab", lambda _: None)
    evokeds = [epochs["faces"].average() for epochs in study]
    known = {"evoked": evokeds[0], "evokeds": evokeds, "epochs": study[0]}
    known |= {
        "people": PEOPLE,
        "conditions": study,
        "averages": [study[0][x].average() for x in ("faces", "cars")],
    }
    known |= {"forward": cap.forward, "forwards": [cap.forward] * len(study)}
    known |= {"noise_cov": cap.noise_cov, "noise_covs": [cap.noise_cov] * len(study)}
    known |= {"subjects_dir": cap.subjects_dir, "labels": [ball_label(cap.forward)]}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), known)
    # Each page's last map is that of all the people.
    assert_at_the_source(known["stc"], cap.forward)
    assert len(known["result"].foci()) > 0
    if "power" in known:
        assert_at_the_source(known["power"].pvalues, cap.forward)
    printed = capsys.readouterr().out
    assert "MNI (mm)" in printed
    assert "Name" in printed or "fetch_fsaverage" in printed
    if "on_fsaverage" in known:
        morphed, own = known["on_fsaverage"], known["on_template"].neg_log10
        assert morphed.subject == "fsaverage"
        np.testing.assert_allclose(
            morphed.lh_data[own.vertices[0]], own.lh_data, 0, 1e-4
        )


def test_options_in_the_guides_sentences(cap, study):
    text, accepted = (
        (ROOT / PAGES[1]).read_text("utf-8"),
        inspect.signature(apply_ecdmtl),
    )
    calls = [
        ast.parse(f"f({x})").body[0].value for x in re.findall(r"``(\w+=.+?)``", text)
    ]
    written = [{x.arg: ast.literal_eval(x.value) for x in c.keywords} for c in calls]
    own = [each for each in written if each.keys() <= accepted.parameters.keys()]
    assert [each for each in written if each not in own] == [{"smooth": "nearest"}]
    assert len(own) >= 5
    evoked = study[0]["faces"].average()
    for options in own:
        stc = apply_ecdmtl(evoked, cap.forward, cap.noise_cov, **options)
        assert_at_the_source(stc, cap.forward)


@pytest.mark.parametrize(
    "line",
    [x for page in PAGES for x in command_lines(page)],
    ids=lambda x: x.split()[1],
)
def test_command_lines(line, at_home):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        line,
        shell=True,
        cwd=PIPELINE if "sub-*" in line else ".",
        env=os.environ | {"PATH": programs},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "warning" in done.stderr.lower()) == (0, False), (
        done.stderr
    )
    assert re.search(r"\d foc(us|i) at corrected p <= 0.05", done.stdout)
    if line.endswith("demo"):
        planted = [x for x in done.stdout.splitlines() if x.startswith(("le", "ri"))]
        assert [int(row.split()[-2]) <= 10 for row in planted] == [True] * 3
        assert "3 foci at corrected p <= 0.05" in done.stdout
        assert done.stdout.endswith("from any patch: 0.\n")
        assert plt.imread("ecdmtl-demo.png").std() > 0.05


def test_each_subcommand_is_among_those_lines():
    lines = [line for page in PAGES for line in command_lines(page)]
    assert {line.split()[1] for line in lines} == {"demo", "run", "group", "population"}
