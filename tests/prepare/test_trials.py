"""Epochs become the average or contrast that MNE would give."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl._prepare.trials import average

EVENT_ID = {"face/left": 1, "face/right": 2, "car/left": 3}


@pytest.fixture
def epochs():
    codes = [1] * 8 + [2] * 4 + [3] * 6
    events = np.c_[100 * np.arange(18), np.zeros(18, int), codes]
    data = np.random.default_rng(0).standard_normal((18, 3, 40))
    return mne.EpochsArray(
        data, mne.create_info(3, 200.0, "eeg"), events, -0.1, EVENT_ID
    )


def test_no_contrast_is_the_plain_average(epochs):
    evoked = average(epochs)
    assert_allclose(evoked.data, epochs.average().data)
    assert evoked.nave == 18


@pytest.mark.parametrize(
    ("contrast", "comment"),
    [
        ({"face": 1, "car": -1}, "face - car"),
        (
            {"left/face": 0.5, "right": 0.5, "car": -1},
            "0.5 left/face + 0.5 right - car",
        ),
        ({"car": -0.5, "face": 0}, "- 0.5 car"),
    ],
)
def test_contrast_is_mnes_combination(epochs, contrast, comment):
    averages = [epochs[name].average() for name in contrast]
    expected = mne.combine_evoked(averages, list(contrast.values()))
    evoked = average(epochs, contrast)
    assert_allclose(evoked.data, expected.data)
    assert evoked.nave == round(expected.nave)
    assert evoked.comment == comment


def test_decimated_epochs_keep_their_times(epochs):
    with mne.use_log_level("error"):
        epochs.decimate(4, offset=2)
    assert_allclose(average(epochs).times, epochs.times, atol=1e-9)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ({"house": 1}, r"no condition 'house'.*face/left"),
        (["face", "car"], "one dict of weights"),
        ("face", "a weight to each condition"),
        ({}, "a weight to each condition"),
        ({1: 1, 3: -1}, "by its name"),
        ({"face": 0}, "not all 0"),
        ({"face": np.nan}, "a weight to each condition"),
        ({"car": 1, "car/left": -1}, "same epochs, which cancel"),
        ({"face": 0.3, "face/left": -0.2, "right": -0.1}, "same epochs, which cancel"),
    ],
)
def test_bad_contrast_is_refused(epochs, contrast, message):
    with pytest.raises(ValueError, match=message):
        average(epochs, contrast)


def test_dropped_epochs_are_named(epochs):
    epochs.drop(range(12, 18))
    with pytest.raises(ValueError, match=r"No epoch of condition 'car'.*drop_log"):
        average(epochs, {"face": 1, "car": -1})
    with pytest.raises(ValueError, match=r"No epoch is left.*drop_log"):
        average(epochs.drop(range(12)))


@pytest.fixture
def described(epochs):
    times = pd.array([None, *np.linspace(0.2, 0.8, 17)], "Float64")
    epochs.metadata = pd.DataFrame({"rt": times, "ok": np.arange(18) % 3 > 0})
    return epochs.drop([4, 9])


@pytest.mark.parametrize("query", ["ok", "not ok", "ok == True and index > 5"])
def test_a_query_selects_what_it_does_in_mne(described, query):
    expected = described[query].average().data - 2 * described["car"].average().data
    assert_allclose(average(described, {query: 1, "car": -2}).data, expected)


def test_a_missing_value_answers_no_query(described):
    expected = described.get_data()[1:].mean(axis=0)
    assert_allclose(average(described, {"rt > 0": 1}).data, expected)


@pytest.mark.parametrize("query", ["house", "rt", "rt <", "size > 2", "1 > 0"])
def test_a_bad_query_lists_the_columns(described, query):
    with pytest.raises(ValueError, match=r"face/left.*columns \['rt', 'ok'\]"):
        average(described, {query: 1})
