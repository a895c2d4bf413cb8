"""``mne-ecdmtl population``, with a design as BIDS and spreadsheets keep it."""

import csv
import json
import re
import shlex
from pathlib import Path

import mne
import pytest
from helpers import burst, nearest, plant
from numpy.testing import assert_allclose

from mne_ecdmtl import apply_ecdmtl_population, read_ecdmtl
from mne_ecdmtl.cli import make_parser
from mne_ecdmtl.cli._effect import read_contrast
from mne_ecdmtl.cli._study import _names

N = 14
NAMES = [f"sub-{k + 1:02}" for k in range(N)]
GROUP = ["patient", "control"] * (N // 2)
AGE = [20.5 + 3 * k for k in range(N)]
FILES = "sub-*-ave.fif --forward head-fwd.fif --noise-cov head-cov.fif --window none"
LINE = f"population {FILES} --design participants.tsv"


def write_table(rows):
    lines = ("\t".join(map(str, row)) for row in rows)
    Path("participants.tsv").write_text("\n".join(lines), encoding="utf-8")


def table():
    """Return the rows in another order than the files', with gaps that nobody uses."""
    rows = [[*x, "n/a", 1, 2 * x[2]] for x in zip(NAMES, GROUP, AGE, strict=True)]
    headings = ["participant_id", "group", "age", "hand", "site", "twice"]
    return [headings, ["sub-99", "n/a", "n/a", "R", 1, 1], *rows[::-1]]


@pytest.fixture(scope="module")
def evokeds(small_head):
    return [
        plant(small_head, amplitude=6e-8 * (1 + (name == "control")), rng=k).pick("mag")
        for k, name in enumerate(GROUP)
    ]


@pytest.fixture
def study(command, small_head, evokeds):
    for name, evoked in zip(NAMES, evokeds, strict=True):
        evoked.save(f"{name}-ave.fif")
    mne.write_forward_solution("head-fwd.fif", small_head.forward)
    small_head.noise_cov.save("head-cov.fif")
    write_table(table())
    return command


@pytest.mark.slow
def test_a_study_gives_what_the_function_gives(study, small_head, evokeds):
    outputs = "--out a-ecdmtl.h5 --tracks a.csv --report a.html"
    status, out, err = study(
        f"{LINE} --effect patient control --covariates Age {outputs}"
    )
    assert status == 0, err
    assert "Effect: group[patient] - group[control]\nAdjusted for: age (from" in out
    assert "People were the unit of the test" in Path("a.html").read_text("utf-8")
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (row["direction"], "value_sub-14" in row) == ("weaker", True)
    assert float(row["effect"]) == pytest.approx(-6e-8, rel=0.2)
    result = read_ecdmtl("a-ecdmtl.h5")
    assert result.foci()[0].peak == nearest(small_head.forward)
    options = {"design": {"group": GROUP, "age": AGE}, "effect": {"patient": 1}}
    inputs = evokeds, small_head.forward, small_head.noise_cov
    expected = apply_ecdmtl_population(*inputs, **options, window=None)
    assert_allclose(result.pvalues.data, expected.data, rtol=0.01)

    # A spreadsheet's copy of the table, and the people whom the first run weighed.
    rows = [f"{x[4:]};{y};{z}".replace(".", ",") for x, y, z, *_ in table()[1:]]
    lines = ["Our study;;", ";;", "Subject;Group;Age", *rows, ";;"]
    Path("people.csv").write_text("\r\n".join(lines), encoding="utf-8-sig")
    options = "--design people.csv --effect group[patient] --covariates age"
    status, _, err = study(f"population {FILES} {options} --out b-ecdmtl.h5")
    assert (status, err.count("from an earlier run")) == (0, N)
    assert_allclose(read_ecdmtl("b-ecdmtl.h5").pvalues.data, result.pvalues.data)
    # A group searches each person, which a population's cache does not hold.
    assert "from an earlier run" not in study(f"group {FILES}")[2]
    assert "Effect: the mean" in study(f"population {FILES}")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LINE, "Give --effect a column of participants.tsv"),
        (f"{LINE} --effect agee", "names 'agee'.* from 'age', "),
        (f"{LINE} --effect ill control", "names 'ill'.*'control', 'patient'"),
        (f"{LINE} --effect age twice", "two categories of one column"),
        (f"{LINE} --effect patient age", "two categories of one column"),
        (f"{LINE} --effect age --covariates hand", "'hand' .* no value for sub-01"),
        (f"{LINE} --effect age --covariates site", "'site' .* is constant"),
        (f"{LINE} --effect age --covariates twice", "'twice' .* collinear with 'age'"),
        (f"{LINE} --effect group[old]", "names 'old'.*'control', 'patient'"),
        (f"{LINE} --effect age".replace("sub-*", "sub-0[1-4]"), "4 people are too few"),
        (f"population {FILES} --effect age", "Pass --design"),
        (f"{LINE} --effect age".replace("--f", "a-ave.fif --f"), "no row for a\\b"),
    ],
)
def test_a_bad_design_is_named_before_any_work(command, line, message):
    for name in NAMES:
        Path(f"{name}-ave.fif").touch()
    write_table(table())
    status, _, err = command(line)
    assert (status, bool(re.search(message, err))) == (1, True), err
    assert not Path("ecdmtl-cache").exists()


def effect_of(options):
    arguments = make_parser().parse_args(shlex.split(f"{LINE} {options}"))
    return read_contrast(arguments, NAMES)


@pytest.mark.parametrize(
    "options", ["2 1", "group[2]", "patient control", "group[T.2]"]
)
def test_codes_with_levels_are_categories(command, options):
    codes = [1, 2, 3, 3] * 3 + [1, 2]
    write_table([["participant_id", "group"], *zip(NAMES, codes, strict=True)])
    levels = {"1": "control", "2": "patient", "3": {"Description": "sibling"}}
    Path("participants.json").write_text(json.dumps({"group": {"Levels": levels}}))
    means = {1: 10, 2: 17, 3: 10 if options == "group[2]" else 50}
    weights = effect_of(f"--effect {options}").model.weights
    assert weights @ [means[x] for x in codes] == pytest.approx(7)


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("dose", ["high µg", "low µg"], "'high µg' 'low µg'"),
        ("sex", ["M", "female", "male", "f"], "male F"),
        ("group", ["Patient", "Control"], "patient control"),
    ],
)
def test_levels_are_found_in_any_spelling(command, heading, cells, options):
    write_table([["participant_id", heading], *zip(NAMES, cells * N, strict=False)])
    weights = effect_of(f"--effect {options}").model.weights
    assert_allclose(weights, [2 / N, -2 / N] * (N // 2))


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["S01.set", "S02.SET"], ["S01", "S02"]),
        (["sub-a+01_ave.fif", "sub-a+02_ave.fif"], ["sub-a+01", "sub-a+02"]),
        (["a-ave.fif.gz", "b_epo.fif"], ["a", "b"]),
    ],
)
def test_people_are_named_after_their_files(files, names):
    assert _names([*map(Path, files)]) == names


def test_a_number_means_one_condition_in_everyones_file(study, evokeds):
    for row, (name, evoked) in enumerate(zip(NAMES, evokeds, strict=True)):
        pair = [evoked.copy(), evokeds[row - 1].copy()]
        pair[0].comment, pair[1].comment = ("a", "b")[:: 1 if row < 5 else -1]
        mne.write_evokeds(f"{name}-ave.fif", pair, overwrite=True)
    for choice in "--contrast 0 1", "--condition 0":
        status, _, err = study(f"population {FILES} {choice}")
        assert (status, "is 'a' for sub-01, and 'b' for sub-06" in err) == (1, True)


@pytest.mark.slow
def test_eeg_files_with_no_head_position_run_on_the_template(command, template):
    cap = template("eeg32")
    for row, name in enumerate(NAMES[:8]):
        evoked = burst(cap, rng=row, amplitude=1e-7)
        evoked.info["dev_head_t"] = None
        evoked.save(f"{name}-ave.fif")
    status, out, err = command("population sub-*-ave.fif --tmin 0.05 --window none")
    assert (status, "People: 8" in out) == (0, True), err
