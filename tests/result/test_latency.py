"""The time at which half of a course's area is reached."""

import numpy as np
from numpy.testing import assert_allclose

from mne_ecdmtl.result._measures import half_area_latency

TIMES = np.arange(100) / 250


def test_a_bump_of_any_sign_and_size_has_its_middle():
    middles = np.array([0.1, 0.1513, 0.2, 0.2871])
    bumps = np.exp(-(((TIMES - middles[:, None]) / 0.02) ** 2) / 2)
    courses = bumps * [[1], [-1], [1e-9], [-3]]
    assert_allclose(half_area_latency(courses, TIMES, 250), middles, atol=1e-4)


def test_hand_sized_courses():
    courses = np.array([[1, 1, 1, 1], [3, 1, 0, 0], [0, 0, 0, 0]], float)
    # Each sample lasts from half a step before its time to half a step after.
    expected = [1.5, -0.5 + 2 / 3, np.nan]
    assert_allclose(half_area_latency(courses, np.arange(4.0), 1), expected)
