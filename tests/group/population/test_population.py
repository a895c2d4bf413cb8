"""Planted effects in people who all share a stronger response."""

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
    nearest,
    noise,
    on_dask,
    plant,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import ECDMTLPopulationResult, apply_ecdmtl_population, read_ecdmtl
from mne_ecdmtl._inference.adaptive.people import SignFlipTest
from mne_ecdmtl._pipeline.study.anatomy import Anatomy

pytestmark = pytest.mark.slow

N = 16
TIMING = {"tmin": -0.1, "time_courses": np.r_[np.zeros(60), np.hanning(31)]}
PATIENT = np.arange(N) % 2 == 0
AGE = np.linspace(20, 80, N)
SPREAD = np.random.default_rng(0).normal(size=(2, N))


def analyse(evokeds, forwards, covs, **options):
    options = {"tmin": 0, "window": None, "return_result": True} | options
    return apply_ecdmtl_population(evokeds, forwards, covs, **options)[1]


@pytest.fixture(scope="module")
def study(small_head):
    """Make people on magnetometers, with moments in nA·m at the left and the right."""
    blanks = [noise(small_head, rng=seed, **TIMING).pick("mag") for seed in range(N)]
    left, right = (
        plant(small_head, position=x, amplitude=1e-9, noise=None, **TIMING).pick("mag")
        for x in (LEFT, RIGHT)
    )

    def make(moments, shared=150 + 30 * SPREAD[1]):
        evokeds = [each.copy() for each in blanks]
        for each, x, y in zip(
            evokeds, *np.broadcast_arrays(moments, shared), strict=True
        ):
            each.data += x * left.data + y * right.data
        return evokeds, small_head.forward, small_head.noise_cov

    return make


@pytest.fixture(scope="module")
def groups(study, small_head):
    """Patients have 60 nA·m less than the 120 of controls, at the left."""
    moments = 120 - 60 * PATIENT + 12 * SPREAD[0]
    inputs = study(moments)
    design = {"group": np.where(PATIENT, "patient", "control"), "age": AGE}
    labels = [ball_label(small_head.forward, each) for each in (LEFT, RIGHT)]
    options = {"design": design, "effect": {"patient": 1}, "labels": labels}
    return inputs, options, moments, analyse(*inputs, **options)


def test_two_groups_differ_where_they_do_and_not_where_all_respond(groups, small_head):
    result = groups[-1]
    assert_found(result, small_head.forward)
    assert [x.peak for x in result.foci()] == [nearest(small_head.forward)]
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]
    assert result.effect == {"group[control]": -1, "group[patient]": 1}


@pytest.mark.parametrize("table", ["foci", "tracks"])
def test_size_error_and_values_are_those_of_least_squares(groups, table):
    *_, moments, result = groups
    (source,) = getattr(result, table)()
    assert source.direction == "weaker"
    assert source.effect_time == pytest.approx(0.025, abs=0.006)
    assert source.effect == pytest.approx(-60e-9, rel=0.25)
    assert np.corrcoef(source.values, moments)[0, 1] > 0.95
    columns = np.c_[np.ones(N), PATIENT, AGE - AGE.mean()]
    coef, (squares,), *_ = np.linalg.lstsq(columns, source.values)
    variance = squares / (N - 3) * np.linalg.inv(columns.T @ columns)[1, 1]
    assert source.effect == pytest.approx(coef[1], rel=0.05)
    assert source.effect == pytest.approx(result.weights @ source.values)
    # With MEG and each person's MRI, the place adds a little to the people's spread.
    added = source.effect_error**2 - variance
    assert 0 < added < (0.15 * source.effect) ** 2
    assert_allclose(source.adjusted, source.values - coef[2] * columns[:, 2], rtol=0.05)


def test_the_mean_needs_people_to_agree_in_sign(study, small_head):
    moments = 60 + 10 * SPREAD[0]
    result = analyse(*study(moments, np.where(PATIENT, 150, -150)))
    assert_found(result, small_head.forward)
    (focus,) = result.foci()
    assert abs(focus.effect) == pytest.approx(60e-9, rel=0.2)
    assert_silent(analyse(*study(np.where(PATIENT, moments, -moments), 0)))


def test_a_covariate_and_the_group_that_it_is_confounded_with(study, small_head):
    design = {"age": AGE, "old": AGE + 15 * SPREAD[0] > 50}
    inputs = study(2 * AGE + 8 * SPREAD[1, ::-1])
    result = analyse(*inputs, design=design, effect={"age": 1})
    assert distances(small_head.forward, LEFT)[detections(result)].max() < 0.04
    (focus,) = result.foci()
    # The oldest and the youngest carry most of a slope, and yet all must count.
    assert focus.pvalue < 0.001
    assert (focus.direction, focus.effect) == ("stronger", pytest.approx(2e-9, rel=0.2))
    assert_silent(analyse(*inputs, design=design, effect={"old": 1}))


def test_an_interaction_is_not_a_sum_of_two_effects(study, small_head):
    options = {"design": {"patient": PATIENT, "age": AGE}, "effect": {"patient:age": 1}}
    added = 2 * AGE + 50 * PATIENT + 8 * SPREAD[0]
    assert_silent(analyse(*study(added), **options))
    (focus,) = analyse(*study(added + 3 * PATIENT * (AGE - 50)), **options).foci()
    assert focus.peak == nearest(small_head.forward)
    assert focus.effect == pytest.approx(3e-9, rel=0.25)


def test_one_wild_person_neither_makes_nor_hides_an_effect(study, small_head):
    wild = 3000 * (np.arange(N) == 3)
    assert_silent(analyse(*study(wild, 0)))
    assert_found(analyse(*study(60 + 10 * SPREAD[0], wild)), small_head.forward)


def test_a_source_that_scatters_between_people_is_placed_less_well(head, monkeypatch):
    near = np.argsort(distances(head.forward, LEFT))[np.arange(N) // 2]
    # One direction for all, since the normals of a coarse mesh would cancel.
    gain = head.forward["sol"]["data"].reshape(306, -1, 3)[..., 1]
    evokeds = [noise(head, rng=seed) for seed in range(N)]
    for evoked, source, factor in zip(evokeds, near, 1 + PATIENT, strict=True):
        evoked.data += 1e-7 * factor * gain[:, [source]]
    inputs = evokeds, head.forward, head.noise_cov
    options = {"design": {"patient": PATIENT}, "picks": "mag"}
    widened = analyse(*inputs, **options).foci()[0]
    monkeypatch.setattr(SignFlipTest, "widen", lambda _, posterior, *__: posterior)
    assert widened.radius > analyse(*inputs, **options).foci()[0].radius + 0.002
    assert distances(head.forward, LEFT)[widened.peak] < widened.radius


def test_a_table_is_matched_by_name_and_order_changes_nothing(groups):
    (evokeds, *head), options, _, expected = groups
    order = np.random.default_rng(1).permutation(N)
    table = pd.DataFrame(options["design"], index=[f"s{k}" for k in range(N)])
    before = table.copy(), evokeds[0].data.copy()
    named = {f"s{k}": evokeds[k] for k in order}
    result = analyse(named, *head, design=table[::-1], effect=options["effect"])
    assert_same(result, expected, rtol=1e-3)
    assert result.people == list(named)
    assert_allclose(result.foci()[0].values, expected.foci()[0].values[order], 1e-3)
    assert table.equals(before[0])
    assert_array_equal(evokeds[0].data, before[1])
    with pytest.raises(ValueError, match="no row for s3"):
        analyse(named, *head, design=table.drop("s3"), effect=options["effect"])


def test_people_differ_in_sensors_rank_rate_and_baseline(small_head, eeg_head):
    evokeds = [plant(small_head, amplitude=8e-8, rng=k, **TIMING) for k in range(12)]
    evokeds[0].pick("grad")
    evokeds[1].pick("mag")
    evokeds[1].info["bads"] = evokeds[1].ch_names[:9]
    evokeds[2].decimate(3, verbose="error")
    evokeds[3].crop(0)
    evokeds[4] = plant(eeg_head, amplitude=8e-8, **TIMING)
    heads = [eeg_head if k == 4 else small_head for k in range(12)]
    result = analyse(evokeds, [x.forward for x in heads], [x.noise_cov for x in heads])
    assert_found(result, small_head.forward)
    (focus,) = result.foci()
    assert abs(focus.effect) == pytest.approx(8e-8, rel=0.1)
    # Electrodes see little of the rows that the others have in common.
    assert_allclose(np.abs(np.delete(focus.values, 4)), 8e-8, rtol=0.2)


def test_sensors_that_go_with_the_groups_make_no_difference(small_head):
    evokeds = [plant(small_head, amplitude=3e-7, rng=k, **TIMING) for k in range(12)]
    for each in evokeds[::2]:
        each.pick(each.ch_names[::4])
    design = {"site": np.arange(12) % 2}
    with pytest.warns(RuntimeWarning, match="sensors or heads differ with the design"):
        result = analyse(
            evokeds, small_head.forward, small_head.noise_cov, design=design
        )
    assert_silent(result)


def test_few_people_are_told_what_they_can_show(study):
    evokeds, *head = study(100 + 5 * SPREAD[0], 0)
    with pytest.warns(RuntimeWarning, match="no p-value in 1 window.* below 0.062"):
        assert not analyse(evokeds[:5], *head).foci()
    assert analyse(evokeds[:7], *head).foci()[0].pvalue == pytest.approx(1 / 64)
    with pytest.raises(ValueError, match="3 people are too few"):
        analyse(evokeds[:3], *head)


def test_epochs_give_what_their_contrasts_give(study, small_head):
    evokeds, *head = study(60 + 10 * SPREAD[0], 0)
    events = np.c_[200 * np.arange(8), [0] * 8, [1, 2] * 4]
    rng, epochs = np.random.default_rng(0), []
    for each in evokeds[:10]:
        trials = 3e-14 * rng.normal(size=(8, *each.data.shape))
        trials[::2] += each.data
        epochs.append(
            mne.EpochsArray(trials, each.info, events, -0.1, {"a": 1, "b": 2})
        )
    result = analyse(epochs, *head, contrast={"a": 1, "b": -1})
    assert [x.peak for x in result.foci()] == [nearest(small_head.forward)]
    assert abs(result.foci()[0].effect) == pytest.approx(60e-9, rel=0.2)


def test_dask_gives_the_serial_result(groups):
    inputs, options, _, serial = groups
    with on_dask() as client:
        result = analyse(*inputs, **options, n_jobs=-1)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) >= 3
    assert_array_equal(result.pvalues.data, serial.pvalues.data)
    assert_array_equal(result.tracks()[0].courses, serial.tracks()[0].courses)


def test_a_saved_result_is_whole(groups, tmp_path):
    expected = groups[-1]
    expected.save(tmp_path / "a-ecdmtl.h5")
    result = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert type(result) is ECDMTLPopulationResult
    assert (result.design, repr(result)) == (expected.design, repr(expected))
    assert_array_equal(result.weights, expected.weights)
    assert result.tracks().to_data_frame().equals(expected.tracks().to_data_frame())
    assert_array_equal(result.foci()[0].adjusted, expected.foci()[0].adjusted)


@pytest.mark.parametrize("kind", ["volume", "mixed", "fixed"])
def test_other_source_spaces(small_head, forwards, kind):
    forward = small_head.forward
    if kind == "fixed":
        forward = mne.convert_forward_solution(forward, force_fixed=True)
    else:
        forward = forwards(kind)
    signal = plant(small_head, forward, amplitude=1e-7, noise=None).pick("mag")
    blanks = (noise(small_head, rng=seed).pick("mag") for seed in range(12))
    evokeds = [mne.combine_evoked([signal, each], [1, 1]) for each in blanks]
    assert_found(analyse(evokeds, forward, small_head.noise_cov), forward)


def test_heads_that_lie_at_other_angles_in_the_scanner_agree(study, small_head):
    evokeds, forward, cov = study(60 + 10 * SPREAD[0], 0)
    turned = forward.copy()
    # The same head, with the MRI's axes reversed: its moments must not cancel the rest.
    turn = np.diag([-1.0, -1, 1, 1])
    turned["mri_head_t"]["trans"] = forward["mri_head_t"]["trans"] @ turn
    for space in turned["src"]:
        space["subject_his_id"] = "turned"
    before = Anatomy.from_forward(forward).positions
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mne_ecdmtl._pipeline.study.checks.morph", lambda *_: before)
        heads = [forward, turned] * (N // 2)
        result = analyse(evokeds, heads, cov, subject_to=small_head.subject)
    assert_same(result, analyse(evokeds, forward, cov), rtol=0.02)
