"""``mne-ecdmtl run --band``."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import LEFT, assert_same
from rhythms import analyse, trials

from mne_ecdmtl import read_ecdmtl

RUN = "run b-epo.fif a-fwd.fif --band 8 13"


@pytest.fixture(scope="module")
def epochs(head):
    """A rhythm that stops at 0 s."""
    moments = np.repeat([80, 0], [128, 128])[None]
    return trials(head, [(LEFT, moments)], (15, 15), seconds=2, tmin=-1, kind="mag")


@pytest.fixture
def with_epochs(command, epochs):
    epochs.save("b-epo.fif", fmt="double")
    return command


def test_the_command_gives_the_calls_map_and_prints_decibels(with_epochs, epochs, head):
    files = "--out b-ecdmtl.h5 --foci b.csv --tracks c.csv"
    status, out, err = with_epochs(f"{RUN} --baseline -1 0 {files}")
    assert (status, "warning" in err) == (0, False), err
    expected = analyse(epochs, head.forward, contrast=None, baseline=(-1, 0))
    assert_same(read_ecdmtl("b-ecdmtl.h5"), expected, 1e-2)
    for text in "Band: 8 to 13 Hz", "Baseline: -1000 to 0 ms", "1 focus", "dB (SE)":
        assert text in out
    (row,) = csv.DictReader(Path("b.csv").read_text("utf-8").splitlines())
    (track,) = csv.DictReader(Path("c.csv").read_text("utf-8").splitlines())
    assert float(track["change"]) == float(row["change"]) < -3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (RUN, "Give --contrast two conditions, or --baseline"),
        (f"{RUN} --contrast a b --window 0.1", "needs 0.4 s"),
        (f"{RUN} --contrast a b --band 40 70", "sampling rate above 140 Hz"),
        (f"{RUN} --contrast a b --loose 1", "leave out --loose"),
        (f"{RUN} --contrast a b --noise-cov a-cov.fif", "leave out a noise covariance"),
        ("run a-ave.fif a-fwd.fif --condition touch --band 8 13", "needs epochs"),
    ],
)
def test_what_the_band_cannot_do_is_one_line(with_epochs, line, message):
    status, _, err = with_epochs(line)
    assert (status, message in err, err.count("\n")) == (1, True, 1), err
