"""The command, as a user types it."""

import csv
import re
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import burst
from numpy.testing import assert_array_equal

from mne_ecdmtl import apply_ecdmtl, read_ecdmtl
from mne_ecdmtl.cli import _run, make_parser
from mne_ecdmtl.cli._parser import as_flags

RUN = "run a-ave.fif a-fwd.fif a-cov.fif"


def test_run_gives_what_the_library_gives(head, command, tmp_path):
    status, out, _ = command(
        f"{RUN} --condition touch --picks grad --baseline none 0 --tmin -0.02 "
        "--window none --n-bootstraps 3 --n-clusters 200 --rng 4 --alpha 0.01 "
        f"--delta 0.03 --head-error 0.005 --subjects-dir '{head.subjects_dir}' "
        "--out a-ecdmtl.h5 --csv a.csv --foci b.csv --tracks c.csv --report a.html"
    )
    options = {"window": None, "n_bootstraps": 3, "n_clusters": 200, "rng": 4}
    expected = apply_ecdmtl(
        mne.read_evokeds("a-ave.fif", "touch", baseline=(None, 0)),
        mne.read_forward_solution("a-fwd.fif"),
        mne.read_cov("a-cov.fif"),
        **options | {"picks": "grad", "tmin": -0.02, "delta": 0.03},
        head_error=0.005,
    )
    result = read_ecdmtl("a-ecdmtl.h5")
    regions = result.regions(0.01, subjects_dir=head.subjects_dir)
    foci = result.foci(0.01, subjects_dir=head.subjects_dir)
    assert (status, regions[0].hemi, foci[0].hemi) == (0, "rh", "rh")
    assert out.startswith("Condition: 'touch' (average number 1, nave 200)\n")
    assert f"Noise: {result.diagnostics['noise']}\nDelta: 30 mm" in out
    assert "Head error: 5 mm along each axis" in out
    tracks = result.tracks(0.01, subjects_dir=head.subjects_dir)
    named = "\nMethod: adaptive test (mne-ecdmtl)"
    assert out.count(named) == 1
    assert out.endswith(f"{tracks}\n\n{foci}\n\n{regions}\n".replace(f"{named}.", ""))
    (row,) = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    assert float(row["onset"]) == tracks[0].onset
    assert_array_equal(result.pvalues.data, expected.data)
    assert len((tmp_path / "a.csv").read_text().splitlines()) == len(regions) + 1
    assert len((tmp_path / "b.csv").read_text().splitlines()) == len(foci) + 1
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    for part in (
        "(mne-ecdmtl): touch",
        "Foci",
        "sLORETA and dSPM are of the same data",
    ):
        assert part in report


@pytest.mark.slow
def test_averages_are_reported_without_a_covariance(command, head, tmp_path):
    first, second = burst(head), burst(head, centers=[])
    second.data = second.data[:, ::-1]
    first.comment, second.comment = "touch", "rest"
    mne.write_evokeds("b-ave.fif", [first, second])
    status, _, said = command(
        "run b-ave.fif a-fwd.fif --contrast touch rest --picks mag --tmin 0 "
        "--window none --report a.html"
    )
    assert (status, said) == (0, "Wrote a.html\n")
    assert "touch - rest" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_options_may_stand_between_the_files():
    args = make_parser().parse_args(
        ["run", "a", "--tmin", "0", "b", "--overwrite", "c"]
    )
    assert [x.name for x in (args.data, args.forward, args.cov)] == ["a", "b", "c"]


@pytest.mark.slow
def test_the_published_procedure_prints_its_regions(command, tmp_path):
    status, out, _ = command(
        f"{RUN} --condition 1 --picks grad --tmin 0 --scores nodewise --n-clusters 50 "
        "--score-penalty 0.05 --out a-ecdmtl.h5 --report a.html"
    )
    result = read_ecdmtl("a-ecdmtl.h5")
    settings = result.diagnostics["settings"]
    assert (status, settings["n_bootstraps"], settings["noise_model"]) == (
        0,
        100,
        "ar1",
    )
    assert (settings["score_penalty"], result.regions()[0].hemi) == (0.05, "rh")
    assert "Method: ecd-MTLasso (published)\n" in out
    assert out.endswith("\n".join(str(result.regions()).splitlines()[:-1]) + "\n")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "ecd-MTLasso (published): touch" in report
    assert "adaptive test" not in report


def test_both_auditory_cortices_are_printed(command, sample_path, tmp_path):
    average = sample_path.parent / "auditory-55" / "left_auditory-ave.fif"
    if not average.is_file():
        pytest.skip("needs auditory-55 beside MNE's sample data")
    stem = sample_path / "MEG" / "sample" / "sample_audvis"
    status, out, _ = command(
        f"run '{average}' '{stem}-meg-eeg-oct-6-fwd.fif' '{stem}-cov.fif' --tmin 0.07 "
        f"--tmax 0.12 --subjects-dir '{sample_path / 'subjects'}' --foci a.csv"
    )
    assert status == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    found = np.array([[row[f"mni_{x}"] for x in "xyz"] for row in rows], float)
    for expected in (-52, -28, 7), (52, -22, 7):
        distances = np.linalg.norm(found - expected, axis=1)
        assert distances.min() < 20
        assert "({:.0f}, {:.0f}, ".format(*found[distances.argmin()]) in out


def test_files_are_replaced_only_on_request(command, tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    line = f"{RUN} --condition 0 --n-bootstraps 2 --tmin 0 --alpha 1e-6 --csv a.csv"
    status, _, err = command(line)
    assert (status, (tmp_path / "a.csv").read_text()) == (1, "mine")
    assert "Pass --overwrite" in err
    assert command(f"{line} --overwrite")[1].endswith("Nothing passed p <= 1e-06.\n")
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
        (f"{RUN} --condition 1 --subjects-dir .", "no subject 'person'"),
        (f"{RUN} --tmin soon", "expected float or 'none'"),
        (f"{RUN} --alpha 5", "alpha must be between 0 and 1"),
        (f"{RUN} --report missing/a.html", "no folder missing"),
        (f"{RUN} --out a-ave.fif --overwrite", "is the input a-ave.fif"),
        (f"{RUN} --out b-ave.fif", "--out must end in .h5"),
        ("run b-ave.fif a-fwd.fif a-cov.fif", "no file b-ave.fif"),
        ("run a-fwd.fif a-ave.fif a-cov.fif", "order DATA FORWARD COV"),
        ("run a-ave.fif cut.fif a-cov.fif --condition 1", "Cannot read a forward"),
        ("run a-ave.fif a-fwd.fif empty.fif --condition 1", "Cannot read a noise"),
        ("run cut.fif", "Cannot read an average or epochs"),
        ("run a-ave.fif a-cov.fif --condition 1", "give a covariance as --noise-cov"),
        (f"{RUN} --noise-cov a-cov.fif", "both given"),
        (f"{RUN} --condition 1 --delta 20", "metres"),
        (f"{RUN} --condition 1 --contrast rest touch", "not allowed with"),
        (f"{RUN} --contrast rest", "two names"),
        (f"{RUN} --contrast rest=1 touch=nan", "got 'touch=nan'"),
        (f"{RUN} --contrast rest 0", "same condition twice"),
        (f"{RUN} --condition 1 --montage biosemi", "neither a file nor.*biosemi64"),
        (f"{RUN} --condition 1 --montage biosemi64", "no good EEG channel"),
        (f"{RUN} --csv a.csv --foci ./a.csv", "--foci and --csv are both"),
        (f"{RUN} --scores nodewise --foci a.csv", "no foci"),
        (f"{RUN} --condition 1 --noise-model ar1", "would do nothing"),
        ("demo --out figure", "--out must end in .png"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(command, monkeypatch, line, message):
    monkeypatch.setattr(
        "mne_ecdmtl._pipeline.inverse.adaptive.make_ensemble", pytest.fail
    )
    status, out, err = command(line)
    assert (status in (1, 2), out, err.count("\n")) == (True, "", 1)
    assert err.startswith("mne-ecdmtl: error: ")
    assert re.search(message, err)


def test_a_warning_and_an_interruption_get_a_line_each(command, monkeypatch):
    def interrupted(*args, **kwargs):
        warnings.warn("Two\nlines.", RuntimeWarning, stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr(_run, "apply_ecdmtl", interrupted)
    lines = "mne-ecdmtl: warning: Two lines.\nmne-ecdmtl: interrupted\n"
    assert command(f"{RUN} --condition 1") == (130, "", lines)


@pytest.mark.parametrize("library", ["numpy", "mne"])
def test_an_interruption_while_libraries_load_gets_one_line(library):
    script = f"""
import runpy, signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == {library!r}:
            try:
                signal.raise_signal({int(signal.SIGINT)})
            except KeyboardInterrupt:
                raise ImportError("as a compiled module reports it")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
runpy.run_module("mne_ecdmtl", run_name="__main__")
"""
    line = [sys.executable, "-c", script, *RUN.split()]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "mne-ecdmtl: interrupted\n")


def test_an_output_that_appears_meanwhile_is_kept(command, monkeypatch, tmp_path):
    def announce():
        (tmp_path / "a.h5").write_text("another run's")
        return False

    monkeypatch.setattr("mne_ecdmtl.cli._run.announce", announce)
    status, _, err = command(f"{RUN} --condition 1 --picks mag --out a.h5")
    assert (status, "Pass --overwrite to replace it" in err) == (1, True), err
    assert (tmp_path / "a.h5").read_text() == "another run's"


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass tmin=0 or a shorter window.", "Pass --tmin 0 or a shorter window."),
        (
            "Lower n_clusters, or use scores='adaptive'.",
            "Lower --n-clusters, or use --scores adaptive.",
        ),
        ("No a/subjects_dir or subjects_dir/b.",) * 2,
    ],
)
def test_keywords_in_messages_become_options(message, expected):
    assert as_flags(message) == expected


@pytest.mark.parametrize("target", ["a-ave.fif", "a-cov.fif", "unused.fif"])
@pytest.mark.parametrize(
    "output", ["--out x.h5", "--tracks x.csv", "--csv x.csv", "--report x.html"]
)
def test_an_output_that_links_to_a_recording_is_refused(command, output, target):
    Path("unused.fif").write_bytes(b"another recording")
    Path(output.split()[1]).symlink_to(target)
    before = Path(target).read_bytes()
    status, _, err = command(f"{RUN} --condition touch {output} --overwrite")
    assert (status, Path(target).read_bytes()) == (1, before)
    assert "would be replaced" in err


def test_an_input_with_an_outputs_ending_is_kept(command):
    Path("cap.csv").write_text("name,x,y,z")
    status, _, err = command(f"{RUN} --montage cap.csv --csv ./cap.csv --overwrite")
    assert (status, "is the input cap.csv" in err) == (1, True)
