"""Sources that differ in strength, in people whose currents point every way."""

from itertools import chain

import numpy as np
import pandas as pd
import pytest
from helpers import (
    LEFT,
    RIGHT,
    assert_same,
    assert_silent,
    ball_label,
    detections,
    distances,
    most_errors,
    on_dask,
)
from numpy.testing import assert_array_equal
from studies import A_LESS_B, TIMES, Condition, bump

from mne_ecdmtl import read_ecdmtl

pytestmark = pytest.mark.slow

STRONGER = {"a": Condition(1.3), "b": Condition()}
PATIENT = np.arange(24) % 2 == 0


def assert_left_alone(result, planter, direction="stronger"):
    (track,) = result.tracks()
    assert planter.away(track) <= min(track.radius, 0.025)
    assert (track.shown_by[0], track.direction) == ("strength", direction)
    assert detections(result)[track.peak]
    center = planter.forward["source_rr"][distances(planter.forward, LEFT).argmin()]
    assert distances(planter.forward, center)[detections(result)].max() <= result.delta


@pytest.fixture(scope="module")
def stronger(planter, run_study):
    people = planter.people(0, **STRONGER)
    labels = [ball_label(planter.forward, each) for each in (LEFT, RIGHT)]
    return people, run_study(people, contrast=A_LESS_B, labels=labels)


def test_a_stronger_source_is_found_and_a_steady_one_is_not(stronger, planter):
    result = stronger[1]
    assert_left_alone(result, planter)
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]
    assert result.diagnostics["tests"] == ["mean field", "strength"]
    assert "strength" in repr(result.tracks())


def test_the_opposite_contrast_is_as_sure_and_weaker(stronger, planter, run_study):
    result = run_study(stronger[0], contrast={"b": 1, "a": -1})
    assert_left_alone(result, planter, "weaker")
    assert_same(result, stronger[1], 0.02)


def test_no_persons_sign_has_a_say(stronger, planter, run_study):
    people = {name: [x.copy() for x in own] for name, own in stronger[0].items()}
    for own in list(people.values())[::2]:
        for each in own:
            each.data *= -1
    (track,) = run_study(people, contrast=A_LESS_B).tracks()
    (expected,) = stronger[1].tracks()
    assert track.effect == pytest.approx(expected.effect, rel=0.1)
    assert np.log(track.pvalue) == pytest.approx(np.log(expected.pvalue), rel=0.1)


def test_averages_with_no_baseline_and_no_covariance(stronger, planter, run_study):
    cropped = {k: [x.copy().crop(0) for x in own] for k, own in stronger[0].items()}
    assert_left_alone(run_study(cropped, contrast=A_LESS_B), planter)


@pytest.mark.parametrize("told", [True, False])
def test_a_condition_with_fewer_trials_is_not_stronger(planter, run_study, told):
    few, many = Condition(0.3, n_trials=8), Condition(0.3, n_trials=120)
    errors = 0
    for seed in range(6):
        people = planter.people(seed, 30, a=few, b=many)
        for each in chain(*people.values()) if not told else ():
            each.nave = 1
        errors += bool(run_study(people, contrast=A_LESS_B).foci())
    assert errors <= most_errors(6)


def test_a_group_has_a_stronger_source(planter, run_study):
    rng = np.random.default_rng(0)
    people = [planter.person(rng, a=Condition(1 + 2 * x))[0] for x in PATIENT]
    assert_left_alone(run_study(people, design={"patient": PATIENT}), planter)


def test_a_noisier_group_is_not_stronger(planter, run_study):
    errors = 0
    for rng in map(np.random.default_rng, range(6)):
        counts = np.where(PATIENT, 4, 100)
        people = [planter.person(rng, a=Condition(0.3, 0, x))[0] for x in counts]
        errors += bool(run_study(people, design={"patient": PATIENT}).foci())
    assert errors <= most_errors(6)


def test_a_mixed_design_tests_the_interaction(planter, run_study):
    def run(gains):
        rng = np.random.default_rng(0)
        people = [planter.person(rng, a=Condition(x), b=Condition()) for x in gains]
        return run_study(people, contrast=A_LESS_B, design={"patient": PATIENT})

    assert_left_alone(run(1.3 + 0.7 * PATIENT), planter)
    assert_silent(run(np.full(24, 1.3)))


def test_blinks_in_one_condition_are_no_source(planter, run_study):
    people, rng = (
        planter.people(0, a=Condition(), b=Condition()),
        np.random.default_rng(1),
    )
    places = np.array([each["loc"][:3] for each in planter.info["chs"]])
    eyes = np.array([(-0.03, 0.085, -0.005), (0.03, 0.085, -0.005)])
    steps = places[:, None] - eyes
    blink = np.sum(steps @ (0, 0.5, 1) / np.linalg.norm(steps, axis=2) ** 3, axis=1)
    blink = 1e-5 * np.outer(blink - blink.mean(), bump(0.12, 0.04)) / np.ptp(blink)
    for first, second in people.values():
        first.data += rng.lognormal(0.5, 0.3) * blink
        second.data += rng.lognormal(-0.5, 0.3) * blink
    with pytest.warns(RuntimeWarning, match="eyes"):
        assert not run_study(people, contrast=A_LESS_B).foci()


def test_a_slow_component_stands_out_from_fast_differences(planter, run_study):
    """Each person also has an oscillation there, of any phase, which is far larger."""
    rng, people = np.random.default_rng(0), []
    field = planter.field(rng, LEFT)
    for _ in range(20):
        ringing = 2 * np.sin(2 * np.pi * (rng.uniform(9, 20) * TIMES + rng.random()))
        course = (rng.normal(0.25, 0.1) + ringing) * (TIMES > 0.02)
        data = np.outer(field, course) + planter.noise(rng) / 8
        people.append(planter.evoked(data, "N400", 60))
    (focus,) = run_study(people, tmin=0.05, tmax=0.3).foci()
    assert focus.pvalue < 0.01
    assert planter.away(focus) < 0.03


@pytest.fixture(scope="module")
def three(planter):
    return planter.people(1, a=Condition(), b=Condition(), c=Condition(1.4))


def test_a_list_finds_any_difference_however_it_is_written(three, planter, run_study):
    assert_silent(run_study(three, contrast=A_LESS_B))
    result = run_study(three, contrast=[A_LESS_B, {"b": 1, "c": -1}])
    assert_left_alone(result, planter, "weaker")
    assert result.comparisons == ["a - b", "a - c", "b - c"]
    assert result.tracks()[0].term in result.comparisons[1:]
    helmert = [{"b": -1, "a": 1}, {"a": 0.5, "b": 0.5, "c": -1}]
    assert_same(run_study(three, contrast=helmert), result, 0.02)
    alone = [run_study(three, contrast={x: 1, "c": -1}).foci()[0].pvalue for x in "ab"]
    assert result.foci()[0].pvalue == pytest.approx(3 * min(alone), rel=0.2)


def test_a_list_of_effects_finds_any_group_that_differs(planter, run_study):
    rng, groups = np.random.default_rng(0), np.resize(["x", "y", "z"], 36)
    people = [planter.person(rng, a=Condition(1 + 2 * (x == "z")))[0] for x in groups]
    effect = [{"x": 1, "y": -1}, {"y": 1, "z": -1}]
    result = run_study(people, design={"group": groups}, effect=effect)
    assert_left_alone(result, planter, "weaker")
    assert "group[z]" in result.tracks()[0].term


@pytest.mark.parametrize("contrast", [[], [A_LESS_B, "b"], [A_LESS_B, {"a": 0}]])
def test_a_list_must_hold_weights(three, run_study, contrast):
    with pytest.raises(ValueError, match="must hold dicts of weights"):
        run_study(three, contrast=contrast)


def test_regressors_are_fitted_within_each_person(planter, run_study):
    rng, people = np.random.default_rng(0), []
    for _ in range(16):
        rt = rng.normal(size=30)
        table = pd.DataFrame({"rt": rt, "size": rt + rng.normal(size=30), "word": "w"})
        people.append(planter.epochs(rng, 1 + 0.4 * rt, metadata=table))
    result = run_study(people, regressors=["rt", "size"], contrast={"rt": 1})
    assert_left_alone(result, planter)
    means = result.measure().groupby("condition").amplitude.mean()
    assert means["rt"] / means["mean"] == pytest.approx(0.4, abs=0.06)
    assert_silent(run_study(people, regressors=["rt", "size"], contrast={"size": 1}))
    with pytest.raises(ValueError, match=r"person 0: .* no column 'age'"):
        run_study(people, regressors="age")


def test_regressors_need_metadata(three, run_study):
    with pytest.raises(ValueError, match="need epochs that have metadata"):
        run_study(three, regressors=["rt"], contrast={"rt": 1})


def test_epochs_give_what_their_averages_give(planter, run_study):
    rng, events = (
        np.random.default_rng(0),
        np.c_[400 * np.arange(24), [0] * 24, [1, 2] * 12],
    )
    options = {"events": events, "event_id": {"a": 1, "b": 2}}
    people = [planter.epochs(rng, [1.5, 1] * 12, **options) for _ in range(16)]
    averages = [each.average(by_event_type=True) for each in people]
    results = [run_study(each, contrast=A_LESS_B) for each in (people, averages)]
    for result in results:
        assert_left_alone(result, planter)
    first, second = (each.measure().amplitude for each in results)
    assert np.corrcoef(first, second)[0, 1] > 0.95


def test_dask_gives_the_serial_result(stronger, run_study):
    people, serial = stronger
    with on_dask():
        result = run_study(people, contrast=A_LESS_B, n_jobs=-1)
    assert_array_equal(result.pvalues.data, serial.pvalues.data)
    assert result.measure().equals(serial.measure(sources="tracks"))


def test_a_saved_result_keeps_its_tests_and_measures(stronger, tmp_path):
    expected = stronger[1]
    expected.save(tmp_path / "a-ecdmtl.h5")
    result = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert result.tracks().to_data_frame().equals(expected.tracks().to_data_frame())
    for sources in "tracks", "labels":
        assert result.measure(sources=sources).equals(expected.measure(sources=sources))
