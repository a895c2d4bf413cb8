"""The tolerance, the foci and the windows' p-values, against what was planted."""

from itertools import product

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    RIGHT,
    assert_found,
    burst,
    detections,
    distances,
    nearest,
    noise,
    plant,
    run,
)
from numpy.testing import assert_allclose

from mne_ecdmtl import make_ecdmtl


@pytest.fixture(scope="module")
def fine_head(own_head):
    """128 magnetometers and 5,124 sources, which are close enough for any tolerance."""
    return own_head("opm", spacing="ico4")


@pytest.fixture(scope="module")
def operator(fine_head):
    head = fine_head
    return make_ecdmtl(head.info, head.forward, head.noise_cov, n_bootstraps=4)


@pytest.mark.parametrize(
    ("options", "metres"),
    [
        ({}, 0.025),
        ({"delta": 0.02}, 0.02),
        ({"delta": 0.012, "head_error": 0.002}, 0.012),
        ({"delta": 0.04}, 0.04),
    ],
)
def test_detections_fill_delta_and_no_more(fine_head, operator, options, metres):
    forward = fine_head.forward
    result = operator.apply(plant(fine_head, nave=400), **options)
    away = distances(forward, forward["source_rr"][nearest(forward)])
    assert (result.delta, result.delta_along) == (metres, "line")
    assert metres / 4 < away[detections(result)].max() <= metres


def test_automatic_tolerance_ignores_the_data(fine_head, operator):
    assert operator.apply(noise(fine_head)).delta == 0.025


def test_automatic_tolerance_is_wider_for_eeg(own_head):
    head = own_head("eeg32")
    assert (
        run(noise(head), head.forward, head.noise_cov, n_clusters="auto").delta == 0.03
    )


def test_automatic_tolerance_grows_with_coarse_clusters(head):
    result = run(plant(head), head.forward, head.noise_cov, n_clusters=40)
    assert 0.03 < result.delta < 0.07
    assert_found(result, head.forward)


@pytest.mark.parametrize("delta", [0, 0.001])
def test_a_source_exists_even_if_it_cannot_be_placed(fine_head, operator, delta):
    result = operator.apply(plant(fine_head), delta=delta)
    (focus,) = result.foci()
    assert not detections(result).any()
    assert not focus.placed
    assert nearest(fine_head.forward) in focus.sources
    assert "cannot be placed" in repr(result)


def test_a_weaker_source_has_a_wider_region(fine_head, operator):
    (weak,), (strong,) = (
        operator.apply(plant(fine_head, amplitude=size, nave=8)).foci()
        for size in (2e-8, 1e-7)
    )
    assert strong.radius < weak.radius
    assert strong.pvalue < weak.pvalue


@pytest.mark.parametrize("same_course", [True, False])
def test_two_sources_are_two_foci(fine_head, operator, same_course):
    centers = [nearest(fine_head.forward, position) for position in (LEFT, RIGHT)]
    phase = np.linspace(0, np.pi, 30)
    courses = np.sin([phase, phase if same_course else 2 * phase])
    result = operator.apply(plant(fine_head, centers=centers, time_courses=courses))
    foci = sorted(result.foci(), key=lambda focus: focus.peak)
    for focus, center, course in zip(foci, centers, courses, strict=True):
        assert center in focus.sources
        space = fine_head.forward["src"][focus.hemi == "rh"]
        planted = 5e-8 * np.outer(space["nn"][focus.vertex], course)
        assert np.linalg.norm(focus.moment - planted) < 0.3 * np.linalg.norm(planted)


@pytest.mark.parametrize(
    ("kind", "loose"),
    [
        ("fixed", 0),
        ("surface", 0),
        ("surface", 0.2),
        ("surface", 1),
        ("volume", 1),
        ("mixed", "auto"),
        ("mixed", 1),
    ],
)
def test_dipole_has_the_planted_position_and_moment(small_head, forwards, kind, loose):
    free = forwards("surface" if kind == "fixed" else kind)
    row, course = nearest(free), np.sin(np.linspace(0, np.pi, 30))
    gain = free["sol"]["data"][:, 3 * row : 3 * row + 3]
    if kind == "volume" or loose == 1:
        # MEG hardly sees the third, radial direction.
        direction = np.array([0.6, 0.8]) @ np.linalg.svd(gain).Vh[:2]
    else:
        space = free["src"][0]
        direction = space["nn"][space["vertno"][row]]
    moment = 5e-8 * np.outer(direction, course)
    evoked = noise(small_head, n_times=30, nave=2000)
    evoked.data += gain @ moment
    forward = mne.convert_forward_solution(free, force_fixed=kind == "fixed")

    foci = run(evoked, forward, small_head.noise_cov, loose=loose).foci()
    # Two free sources have more fields than their cluster keeps, so one can split.
    assert len(foci) == 1 or loose == 1
    assert all(row in focus.sources for focus in foci)
    dipole = foci.to_dipoles()[0]
    assert_allclose(dipole.times, evoked.times, atol=1e-9)
    assert_allclose(dipole.pos[0], free["source_rr"][row], atol=1e-6)
    assert_allclose(dipole.ori.T * dipole.amplitude, moment, atol=1e-8)
    assert dipole.gof[15] > 90


# A few foci explain little of such a response, and the call may say so.
@pytest.mark.filterwarnings("ignore:Sources do not explain")
@pytest.mark.parametrize("has_covariance", [True, False])
def test_widespread_response_is_present_but_not_placed(head, has_covariance):
    evoked = burst(head, centers=[])
    fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
    courses = np.sin(np.outer([1, 2, 3], np.linspace(0, np.pi, 30)))
    moments = 3e-9 * np.random.default_rng(0).standard_normal((1284, 3)) @ courses
    evoked.data[:, -30:] += fixed["sol"]["data"] @ moments
    noise_cov = head.noise_cov if has_covariance else None
    result = run(evoked, head.forward, noise_cov, picks="grad")
    assert (result.window_pvalues <= 0.05).tolist() == [False] * 5 + [True]
    assert not detections(result).any()
    assert "but cannot be placed" in repr(result)


@pytest.mark.parametrize("first", [-0.2, 0.05])
def test_shuffled_channels_show_no_source(small_head, mag_operator, first):
    evoked = burst(small_head, first=first, nave=400).pick("mag")
    assert mag_operator.apply(evoked).diagnostics["misfit"].max() < 2
    evoked.data = np.random.default_rng(0).permutation(evoked.data)
    with pytest.warns(RuntimeWarning) as caught:
        result = mag_operator.apply(evoked)
    messages = [str(each.message) for each in caught]
    assert any("do not explain the data" in message for message in messages)
    assert not result.foci()
    assert not detections(result).any()
    assert messages == result.diagnostics["warnings"]
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("nave", [2e3, 2e4, 2e5])
def test_a_very_strong_source_is_one_sure_focus(small_head, forwards, nave, seed):
    forward = forwards("volume")
    evoked = plant(small_head, forward, nave=nave, n_times=30, rng=seed)
    (focus,) = run(evoked, forward, small_head.noise_cov).foci()
    assert focus.peak == nearest(forward)
    assert focus.neg_log10 > 50


@pytest.mark.slow
def test_a_head_moved_by_5_mm_keeps_detections_within_delta(fine_head, operator):
    farthest = []
    for axis, position in product(range(3), (LEFT, RIGHT)):
        info, src = fine_head.info.copy(), fine_head.forward["src"]
        info["dev_head_t"]["trans"][axis, 3] += 0.005
        moved = mne.make_forward_solution(info, fine_head.trans, src, fine_head.bem)
        evoked = plant(fine_head, moved, position, amplitude=2e-7)
        center = moved["source_rr"][nearest(moved, position)]
        result = operator.apply(evoked, delta=0.02)
        away = distances(fine_head.forward, center)[detections(result)]
        farthest.append(away.max())
    # Each map is a claim at the level of 5 %.
    assert np.sum(np.greater(farthest, 0.02)) <= 1
