"""The lines of the time course hold the result's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from painted import (
    COURSE,
    LEFT,
    RIGHT,
    as_epochs,
    coarse_volume,
    computed,
    nearest,
    painted,
    track,
    words,
)

from mne_ecdmtl import viz


def test_time_course_follows_a_region_across_windows(head):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    result = painted(head, [(left, 0, -2), (left, 1, -5), (right, 1, -3)], None)
    evoked = computed(head)[0]
    sensors, significance, amplitudes = viz.plot_time_course(result, evoked).axes
    traces = np.sort([line.get_ydata() for line in sensors.lines], axis=0)
    assert_allclose(traces, 1e13 * np.sort(evoked.get_data("grad"), axis=0))
    *_, first, second = significance.lines
    assert (first.get_label()[:2], second.get_label()[:2]) == ("lh", "rh")
    assert_allclose([first.get_ydata(), second.get_ydata()], [[2, 5, 0], [0, 3, 0]])
    assert_allclose(
        amplitudes.lines[1].get_ydata(), 1e9 * result.amplitudes.data[right]
    )
    assert amplitudes.lines[1].get_color() == second.get_color()
    assert len(amplitudes.patches) == 2
    with pytest.raises(ValueError, match="evoked lacks channel"):
        viz.plot_time_course(result, evoked.copy().pick("mag"))


def test_a_vector_amplitude_is_drawn_along_its_direction(template):
    head, course = coarse_volume(template), np.linspace(-1, 5, 18)
    moments = np.zeros((head.forward["nsource"], 3, 18))
    moments[7] = 1e-9 * np.outer([0.6, 0, -0.8], course)
    whole = {"first_time": 0, "samples": np.array([[0, 18]]), "normals": None}
    whole["factors"] = [(moments, np.eye(18))]
    figure = viz.plot_time_course(painted(head, [(7, 0, -3)], None, moments=whole))
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), course)


def test_a_track_is_drawn_in_the_windows_that_show_it(head):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    tracks = [track(left, -6), track(right, -2, radius=0.03)]
    figure = viz.plot_time_course(painted(head, tracks=tracks))
    significance, amplitudes = figure.axes
    drawn = [line.get_ydata() for line in significance.lines[-2:]]
    assert_allclose(drawn, [[np.nan, 6, np.nan], [np.nan, 2, np.nan]])
    assert_allclose(amplitudes.lines[0].get_ydata(), 1e9 * np.pad(COURSE, 6))
    assert words(figure).count("not placed") == 1


def test_epochs_are_drawn_as_their_contrast(head):
    evoked = computed(head)[0]
    epochs = as_epochs(head, a=evoked, b=evoked)
    figure = viz.plot_time_course(painted(head), epochs, contrast={"a": 1, "b": -1})
    trials = 1e13 * epochs.get_data("grad")
    expected = trials[:20].mean(axis=0) - trials[20:].mean(axis=0)
    traces = [line.get_ydata() for line in figure.axes[0].lines]
    assert_allclose(np.sort(traces, axis=0), np.sort(expected, axis=0))
