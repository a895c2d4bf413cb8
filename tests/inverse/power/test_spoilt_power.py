"""Bad trials, filters and long epochs neither hide a change of power nor make one."""

import mne
import numpy as np
import pytest
from helpers import LEFT, assert_found, assert_same, assert_silent
from rhythms import SFREQ, analyse, trials, with_data
from scipy import signal

from mne_ecdmtl._inference.power.band import Passband

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("microvolts", [0, 300])
def test_one_bad_trial_is_as_if_it_were_dropped(cap, opposite, seed, microvolts):
    rng, data = np.random.default_rng(seed), opposite.get_data()
    bad = rng.integers(len(data))
    data[bad] = 1e-6 * microvolts * rng.normal(size=data.shape[1:])
    result = analyse(with_data(opposite, data), cap.forward)
    assert_same(result, analyse(opposite.copy().drop(bad), cap.forward))
    assert len(result.foci()) == 2


def test_a_band_that_was_filtered_away_is_refused_whatever_the_header_says(cap):
    epochs = trials(cap, [(LEFT, (600, 0))], seconds=3)
    data = mne.filter.filter_data(epochs.get_data(), SFREQ, None, 30)[..., SFREQ:-SFREQ]
    filtered = with_data(epochs, data)
    assert filtered.info["lowpass"] > 56
    with pytest.raises(ValueError, match="A filter seems to have removed it"):
        analyse(filtered, cap.forward, fmin=42, fmax=56)
    assert_found(analyse(filtered, cap.forward), cap.forward, LEFT)


@pytest.mark.filterwarnings("ignore:A change at other frequencies leaks")
def test_a_loud_rhythm_is_no_change_in_the_next_band(cap):
    epochs = trials(cap, [(LEFT, (3000, 0))])
    result = analyse(epochs, cap.forward, fmin=20, fmax=30)
    assert not result.foci()
    assert result.pvalues.data.min() > 0.05


@pytest.mark.parametrize("n_times", [1107, 4800, 9600])
def test_long_epochs_keep_the_bands_power(n_times):
    noise = np.random.default_rng(0).normal(size=(40, n_times))
    tones = np.sin(2 * np.pi * np.outer([37, 20], np.arange(n_times) / 160))
    band = Passband(30, 45, 80, 160)
    inside, outside = np.sum(band.coefficients(tones) ** 2, axis=1)
    frequencies, density = signal.periodogram(noise, 160)
    in_band = density[:, (frequencies > 30) & (frequencies < 45)].mean() * 15
    ratio = np.sum(band.coefficients(noise) ** 2, axis=1).mean() / inside
    assert ratio == pytest.approx(in_band / 0.5, rel=0.15)
    assert outside < 1e-3 * inside


def test_a_quarter_of_a_minute_a_trial(cap):
    epochs = trials(cap, [(LEFT, (200, 0))], (15, 15), 15)
    assert_found(analyse(epochs, cap.forward), cap.forward, LEFT)
    assert_silent(analyse(trials(cap, (), (15, 15), 15), cap.forward))
