"""Maps, judged by the pixels and the words that they show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import plant, run
from numpy.testing import assert_array_equal
from painted import (
    HOSTILE,
    LEFT,
    OCCIPITAL_POLE,
    ORBITOFRONTAL,
    RIGHT,
    as_epochs,
    coarse_volume,
    computed,
    disc,
    focus,
    nearest,
    painted,
    positions,
    restricted,
    words,
)

from mne_ecdmtl import viz
from mne_ecdmtl.baselines import apply_baseline_inverse
from mne_ecdmtl.simulation import simulate_evoked
from mne_ecdmtl.viz._baselines import with_baselines


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)


def marked_columns(figure, channel=0):
    """Map each view of the top row to where it is red (0), green (1) or blue (2).

    Columns run from 0 at the view's left edge to 1 at its right edge.
    """
    image, found = pixels(figure), {}
    marked = image[..., channel] - image[..., int(channel != 1)] > 40
    for ax in filter(plt.Axes.get_title, figure.axes):
        left, bottom, right, top = ax.bbox.extents.astype(int)
        columns = np.nonzero(marked[bottom:top, left:right])[1]
        if len(columns):
            found[ax.get_title()] = columns / (right - left)
    return found


def marks(figure, channel=0):
    return {view: x.mean() for view, x in marked_columns(figure, channel).items()}


def red_area(head, rows):
    """Count the red pixels of the view that shows most of a detection."""
    result = painted(head, [(rows, 0, -2)])
    figure = viz.plot_comparison(result, subjects_dir=head.subjects_dir)
    return max(map(len, marked_columns(figure).values()))


def test_a_detection_is_on_its_own_side_and_end(head):
    # The left view faces left, and the right one right.
    left_frontal, right_occipital = (-45, 35, 10), (42, -80, 5)
    result = painted(head, [(nearest(head, left_frontal), 1, np.log10(0.049))])
    truth = np.arange(1284) == nearest(head, right_occipital)
    figure = viz.plot_comparison(result, truth=truth, subjects_dir=head.subjects_dir)
    assert marks(figure) == {"Left lateral": pytest.approx(0.15, abs=0.15)}
    assert marks(figure, 1) == {"Right lateral": pytest.approx(0.15, abs=0.15)}


@pytest.mark.parametrize("kind", ["volume", "no anatomy"])
@pytest.mark.slow
def test_see_through_views_have_left_on_the_left(template, head, kind):
    head = coarse_volume(template) if kind == "volume" else head
    result = painted(head, [(nearest(head, (-45, 35, 10)), 0, -2)])
    subjects_dir = head.subjects_dir if kind == "volume" else None
    found = marks(viz.plot_comparison(result, subjects_dir=subjects_dir))
    assert max(found["From behind"], found["From above"]) < 0.35
    assert found["From the right"] > 0.65


@pytest.mark.slow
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


def test_a_label_restricted_forward_colours_only_near_detections(head):
    part, rows = restricted(head)
    assert red_area(part, slice(None)) < 2.5 * red_area(head, rows)


@pytest.mark.parametrize(
    ("point", "view"), [(ORBITOFRONTAL, "ventral"), (OCCIPITAL_POLE, "caudal")]
)
def test_a_detection_on_the_rim_gets_a_view_that_faces_it(head, point, view):
    result = painted(head, [(disc(head, nearest(head, point)), 0, -2)])
    where = {"subjects_dir": head.subjects_dir}
    shown = marked_columns(viz.plot_comparison(result, **where))
    assert max(shown, key=lambda name: len(shown[name])) == f"Left {view}"
    assert (
        len(shown[f"Left {view}"]) > red_area(head, disc(head, nearest(head, LEFT))) / 2
    )
    chosen = viz.plot_comparison(result, views=["lateral", "medial"], **where)
    assert view not in words(chosen)


def test_a_focus_that_is_not_placed_is_drawn_and_explained(head):
    center = nearest(head, RIGHT)
    vague = focus(np.r_[center, disc(head, center)], radius=0.03)
    figure = viz.plot_comparison(
        painted(head, foci=[vague]), subjects_dir=head.subjects_dir
    )
    assert "Right lateral" in marks(figure, 2)
    assert not any(view.startswith("Left") for view in marks(figure, 2))
    for expected in ("exists but cannot be placed", "95 % confidence region"):
        assert expected in words(figure)


@pytest.mark.parametrize("kind", ["evoked", "contrast"])
def test_data_add_the_rows_of_sloreta_and_dspm(head, kind):
    inputs = head.forward, head.info, head.noise_cov
    a, b = (simulate_evoked(*inputs, n_times=18, rng=x).evoked for x in (1, 2))
    given = {"evoked": a, "forward": head.forward, "noise_cov": head.noise_cov}
    if kind == "contrast":
        given |= {"evoked": as_epochs(head, a=a, b=b), "noise_cov": None}
        given |= {"contrast": {"a": 1, "b": -1}}
    span = {"tmin": 0, "window": 0.01, "picks": "grad"}
    maps = {
        method: apply_baseline_inverse(**given, method=method, **span)
        for method in ("sLORETA", "dSPM")
    }
    result = painted(head)
    assert_array_equal(
        pixels(viz.plot_comparison(result, time=0.014, **given)),
        pixels(viz.plot_comparison(result, maps, time=0.014)),
    )


def test_data_must_be_those_that_were_tested(head, small_head):
    evoked, result = computed(head)[0], painted(head)
    model = {"forward": head.forward, "noise_cov": head.noise_cov}
    for options, message in [
        ({"evoked": evoked}, "Pass forward too"),
        (model, "Pass evoked too"),
        ({"evoked": evoked, "forward": small_head.forward}, "other sources"),
        ({"evoked": evoked.copy().crop(0.01)} | model, "does not cover"),
        ({"evoked": evoked.copy().pick("mag")} | model, "lacks channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            viz.plot_comparison(result, **options)


def test_a_confidence_region_is_tinted_around_its_detection(head):
    center = nearest(head, RIGHT)
    near = np.flatnonzero(np.linalg.norm(positions(head) - RIGHT, axis=1) < 18)
    result = painted(head, [(center, 0, -2)], foci=[focus(np.r_[center, near])])
    figure = viz.plot_comparison(result, subjects_dir=head.subjects_dir, views="dorsal")
    red, tinted = (marked_columns(figure, x)["Right dorsal"] for x in (0, 1))
    assert tinted.min() < red.min() < red.max() < tinted.max()
    assert "Left dorsal" not in marks(figure, 1)


def test_baselines_have_the_results_rank(small_head):
    inputs = plant(small_head), small_head.forward, small_head.noise_cov
    options = {"picks": "mag", "rank": {"mag": 30}}
    maps = with_baselines(run(*inputs, **options), None, (*inputs, None), None)
    cut = apply_baseline_inverse(*inputs, **options).data
    assert not np.allclose(cut, apply_baseline_inverse(*inputs, picks="mag").data, 0.05)
    np.testing.assert_allclose(maps["sLORETA"].data, cut, rtol=1e-5)


def test_in_columns_the_maps_stand_side_by_side_with_the_result_last(head):
    result = painted(head, [(disc(head, nearest(head, LEFT)), 0, -2)])
    other = result.neg_log10.copy()
    options = {"views": "lateral", "subjects_dir": head.subjects_dir}
    options["thresholds"] = {"other": other.data.max()}
    figure = viz.plot_comparison(result, {"other": other}, layout="columns", **options)
    image = pixels(figure)
    # The upper half has the left hemisphere, and no colour bar.
    upper = image[len(image) // 2 :]
    red, blue = (np.nonzero(upper[..., k] - upper[..., 1] > 40)[1] for k in (0, 2))
    assert blue.max() < image.shape[1] / 2 < red.min()
    with pytest.raises(ValueError, match="'rows' or 'columns'"):
        viz.plot_comparison(result, layout="grid")
