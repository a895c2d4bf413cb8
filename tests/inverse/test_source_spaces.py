"""A planted source is found, and noise is silent, on every kind of source space."""

from copy import deepcopy

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    RIGHT,
    assert_found,
    assert_same,
    assert_silent,
    distances,
    nearest,
    noise,
    plant,
    run,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from source_spaces import restrict

from mne_ecdmtl import make_ecdmtl

SURFACE = mne.SourceEstimate, mne.VectorSourceEstimate
VOLUME = mne.VolSourceEstimate, mne.VolVectorSourceEstimate
MIXED = mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate


def check_detection(
    head, forward, positions=(LEFT, RIGHT), head_error="auto", least=3, **options
):
    options = {"n_bootstraps": 3} | options
    operator = make_ecdmtl(head.info, forward, head.noise_cov, **options)
    assert_silent(operator.apply(noise(head)))
    for position in positions:
        result = operator.apply(plant(head, forward, position), head_error=head_error)
        assert result.window_pvalues.min() < 1e-3
        assert_found(result, forward, position, least)
    return result


@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("sensors", ["vectorview", "ctf", "opm", "eeg128"])
@pytest.mark.slow
def test_sensor_arrays(own_head, sensors, loose):
    head = own_head(sensors)
    check_detection(head, head.forward, loose=loose)


@pytest.mark.parametrize("loose", [0, 1])
def test_32_electrodes_find_most_strong_sources(own_head, loose):
    # So few rows give neither tiny p-values nor every source: a stated limit.
    head, n_found = own_head("eeg32"), 0
    forward, inputs = head.forward, (head.forward, head.noise_cov)
    operator = make_ecdmtl(head.info, *inputs, loose=loose, n_bootstraps=4)
    assert_silent(operator.apply(noise(head)))
    for position in forward["source_rr"][::107]:
        result = operator.apply(plant(head, position=position, nave=400))
        away = distances(forward, position)[result.pvalues.data[:, 0] < 0.05]
        assert np.all(away <= result.delta)
        n_found += np.any(away < 0.02)
    assert n_found >= 9


@pytest.mark.parametrize(
    ("kind", "loose", "classes", "is_vector"),
    [
        ("integer spacing", "auto", SURFACE, False),
        ("dropped vertices", "auto", SURFACE, False),
        ("no medial wall", "auto", SURFACE, False),
        ("one hemisphere", "auto", SURFACE, False),
        ("one hemisphere", 0.2, SURFACE, True),
        ("two labels", "auto", SURFACE, False),
        ("sphere model", "auto", SURFACE, False),
        ("sphere model", 1, SURFACE, True),
        ("volume", "auto", VOLUME, True),
        ("two volumes", "auto", VOLUME, True),
        ("grid without MRI", "auto", VOLUME, True),
        ("discrete", "auto", VOLUME, True),
        ("discrete", 0, VOLUME, False),
        ("finer mixed", "auto", MIXED, True),
        ("mixed", 1, MIXED, True),
    ],
)
@pytest.mark.slow
def test_source_spaces(small_head, forwards, kind, loose, classes, is_vector):
    forward = forwards(kind)
    positions = [LEFT] if kind == "one hemisphere" else [LEFT, RIGHT]
    if kind == "discrete" and loose == 0:
        forward = mne.convert_forward_solution(forward, force_fixed=True)
    # So small a part of the turned template still passes for it.
    head_error = 0.0035 if kind == "two labels" else "auto"
    # Of these scattered points, one 24 mm away takes 0.2 % of the posterior.
    least = 2 if (kind, loose) == ("discrete", 0) else 3
    result = check_detection(
        small_head, forward, positions, head_error, least, loose=loose
    )
    assert isinstance(result.pvalues, classes[0])
    assert type(result.amplitudes) is classes[is_vector]
    for vertices, space in zip(result.pvalues.vertices, forward["src"], strict=True):
        assert_array_equal(vertices, space["vertno"])


def test_deep_source_of_a_mixed_space_is_found(small_head, forwards):
    forward = forwards("mixed")
    position = forward["src"][2]["rr"][forward["src"][2]["vertno"]].mean(axis=0)
    evoked = plant(small_head, forward, position, amplitude=3e-7)
    result = run(evoked, forward, small_head.noise_cov)
    # So deep, a source is sure to exist, and less sure to be within delta.
    assert result.foci()[0].pvalue < 1e-10
    assert_found(result, forward, position, least=2)


@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("form", ["surf_ori", "force_fixed"])
def test_form_of_the_forward_does_not_matter(small_head, form, loose):
    evoked, noise_cov = plant(small_head), small_head.noise_cov
    converted = mne.convert_forward_solution(small_head.forward, **{form: True})
    expected = run(evoked, small_head.forward, noise_cov, loose=loose)
    assert_same(run(evoked, converted, noise_cov, loose=loose), expected)


@pytest.mark.parametrize("kind", ["surface", "volume", "two volumes", "mixed"])
@pytest.mark.slow
def test_forward_from_disk_gives_the_same_map(small_head, forwards, kind, tmp_path):
    forward = forwards(kind)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    evoked, noise_cov = plant(small_head, forward), small_head.noise_cov
    expected = run(evoked, forward, noise_cov, n_clusters=150)
    assert_same(run(evoked, read, noise_cov, n_clusters=150), expected, rtol=1e-2)


def test_patch_normals_survive_restriction_to_a_label(small_head, forwards):
    whole = forwards("patch statistics")
    left = whole["src"][0]["vertno"]
    part = mne.forward.restrict_forward_to_label(whole, mne.Label(left[40:], hemi="lh"))
    evoked = plant(small_head, part, noise=None)
    assert_allclose(evoked.data, plant(small_head, whole, noise=None).data)
    result = run(plant(small_head, whole), part, small_head.noise_cov, n_clusters=None)
    assert_found(result, part)


def test_source_at_the_centre_of_a_sphere_has_p_of_one(small_head, forwards):
    forward = forwards("grid without MRI")
    silent = ~forward["sol"]["data"].reshape(306, -1, 3).any(axis=(0, 2))
    assert silent.sum() == 1
    result = run(plant(small_head, forward), forward, small_head.noise_cov)
    assert result.pvalues.data[silent] == 1
    assert not result.amplitudes.data[silent].any()


@pytest.mark.parametrize("kind", ["volume", "grid without MRI", "mixed"])
def test_grids_refuse_fixed_orientation(small_head, forwards, kind):
    with pytest.raises(ValueError, match=r"volume grids have none.*loose='auto'"):
        run(noise(small_head), forwards(kind), small_head.noise_cov, loose=0)


def test_parallel_normals_can_be_fixed(small_head):
    points = {"rr": np.outer([-4, -2, 2, 4], [0.01, 0, 0]), "nn": np.eye(3)[[1] * 4]}
    src = mne.setup_volume_source_space(pos=points)
    head = small_head
    forward = mne.make_forward_solution(head.info, head.trans, src, head.bem)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    evoked = plant(head, fixed, amplitude=2e-7)
    result = run(evoked, forward, head.noise_cov, loose=0, n_clusters="auto")
    assert_found(result, forward)


@pytest.mark.parametrize(
    ("kind", "loose", "equivalent"),
    [
        ("surface", {"surface": 0}, "auto"),
        ("surface", {"surface": 0.2}, 0.2),
        ("mixed", {"surface": 0.0, "volume": 1.0}, "auto"),
        ("mixed", {"surface": np.float32(0.25), "volume": 1}, 0.25),
    ],
)
def test_loose_can_be_a_dict(small_head, forwards, kind, loose, equivalent):
    inputs = plant(small_head).pick("mag"), forwards(kind), small_head.noise_cov
    assert_same(run(*inputs, loose=loose), run(*inputs, loose=equivalent))


def test_nodewise_scores_take_any_looseness_for_free(small_head):
    inputs = plant(small_head, nave=20), small_head.forward, small_head.noise_cov
    options = {"scores": "nodewise", "n_clusters": 60, "n_bootstraps": 1}
    assert_same(*(run(*inputs, loose=loose, **options) for loose in (0.2, 1)))


@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("n_sources", [1, 2, 5, 20])
def test_few_sources(head, n_sources, loose):
    keep = distances(head.forward, LEFT).argsort().argsort() < n_sources
    forward, options = restrict(head.forward, keep), {"loose": loose}
    # So small a part of the turned template still passes for it.
    check_detection(head, forward, [LEFT], head_error=0.0035, **options)


def test_forward_without_sources_is_refused(small_head):
    unused = np.flatnonzero(small_head.forward["src"][0]["inuse"] == 0)[:5]
    label = mne.Label(unused, hemi="lh")
    forward = mne.forward.restrict_forward_to_label(small_head.forward, label)
    with pytest.raises(ValueError, match=r"no source.*labels"):
        run(noise(small_head), forward, small_head.noise_cov)


def test_lone_surface_is_refused(small_head):
    head = small_head
    src = mne.SourceSpaces(head.forward["src"][:1])
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    forward = mne.make_forward_solution(head.info, head.trans, src, sphere)
    with pytest.raises(ValueError, match=r"one surface.*restrict_forward_to_label"):
        run(noise(head), forward, head.noise_cov)


def test_atlas_volumes_of_any_size(small_head, sample_path):
    src = mne.setup_volume_source_space(
        "sample",
        8.0,
        mri="aseg.mgz",
        subjects_dir=sample_path / "subjects",
        volume_label=["Left-Amygdala", "Left-Cerebellum-Cortex", "Optic-Chiasm"],
        add_interpolator=False,
    )
    head, cerebellum = small_head, (-0.03, -0.04, 0.02)
    forward = mne.make_forward_solution(head.info, head.trans, src, head.bem)
    result = check_detection(head, forward, [cerebellum])
    assert len(result.pvalues.vertices) == 3


def test_morphing_neg_log10_invents_no_significance(small_head):
    head = small_head
    stc = run(plant(head), head.forward, head.noise_cov).neg_log10
    morph = mne.compute_source_morph(
        stc, None, head.subject, head.subjects_dir, spacing=3, smooth="nearest"
    )
    assert set(morph.apply(stc).data.flat) == set(stc.data.flat)


def test_forward_without_a_subject(small_head):
    forward = deepcopy(small_head.forward)
    for space in forward["src"]:
        space["subject_his_id"] = None
    assert run(plant(small_head), forward, small_head.noise_cov).pvalues.subject is None


def test_automatic_clusters_adapt_to_islands(small_head):
    inputs = plant(small_head), small_head.forward, small_head.noise_cov
    result = run(*inputs, adjacency=np.eye(324), n_clusters="auto")
    assert result.diagnostics["settings"]["n_clusters"] == 324


@pytest.mark.parametrize("n_clusters", [1, 325])
def test_impossible_number_of_clusters_is_refused(small_head, n_clusters):
    inputs = plant(small_head), small_head.forward, small_head.noise_cov
    with pytest.raises(ValueError, match="Choose from 2 to 324"):
        run(*inputs, n_clusters=n_clusters)


@pytest.mark.parametrize("kind", ["two labels", "two volumes", "mixed"])
def test_clusters_are_connected_and_stay_in_one_space(small_head, forwards, kind):
    forward = forwards(kind)
    operator = make_ecdmtl(
        small_head.info, forward, small_head.noise_cov, n_clusters=30, n_bootstraps=2
    )
    spaces = np.repeat(range(len(forward["src"])), [s["nuse"] for s in forward["src"]])
    for labels in operator._inverse.ensemble.labels:
        for label in range(30):
            members = labels == label
            assert len(set(spaces[members])) == 1
            graph = operator._inverse.sources.graph[members][:, members]
            assert connected_components(graph, return_labels=False) == 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("n_clusters", [None, 250])
def test_amplitude_has_the_sign_size_and_course_planted(small_head, sign, n_clusters):
    course = sign * np.sin(np.linspace(0, np.pi, 30))
    evoked = plant(small_head, time_courses=course, noise="filtered")
    result = run(
        evoked, small_head.forward, small_head.noise_cov, n_clusters=n_clusters
    )
    row = nearest(small_head.forward)
    moment = result.amplitudes.data[row]
    assert_allclose(result.amplitudes.times, evoked.times, atol=1e-9)
    assert np.corrcoef(moment, course)[0, 1] > 0.95
    assert 0.8 < moment @ course / (course @ course) / 5e-8 < 1.2


@pytest.mark.parametrize("kind", ["surface", "volume", "mixed"])
def test_vector_amplitude_is_in_the_head_frame(meeg_head, forwards, kind):
    head, src = meeg_head, forwards(kind)["src"]
    eeg = mne.pick_info(head.info, mne.pick_types(head.info, eeg=True))
    forward = mne.make_forward_solution(eeg, head.trans, src, head.bem)
    row = nearest(forward)
    normal = mne.convert_forward_solution(forward, surf_ori=True)["source_nn"][
        3 * row + 2
    ]
    dipole = 1e-7 * (normal if kind == "mixed" else np.array([2, -1, 2]) / 3)
    evoked = noise(head, forward=forward, nave=400)
    evoked.data += (forward["sol"]["data"][:, 3 * row : 3 * row + 3] @ dipole)[:, None]
    loose = 1 if kind == "surface" else "auto"
    result = run(evoked, forward, head.noise_cov, loose=loose, n_clusters=None)
    assert distances(forward, LEFT)[row] < 0.02
    assert_allclose(result.amplitudes.data[row].mean(axis=1), dipole, atol=2e-8)
