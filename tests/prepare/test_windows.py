"""Spans are cut into windows, and p-values are corrected across them."""

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_found,
    assert_same,
    assert_silent,
    burst,
    nearest,
    noise,
    plant,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl._prepare.windows import make_windows
from mne_ecdmtl.simulation import simulate_evoked

RATES = [100.0, 128.0, 256.0, 600.614990234375, 1017.25, 5000.0]


@pytest.fixture(scope="module")
def operator(mag_operator):
    return mag_operator


@pytest.fixture(scope="module")
def published(small_head):
    inputs = small_head.info, small_head.forward, small_head.noise_cov
    options = {"scores": "nodewise", "n_bootstraps": 1}
    return make_ecdmtl(*inputs, picks="mag", **QUICK | options)


def windows_at(sfreq, tmin=None, tmax=None, window=0.05, step=None):
    times = np.arange(round(-0.2 * sfreq), round(0.5 * sfreq) + 1) / sfreq
    return times, make_windows(times, sfreq, tmin, tmax, window, step)


def late_burst(head, **options):
    """Return 200 ms in which the source is active from 100 to 150 ms only."""
    return burst(head, first=0, last=0.2, onset=0.1, **options)


@pytest.mark.parametrize("sfreq", RATES)
@pytest.mark.parametrize("window", [0.001, 0.033, 0.05, 0.4, 2.0, None])
def test_tiles_hold_every_sample_once(sfreq, window):
    times, windows = windows_at(sfreq, window=window)
    pieces = [times[samples] for samples in windows.samples]
    assert_array_equal(np.concatenate(pieces), times)
    assert np.ptp([len(piece) for piece in pieces]) <= 1
    ends = [piece[[0, -1]] for piece in pieces]
    assert_allclose(windows.limits, ends, atol=0.501 / sfreq)


@pytest.mark.parametrize("sfreq", RATES)
@pytest.mark.parametrize(("step", "n_windows"), [(0.01, 26), (0.025, 11), (0.1, 3)])
def test_sliding_windows_keep_their_step_and_stay_inside(sfreq, step, n_windows):
    times, windows = windows_at(sfreq, 0.0, 0.3, step=step)
    assert abs(len(windows.samples) - n_windows) <= 1
    assert_allclose(np.diff(windows.limits[:, 0]), step)
    assert times[windows.samples[0].start] == 0
    assert times[windows.samples[-1].stop - 1] < 0.3 + 0.5 / sfreq
    assert all(abs(s.stop - s.start - 0.05 * sfreq) < 1 for s in windows.samples)


@pytest.mark.parametrize("sfreq", RATES)
def test_span_of_one_window_is_not_cut(sfreq):
    assert len(windows_at(sfreq, 0.05, 0.1)[1].samples) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tmin": 0.4, "tmax": 0.9}, r"outside the data.*-0.2 to 0.5 s"),
        ({"tmin": 50, "tmax": 100}, r"seconds: did you mean 0.05\?"),
        ({"tmin": -100}, r"seconds: did you mean -0.1\?"),
        ({"window": 50}, r"seconds: did you mean 0.05\?"),
        ({"step": 10}, r"seconds: did you mean 0.01\?"),
        ({"tmin": 0.2, "tmax": 0.1}, "Swap them"),
        ({"tmin": np.nan}, "tmin must be in seconds"),
        ({"window": (0.05, 0.1)}, "window must be in seconds"),
        ({"window": 0}, "window must be positive"),
        ({"step": 1e-4}, "less than one sample"),
        ({"window": None, "step": 0.01}, "give window too"),
    ],
)
def test_bad_times_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        windows_at(600.0, **options)


def test_response_is_found_in_its_window_only(small_head, operator):
    result = operator.apply(late_burst(small_head))
    assert_found(result, small_head.forward)
    assert (result.pvalues.data.min(axis=0) <= 0.05).tolist() == [0, 0, 1, 0]
    assert (result.window_pvalues <= 0.05).tolist() == [0, 0, 1, 0]
    assert_allclose(result.pvalues.times, result.windows.mean(axis=1))
    assert_allclose(result.windows[2], [60 / 600, 89 / 600])


@pytest.mark.parametrize(("step", "n_windows", "index"), [(None, 4, 2), (0.025, 7, 4)])
def test_existence_is_multiplied_by_the_number_of_windows(
    small_head, operator, step, n_windows, index
):
    evoked = late_burst(small_head, nave=20)
    alone = operator.apply(evoked, tmin=60 / 600, tmax=89 / 600)
    together = operator.apply(evoked, step=step)
    (lone,), (focus,) = alone.foci(), [x for x in together.foci() if x.window == index]
    assert len(together.windows) == n_windows
    assert_allclose(focus.pvalue, n_windows * lone.pvalue, rtol=1e-6)
    assert_allclose(together.window_pvalues[index], n_windows * alone.window_pvalues)
    assert together.pvalues.data[:, index].min() >= focus.pvalue


@pytest.mark.parametrize(("step", "n_windows", "index"), [(None, 4, 2), (0.025, 7, 4)])
@pytest.mark.slow
def test_published_p_is_multiplied_by_the_number_of_windows(
    small_head, published, step, n_windows, index
):
    evoked = late_burst(small_head)
    alone = published.apply(evoked, tmin=60 / 600, tmax=89 / 600).pvalues.data[:, 0]
    together = published.apply(evoked, step=step).pvalues.data
    assert together.shape[1] == n_windows
    assert alone.min() < 1e-3
    assert_allclose(together[:, index], np.minimum(n_windows * alone, 1), rtol=1e-6)


def test_overlapping_windows_average_their_amplitudes(small_head, operator):
    evoked = plant(small_head, n_times=60, noise="filtered")
    amplitudes = operator.apply(evoked, step=0.025).amplitudes
    assert_allclose(amplitudes.times, evoked.times, atol=1e-9)
    moment = amplitudes.data[nearest(small_head.forward)]
    assert_allclose(moment[15:45].mean(), moment[np.r_[:15, 45:60]].mean(), rtol=0.2)


def test_every_sample_can_be_a_window(small_head, operator):
    course = [0, 0, 0, 1, 0, 0]
    result = operator.apply(
        plant(small_head, time_courses=course, nave=400), window=1e-3
    )
    assert (result.pvalues.data.min(axis=0) <= 0.05).tolist() == course
    assert_found(result, small_head.forward)


def test_one_sample_is_one_task(small_head, operator):
    result = operator.apply(plant(small_head, nave=400), tmin=0.005, tmax=0.005)
    assert result.diagnostics["n_components"].tolist() == [1]
    assert_allclose(result.pvalues.times, [0.005])
    assert_found(result, small_head.forward)


@pytest.mark.parametrize(
    ("sfreq", "band"),
    [
        (100.0, None),
        (100.0, (None, 30.0)),
        (1017.25, (8.0, 12.0)),
        (1017.25, (60.0, 90.0)),
        (5000.0, (None, 40.0)),
        (5000.0, (1.0, 100.0)),
        (5000.0, None),
    ],
)
def test_any_rate_and_filter_needs_no_decimation(small_head, operator, sfreq, band):
    # The header's lowpass is left stale.
    names = noise(small_head).pick("mag").ch_names
    info = mne.create_info(names, sfreq, "mag")
    info["dev_head_t"] = small_head.info["dev_head_t"]
    times = np.arange(round(0.05 * sfreq)) / sfreq
    frequency = np.mean(band) if band and band[0] else 10
    filtering = {"noise": "filtered", "band": band} if band else {"noise": "white"}
    quiet, active = (
        simulate_evoked(
            small_head.forward,
            info,
            small_head.noise_cov,
            centers=centers,
            radius=0,
            amplitude=5e-8,
            time_courses=np.sin(2 * np.pi * frequency * times),
            nave=50,
            **filtering,
        ).evoked
        for centers in ([], [nearest(small_head.forward)])
    )
    assert_silent(operator.apply(quiet))
    assert_found(operator.apply(active), small_head.forward)


@pytest.mark.parametrize("frequency", [40, 60])
@pytest.mark.parametrize("window", [0.05, 0.1])
def test_fast_oscillation_is_found(small_head, operator, frequency, window):
    course = np.sin(2 * np.pi * frequency * np.arange(round(600 * window)) / 600)
    result = operator.apply(plant(small_head, time_courses=course), window=window)
    assert_found(result, small_head.forward)
    (dipole,) = result.foci().to_dipoles()
    assert abs(np.corrcoef(dipole.amplitude, course)[0, 1]) > 0.9


def test_a_large_offset_is_subtracted_or_refused(small_head, operator):
    evoked = burst(small_head, first=-0.1)
    expected = operator.apply(evoked.copy().apply_baseline(), tmin=0.05)
    levels = evoked.data.std(axis=1, keepdims=True)
    evoked.data += 10 * levels * np.random.default_rng(0).standard_normal((306, 1))
    with pytest.warns(RuntimeWarning, match=r"large offset.*was subtracted"):
        result = operator.apply(evoked, tmin=0.05, verbose="error")
    assert_same(result, expected)
    assert evoked.baseline is None
    with pytest.raises(ValueError, match=r"large offset.*apply_baseline"):
        operator.apply(evoked.crop(0))


def test_noise_that_is_not_white_in_time_is_refused(small_head, published):
    evoked = noise(small_head, n_times=30, rho=0.9)
    with pytest.raises(ValueError, match=r"far from white.*Leave out noise_model"):
        published.apply(evoked, noise_model="white")
