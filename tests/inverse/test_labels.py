"""Hypotheses about labels, with sources planted inside them and elsewhere."""

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    LEVEL,
    RIGHT,
    ball_label,
    burst,
    distances,
    most_errors,
    noise,
    noise_trials,
    plant,
    run,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import make_ecdmtl, read_ecdmtl


@pytest.fixture(scope="module")
def operator(head):
    return make_ecdmtl(head.info, head.forward, head.noise_cov, picks="grad")


@pytest.fixture(scope="module")
def labels(head):
    return [ball_label(head.forward, LEFT), ball_label(head.forward, RIGHT)]


@pytest.fixture(scope="module")
def response(head):
    return burst(head, first=-0.05)


@pytest.fixture(scope="module")
def result(operator, response, labels):
    return operator.apply(response, labels=labels)


def test_only_the_active_label_passes_and_only_when_it_is_active(result, labels):
    passed = result.label_pvalues <= LEVEL
    assert passed.tolist() == [[False, False, True], [False, False, False]]
    assert result.label_pvalues[0, 2] < 1e-4
    assert result.label_names == [label.name for label in labels]


def test_labels_change_nothing_else(result, operator, response):
    plain = operator.apply(response)
    assert plain.label_pvalues.shape == (0, 3)
    assert_array_equal(plain.pvalues.data, result.pvalues.data)
    assert_array_equal(plain.window_pvalues, result.window_pvalues)
    assert list(plain.foci()) == list(result.foci()) != []


def test_p_is_corrected_over_the_labels(operator, head, labels):
    evoked = plant(head, amplitude=6e-9)
    one, two = (
        operator.apply(evoked, labels=own).label_pvalues[0, 0]
        for own in (labels[:1], labels[:1] * 2)
    )
    assert 0 < one < 0.4
    assert two == pytest.approx(2 * one)


def test_all_that_is_beyond_delta_of_a_strong_source_stays_silent(operator, head):
    rng, errors = np.random.default_rng(0), 0
    for seed in range(20):
        place = rng.choice(head.forward["source_rr"])
        evoked = plant(
            head, position=place, amplitude=rng.choice([2e-8, 2e-7]), rng=seed
        )
        rest = ball_label(head.forward, place, radius=1, hole=0.026)
        result = operator.apply(evoked, labels=[rest], delta=0.026)
        errors += result.label_pvalues.min() <= LEVEL
    assert errors <= most_errors(20)


@pytest.mark.slow
def test_a_label_finds_a_faint_source_more_often_than_the_map(operator, head, labels):
    near, by_label, by_map = distances(head.forward, LEFT) < 0.03, 0, 0
    strong = plant(head, position=RIGHT, amplitude=1e-7, noise=None).data[:, ::-1]
    for seed in range(20):
        evoked = plant(head, amplitude=5e-9, rng=seed)
        evoked.data += strong
        result = operator.apply(evoked, labels=labels[:1])
        by_label += result.label_pvalues.min() <= LEVEL
        by_map += result.pvalues.data[near].min() <= LEVEL
    assert by_label > by_map


def test_trials_and_a_long_window(small_head):
    trials, info = noise_trials(small_head, 30, 150)
    trials += burst(small_head, first=-0.05, last=0.2, noise=None).pick("mag").data
    own = [ball_label(small_head.forward, each) for each in (RIGHT, LEFT)]
    options = {"tmin": 0, "window": None, "labels": own}
    result = run(
        mne.EpochsArray(trials, info, tmin=-0.05), small_head.forward, None, **options
    )
    assert (result.label_pvalues <= LEVEL).tolist() == [[False], [True]]


def test_a_label_may_span_both_hemispheres(operator, response, labels):
    result = operator.apply(response, tmin=0.05, labels=labels[1] + labels[0])
    assert result.label_pvalues.shape == (1, 1)
    assert result.label_pvalues[0, 0] < 1e-4


def test_labels_are_saved(result, tmp_path):
    result.save(tmp_path / "a-ecdmtl.h5")
    read = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert read.label_names == result.label_names
    assert_allclose(read.label_pvalues, result.label_pvalues, rtol=1e-12)


def test_a_label_outside_the_source_space_is_named(head, operator, response, labels):
    used = head.forward["src"][0]["vertno"]
    stray = mne.Label(used.max() + np.arange(1, 4), hemi="lh", name="stray")
    message = "'stray' is outside the source space: none of its 3 vertices"
    with pytest.raises(ValueError, match=message):
        operator.apply(response, labels=[labels[0], stray])
    with pytest.raises(ValueError, match=message):
        run(response, head.forward, head.noise_cov, labels=[stray])
    foreign = mne.Label(used[:9], hemi="lh", name="theirs", subject="another")
    with pytest.raises(
        ValueError, match=r"'theirs' is outside.*'another'.*morph_labels"
    ):
        operator.apply(response, labels=[foreign])


def test_a_label_of_fsaverages_mesh_is_not_a_persons(sample):
    evokeds, forward, cov = sample
    label = mne.Label(np.arange(163842), hemi="lh", name="fine")
    with pytest.raises(ValueError, match="forward's mesh has only"):
        run(evokeds["Right visual"], forward, cov, labels=[label])


@pytest.mark.slow
def test_a_deep_label_is_tested_on_its_own_sources(sample_path, sample):
    subjects, (evokeds, forward, cov) = sample_path / "subjects", sample
    src = forward["src"].copy() + mne.setup_volume_source_space(
        "sample",
        15.0,
        "aseg.mgz",
        subjects_dir=subjects,
        volume_label=["Left-Cerebellum-Cortex", "Right-Cerebellum-Cortex"],
        add_interpolator=False,
    )
    evoked = evokeds["Right visual"].copy().pick("mag")
    bem = subjects / "sample/bem/sample-1280-bem-sol.fif"
    mixed = mne.make_forward_solution(evoked.info, forward["mri_head_t"], src, bem)
    labels = mne.get_volume_labels_from_src(mixed["src"], "sample", subjects)
    starts = np.cumsum([each["nuse"] for each in mixed["src"]])
    fields = mixed["sol"]["data"].reshape(len(evoked.data), -1, 3)[
        :, slice(*starts[1:3])
    ]
    field = fields.reshape(len(fields), -1)[:, np.linalg.norm(fields, axis=0).argmax()]
    span = {"tmin": 0.07, "tmax": 0.12, "window": None, "labels": labels}
    assert (run(evoked, mixed, cov, **span).label_pvalues > LEVEL).all()
    evoked.data += 2e-7 * np.outer(
        field, np.exp(-(((evoked.times - 0.09) / 0.01) ** 2))
    )
    assert run(evoked, mixed, cov, **span).label_pvalues[0, 0] < 1e-3


def test_other_bad_labels(small_head, own_head, labels):
    inputs = noise(small_head), small_head.forward, small_head.noise_cov
    with pytest.raises(TypeError, match=r"list of mne.Label, got str"):
        run(*inputs, labels=["precentral-lh"])
    with pytest.raises(ValueError, match="Nodewise scores cannot test labels"):
        run(*inputs, labels=labels, scores="nodewise")
    volume = own_head(space="volume", spacing=0.015).forward
    with pytest.raises(ValueError, match=r"outside the source space.*cortex"):
        run(inputs[0], volume, inputs[2], labels=labels)
