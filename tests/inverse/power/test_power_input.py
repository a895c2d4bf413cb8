"""What a test of power cannot answer is refused, with what it would need."""

import mne
import numpy as np
import pytest
from helpers import assert_silent
from rhythms import SFREQ, analyse, trials, with_data

from mne_ecdmtl._inference.power.band import Passband
from mne_ecdmtl._prepare.oscillations import plan_spans


@pytest.fixture(scope="module")
def epochs(cap):
    return trials(cap, counts=(10, 10), seconds=2, tmin=-1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fmin": 13, "fmax": 8}, "lower first"),
        ({"fmin": 0}, "above 0"),
        ({"fmin": None}, "two frequencies"),
        ({"fmax": np.nan}, "two frequencies"),
        (
            {"fmin": 50, "fmax": 70},
            "sampling rate above 140 Hz, and the epochs have 128",
        ),
        ({"fmin": 10, "fmax": 10.5}, "needs 4 s, and the span has 2 s.*wider band"),
        ({"fmin": 0.25}, "needs 4 s.*starts higher"),
        ({"window": 0.25}, "needs 0.4 s, and each window has 0.25 s.*longer window"),
        ({"baseline": (-0.2, 0)}, "needs 0.4 s, and the baseline has 0.21"),
        ({"baseline": (-1, 0), "tmin": -0.5}, "overlaps"),
        ({"baseline": (None, None)}, "needs 0.4 s|overlaps"),
        ({"baseline": (-2, 0)}, "inside the epochs, from -1 to"),
        ({"baseline": (0, -1)}, "run forward"),
        ({"baseline": -1}, "a start and an end"),
        ({"contrast": None}, "something to compare with"),
        ({"contrast": {"a": 1}}, "add up to 0"),
        ({"design": {"x": range(20)}, "contrast": {"intercept": 1}}, "to compare with"),
        ({"delta": 20}, "metres"),
    ],
)
def test_options_that_cannot_hold(cap, epochs, options, message):
    with pytest.raises(ValueError, match=message):
        analyse(epochs, cap.forward, **options)


@pytest.mark.parametrize("band", [(4, 12), (13, 35)])
def test_a_band_that_the_filters_have_cut(cap, epochs, band):
    filtered = epochs.copy().filter(8, 30, method="iir")
    needed = rf"at most {band[0]} Hz.*at least {band[1]} Hz.*from 8 to 30 Hz"
    with pytest.raises(ValueError, match=needed):
        analyse(filtered, cap.forward, fmin=band[0], fmax=band[1])


def test_data_that_are_not_enough_trials(cap, epochs):
    with pytest.raises(TypeError, match="vanishes from their average"):
        analyse(epochs.average(), cap.forward)
    with pytest.raises(TypeError, match="make_fixed_length_epochs"):
        analyse(mne.io.RawArray(epochs.get_data()[0], epochs.info), cap.forward)
    with pytest.raises(ValueError, match=r"needs 9 trials.*are 4 and 4"):
        analyse(trials(cap, counts=(4, 4)), cap.forward)
    data = epochs.get_data()
    data[3, 5, 7] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        analyse(with_data(epochs, data), cap.forward)


def test_an_empty_map_from_a_rare_condition_says_so(cap):
    with pytest.warns(RuntimeWarning, match="rests on about 5 trials"):
        assert_silent(analyse(trials(cap, counts=(4, 40)), cap.forward))


def test_a_flat_baseline_is_refused(cap, epochs):
    padded = with_data(epochs, epochs.get_data() * (epochs.times > 0))
    with pytest.raises(ValueError, match=r"no power.*from -1 to 0 s"):
        analyse(padded, cap.forward, contrast=None, baseline=(None, 0))


def test_mostly_flat_trials_are_refused(cap, epochs):
    data = epochs.get_data()
    data[3:] = 1e-6
    with pytest.raises(ValueError, match="and most others have no power"):
        analyse(with_data(epochs, data), cap.forward)


@pytest.mark.parametrize(
    ("baseline", "given", "tested"),
    [
        ((None, 0), (None, None), (0, 2)),
        ((-1, -0.5), (None, 1), (-0.5, 1)),
        ((-1, 0), (0, None), (0, 2)),
        ((1, None), (None, None), (-1, 1)),
        ((1, 2), (0, None), (0, 1)),
        ((1, 2), (None, 0), (-1, 0)),
    ],
)
def test_an_open_span_stops_at_the_baseline(baseline, given, tested):
    times, band = np.arange(-SFREQ, 2 * SFREQ + 1) / SFREQ, Passband(8, 13, 64, SFREQ)
    windows = plan_spans(times, band, (*given, None, None), baseline)
    assert windows.limits.tolist() == [list(tested)]
