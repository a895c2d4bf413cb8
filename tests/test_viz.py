"""Figures, judged by the pixels and the words that they show."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from test_regions import HOSTILE, LEFT, RIGHT, coarse_volume, computed, nearest, painted

from mne_ecdmtl import viz

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def words(figure):
    figure.draw_without_rendering()
    return " ".join(" ".join(t.get_text() for t in figure.findobj(Text)).split())


def marks(figure, channel=0):
    """Map each view of the top row with a red (0) or green (1) mark to its place.

    The place runs from 0 at the view's left edge to 1 at its right edge.
    """
    figure.canvas.draw()
    image = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    marked = image[..., channel] - image[..., 1 - channel] > 40
    found = {}
    for ax in filter(plt.Axes.get_title, figure.axes):
        left, bottom, right, top = ax.bbox.extents.astype(int)
        columns = np.nonzero(marked[bottom:top, left:right])[1]
        if len(columns):
            found[ax.get_title()] = columns.mean() / (right - left)
    return found


def test_a_detection_is_on_its_own_side_and_end(head):
    # The left view faces left, and the right one right.
    left_frontal, right_occipital = (-45, 35, 10), (42, -80, 5)
    result = painted(head, [(nearest(head, left_frontal), 1, np.log10(0.049))])
    truth = np.arange(1284) == nearest(head, right_occipital)
    figure = viz.plot_comparison(result, truth=truth, subjects_dir=head.subjects_dir)
    assert marks(figure) == {"Left lateral": pytest.approx(0.15, abs=0.15)}
    assert marks(figure, 1) == {"Right lateral": pytest.approx(0.15, abs=0.15)}


@pytest.mark.parametrize("kind", ["volume", "no anatomy"])
def test_see_through_views_have_left_on_the_left(template, kind):
    head = coarse_volume(template) if kind == "volume" else template()
    result = painted(head, [(nearest(head, (-45, 35, 10)), 0, -2)])
    subjects_dir = head.subjects_dir if kind == "volume" else None
    found = marks(viz.plot_comparison(result, subjects_dir=subjects_dir))
    assert max(found["From behind"], found["From above"]) < 0.35
    assert found["From the right"] > 0.65


def test_a_mixed_result_shows_each_source_in_its_own_space(template):
    head = template(space="mixed")
    result = painted(head, [(nearest(head, LEFT), 0, -2), (-1, 2, -2)])
    options = {"subjects_dir": head.subjects_dir, "views": "lateral"}
    cortical, deep = (
        set(marks(viz.plot_comparison(result, time=time, **options)))
        for time in (0.004, 0.024)
    )
    assert cortical == {"Left lateral"}
    assert deep == {"From the right", "From behind", "From above"}


def test_thresholds_are_stated_and_inputs_kept(head):
    result = painted(head, [(0, 0, -2)], comment=HOSTILE)
    stc = result.neg_log10 * -4
    before = stc.data.copy()
    others = {"half": stc, "fixed": stc, HOSTILE: stc, "again": result}
    text = words(
        viz.plot_comparison(
            result, others, alpha=0.02, thresholds={"fixed": 3, HOSTILE: 9}
        )
    )
    for expected in ("p ≤ 0.02", "≥ 4 (half its peak)", "≥ 3", "Nothing reached 9"):
        assert expected in text
    assert f"{HOSTILE}, 0 to 28 ms, best of 3 windows" in text
    assert_array_equal(stc.data, before)


def test_empty_maps_say_so(head):
    result = painted(head, [(0, 0, np.log10(0.051))])
    figure = viz.plot_comparison(result, {"zero": 0 * result.neg_log10})
    assert marks(figure) == {}
    assert "Nothing passed p ≤ 0.05" in words(figure)
    assert "Nothing passed p ≤ 0.05" in words(viz.plot_time_course(result))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 20}, "time must be in seconds"),
        ({"views": ["side"]}, "views must be among"),
        ({"truth": [1, 2]}, "boolean mask"),
        ({"thresholds": {"dSPM": 3}}, "not an estimate in others"),
        ({"alpha": 5}, "alpha must be"),
    ],
)
def test_bad_options_leave_no_figure(head, options, message):
    with pytest.raises(ValueError, match=message):
        viz.plot_comparison(painted(head), **options)
    assert not plt.get_fignums()


def test_maps_must_match(head):
    result = painted(head)
    with pytest.raises(ValueError, match="'all times' is not a map on the result's"):
        viz.plot_comparison(result, {"all times": result.amplitudes})
    with pytest.raises(TypeError, match="return_result=True"):
        viz.plot_comparison(result.pvalues)


def test_time_course_follows_a_region_across_windows(head):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    result = painted(head, [(left, 0, -2), (left, 1, -5), (right, 1, -3)])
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
    figure = viz.plot_time_course(painted(head, [(7, 0, -3)], moments=moments))
    assert_allclose(figure.axes[-1].lines[0].get_ydata(), course)


def test_diagnostics_show_what_the_noise_model_missed(head):
    facts = computed(head)[1].diagnostics
    white = np.random.default_rng(0).standard_normal((5000, 5))
    # A moving average of two has a correlation of 1/2 at lag 1, and none beyond.
    residuals = [(white[:, 1:] + white[:, :-1]) / np.sqrt(2)]
    figure = viz.plot_diagnostics(
        painted(head, diagnostics=facts | {"residuals": residuals})
    )
    assert_allclose(figure.axes[1].lines[0].get_ydata(), [0.5, 0, 0], atol=0.05)
    counts = [bar.get_height() for bar in figure.axes[3].patches]
    assert sum(counts) == facts["settings"]["n_clusters"]


@pytest.mark.parametrize(
    ("n_components", "remark"), [(0, "all zero"), (1, "No window has two")]
)
def test_diagnostics_of_next_to_nothing(head, n_components, remark):
    residuals = {"residuals": [np.ones((204, n_components))] * 3}
    result = painted(head, diagnostics=computed(head)[1].diagnostics | residuals)
    assert remark in words(viz.plot_diagnostics(result))
