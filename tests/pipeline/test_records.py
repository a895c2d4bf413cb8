"""A source has one place, one orientation and one sign, wherever it appears."""

import mne
import numpy as np
import pytest
from helpers import LEFT, RIGHT, nearest, noise_trials
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import apply_ecdmtl, apply_ecdmtl_group, apply_ecdmtl_population

TIMES = np.arange(-60, 90) / 600
# The first changes its sign from one window to the next.
COURSES = 8e-8 * (TIMES >= 0) * np.sin(np.pi * np.outer([20, 6.7], TIMES))
SIZES = np.tile([0.5, 1, 1.5], 20)


@pytest.fixture(scope="module", params=["average", "design", "group", "population"])
def result(request, small_head):
    forward, noise_cov = small_head.forward, small_head.noise_cov
    noise, info = noise_trials(small_head, len(SIZES), len(TIMES))
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    gain = fixed["sol"]["data"][mne.pick_types(small_head.info, "mag")]
    signal = gain[:, [nearest(fixed, LEFT), nearest(fixed, RIGHT)]] @ COURSES
    trials = 0.3 * noise + SIZES[:, None, None] * signal
    epochs = mne.EpochsArray(trials, info, tmin=TIMES[0])
    people = [epochs[first::12].average() for first in range(12)]
    call, data, options = {
        "average": (apply_ecdmtl, epochs.average(), {}),
        "design": (
            apply_ecdmtl,
            epochs,
            {"design": {"x": SIZES}, "contrast": {"x": 1}},
        ),
        "group": (apply_ecdmtl_group, people[:4], {}),
        "population": (apply_ecdmtl_population, people, {}),
    }[request.param]
    return call(data, forward, noise_cov, tmin=0, return_result=True, **options)[1]


def test_a_focus_is_its_track_in_one_window(result):
    tracks, foci = result.tracks(), result.foci()
    assert len(tracks) == 2 < len(foci)
    assert len({(focus.track, focus.window) for focus in foci}) == len(foci)
    for focus in foci:
        track = tracks[focus.track]
        assert focus.peak == track.peak
        assert_array_equal(focus.orientation, track.orientation)
        during = np.isin(track.times, focus.times)
        assert_allclose(focus.orientation @ focus.moment, track.amplitude[during])
        assert focus.pvalue >= track.pvalue


def test_a_source_that_reverses_keeps_its_axis(result, small_head):
    place = nearest(small_head.forward, LEFT)
    (number,) = [k for k, x in enumerate(result.tracks()) if place in x.sources]
    own = {x.window: x for x in result.foci() if x.track == number}
    first, second = (own[k].orientation @ own[k].moment.mean(axis=1) for k in (0, 1))
    assert first == pytest.approx(-second, rel=0.3)


def test_an_effect_has_the_sign_of_its_track_and_a_peak_in_its_window(result):
    if not result.has_effects:
        assert not hasattr(result.foci()[0], "effect")
        return
    for focus in result.foci():
        track = result.tracks()[focus.track]
        assert focus.times[0] <= focus.effect_time <= focus.times[-1]
        sample = np.abs(track.times - focus.effect_time).argmin()
        assert_allclose(focus.values, track.courses[:, sample])
        assert focus.effect == pytest.approx(track.amplitude[sample], rel=0.05)


@pytest.mark.slow
def test_a_real_studys_foci_agree_with_their_tracks(n170):
    people, head = n170
    span = {"tmin": 0.11, "tmax": 0.16, "window": None}
    result = apply_ecdmtl_population(people, head.forward, **span, return_result=True)[
        1
    ]
    assert len(result.foci()) >= 1
    for focus in result.foci():
        track = result.tracks()[focus.track]
        assert (focus.effect, focus.direction) == (track.effect, track.direction)
        assert_array_equal(focus.values, track.values)
