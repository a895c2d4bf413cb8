"""A list of averages, and a head or a cap that moves between conditions."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    QUICK,
    RIGHT,
    assert_found,
    assert_same,
    detections,
    most_errors,
    nearest,
    run,
)
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import apply_ecdmtl_population, apply_ecdmtl_power, make_ecdmtl
from mne_ecdmtl._inference.noise.movement import separation
from mne_ecdmtl._prepare.trials import average

pytestmark = pytest.mark.slow

CONTRAST, N_RUNS, N_TRIALS = {"a": 1, "b": -1}, 6, 40
TIMES = np.arange(-25, 16) / 100
BUMP = np.exp(-0.5 * ((TIMES - 0.1) / 0.02) ** 2)
SPAN = {"tmin": 0.07, "tmax": 0.12, "window": None}


class Sessions:
    """Two recordings of a dipole at RIGHT, of which the second can have one at LEFT."""

    def __init__(self, head, picks, moment, move):
        blank = mne.EvokedArray(np.zeros((head.info["nchan"], 60)), head.info)
        self.head, self.moment = head, moment
        self.info = blank.pick(picks).resample(100).info
        self.moved = move(self.info.copy())
        self.first, self.second = self.fields(self.info), self.fields(self.moved)
        cov = mne.pick_channels_cov(head.noise_cov, self.info.ch_names, ordered=True)
        self.root = np.linalg.cholesky(cov.data)
        self.operator = make_ecdmtl(self.info, head.forward, cov, **QUICK)

    def fields(self, info):
        forward = self.head.forward
        places = forward["source_rr"][[nearest(forward, x) for x in (RIGHT, LEFT)]]
        axes = np.tile([0.0, 1, 0], (2, 1))
        dipoles = mne.Dipole([0, 1], places, np.ones(2), axes, np.ones(2))
        model = self.head.bem, info, self.head.trans
        return self.moment * mne.make_forward_dipole(dipoles, *model)[0]["sol"]["data"]

    def trials(self, seed, change=0, courses=(BUMP, BUMP), shares=None):
        rng = np.random.default_rng(seed)
        shares = np.repeat([0, 1], N_TRIALS) if shares is None else shares
        fields = self.first + np.multiply.outer(shares, self.second - self.first)
        fields[..., 1] *= change * shares[:, None]
        noise = self.root @ rng.normal(size=(len(shares), len(self.root), len(TIMES)))
        codes = np.repeat([1, 2], N_TRIALS)
        events = np.c_[100 * np.arange(len(codes)), 0 * codes, codes]
        data, names = noise + fields @ np.array(courses), {"a": 1, "b": 2}
        return mne.EpochsArray(
            data, self.info, events, TIMES[0], names, baseline=(None, 0)
        )

    def averages(self, seed, change=0):
        first, second = (self.trials(seed, change)[name].average() for name in "ab")
        second.info["dev_head_t"] = self.moved["dev_head_t"]
        return [first, second.set_meas_date(datetime(2020, 1, 2, tzinfo=UTC))]


def sink(info):
    moved = translation(0.002, 0, 0.005) @ rotation(0.03) @ info["dev_head_t"]["trans"]
    info["dev_head_t"] = mne.Transform("meg", "head", moved)
    return info


def turn_cap(info):
    for place in (each["loc"][:3] for each in info["chs"]):
        place[:] = apply_trans(rotation(0.1), place - [0, 0, 0.04]) + np.array(
            [0, 0, 0.04]
        )
    return info


@pytest.fixture(scope="module")
def meg(head):
    return Sessions(head, "mag", 1.5e-7, sink)


@pytest.fixture(scope="module")
def eeg(own_head):
    return Sessions(own_head("eeg32"), "eeg", 6e-7, turn_cap)


@pytest.fixture(params=["meg", "eeg"])
def sessions(request):
    return request.getfixturevalue(request.param)


def n_false(results):
    return sum(bool(x.foci()) or detections(x).any() for x in results)


@pytest.mark.parametrize("form", ["trials", "averages"])
def test_a_movement_is_no_difference_and_hides_none(sessions, form):
    draw, apply = getattr(sessions, form), sessions.operator.apply
    results = [apply(draw(seed), contrast=CONTRAST, **SPAN) for seed in range(N_RUNS)]
    assert n_false(results) <= 1
    # Without the shared response, the same movement does pass for a source.
    difference = mne.combine_evoked(sessions.averages(0), [1, -1])
    assert (blind := apply(difference, **SPAN)).foci()
    assert results[0].diagnostics["movement"] and not blind.diagnostics["movement"]
    result = apply(draw(0, change=0.4), contrast=CONTRAST, **SPAN)
    assert_found(result, sessions.head.forward, least=2)


def test_a_cap_that_turned_shows_even_if_the_headers_agree(eeg):
    pairs = ([eeg.trials(seed)[x].average() for x in "ab"] for seed in range(N_RUNS))
    results = [eeg.operator.apply(x, contrast=CONTRAST, **SPAN) for x in pairs]
    assert n_false(results) <= most_errors(N_RUNS)


def test_a_sinking_head_is_no_slope(meg):
    shares = np.linspace(0, 1, 2 * N_TRIALS)
    drawn = (meg.trials(seed, shares=shares) for seed in range(N_RUNS))
    assert (
        n_false(meg.operator.apply(x, design={"t": shares}, **SPAN) for x in drawn) <= 1
    )


def test_the_published_procedure_allows_for_it_too(meg):
    options = {"scores": "nodewise", "contrast": CONTRAST, **SPAN}
    model = meg.head.forward, meg.head.noise_cov
    assert not detections(run(meg.averages(0), *model, **options)).any()
    assert detections(run(meg.averages(0, change=1), *model, **options)).any()


@pytest.mark.filterwarnings("ignore:The conditions lie apart in time")
def test_a_steady_rhythm_is_no_change_of_power(sessions):
    def foci(change):
        rng = np.random.default_rng(0)
        phases = rng.uniform(0, 2 * np.pi, (2 * N_TRIALS, 2, 1))
        epochs = sessions.trials(0, change, np.sin(2 * np.pi * 20 * TIMES + phases))
        options = {"fmin": 13, "fmax": 30, "contrast": CONTRAST, "return_result": True}
        return apply_ecdmtl_power(epochs, sessions.head.forward, **options)[1].foci()

    assert not foci(0)
    assert len(foci(1)) == 1


def test_heads_that_all_sink_are_no_effect_in_a_population(meg):
    def foci(change):
        people = [meg.trials(seed, change) for seed in range(24)]
        options = {"contrast": CONTRAST, "return_result": True, **SPAN}
        return apply_ecdmtl_population(people, meg.head.forward, **options)[1].foci()

    assert (len(foci(0)), len(foci(0.3))) == (0, 1)


def test_only_conditions_that_lie_apart_get_the_term():
    runs = np.repeat([1, -1], 100) / 100
    assert separation(runs) == pytest.approx(1, abs=0.03)
    assert separation(np.resize([1, -1], 200) / 100) == separation(abs(runs)) == 0
    mixed = [separation(np.random.default_rng(k).permutation(runs)) for k in range(200)]
    assert np.mean(np.array(mixed) > 0) < 0.08
    assert max(mixed) < 0.25


@pytest.fixture
def pair(meg):
    epochs = meg.trials(0, change=1, shares=np.repeat([0, 1], N_TRIALS) * 1.0)
    return [epochs["a"].average(), epochs["b"][:10].average()]


def test_a_list_is_weighed_as_mne_weighs_it(pair):
    before = [each.copy() for each in pair]
    ours, theirs = average(pair, {"a": 2, "b": -1}), mne.combine_evoked(pair, [2, -1])
    assert_allclose(ours.data, theirs.data)
    assert (ours.nave, ours.comment) == (pytest.approx(theirs.nave), "2 a - b")
    pair[1].comment = "a"
    pooled = mne.combine_evoked(pair, "nave")
    assert_allclose(average(pair, {"a": 1}).data, pooled.data, atol=1e-25)
    assert_array_equal([x.data for x in pair], [x.data for x in before])


def test_tags_name_averages_as_they_name_epochs(meg):
    epochs = meg.trials(0)
    epochs.events[::2, 2] += 2
    epochs.event_id = {"a/x": 1, "b/x": 2, "a/y": 3, "b/y": 4}
    expected = epochs["a"].average().data - epochs["b"].average().data
    cells, sums = (
        epochs.average(by_event_type=True),
        [epochs[x].average() for x in "ab"],
    )
    for averages in (
        cells,
        sums,
        [*cells, *sums, mne.combine_evoked(cells[:2], [1, -1])],
    ):
        assert_allclose(average(averages, CONTRAST).data, expected, atol=1e-25)


def test_the_order_of_the_conditions_and_of_their_channels_does_not_matter(meg):
    first, second = meg.averages(0, change=1)
    expected = meg.operator.apply([first, second], contrast=CONTRAST, **SPAN)
    unused = first.copy()
    unused.comment = "c"
    second.reorder_channels(second.ch_names[::-1])
    result = meg.operator.apply(
        [second, unused, first], contrast={"b": -1, "a": 1}, **SPAN
    )
    assert_same(result, expected)


def test_a_channel_that_is_bad_or_flat_in_one_average_is_left_out(meg, pair):
    names = pair[0].ch_names
    pair[1].info["bads"], pair[0].data[5] = [names[3]], 0
    result = run(pair, meg.head.forward, None, contrast=CONTRAST, **SPAN)
    assert result.diagnostics["dropped_channels"] == [names[3], names[5]]


def far_off(evoked):
    evoked.info["dev_head_t"] = mne.Transform("meg", "head", translation(0, 0, 0.09))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: setattr(x, "comment", "c"), "No average has the comment 'b'"),
        (lambda x: setattr(x, "nave", 1), "'b' has one trial"),
        (lambda x: x.crop(None, 0.13), "different times"),
        (lambda x: x.filter(None, 20, method="iir"), "filtered differently"),
        (lambda x: x.apply_baseline((-0.1, 0)), "different baselines"),
        (lambda x: x.apply_function(lambda y: 1e3 * y), "Rescale|rescale"),
        (far_off, r"head positions .* mm apart"),
    ],
)
def test_averages_that_do_not_belong_together_are_refused(meg, pair, change, message):
    change(pair[1])
    with pytest.raises(ValueError, match=message):
        meg.operator.apply(pair, contrast=CONTRAST)


def test_a_condition_of_one_trial_is_refused(meg):
    with pytest.raises(ValueError, match="'b' has one trial"):
        meg.operator.apply(meg.trials(0)[: N_TRIALS + 1], contrast=CONTRAST)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [0, 300])
def test_one_bad_trial_does_not_matter(eeg, seed, size):
    epochs, rng = eeg.trials(seed, 0.1)["b"], np.random.default_rng(seed)
    data = epochs.get_data()
    data[rng.integers(N_TRIALS)] = 1e-6 * size * rng.normal(size=data.shape[1:])
    spoilt = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))
    assert_found(eeg.operator.apply(spoilt, **SPAN), eeg.head.forward, RIGHT)
