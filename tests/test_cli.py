"""The command, as a user types it."""

import shlex
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import mne
import pytest
from numpy.testing import assert_array_equal
from test_regions import RIGHT, nearest

from mne_ecdmtl import apply_ecdmtl, read_ecdmtl
from mne_ecdmtl._command import shared
from mne_ecdmtl.cli import main
from mne_ecdmtl.simulation import simulate_evoked

RUN = "run a-ave.fif a-fwd.fif a-cov.fif"


@pytest.fixture(scope="module")
def files(head, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    inputs = head.forward, head.info, head.noise_cov
    options = {"time_courses": [0] * 31 + [1] * 30, "tmin": -0.05, "nave": 200}
    evokeds = [
        simulate_evoked(*inputs, centers=centers, amplitude=3e-8, **options).evoked
        for centers in ([], [nearest(head, RIGHT)])
    ]
    evokeds[0].comment, evokeds[1].comment = "rest", "touch"
    mne.write_evokeds(folder / "a-ave.fif", evokeds)
    mne.write_forward_solution(folder / "a-fwd.fif", head.forward)
    head.noise_cov.save(folder / "a-cov.fif")
    (folder / "cut.fif").write_bytes((folder / "a-fwd.fif").read_bytes()[:3000])
    (folder / "empty.fif").touch()
    return folder


@pytest.fixture
def command(files, tmp_path, monkeypatch, capsys):
    """Run a line in a fresh folder of inputs, for its status, output and messages."""
    for path in files.iterdir():
        (tmp_path / path.name).hardlink_to(path)
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_run_gives_what_the_library_gives(head, command, tmp_path):
    status, out, _ = command(
        f"{RUN} --condition touch --picks grad --baseline none 0 --tmin -0.02 "
        "--window none --n-bootstraps 3 --n-clusters 200 --rng 4 --alpha 0.01 "
        f"--subjects-dir '{head.subjects_dir}' "
        "--out a-ecdmtl.h5 --csv a.csv --report a.html"
    )
    options = {"window": None, "n_bootstraps": 3, "n_clusters": 200, "rng": 4}
    expected = apply_ecdmtl(
        mne.read_evokeds("a-ave.fif", "touch", baseline=(None, 0)),
        mne.read_forward_solution("a-fwd.fif"),
        mne.read_cov("a-cov.fif"),
        **options | {"picks": "grad", "tmin": -0.02},
    )
    result = read_ecdmtl("a-ecdmtl.h5")
    regions = result.regions(0.01, subjects_dir=head.subjects_dir)
    assert (status, out, regions[0].hemi) == (0, f"{regions}\n", "rh")
    assert_array_equal(result.pvalues.data, expected.data)
    assert len((tmp_path / "a.csv").read_text().splitlines()) == len(regions) + 1
    assert "ecd-MTLasso: touch" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_files_are_replaced_only_on_request(command, tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    line = f"{RUN} --condition 0 --n-bootstraps 2 --tmin 0 --alpha 1e-6 --csv a.csv"
    status, _, err = command(line)
    assert (status, (tmp_path / "a.csv").read_text()) == (1, "mine")
    assert "Pass --overwrite" in err
    assert command(f"{line} --overwrite")[:2] == (0, "Nothing passed p <= 1e-06.\n")
    assert (tmp_path / "a.csv").read_text().startswith("window,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: command"),
        (RUN, "--condition a number or a name: 0 'rest', 1 'touch'"),
        (f"{RUN} --condition sound", "No responses are called 'sound'"),
        (f"{RUN} --condition 1 --tmin 20", "Times are in seconds"),
        (f"{RUN} --condition 1 --picks eeg", "eeg"),
        (f"{RUN} --condition 1 --baseline -9 -8", "Baseline"),
        (f"{RUN} --condition 1 --subjects-dir .", "no subject 'fsaverage5_ecdmtl'"),
        (f"{RUN} --tmin soon", "expected float or 'none'"),
        (f"{RUN} --alpha 5", "alpha must be between 0 and 1"),
        (f"{RUN} --report missing/a.html", "no folder missing"),
        (f"{RUN} --out a-ave.fif --overwrite", "--out must end in .h5"),
        ("run b-ave.fif a-fwd.fif a-cov.fif", "no file b-ave.fif"),
        ("run a-fwd.fif a-ave.fif a-cov.fif", "order EVOKED FORWARD COV"),
        ("run a-ave.fif cut.fif a-cov.fif --condition 1", "Cannot read a forward"),
        ("run a-ave.fif a-fwd.fif empty.fif --condition 1", "Cannot read a noise"),
        ("demo --out figure", "--out must end in .png"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(command, monkeypatch, line, message):
    monkeypatch.setattr("mne_ecdmtl.inverse.make_ensemble", pytest.fail)
    status, out, err = command(line)
    assert (status in (1, 2), out, err.count("\n")) == (True, "", 1)
    assert err.startswith("mne-ecdmtl: error: ")
    assert message in err


def test_a_warning_and_an_interruption_get_a_line_each(command, monkeypatch):
    def interrupted(*args, **kwargs):
        warnings.warn("Two\nlines.", RuntimeWarning, stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr(shared, "apply_ecdmtl", interrupted)
    lines = "mne-ecdmtl: warning: Two lines.\nmne-ecdmtl: interrupted\n"
    assert command(f"{RUN} --condition 1") == (130, "", lines)


def test_the_demo_finds_its_patches(head, tmp_path):
    line = ["-m", "mne_ecdmtl", "demo", "--subjects-dir", head.subjects_dir]
    done = subprocess.run(
        [sys.executable, *line], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "warning" in done.stderr.lower()) == (0, False)
    planted = [row for row in done.stdout.splitlines() if row.startswith(("le", "ri"))]
    assert [" mm " in row for row in planted] == [True] * 3
    assert done.stdout.endswith("from any patch: 0.\n")
    assert plt.imread(tmp_path / "ecdmtl-demo.png").std() > 0.05
