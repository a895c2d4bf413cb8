"""What guards an onset against noise and leaks, and the pooling of people's."""

import numpy as np
import pytest
from helpers import most_errors
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from mne_ecdmtl._inference.adaptive.courses import (
    Course,
    LeadField,
    Origin,
    crossing_log_p,
    fit_courses,
)
from mne_ecdmtl._inference.group import pool_courses
from mne_ecdmtl._inference.noise.inputs import WhiteResponse


def known_with(dof):
    return WhiteResponse(np.eye(1), np.eye(1), 1, np.zeros(1, bool), 1, dof)


@pytest.mark.parametrize("dof", [8, np.inf])
def test_one_sample_has_students_tail(dof):
    heights = np.array([0, 1.5, 4])
    expected = stats.t.logsf(heights, dof)
    assert_allclose(crossing_log_p(heights, 0, known_with(dof)), expected, rtol=1e-4)


def test_the_bound_is_close_to_how_often_smooth_noise_gets_that_high():
    width, white = 5, np.random.default_rng(0).standard_normal((8000, 300))
    smooth = ndimage.gaussian_filter1d(white, width, mode="wrap")
    smooth /= smooth.std()
    length = 300 / (np.sqrt(2) * width)
    (bound,) = np.exp(crossing_log_p(np.array([3.0]), length, known_with(np.inf)))
    assert np.mean(smooth.max(axis=1) > 3) == pytest.approx(bound, rel=0.15)


def onset_beside_a_rival(seed, delta):
    """Start a track at sample 120, after a like source that lies 1 away from it."""
    rng, samples = np.random.default_rng(seed), np.arange(200)
    fields = rng.standard_normal((60, 40))
    fields[1] += 2 * fields[0]
    courses = np.array([2 * (samples >= 120), (samples >= 40) & (samples < 80)])
    data = fields[:2].T @ courses + rng.standard_normal((40, 200))
    response = WhiteResponse(data, np.eye(40), 10, samples < 40, 1, np.inf)

    def gain(some):
        return fields[some, None], np.tile([0.0, 0, 1], (len(some), 1, 1))

    conductor = LeadField(gain, np.outer(np.arange(60), [1, 0, 0]), delta, 0, [])
    origin = Origin(np.array([0]), np.ones(1), samples >= 120)
    (course,) = fit_courses(response, [origin], conductor)
    # A track's course has half of the level.
    return np.argmax(course.onset_log_p <= np.log(0.05 / 2))


def test_an_earlier_source_that_was_not_found_makes_no_onset():
    onsets = np.array([onset_beside_a_rival(seed, 0.5) for seed in range(100)])
    assert np.sum(onsets < 120) <= most_errors(100)
    assert onsets.max() < 125
    # Within delta, it counts as the track's own.
    assert 40 <= onset_beside_a_rival(0, 1.5) < 80


def person(amplitude, log_p=(0, 0, 0), axis=(0, 0, 1), error=0.1):
    values = np.array(amplitude, float), np.full(3, error), np.zeros(3), np.array(log_p)
    return Course(np.array(axis, float), *values)


def test_opposite_folds_add_up_and_the_error_is_that_of_a_mean():
    people = [person([0, 2, 1]), person([0, -4, -2]), person([0, 6, 3])]
    everyone = np.ones(3, bool)
    mean, courses, axes = pool_courses(people, everyone, everyone, 2)
    assert_allclose(mean.amplitude, [0, 4, 2])
    assert_allclose(courses[:, 1] * axes[:, 2], [2, -4, 6])
    assert_allclose(mean.standard_error, np.array([0.1, 2, 1]) / np.sqrt(3))


def test_the_noise_of_those_without_a_source_is_not_aligned():
    people = [person([0, 6, 0]), person([0, -1, 0]), person([0, 1, 0])]
    mean, *_ = pool_courses(people, np.arange(3) == 0, np.ones(3, bool), 1)
    assert_allclose(mean.amplitude, [0, 2, 0])


def test_one_early_person_makes_no_onset_for_two():
    early, late = np.log([1e-9, 1e-9, 1e-9]), np.log([1, 1, 0.01])
    people = [person([1, 1, 1], x) for x in (early, late, (0, 0, 0))]
    everyone = np.ones(3, bool)
    mean, *_ = pool_courses(people, everyone, everyone, 2)
    assert_allclose(np.exp(mean.onset_log_p), [1, 1, 0.02])
