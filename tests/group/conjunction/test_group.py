"""What a group's result claims, and what it says of each person."""

from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import (
    RIGHT,
    assert_found,
    assert_silent,
    ball_label,
    nearest,
    noise,
    plant,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_ecdmtl import ECDMTLGroupResult, apply_ecdmtl_group, read_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse
from mne_ecdmtl.viz import add_to_report
from mne_ecdmtl.viz._baselines import with_baselines


def test_a_shared_source_is_found_once(group, small_head):
    assert_found(group, small_head.forward)
    (focus,) = group.foci()
    assert focus.peak == nearest(small_head.forward)
    assert group.window_pvalues[0] < 1e-3
    assert "at least 2 of 8" in repr(group)


def test_a_track_holds_each_persons_course(group, small_head):
    (track,) = group.tracks()
    assert track.peak == nearest(small_head.forward)
    during, moments = track.times >= 0, np.r_[np.arange(3, 9), 0, 0] * 1e-8
    assert_allclose(track.times, np.arange(-90, 31) / 600, atol=1e-9)
    assert_allclose(track.courses[:, during].mean(axis=1), moments, 0.25, 3e-9)
    assert_allclose(track.amplitude, track.courses.mean(axis=0), atol=1e-15)
    assert_allclose(track.standard_error[during], stats.sem(moments), rtol=0.3)
    assert 0 <= track.onset <= 0.01


def test_only_the_label_that_people_share_passes(group):
    assert (group.label_pvalues <= 0.05).tolist() == [[True], [False]]


def test_a_label_outside_the_common_space_is_an_error(run_group, people, small_head):
    stray = mne.Label([10_000], hemi="lh", name="stray")
    with pytest.raises(ValueError, match="'stray' is outside the source space"):
        run_group(people, small_head.forward, small_head.noise_cov, labels=[stray])


def test_a_focus_shows_who_carries_it(group, small_head):
    (focus,) = group.foci()
    assert focus.evidence[:6].min() > 2
    assert focus.evidence[6:].max() < 0
    assert_allclose(focus.amplitudes[:6], np.arange(3, 9) * 1e-8, rtol=0.25)
    assert 0 < focus.amplitudes[6:].min() <= focus.amplitudes[6:].max() < 1e-8
    fixed = mne.convert_forward_solution(small_head.forward, force_fixed=True)
    along = fixed["source_nn"][focus.peak] @ focus.moments.mean(axis=2).T
    assert (along[:6] > 0.7 * focus.amplitudes[:6]).all()
    assert group.amplitudes.data[focus.peak].mean() > 1e-8


@pytest.mark.parametrize(("min_people", "found"), [(3, True), (7, False), (8, False)])
@pytest.mark.slow
def test_a_focus_needs_min_people(run_group, people, small_head, min_people, found):
    options = {"min_people": min_people, "labels": [ball_label(small_head.forward)]}
    result = run_group(people, small_head.forward, small_head.noise_cov, **options)
    assert bool(result.foci()) == bool(result.tracks()) == found
    assert (result.label_pvalues[0, 0] <= 0.05) == found
    if not found:
        assert_silent(result)


@pytest.mark.slow
def test_two_sources_are_told_apart(run_group, people, small_head, timing):
    course = timing["time_courses"] * np.sin(np.arange(121) / 5)
    second = plant(
        small_head, position=RIGHT, tmin=-0.15, time_courses=course, noise=None
    )
    both = [mne.combine_evoked([each, second], [1, 1]) for each in people]
    foci = run_group(both, small_head.forward, small_head.noise_cov).foci()
    forward = small_head.forward
    assert {x.peak for x in foci} == {nearest(forward), nearest(forward, RIGHT)}
    (left,) = (focus for focus in foci if focus.peak == nearest(forward))
    assert left.amplitudes[6:].max() < 1e-8


@pytest.mark.slow
def test_only_the_active_window_is_marked(run_group, people, small_head):
    inputs = people, small_head.forward, small_head.noise_cov
    result = run_group(*inputs, tmin=-0.1, tmax=0.049, window=0.05)
    assert [focus.window for focus in result.foci()] == [2]
    assert (result.window_pvalues <= 0.05).tolist() == [False, False, True]


def test_noise_gives_an_empty_result(small_head):
    evokeds = [noise(small_head, rng=seed) for seed in range(4)]
    stc = apply_ecdmtl_group(evokeds, small_head.forward, small_head.noise_cov)
    assert isinstance(stc, mne.SourceEstimate)
    assert stc.data.min() > 0.9


def test_a_saved_result_reads_back_whole(group, tmp_path):
    group.save(tmp_path / "group-ecdmtl.h5")
    read = read_ecdmtl(tmp_path / "group-ecdmtl.h5")
    assert isinstance(read, ECDMTLGroupResult)
    assert (read.people, read.min_people) == (group.people, 2)
    assert_array_equal(read.pvalues.data, group.pvalues.data)
    assert_array_equal(read.label_pvalues, group.label_pvalues)
    np.testing.assert_equal(vars(read.tracks()[0]), vars(group.tracks()[0]))
    for name in ("evidence", "amplitudes", "moments"):
        assert_array_equal(
            getattr(read.foci()[0], name), getattr(group.foci()[0], name)
        )


@pytest.mark.parametrize(
    ("version", "head_error"), [(2, None), (3, 0.008), (4, 0.008), (5, 0.008)]
)
def test_a_released_file_opens(version, head_error):
    folder = Path(__file__).parents[2] / "data"
    read = read_ecdmtl(folder / f"format{version}-group-ecdmtl.h5")
    assert read.people == ["a", "b", "c", "d", "e"]
    assert read.head_error == head_error
    (focus,) = read.foci()
    assert_allclose(focus.amplitudes, 5e-8, rtol=0.3)
    assert read.regions()[0].peak == focus.peak
    assert read.has_tracks == bool(read.label_names) == (version >= 5)
    if read.has_tracks:
        assert_allclose(read.tracks()[0].courses.max(axis=1), 5e-8, rtol=0.4)
        assert (read.label_pvalues.min(axis=1) <= 0.05).tolist() == [True, False]
    assert np.abs(read.amplitudes.data).max(axis=1).argmax() == focus.peak


def test_tables_dipoles_and_report(group, small_head):
    assert len(group.to_labels()) == len(group.regions()) > 0
    (dipole,) = group.foci().to_dipoles()
    truth = small_head.forward["source_rr"][nearest(small_head.forward)]
    assert_allclose(dipole.pos[0], truth, atol=1e-5)
    report = mne.Report()
    add_to_report(report, group, subjects_dir=small_head.subjects_dir)
    page = "".join(report.html)
    assert "person 7" in page
    assert "at least 2 of the 8 people" in page


@pytest.mark.slow
def test_baselines_are_the_mean_of_the_peoples_own(group, people, small_head):
    model = small_head.forward, small_head.noise_cov
    others = with_baselines(group, None, (people, *model, None), None)
    for method in "sLORETA", "dSPM":
        own = [
            apply_baseline_inverse(each, *model, method, tmin=0, window=None).data
            for each in people
        ]
        assert_allclose(others[f"Mean {method}"].data, np.mean(own, axis=0))
    with pytest.raises(ValueError, match="of 8 people, and the data of 7"):
        add_to_report(mne.Report(), group, evoked=people[1:], forward=model[0])
