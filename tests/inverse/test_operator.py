"""One operator serves many responses, and refuses those it was not made for."""

from types import GeneratorType

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    QUICK,
    RIGHT,
    assert_found,
    assert_same,
    assert_silent,
    burst,
    nearest,
    plant,
    run,
)
from numpy.testing import assert_array_equal

from mne_ecdmtl import make_ecdmtl


@pytest.fixture(scope="module")
def operator(mag_operator):
    return mag_operator


@pytest.fixture
def evokeds(small_head):
    return [
        plant(small_head, position=position, rng=seed)
        for seed, position in enumerate([LEFT, RIGHT])
    ]


def as_epochs(evokeds, preload, reject=None):
    raw = mne.io.RawArray(np.hstack([each.data for each in evokeds]), evokeds[0].info)
    events = [[6 * index, 0, 1] for index in range(len(evokeds))]
    return mne.Epochs(
        raw, events, None, 0, 5 / 600, None, preload=preload, reject=reject
    )


def test_apply_ecdmtl_is_make_then_apply(small_head, operator, evokeds):
    expected = run(evokeds[0], small_head.forward, small_head.noise_cov, picks="mag")
    assert_same(operator.apply(evokeds[0]), expected, rtol=1e-12)


def test_operator_keeps_nothing_from_earlier_data(operator, evokeds):
    first = operator.apply(evokeds[0])
    first.diagnostics["cluster_sizes"][:] = 0
    first.pvalues.vertices[0][:] = 0
    operator.apply(evokeds[1])
    again = operator.apply(evokeds[0])
    assert_same(again, first, rtol=1e-12)
    assert again.diagnostics["cluster_sizes"].all()
    assert again.pvalues.vertices[0].any()


def test_the_map_does_not_depend_on_n_jobs(small_head):
    inputs = burst(small_head), small_head.forward, small_head.noise_cov
    one, two = (run(*inputs, picks="mag", n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_same(two, one, rtol=1e-12)
    assert_array_equal(two.window_pvalues, one.window_pvalues)


def test_equal_random_states_give_equal_clusters(small_head, evokeds):
    inputs = evokeds[0].pick("mag"), small_head.forward, small_head.noise_cov
    first, again, other = (
        run(*inputs, rng=np.random.RandomState(seed)) for seed in (1, 1, 2)
    )
    assert_same(again, first, rtol=1e-12)
    assert not np.array_equal(other.pvalues.data, first.pvalues.data)


def test_contrast_keeps_only_what_differs(small_head, operator):
    centers = [nearest(small_head.forward, position) for position in (LEFT, RIGHT)]
    both = plant(small_head, centers=centers, nave=100, rng=1)
    common = plant(small_head, position=RIGHT, nave=70, rng=2)
    result = operator.apply(mne.combine_evoked([common, both], [1, -1]))
    assert_found(result, small_head.forward, LEFT)
    assert result.amplitudes.data[centers[0]].mean() < 0
    assert result.diagnostics["noise_level"] == pytest.approx(1, abs=0.2)


def test_contrast_of_equal_responses_is_silent(small_head, operator):
    pair = [plant(small_head, rng=seed) for seed in (1, 2)]
    assert_silent(operator.apply(mne.combine_evoked(pair, [1, -1])))


@pytest.mark.parametrize("kind", ["list", "loaded epochs", "lazy epochs"])
def test_apply_epochs_applies_to_each(operator, evokeds, kind):
    epochs = evokeds if kind == "list" else as_epochs(evokeds, kind == "loaded epochs")
    results = operator.apply_epochs(epochs, tmin=0.002)
    assert isinstance(results, list)
    for result, evoked in zip(results, evokeds, strict=True):
        assert_same(result, operator.apply(evoked, tmin=0.002))


def test_rejected_epochs_are_skipped(operator, evokeds):
    evokeds[0].data[2, 3] = 1.0
    epochs = as_epochs(evokeds, preload=False, reject={"mag": 1e-6})
    (result,) = operator.apply_epochs(epochs)
    assert_same(result, operator.apply(evokeds[1]))


def test_generators_over_the_same_epochs_are_independent(operator, evokeds):
    epochs = as_epochs(evokeds, preload=True)
    first, second = (operator.apply_epochs(epochs, return_generator=True) for _ in "12")
    assert isinstance(first, GeneratorType)
    pairs = list(zip(first, second, strict=True))
    assert len(pairs) == 2
    for one, other in pairs:
        assert_array_equal(one.pvalues.data, other.pvalues.data)


def test_apply_epochs_checks_everything_first(operator, evokeds):
    evokeds[1].data[:] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        operator.apply_epochs(evokeds, return_generator=True)


def test_apply_epochs_checks_delta_first(operator, evokeds):
    with pytest.raises(ValueError, match="did you mean"):
        operator.apply_epochs(as_epochs(evokeds, True), delta=20, return_generator=True)


def test_apply_epochs_points_one_evoked_to_apply(operator, evokeds):
    with pytest.raises(TypeError, match="use apply"):
        operator.apply_epochs(evokeds[0])


def test_unused_channels_and_their_order_do_not_matter(operator, evokeds):
    other = evokeds[0].copy().reorder_channels(evokeds[0].ch_names[::-1])
    other.add_proj(mne.compute_proj_evoked(other, n_grad=1, n_mag=0))
    other.info["bads"] = ["MEG 0113"]
    assert_same(operator.apply(other), operator.apply(evokeds[0]))


def test_missing_channel_is_refused(operator, evokeds):
    with pytest.raises(ValueError, match=r"'MEG 0111'.*new operator"):
        operator.apply(evokeds[0].drop_channels(["MEG 0111"]))


def test_newly_bad_channel_is_refused(operator, evokeds):
    evokeds[0].info["bads"] = ["MEG 0111"]
    with pytest.raises(ValueError, match=r"'MEG 0111'.*new operator"):
        operator.apply_epochs(as_epochs(evokeds, preload=True))


@pytest.mark.parametrize("theirs", [[], [1], [0, 1]])
def test_other_projectors_are_refused(small_head, evokeds, theirs):
    projs = mne.compute_proj_evoked(evokeds[0], n_grad=0, n_mag=2)
    info = evokeds[0].add_proj(projs[:1]).info
    operator = make_ecdmtl(info, small_head.forward, small_head.noise_cov, **QUICK)
    with pytest.raises(ValueError, match=r"projectors.*new operator"):
        operator.apply(evokeds[1].add_proj([projs[index] for index in theirs]))
