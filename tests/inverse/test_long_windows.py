"""A long window finds what short ones do, and a band that is not tested is named."""

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    QUICK,
    RIGHT,
    assert_found,
    most_errors,
    nearest,
    noise,
    noise_trials,
    plant,
)

from mne_ecdmtl import apply_ecdmtl_group, make_ecdmtl

pytestmark = pytest.mark.slow

TIMES = np.arange(-120, 480) / 600
WHOLE = {"tmin": 0, "window": None}


def rhythm(head, frequency, position=LEFT, **options):
    course = np.sin(2 * np.pi * frequency * TIMES) * np.r_[[0] * 120, np.hanning(480)]
    return plant(head, None, position, time_courses=course, tmin=-0.2, **options)


@pytest.mark.parametrize("frequency", [2, 12, 27, 40, 65])
def test_a_rhythm_is_one_focus(small_head, mag_operator, frequency):
    result = mag_operator.apply(rhythm(small_head, frequency), **WHOLE)
    assert_found(result, small_head.forward)
    (focus,) = result.foci()
    spectrum = np.abs(np.fft.rfft(focus.moment, 600)).sum(axis=0)
    assert spectrum.argmax() == pytest.approx(frequency, abs=1)
    assert result.diagnostics["band"] == pytest.approx((0, 80))


def test_a_slow_source_does_not_hide_a_fast_one(small_head, mag_operator):
    evoked = rhythm(small_head, 2)
    evoked.data += rhythm(small_head, 30, RIGHT, noise=None).data
    peaks = {focus.peak for focus in mag_operator.apply(evoked, **WHOLE).foci()}
    assert peaks == {nearest(small_head.forward, x) for x in (LEFT, RIGHT)}


def test_trials_and_groups_find_it_too(small_head):
    trials, info = noise_trials(small_head, 20, 600)
    trials += 2 * rhythm(small_head, 25, noise=None).pick("mag").data
    operator = make_ecdmtl(info, small_head.forward, **QUICK)
    epochs = mne.EpochsArray(trials, info, tmin=-0.2)
    assert_found(operator.apply(epochs, **WHOLE), small_head.forward)
    people = [rhythm(small_head, 25, rng=seed).pick("mag") for seed in range(5)]
    inputs = people, small_head.forward, small_head.noise_cov
    _, group = apply_ecdmtl_group(*inputs, **WHOLE, **QUICK, return_result=True)
    assert_found(group, small_head.forward)
    assert group.diagnostics["band"] == pytest.approx((0, 80))


def test_noise_stays_within_the_level(small_head, mag_operator):
    evokeds = (noise(small_head, n_times=300, rng=seed) for seed in range(40))
    results = [mag_operator.apply(each, window=None) for each in evokeds]
    assert sum(x.window_pvalues[0] <= 0.05 for x in results) <= most_errors(40)


@pytest.mark.parametrize("window", [0.05, None])
def test_a_faster_response_is_named_and_the_remedy_finds_it(
    small_head, mag_operator, window
):
    evoked = rhythm(small_head, 170, amplitude=1.5e-8)
    with pytest.warns(RuntimeWarning, match=r"0 to 80 Hz.*near 1[67]\d Hz.*high-pass"):
        result = mag_operator.apply(evoked, tmin=0, window=window)
    assert "band: 0 to 80 Hz" in repr(result)
    result = mag_operator.apply(evoked.filter(160, None), tmin=0, window=window)
    assert_found(result, small_head.forward)
