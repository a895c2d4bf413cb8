"""EEGLAB names an epoch after all the events inside it, and the one at 0 s decides."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mne_ecdmtl._prepare.events import select_epochs
from mne_ecdmtl.cli._conditions import from_epochs

KINDS = np.random.default_rng(0).choice(["face", "car"], 22)
OWN = KINDS[1:-1]


def read_set(path, lags):
    """Return 20 epochs from -0.4 to 0.6 s, with neighbours at these samples."""
    inside = [
        [(str(KINDS[k + j]), lag) for j, lag in enumerate(lags)] for k in range(20)
    ]
    events = [(x, 100.0 * k + 41 + y, k + 1.0) for k in range(20) for x, y in inside[k]]
    listed = np.zeros(20, [("eventtype", "O")])
    for row, own in enumerate(inside):
        listed[row] = (np.array([kind for kind, _ in own], "O"),)
    content = {
        "data": np.ones((2, 100, 20), "f4"),
        **{"nbchan": 2.0, "pnts": 100.0, "trials": 20.0},
        **{"srate": 100.0, "xmin": -0.4, "xmax": 0.59},
        "chanlocs": np.array([("Cz",), ("Pz",)], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O"), ("epoch", "O")]),
        "epoch": listed,
    }
    savemat(path, {"EEG": content}, appendmat=False)
    return mne.read_epochs_eeglab(path, verbose="error")


@pytest.fixture
def epochs(tmp_path):
    return read_set(tmp_path / "a.set", (-30, 0, 35))


@pytest.mark.parametrize("name", ["face", "car"])
def test_the_event_at_time_0_decides(epochs, name):
    assert len(epochs[name]) > np.sum(name == OWN)
    assert_array_equal(select_epochs(epochs, name), name == OWN)
    some = epochs.copy().drop([0, 5]).crop(0, 0.3)
    assert_array_equal(select_epochs(some, name), np.delete(OWN, [0, 5]) == name)
    chosen = from_epochs(epochs, name, None).data
    assert_array_equal(chosen.selection, np.flatnonzero(name == OWN))


def test_epochs_with_no_event_at_0_are_refused(tmp_path):
    with pytest.raises(ValueError, match="none is at time 0"):
        select_epochs(read_set(tmp_path / "a.set", (-30, 10, 35)), "car")


def test_such_names_without_their_file_are_refused(epochs, tmp_path):
    epochs.save(tmp_path / "a-epo.fif")
    with pytest.raises(ValueError, match="named after all the events"):
        select_epochs(mne.read_epochs(tmp_path / "a-epo.fif"), "car")
