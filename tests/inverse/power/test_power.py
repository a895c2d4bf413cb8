"""Planted changes of band power are found, measured and placed, and nothing else is."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    LEFT,
    RIGHT,
    assert_found,
    assert_same,
    assert_silent,
    ball_label,
    detections,
    distances,
    most_errors,
    nearest,
)
from numpy.testing import assert_allclose, assert_array_equal
from rhythms import (
    A_LESS_B,
    ALPHA,
    SFREQ,
    analyse,
    field_at,
    oscillation,
    trials,
    with_data,
)
from scipy.integrate import trapezoid

from mne_ecdmtl import apply_ecdmtl_power, read_ecdmtl

FRONT = -0.03, 0.07, 0.06


def focus_at(result, forward, position, window=0):
    away = distances(forward, forward["source_rr"][nearest(forward, position)])
    (focus,) = (x for x in result.foci() if away[x.peak] < 0.02 and x.window == window)
    return focus


def assert_present_without_a_focus(result):
    assert result.window_pvalues[0] < 0.01
    assert not detections(result).any()
    assert len(result.foci()) == 0
    assert "present but cannot be placed" in repr(result)


def test_an_increase_and_a_decrease_are_both_placed(cap, result):
    left, right = (focus_at(result, cap.forward, x) for x in (LEFT, RIGHT))
    assert len(result.foci()) == 2
    assert max(left.pvalue, right.pvalue) < 1e-3
    assert left.change > 0 > right.change
    away = np.min([distances(cap.forward, x) for x in (LEFT, RIGHT)], axis=0)
    assert detections(result)[[left.peak, right.peak]].all()
    assert away[detections(result)].max() <= result.delta + 0.01


def test_twice_the_amplitude_is_six_decibels(cap, result):
    focus = focus_at(result, cap.forward, LEFT)
    # The log of a power from about 6 degrees of freedom scatters by 2.7 dB a trial.
    assert focus.change_error == pytest.approx(2.7 * np.sqrt(2 / 30), rel=0.35)
    assert focus.change == pytest.approx(6.02, abs=2 * focus.change_error)


def test_spectra_and_moment_have_the_planted_size(cap, result):
    focus = focus_at(result, cap.forward, LEFT)
    near = (focus.frequencies > 6) & (focus.frequencies < 15)
    for name, planted in ("a", 200e-9), ("b", 100e-9):
        density = focus.spectra[name]
        assert 9 <= focus.frequencies[density.argmax()] <= 12
        power = trapezoid(density[near], focus.frequencies[near])
        assert np.sqrt(power) == pytest.approx(planted, rel=0.2)
    size = np.linalg.norm(focus.moment, axis=0)
    assert_allclose(size, np.sqrt(200e-9**2 - 100e-9**2), rtol=0.2)


def test_the_table_and_the_file_keep_the_changes(result, tmp_path):
    frame = result.foci().to_data_frame()
    assert frame.change.tolist() == [each.change for each in result.foci()]
    assert set(frame.change_unit) == {"dB"}
    result.save(tmp_path / "a-ecdmtl.h5")
    again = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert (type(again), repr(again)) == (type(result), repr(result))
    assert_same(again, result, 1e-12)
    np.testing.assert_equal(again.conditions, result.conditions)
    np.testing.assert_equal(again.foci()[0].spectra, result.foci()[0].spectra)
    assert list(again.tracks()) == list(result.tracks())


def test_a_track_follows_the_change_from_window_to_window(cap, opposite):
    result = analyse(opposite, cap.forward, window=0.5)
    assert len(result.tracks()) == 2
    for position, low, high in (LEFT, 3, 9), (RIGHT, -np.inf, -10):
        foci = [focus_at(result, cap.forward, position, x) for x in (0, 1)]
        track = result.tracks()[foci[0].track]
        assert foci[0].track == foci[1].track
        assert low < track.change < high
        assert np.interp(track.peak_time, track.times, track.amplitude) == track.change
        for focus in foci:
            inside = np.isin(track.times, focus.times)
            assert_allclose(track.amplitude[inside], focus.change)


def test_reversing_the_contrast_and_scaling_change_only_the_sign(cap, opposite, result):
    louder = with_data(opposite, 4 * opposite.get_data())
    before = louder.get_data()
    other = analyse(louder, cap.forward, contrast={"b": 1, "a": -1})
    assert_same(other, result, 1e-2)
    ours, theirs = (np.array([x.change for x in y.foci()]) for y in (other, result))
    assert_allclose(ours, -theirs, rtol=1e-2)
    assert_array_equal(louder.get_data(), before)


def test_a_change_in_another_band_is_not_this_ones(cap, opposite):
    assert_silent(analyse(opposite, cap.forward, fmin=18, fmax=30))


def test_offsets_and_drifts_are_no_power(cap, opposite, result):
    data = opposite.get_data()
    sizes = np.random.default_rng(0).normal(0, 1e-2, (2, *data.shape[:2], 1))
    drifting = with_data(opposite, data + sizes[0] + sizes[1] * opposite.times)
    assert_same(analyse(drifting, cap.forward), result, 1e-2)


def test_a_strong_steady_rhythm_is_not_on_the_map(cap):
    epochs = trials(cap, [(LEFT, (80, 0)), (FRONT, (800, 800))])
    assert_found(analyse(epochs, cap.forward), cap.forward)


def test_a_strong_source_does_not_cancel_itself_under_a_wrong_forward(cap):
    epochs = trials(cap, [(LEFT, (3000, 1500))])
    gains = np.random.default_rng(0).normal(1, 0.05, (epochs.info["nchan"], 1))
    result = analyse(with_data(epochs, gains * epochs.get_data()), cap.forward)
    assert_found(result, cap.forward)


def test_two_sources_with_one_time_course_are_two_foci(cap):
    epochs = trials(cap)
    fields = [field_at(cap.forward, x) for x in (LEFT, RIGHT)]
    both = np.array([fields[0][x] + fields[1][x] for x in epochs.ch_names])
    course = oscillation((60, 1, SFREQ), np.random.default_rng(1))
    course[epochs.events[:, 2] == 2] = 0
    data = epochs.get_data() + 150 * both[:, None] * course
    result = analyse(with_data(epochs, data), cap.forward)
    assert min(focus_at(result, cap.forward, x).change for x in (LEFT, RIGHT)) > 3


def test_windows_say_when_the_power_leaves_its_baseline(cap):
    moments = np.repeat([150, 150, 0], [77, 128, 128])[None]
    epochs = trials(
        cap, [(LEFT, moments)], (15, 15), seconds=333 / SFREQ, tmin=-77 / SFREQ
    )
    result = analyse(epochs, cap.forward, contrast=None, baseline=(None, 0), window=1)
    assert_allclose(result.windows, [[0, 1], [1, 2]], atol=1.5 / SFREQ)
    assert result.baseline == (-77 / SFREQ, 0)
    assert (result.window_pvalues <= 0.05).tolist() == [False, True]
    focus = focus_at(result, cap.forward, LEFT, window=1)
    assert focus.change < -3
    after, before = (focus.spectra[f"all trials{x}"].max() for x in ("", ", baseline"))
    assert before > 4 * after


def test_a_contrast_with_a_baseline_ignores_what_was_there_before(cap):
    epochs = trials(cap, [(LEFT, (150, 0))], seconds=2, tmin=-1)
    assert_silent(analyse(epochs, cap.forward, baseline=(-1, 0)))


def test_a_design_finds_its_own_columns_source(cap):
    x, other = np.random.default_rng(0).normal(size=(2, 60, 1))
    other = 0.6 * x + 0.8 * other
    # 4 dB for a unit of each column.
    sources = [(LEFT, 300 * 10 ** (0.2 * x)), (RIGHT, 300 * 10 ** (0.2 * other))]
    design = pd.DataFrame({"x": x[:, 0], "other": other[:, 0]})
    result = analyse(
        trials(cap, sources), cap.forward, design=design, contrast={"x": 1}
    )
    assert_found(result, cap.forward)
    (focus,) = result.foci()
    assert focus.change == pytest.approx(4, abs=2.5 * focus.change_error)
    assert focus.spectra["high x"].max() > 2 * focus.spectra["low x"].max()
    assert_array_equal(result.conditions["high x"], design.x > design.x.median())


def test_labels_pass_for_their_own_source_and_leave_the_map(cap, opposite, result):
    labels = [ball_label(cap.forward, x) for x in (LEFT, RIGHT, (0.02, -0.08, 0.05))]
    named = analyse(opposite, cap.forward, labels=labels)
    assert (named.label_pvalues[:, 0] <= 0.05).tolist() == [True, True, False]
    assert_same(named, result, 1e-12)


def test_the_whole_signals_gain_is_present_and_no_focus(cap):
    epochs = trials(cap, [(LEFT, (200, 200))])
    gains = np.where(epochs.events[:, 2] == 1, 2, 1)[:, None, None]
    result = analyse(with_data(epochs, gains * epochs.get_data()), cap.forward)
    assert_present_without_a_focus(result)
    assert result.diagnostics["gain"] == pytest.approx(6.02, abs=0.5)


def test_more_power_at_every_source_is_present_and_no_focus(cap):
    epochs = trials(cap)
    fixed = mne.convert_forward_solution(cap.forward, force_fixed=True)
    gain = mne.pick_channels_forward(fixed, epochs.ch_names, ordered=True)["sol"][
        "data"
    ]
    courses = oscillation((60, gain.shape[1], SFREQ), np.random.default_rng(1))
    courses[epochs.events[:, 2] == 2] = 0
    data = epochs.get_data() + 2e-8 * gain @ courses
    assert_present_without_a_focus(analyse(with_data(epochs, data), cap.forward))


@pytest.mark.parametrize(("reach", "lowpass"), [(0.04, None), (0.015, 20)])
def test_muscles_are_named_and_leave_the_cortex_its_focus(cap, reach, lowpass):
    """A wide field is told by its spectrum, and a low-passed one by its shape."""
    epochs = trials(cap, [(LEFT, (0, 150))])
    places = np.array([each["loc"][:3] for each in epochs.info["chs"]])
    away = np.linalg.norm(places - places[places[:, 0].argmax()], axis=1)
    bursts = np.random.default_rng(1).normal(0, 5e-5, (60, 1, SFREQ))
    bursts[epochs.events[:, 2] == 2] = 0
    field = np.exp(-((away / reach) ** 2))[:, None]
    epochs = with_data(epochs, epochs.get_data() + field * bursts)
    epochs = epochs.filter(None, lowpass, method="iir") if lowpass else epochs
    with pytest.warns(RuntimeWarning, match="power of muscles"):
        result = analyse(epochs, cap.forward)
    assert_found(result, cap.forward)
    assert result.diagnostics["muscles"].tolist() == [True]


def test_directions_that_ica_emptied_are_left_out(cap, opposite):
    removed = np.linalg.qr(np.random.default_rng(0).normal(size=(128, 6))).Q
    data = opposite.get_data()
    data -= data.mean(axis=1, keepdims=True)
    removed = np.linalg.qr(removed - removed.mean(axis=0)).Q
    result = analyse(
        with_data(opposite, data - removed @ removed.T @ data), cap.forward
    )
    assert len(result.foci()) == 2
    assert focus_at(result, cap.forward, LEFT).change > 3


@pytest.mark.slow
@pytest.mark.parametrize("space", ["MEG and EEG", "volume", "fixed"])
def test_other_sensors_and_sources(space, meeg_head, small_head, own_head):
    head = meeg_head if space == "MEG and EEG" else small_head
    forward = {
        "MEG and EEG": lambda: head.forward,
        "volume": lambda: own_head(space="volume", spacing=0.012).forward,
        "fixed": lambda: mne.convert_forward_solution(head.forward, force_fixed=True),
    }[space]()
    epochs = trials(head, [(LEFT, (0, 60))])
    result = analyse(epochs, forward)
    place = head.forward["source_rr"][nearest(head.forward)]
    # On a grid of 12 mm, the next point takes some of the doubt.
    assert_found(result, forward, place, least=2 if space == "volume" else 3)
    assert result.foci()[0].change < -3


@pytest.mark.slow
def test_two_cores_give_the_same_map(cap, opposite):
    one, two = (analyse(opposite, cap.forward, window=0.5, n_jobs=n) for n in (1, 2))
    assert_same(two, one, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("question", ["equal", "unequal", "baseline"])
def test_no_change_stays_within_the_level(cap, question):
    counts = (12, 48) if question == "unequal" else (20, 20)
    options = ALPHA | {"contrast": A_LESS_B, "return_result": True}
    if question == "baseline":
        options |= {"contrast": None, "baseline": (None, 0)}
    results = []
    for seed in range(25):
        sizes = 100 * np.random.default_rng(seed).lognormal(0, 1, (sum(counts), 1))
        epochs = trials(cap, [(LEFT, sizes)], counts, 2, -0.5, seed)
        results.append(apply_ecdmtl_power(epochs, cap.forward, **options)[1])
    assert sum(len(each.foci()) > 0 for each in results) <= most_errors(25)
    assert sum(each.window_pvalues[0] <= 0.05 for each in results) <= most_errors(25)
