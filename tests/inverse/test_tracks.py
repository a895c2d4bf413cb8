"""Tracks against the sources that were planted, in averages, trials and contrasts."""

import mne
import numpy as np
import pytest
from helpers import LEFT, QUICK, RIGHT, most_errors, nearest, noise_trials, run
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import make_ecdmtl, read_ecdmtl

TIMES = np.arange(-60, 120) / 600
ONSETS = 0.02, 0.06


def lobes(onset, count):
    phase = ((TIMES - onset) / 0.13).clip(0, 1)
    return np.sin(np.pi * phase) * np.sin(count * np.pi * phase)


# In A·m along each source's normal. They overlap, and cross the windows' edges.
COURSES = np.array([9e-8 * lobes(ONSETS[0], 1), -9e-8 * lobes(ONSETS[1], 2)])


@pytest.fixture(scope="module")
def scene(small_head):
    """The two sources' rows, normals and signal, and 320 trials of noise."""
    noise, info = noise_trials(small_head, 320, len(TIMES))
    fixed = mne.convert_forward_solution(small_head.forward, force_fixed=True)
    rows = [nearest(fixed, LEFT), nearest(fixed, RIGHT)]
    gain = fixed["sol"]["data"][mne.pick_types(small_head.info, "mag")][:, rows]
    operator = make_ecdmtl(info, small_head.forward, small_head.noise_cov, **QUICK)
    return rows, fixed["source_nn"][rows], gain @ COURSES, noise, info, operator


def analyse(scene, passed="average", first=0, **options):
    *_, signal, noise, info, operator = scene
    if passed == "contrast":
        # Both conditions share a response, which is not the effect.
        codes = np.arange(80) % 2 + 1
        data = noise[:80] + 3 * signal[:, ::-1] + signal * (codes == 1)[:, None, None]
        events = np.c_[600 * np.arange(80), 0 * codes, codes]
        epochs = mne.EpochsArray(data, info, events, TIMES[0])
        return operator.apply(epochs, contrast={"1": 1, "2": -1})
    epochs = mne.EpochsArray(noise[first : first + 40] + signal, info, tmin=TIMES[0])
    return operator.apply(epochs if passed == "trials" else epochs.average(), **options)


@pytest.fixture(scope="module")
def result(scene):
    return analyse(scene)


def with_truth(scene, result):
    rows, normals = scene[:2]
    tracks = sorted(result.tracks(), key=lambda track: track.hemi)
    assert [track.peak for track in tracks] == rows
    for track, normal, course in zip(tracks, normals, COURSES, strict=True):
        yield track, track.orientation @ normal * course


@pytest.mark.parametrize("passed", ["average", "trials", "contrast"])
def test_each_source_is_one_track_with_its_course(scene, passed):
    result = analyse(scene, passed)
    assert len(result.foci()) > 2
    for (track, truth), onset in zip(with_truth(scene, result), ONSETS, strict=True):
        assert_allclose(track.times, TIMES, atol=1e-9)
        assert np.corrcoef(track.amplitude, truth)[0, 1] > 0.95
        assert track.amplitude.max() == pytest.approx(truth.max(), rel=0.25)
        assert truth[track.amplitude.argmax()] > 0.8 * truth.max()
        assert track.peak_time == pytest.approx(TIMES[track.amplitude.argmax()])
        assert onset <= track.onset < onset + 0.05


@pytest.mark.slow
def test_bands_hold_the_truth_and_onsets_are_not_early(scene):
    held, quiet, early = [], [], 0
    for first in range(0, 320, 40):
        pairs = list(with_truth(scene, analyse(scene, first=first)))
        early += any(x.onset < t for (x, _), t in zip(pairs, ONSETS, strict=True))
        for track, truth in pairs:
            errors = (track.amplitude - truth) / track.standard_error
            held.append(np.abs(errors) <= 1.96)
            # The filter is fitted to the baseline, so errors are small there.
            quiet.extend(errors[(TIMES >= 0) & (np.abs(truth) < 1e-15)])
    assert np.mean(held) >= 0.93
    # A band that is too wide would hold the truth too.
    assert 0.5 < np.std(quiet) < 1.1
    assert early <= most_errors(8)


def test_a_course_covers_the_response_whichever_span_is_tested(scene):
    for track, truth in with_truth(scene, analyse(scene, tmin=0.07, tmax=0.12)):
        assert np.corrcoef(track.amplitude, truth)[0, 1] > 0.95
        assert (track.tmin, track.tmax) == pytest.approx((0.07, 0.12), abs=0.002)


def test_a_stricter_level_makes_onsets_later_and_leaves_courses(result):
    usual, strict = result.tracks(), result.tracks(1e-6)
    assert len(usual) == 2
    for first, second in zip(usual, strict, strict=True):
        assert first.onset < second.onset
        assert_array_equal(first.amplitude, second.amplitude)
        assert first.pvalue == min(
            x.pvalue for x in result.foci() if x.hemi == first.hemi
        )
    assert not result.tracks(usual[0].pvalue / 2)


def test_noise_has_no_track(scene):
    *_, noise, info, operator = scene
    evoked = mne.EvokedArray(noise[:40].mean(axis=0), info, TIMES[0], nave=40)
    tracks = operator.apply(evoked).tracks()
    assert (len(tracks), str(tracks).splitlines()[0]) == (
        0,
        "Nothing passed p <= 0.05.",
    )
    assert tracks.to_data_frame().empty


def test_tracks_become_dipoles_labels_and_a_frame(result, small_head):
    tracks = result.tracks()
    frame = tracks.to_data_frame()
    assert frame["onset"].tolist() == [track.onset for track in tracks]
    assert frame["peak_time"].tolist() == [track.peak_time for track in tracks]
    places = small_head.forward["source_rr"]
    converted = zip(tracks, tracks.to_dipoles(), tracks.to_labels(), strict=True)
    for track, dipole, label in converted:
        assert_allclose(dipole.times, TIMES, atol=1e-9)
        assert_allclose(dipole.amplitude, track.amplitude, atol=1e-15)
        assert_allclose(dipole.ori[0], track.orientation, atol=1e-6)
        assert_allclose(dipole.pos[0], places[track.peak], atol=1e-6)
        assert (label.hemi, track.vertex in label.vertices) == (track.hemi, True)


def test_tracks_are_saved(result, tmp_path):
    result.save(tmp_path / "a-ecdmtl.h5")
    read = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert len(read.tracks()) == 2
    for alpha in 0.05, 1e-6:
        own, expected = ([vars(x) for x in r.tracks(alpha)] for r in (read, result))
        np.testing.assert_equal(own, expected)


def test_nodewise_scores_have_none(scene, small_head):
    evoked = mne.EvokedArray(scene[3][0, :, :31], scene[4])
    options = {"scores": "nodewise", "n_clusters": 20, "n_bootstraps": 1}
    result = run(evoked, small_head.forward, small_head.noise_cov, **options)
    assert not result.has_tracks
    with pytest.raises(ValueError, match=r"no tracks: nodewise.*default scores"):
        result.tracks()
