"""An average is safe, and still shows its source, with any covariance or none."""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_found,
    assert_same,
    burst,
    detections,
    most_errors,
    noise_trials,
)

from mne_ecdmtl import make_ecdmtl

ORIGINS = {
    "none": "baseline",
    "ad hoc": "baseline",
    "diagonal": "baseline",
    "diagonal matrix": "baseline",
    "empty room": "covariance corrected from the baseline",
    "full": "covariance",
}


@pytest.fixture(scope="module")
def operators(small_head):
    info, forward, full = small_head.info, small_head.forward, small_head.noise_cov
    square, room = full.copy(), full.copy()
    square["data"] = np.diag(full.data.diagonal())
    # A room has the sensors' own noise and a few loud fields, but no brain.
    fields = np.random.default_rng(0).normal(size=(len(full.data), 3))
    fields *= np.sqrt(full.data.diagonal())[:, None]
    room["data"] = square.data + fields @ fields.T
    covariances = None, mne.make_ad_hoc_cov(info), full.copy().as_diag(), square, room
    named = dict(zip(ORIGINS, [*covariances, full], strict=True))
    return cache(lambda x: make_ecdmtl(info, forward, named[x], picks="mag", **QUICK))


@pytest.mark.parametrize("kind", ORIGINS)
def test_source_is_found_in_its_window(small_head, operators, kind):
    result = operators(kind).apply(burst(small_head).apply_baseline((None, 0)))
    assert result.diagnostics["noise"].startswith(ORIGINS[kind])
    assert_found(result, small_head.forward)
    assert (result.pvalues.data.min(axis=0) <= 0.05).tolist() == [False] * 5 + [True]


@pytest.fixture(scope="module")
def nulls(small_head):
    trials, info = noise_trials(small_head, 40, 150)
    return [mne.EvokedArray(x, info, -0.2, baseline=(None, 0)) for x in trials]


def test_a_right_covariance_mostly_stands(operators, nulls):
    results = operators("full").apply_epochs(nulls[:10], tmin=0)
    assert sum(each.diagnostics["noise"] == "covariance" for each in results) >= 7


# A source that is named there makes its window pass, and so is counted.
@pytest.mark.filterwarnings("ignore:A source .* lies below the cortex")
@pytest.mark.parametrize("kind", ["none", "diagonal", "empty room"])
@pytest.mark.slow
def test_noise_alone_stays_within_the_level(operators, nulls, kind):
    results = operators(kind).apply_epochs(nulls, tmin=0)
    assert sum(detections(result).any() for result in results) <= 0.05 * 40
    assert sum(len(result.foci()) > 0 for result in results) <= most_errors(40)
    assert sum(x.window_pvalues.min() <= 0.05 for x in results) <= most_errors(40)


@pytest.mark.parametrize("kind", ["ad hoc", "diagonal", "diagonal matrix"])
def test_diagonal_covariance_without_a_baseline_is_refused(small_head, operators, kind):
    with pytest.raises(ValueError, match=r"is diagonal.*Pass the epochs"):
        operators(kind).apply(burst(small_head, first=0))


def test_a_nearly_diagonal_one_is_refused_too(small_head):
    noise_cov = small_head.noise_cov.copy()
    noise_cov["data"] = 0.05 * noise_cov.data + np.diag(noise_cov.data.diagonal())
    with pytest.raises(ValueError, match="is diagonal"):
        make_ecdmtl(small_head.info, small_head.forward, noise_cov, **QUICK).apply(
            burst(small_head, first=0)
        )


def test_wrong_covariance_without_a_baseline_is_refused(small_head, operators):
    with pytest.raises(ValueError, match="does not whiten"):
        operators("empty room").apply(burst(small_head, first=0, centers=[]))


@pytest.mark.parametrize("kind", ["none", "empty room", "full"])
def test_wrong_nave_leaves_the_map(small_head, operators, kind):
    evoked = burst(small_head)
    expected = operators(kind).apply(evoked, tmin=0.05)
    evoked.nave = 1
    assert_same(operators(kind).apply(evoked, tmin=0.05), expected)


@pytest.mark.parametrize("kind", ["white", "filtered"])
@pytest.mark.parametrize("first", [-0.2, 0])
@pytest.mark.parametrize(("nave", "level"), [(50, 1), (200, 2)])
def test_noise_level_shows_a_wrong_nave(
    small_head, operators, kind, first, nave, level
):
    evoked = burst(small_head, first=first, noise=kind, centers=[], nave=50)
    evoked.nave = nave
    levels = operators("full").apply(evoked, tmin=0).diagnostics["noise_level"]
    assert levels.mean() == pytest.approx(level, rel=0.2)


def test_too_short_a_baseline_is_refused(small_head, operators):
    with pytest.raises(ValueError, match=r"11 are too few.*\d+ ms.*Pass the epochs"):
        operators("none").apply(burst(small_head, first=-0.02))


@pytest.mark.parametrize("kind", ["none", "full"])
def test_source_inside_the_baseline_is_not_taken_for_noise(small_head, operators, kind):
    evoked = burst(small_head, first=-0.3, onset=-0.15)
    result = operators(kind).apply(evoked, tmin=-0.15, tmax=-0.102)
    assert_found(result, small_head.forward)


@pytest.mark.parametrize("window", [0.05, None])
def test_baseline_can_be_tested_whole(small_head, operators, window):
    evoked = burst(small_head, last=0.2, centers=[])
    result = operators("none").apply(evoked, tmax=0, window=window)
    assert not detections(result).any()
    assert result.pvalues.data.min() < 1


@pytest.mark.parametrize("kind", ["none", "diagonal"])
def test_one_window_over_all_samples_leaves_no_noise(small_head, operators, kind):
    with pytest.raises(ValueError, match=r"leaves too few.*tmin"):
        operators(kind).apply(burst(small_head), window=None)
