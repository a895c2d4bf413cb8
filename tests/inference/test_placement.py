"""Placing a source on a line of 21 points, where the sums can be done by hand."""

from dataclasses import replace

import numpy as np
import pytest
from designs import chain
from numpy.testing import assert_allclose
from scipy.stats import norm

from mne_ecdmtl._inference.adaptive.geometry import Geometry
from mne_ecdmtl._inference.adaptive.placement import joint_risks, place

LINE = Geometry(np.arange(21.0)[:, None], chain(21).tocsr())
CHANCES = {10: 0.6, 11: 0.25, 9: 0.05, 12: 0.07, 14: 0.02, 18: 0.01}


def weights(chances):
    return np.array([chances.get(index, 0.0) for index in range(21)])


@pytest.mark.parametrize("geometry", [LINE, replace(LINE, positions=None)])
def test_peak_region_and_risks(geometry):
    placement = place(weights(CHANCES), 0.0, geometry, delta=2.5)
    assert placement.peak == 10
    # Within 1 lies 90 %, and within 2 lies 97 %.
    assert placement.radius == pytest.approx(2, abs=0.05)
    assert placement.region.tolist() == [8, 9, 10, 11, 12]
    assert placement.ball.tolist() == [10, 9, 11, 8, 12]
    # To detect all within r of the peak, the source must lie within 2.5 - r of it.
    assert_allclose(placement.risks, [0.03, 0.1, 0.1, 0.4, 0.4])


def test_a_source_that_may_be_absent_risks_that_too():
    placement = place(weights(CHANCES), 0.2, LINE, delta=2.5)
    assert placement.risks[0] == pytest.approx(0.2 + 0.8 * 0.03)


def test_a_shift_that_no_data_reveal_widens_a_certain_source():
    placement = place(weights({10: 1}), 0.0, replace(LINE, jitter=1.0), delta=2.5)
    assert_allclose(placement.risks, norm.sf([2.5, 1.5, 1.5, 0.5, 0.5]))
    assert placement.radius == pytest.approx(norm.isf(0.05), abs=0.01)


def test_the_peak_is_where_the_chances_gather():
    chances = {2: 0.31, 14: 0.2, 15: 0.29, 16: 0.2}
    assert place(weights(chances), 0.0, LINE, delta=2.5).peak == 15


def test_risks_of_several_sources_add_up():
    first = place(weights({3: 0.99, 20: 0.01}), 0.0, LINE, delta=0.5)
    second = place(weights({15: 0.97, 0: 0.03}), 0.0, LINE, delta=0.5)
    assert_allclose(joint_risks([first, second], [0, 0]), [[0.01], [0.04]])
    # A source that hardly exists enters last, and costs the other nothing.
    assert_allclose(joint_risks([first, second], [0.5, 0]), [[0.04], [0.03]])
