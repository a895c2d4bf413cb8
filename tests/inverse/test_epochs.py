"""Epochs, whose trials give the noise of each window."""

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
    detections,
    most_errors,
    nearest,
    noise_trials,
    run,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import make_ecdmtl

EVENT_ID = {"face/left": 1, "face/right": 2, "car/left": 3}
CONTRAST = {"face": 1, "car": -1}


@pytest.fixture(scope="module")
def operator(small_head):
    return make_ecdmtl(small_head.info, small_head.forward, picks="mag", **QUICK)


@pytest.fixture(scope="module")
def fields(small_head):
    """Each dipole's response from 0 to 100 ms, of which it fills the second half."""
    return {
        x: burst(small_head, first=0, position=x, noise=None).pick("mag").data
        for x in (LEFT, RIGHT)
    }


@pytest.fixture(scope="module")
def pool(small_head):
    return noise_trials(small_head, 500, 60)


@pytest.fixture(scope="module")
def as_epochs(pool):
    def make(data, codes=1):
        events = np.zeros((len(data), 3), int)
        events[:, 0], events[:, 2] = 60 * np.arange(len(data)), codes
        return mne.EpochsArray(data, pool[1], events, 0, EVENT_ID, on_missing="ignore")

    return make


@pytest.fixture
def epochs(pool, fields, as_epochs):
    return as_epochs(pool[0][:40] + fields[LEFT])


@pytest.mark.parametrize("covariance", ["none", "ad hoc", "full"])
def test_trials_need_neither_baseline_nor_covariance(small_head, epochs, covariance):
    known = {"ad hoc": mne.make_ad_hoc_cov(epochs.info), "full": small_head.noise_cov}
    result = run(epochs, small_head.forward, known.get(covariance))
    assert result.diagnostics["noise"] == "trials"
    assert_found(result, small_head.forward)
    assert (result.window_pvalues <= 0.05).tolist() == [False, True]
    (dipole,) = result.foci().to_dipoles()
    assert dipole.amplitude.max() == pytest.approx(5e-8, rel=0.3)


def test_noise_level_allows_for_the_number_of_trials(mag_operator, epochs):
    assert_allclose(mag_operator.apply(epochs).diagnostics["noise_level"], 1, atol=0.2)


@pytest.mark.parametrize("counts", [(20, 20, 40), (60, 10, 25)])
def test_contrast_of_tags_keeps_what_differs(
    small_head, operator, pool, fields, as_epochs, counts
):
    codes = np.repeat([1, 2, 3], counts)
    data = pool[0][: len(codes)] + 3 * fields[RIGHT]
    data[codes == 3] += 2 * fields[LEFT]
    result = operator.apply(as_epochs(data, codes), contrast=CONTRAST)
    assert result.comment == "face - car"
    assert_found(result, small_head.forward, LEFT)
    assert result.amplitudes.data[nearest(small_head.forward)].mean() < 0
    assert_silent(
        operator.apply(as_epochs(data, codes), contrast={"face/left": 1, "right": -1})
    )


@pytest.mark.parametrize("counts", [(20, 20, 20), (20, 19, 20)])
def test_conditions_of_equal_weight_are_not_merged(
    small_head, operator, pool, fields, as_epochs, counts
):
    codes = np.repeat([1, 2, 3], counts)
    # The two sides differ greatly, and their mean is that of the cars.
    sides = np.array([0, 30, -30, 0])[codes, None, None] * fields[LEFT]
    data = (
        pool[0][: len(codes)] + sides + (codes == 3)[:, None, None] * 2 * fields[LEFT]
    )
    contrast = {"face/left": 0.5, "face/right": 0.5, "car": -1}
    result = operator.apply(as_epochs(data, codes), contrast=contrast)
    assert_found(result, small_head.forward)


def test_a_fading_response_is_no_difference_between_runs(
    small_head, operator, pool, fields, as_epochs
):
    sizes, codes = np.linspace(6, 2, 60)[:, None, None], np.repeat([1, 3], 30)
    data = pool[0][:60] + sizes * fields[RIGHT]
    result = operator.apply(as_epochs(data, codes), contrast=CONTRAST)
    assert result.diagnostics["trend"]
    assert_silent(result)
    data[:30] += 3 * fields[LEFT]
    result = operator.apply(as_epochs(data, codes), contrast=CONTRAST)
    assert_found(result, small_head.forward)


@pytest.mark.parametrize("n_rare", [4, 8, 12])
def test_a_rare_condition_shows_its_source(
    small_head, operator, pool, fields, as_epochs, n_rare
):
    codes = np.random.default_rng(0).permutation(np.repeat([1, 3], [n_rare, 80]))
    data = pool[0][: len(codes)] + (codes == 1)[:, None, None] * 5 * fields[LEFT]
    result = operator.apply(as_epochs(data, codes), contrast=CONTRAST)
    assert_found(result, small_head.forward)


def test_epochs_count_in_the_order_of_their_events(operator, epochs):
    with mne.use_log_level("error"):
        shuffled = epochs[np.random.default_rng(0).permutation(40)]
    assert_same(operator.apply(shuffled), operator.apply(epochs))


def test_epochs_outside_the_contrast_do_not_matter(operator, pool, fields, as_epochs):
    data, codes = pool[0][:50] + fields[LEFT], np.repeat([1, 3], [40, 10])
    data[40:] = np.nan
    result = operator.apply(as_epochs(data, codes), contrast={"face": 1})
    assert_same(result, operator.apply(as_epochs(data[:40])))


@pytest.mark.parametrize("counts", [(4,), (6,), (2, 2), (20,), (16, 4)])
@pytest.mark.slow
def test_noise_alone_stays_within_the_level(operator, pool, as_epochs, counts):
    codes = np.repeat([1, 3][: len(counts)], counts)
    contrast = CONTRAST if len(counts) == 2 else None
    results = [
        operator.apply(as_epochs(data, codes), contrast=contrast, tmin=0.05)
        for data in np.split(pool[0][: 25 * len(codes)], 25)
    ]
    assert sum(detections(result).any() for result in results) <= 0.05 * 25
    assert sum(len(result.foci()) > 0 for result in results) <= most_errors(25)
    assert sum(x.window_pvalues.min() <= 0.05 for x in results) <= most_errors(25)


@pytest.mark.parametrize("n_trials", [4, 5, 6])
def test_few_trials_show_a_strong_source(
    small_head, operator, pool, fields, as_epochs, n_trials
):
    result = operator.apply(as_epochs(pool[0][:n_trials] + 4 * fields[LEFT]))
    assert result.diagnostics["noise"] == "trials"
    assert_found(result, small_head.forward)


@pytest.mark.parametrize("n_trials", [1, 3])
def test_fewer_trials_need_a_covariance(
    operator, mag_operator, pool, fields, as_epochs, n_trials
):
    epochs = as_epochs(pool[0][:n_trials] + 6 * fields[LEFT])
    with pytest.raises(ValueError, match="at least 4 trials"):
        operator.apply(epochs)
    assert_same(mag_operator.apply(epochs), mag_operator.apply(epochs.average()))


@pytest.mark.parametrize("as_average", [False, True])
def test_components_removed_without_a_trace(
    small_head, operator, as_epochs, as_average
):
    # As ICA does: the data lose rank, and no projector says so.
    noise = noise_trials(small_head, 40, 180)[0]
    trials = noise + burst(small_head, noise=None).pick("mag").data
    removed = np.linalg.qr(noise[:3, :, 0].T).Q
    epochs = as_epochs(trials - removed @ (removed.T @ trials)).shift_time(-0.2)
    result = operator.apply(epochs.average() if as_average else epochs, tmin=0.05)
    assert_found(result, small_head.forward)


def test_an_outlying_trial_neither_shows_nor_hides_a_source(
    small_head, operator, pool, fields, as_epochs
):
    data = pool[0][:40].copy()
    data[7] += 200 * fields[RIGHT]
    assert_silent(operator.apply(as_epochs(data)))
    assert_found(operator.apply(as_epochs(data + fields[LEFT])), small_head.forward)


def test_a_source_of_random_sign_is_no_response(operator, pool, fields, as_epochs):
    sizes = 5 * np.random.default_rng(0).standard_normal((40, 1, 1))
    assert_silent(operator.apply(as_epochs(pool[0][:40] + sizes * fields[LEFT])))


def test_identical_trials_are_refused(operator, pool, as_epochs):
    with pytest.raises(ValueError, match=r"all the same.*Pass their average"):
        operator.apply(as_epochs(pool[0][[0] * 5]))


def test_repeated_trials_are_refused(operator, pool, as_epochs):
    with pytest.raises(ValueError, match=r"20 of the 40 epochs are copies.*once"):
        operator.apply(as_epochs(np.tile(pool[0][:20], (2, 1, 1))))


def test_mostly_flat_trials_are_refused(operator, pool, as_epochs):
    with pytest.raises(ValueError, match=r"all zeros.*Drop"):
        operator.apply(as_epochs(np.r_[pool[0][:4], 0 * pool[0][:5]]))


def test_trials_with_a_stretch_of_zeros(small_head, operator, epochs, as_epochs):
    data = epochs.get_data()
    data[..., :30] = 0
    assert_found(operator.apply(as_epochs(data)), small_head.forward)


def test_a_few_flat_trials_do_no_harm(small_head, operator, epochs, as_epochs):
    data = epochs.get_data()
    data[3:9] = 0
    assert_found(operator.apply(as_epochs(data)), small_head.forward)


@pytest.mark.parametrize("whole_epoch", [True, False])
def test_a_window_of_one_sample(small_head, operator, epochs, whole_epoch):
    epochs = epochs.crop(0.075, 0.075) if whole_epoch else epochs
    assert_found(operator.apply(epochs, tmin=0.075, tmax=0.075), small_head.forward)


def test_lazy_epochs_give_the_same_map_and_stay_as_they_were(operator, epochs):
    data = epochs.get_data()
    data[5, 2, 3] = 1.0
    raw = mne.io.RawArray(np.hstack(data), epochs.info)
    lazy = mne.Epochs(raw, epochs.events, None, 0, 59 / 600, None, reject={"mag": 1e-6})
    assert_same(operator.apply(lazy), operator.apply(epochs.drop([5])))
    assert not lazy.preload
    assert len(lazy.events) == 40
    assert not any(lazy.drop_log)


def test_loaded_epochs_stay_as_they_were(operator, epochs):
    before = epochs.copy()
    operator.apply(epochs, contrast={"face": -2})
    assert_array_equal(epochs.get_data(), before.get_data())
    assert mne.utils.object_diff(epochs.info, before.info) == ""


def test_decimated_epochs_test_the_same_samples_either_way(
    mag_operator, pool, fields, as_epochs
):
    epochs = as_epochs(pool[0][:1] + 8 * fields[LEFT])
    with mne.use_log_level("error"):
        epochs.decimate(4, offset=2)
    span = {"tmin": 0.051, "tmax": 0.091}
    whole, (single,) = (
        mag_operator.apply(epochs, **span),
        mag_operator.apply_epochs(epochs, **span),
    )
    assert_same(single, whole)
    for result in whole, single:
        assert_allclose(result.amplitudes.times, np.arange(30, 55, 4) / 600, atol=1e-9)
