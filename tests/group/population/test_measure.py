"""The long table and the bound on prevalence, against what was planted."""

import numpy as np
import pytest
from helpers import LEFT, RIGHT, ball_label, most_errors
from scipy import stats
from studies import A_LESS_B, MOMENT, Condition

from mne_ecdmtl import apply_ecdmtl, apply_ecdmtl_group

pytestmark = pytest.mark.slow

WHOLE = {"tmin": 0.04, "tmax": 0.17}


def paired(table, source, column):
    wide = table[table.source == source].pivot(index="person", columns="condition")
    return wide[column]["a"], wide[column]["b"]


@pytest.fixture(scope="module")
def labels(planter):
    return [ball_label(planter.forward, each) for each in (LEFT, RIGHT)]


@pytest.fixture(scope="module")
def changed(planter, run_study, labels):
    """Eight studies whose left source is 30 % stronger and 10 ms later in "a"."""
    conditions = {"a": Condition(1.3, 0.01), "b": Condition()}
    options = {"contrast": A_LESS_B, "labels": labels} | WHOLE
    return [run_study(planter.people(k, **conditions), **options) for k in range(8)]


def test_the_table_has_a_row_for_each_source_person_and_condition(changed):
    table = changed[0].measure()
    assert list(table) == ["source", "person", "condition", "amplitude", "latency"]
    keys = table[["source", "person", "condition"]]
    assert len(keys.drop_duplicates()) == len(table) == 2 * 20 * 2
    assert [*table.source.unique()] == changed[0].label_names
    assert [*table.person.unique()] == changed[0].people
    assert table.latency.between(0.04, 0.172).all()


@pytest.mark.parametrize(
    ("source", "gain", "delay"),
    [(0, 1.3, 0.01), ("ball-lh", 1.3, 0.01), ("ball-rh", 1, 0)],
)
def test_gain_and_delay_are_recovered_within_their_errors(changed, source, gain, delay):
    scores = []
    for result in changed:
        table = result.measure(sources="labels" if source else "tracks")
        first, second = paired(table, source, "amplitude")
        lateness = np.subtract(*paired(table, source, "latency"))
        assert first.mean() / second.mean() == pytest.approx(gain, abs=0.1)
        assert lateness.mean() == pytest.approx(delay, abs=0.004)
        gaps = first - gain * second, lateness - delay
        scores.append([stats.ttest_1samp(each, 0).pvalue for each in gaps])
    assert np.sum(np.array(scores) < 0.05, axis=0).max() <= most_errors(len(changed))


def test_amplitudes_are_moments(changed):
    peaks = [x.measure(0.1, 0.1, sources="tracks") for x in changed]
    means = [paired(each, 0, "amplitude")[1].mean() for each in peaks]
    assert np.mean(means) == pytest.approx(MOMENT, rel=0.3)


def test_one_persons_trials_and_averages(planter):
    gains = np.linspace(1, 3, 24)
    events = np.c_[400 * np.arange(24), [0] * 24, [1, 2] * 12]
    rng = np.random.default_rng(0)
    epochs = planter.epochs(
        rng, rng.permuted(gains, out=gains), events=events, event_id={"a": 1, "b": 2}
    )
    options = {"tmin": 0.07, "tmax": 0.13, "return_result": True}
    result = apply_ecdmtl(epochs, planter.forward, **options)[1]
    left = min(result.tracks(), key=planter.away).track
    table = result.measure().query(f"source == {left}")
    assert table.trial.tolist() == list(range(24))
    assert table.condition.tolist() == ["a", "b"] * 12
    assert np.corrcoef(table.amplitude, gains)[0, 1] > 0.8

    ratios = []
    for _ in range(7):
        averages = planter.person(rng, a=Condition(3), b=Condition(1.5))
        _, result = apply_ecdmtl(
            averages, planter.forward, contrast=A_LESS_B, **options
        )
        table = result.measure()
        ratios.append(table.amplitude[0] / table.amplitude[1])
    assert list(table) == ["source", "condition", "amplitude", "latency"]
    assert np.median(ratios) == pytest.approx(2, rel=0.1)


def test_a_groups_people_and_its_prevalence(planter):
    rng = np.random.default_rng(0)
    gains = np.resize([4, 0], 12)
    people = [planter.person(rng, a=Condition(x))[0] for x in gains]
    options = {"tmin": 0.07, "tmax": 0.13, "return_result": True}
    result = apply_ecdmtl_group(people, planter.forward, **options)[1]
    left, right = sorted(result.tracks(), key=planter.away)
    assert 0 < left.prevalence < 0.5 < right.prevalence < 1
    sizes = result.measure().query(f"source == {left.track}").amplitude.abs()
    assert sizes[::2].min() > 2 * sizes[1::2].max()
    with pytest.raises(ValueError, match="no labels to measure"):
        result.measure(sources="labels")


def test_prevalence_is_high_only_if_most_people_have_the_effect(planter, run_study):
    def bound(share, seed):
        rng = np.random.default_rng(seed)
        gains = 1 + (rng.random(40) < share)
        people = [planter.person(rng, a=Condition(x), b=Condition()) for x in gains]
        return run_study(people, contrast=A_LESS_B).tracks()[0].prevalence

    assert bound(1, 0) > 0.75
    halves = np.array([bound(0.5, seed) for seed in range(6)])
    assert np.sum(halves > 0.5) <= most_errors(6)
    assert np.median(halves) > 0.15


def test_what_cannot_be_measured_is_named(changed):
    with pytest.raises(ValueError, match="sources must be"):
        changed[0].measure(sources="foci")
    with pytest.raises(ValueError, match="outside the data"):
        changed[0].measure(2, 3)
    assert changed[0].measure(sources="tracks", alpha=1e-200).empty
