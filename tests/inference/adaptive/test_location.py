"""Placing a source on a line of 21 points, where the sums can be done by hand."""

from dataclasses import replace

import numpy as np
import pytest
from designs import chain
from numpy.testing import assert_allclose
from scipy.stats import chi, ncx2

from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.adaptive.labels import Hypothesis
from mne_ecdmtl._inference.adaptive.location import (
    Tolerance,
    head_shifts,
    joint_risks,
    locate,
)

LINE = Geometry(np.arange(21.0)[:, None], chain(21).tocsr())
CHANCES = {10: 0.6, 11: 0.25, 9: 0.05, 12: 0.07, 14: 0.02, 18: 0.01}
EXACT = Tolerance(2.5)


def risks(location):
    return location.risks @ head_shifts()[1]


def together(locations, pvalues, owners=None):
    owners = np.arange(len(locations)) if owners is None else np.array(owners)
    return joint_risks([each.risks for each in locations], pvalues, owners)


def weights(chances):
    return np.array([chances.get(index, 0.0) for index in range(21)])


@pytest.mark.parametrize("geometry", [LINE, replace(LINE, positions=None)])
def test_peak_region_and_risks(geometry):
    location = locate(weights(CHANCES), geometry, EXACT)
    assert location.peak == 10
    # Within 1 lies 90 %, and within 2 lies 97 %.
    assert location.radius == pytest.approx(2, abs=0.05)
    assert location.region.tolist() == [8, 9, 10, 11, 12]
    assert location.ball.tolist() == [10, 9, 11, 8, 12]
    # To detect all within r of the peak, the source must lie within 2.5 - r of it.
    assert_allclose(risks(location), [0.03, 0.1, 0.1, 0.4, 0.4])


@pytest.mark.parametrize(
    ("members", "risk"),
    [
        # 15 places are far, with 0.03 in all; 0.12 lies between.
        ([10, 11], 0.03 / (0.03 + 0.12 + 15 * 0.85 / 2)),
        # A label beside the source, with none of its chance, risks what a map would.
        ([8], 0.35),
        ([0], 1),
    ],
)
def test_a_labels_risk(members, risk):
    label = Hypothesis.around(np.array(members), LINE)
    assert_allclose(label.risks(weights(CHANCES), EXACT), risk)


def test_a_source_that_may_be_absent_risks_that_too():
    location = locate(weights(CHANCES), LINE, EXACT, absent=0.2)
    assert risks(location)[0] == pytest.approx(0.2 + 0.8 * 0.03)


def test_a_shift_that_no_data_reveal_widens_a_certain_source():
    location = locate(weights({10: 1}), LINE, Tolerance(4.5, 1.0))
    margins = 4.5 - np.abs(location.ball - 10)
    assert_allclose(risks(location), chi.sf(margins, 3), rtol=1e-9)
    assert location.radius == pytest.approx(chi.isf(0.05, 3), abs=0.13)


@pytest.mark.parametrize("head_error", [0.3, 1.0, 2.5])
def test_a_shifted_distance_has_the_noncentral_chi_law(head_error):
    location = locate(weights(CHANCES), LINE, Tolerance(7.0, head_error))

    def beyond(radius):
        offsets = (np.array([*CHANCES]) - location.peak) / head_error
        tails = ncx2.sf((radius[..., None] / head_error) ** 2, 3, offsets**2)
        return tails @ [*CHANCES.values()]

    margins = 7.0 - np.abs(location.ball - location.peak)
    assert_allclose(risks(location), beyond(margins), atol=0.03)
    assert beyond(np.array(location.radius)) == pytest.approx(0.05, abs=0.005)


def test_certain_sources_pay_for_the_heads_shift_once():
    tolerance = Tolerance(3.0, 1.0)
    locations = [locate(weights({x: 1}), LINE, tolerance) for x in (3, 10, 17)]
    peaks = [each[0] for each in together(locations, [0, 0, 0])]
    assert_allclose(peaks, chi.sf(3, 3))


@pytest.mark.parametrize("seed", range(10))
def test_equally_distant_detections_have_one_risk(seed):
    chances = np.random.default_rng(seed).dirichlet(np.full(21, 0.3))
    location = locate(chances, LINE, Tolerance(9.0, 0.7 * (seed % 2)))
    (joint,) = together([location], [0])
    assert_allclose(joint, risks(location))


def test_the_peak_is_where_the_chances_gather():
    chances = {2: 0.31, 14: 0.2, 15: 0.29, 16: 0.2}
    assert locate(weights(chances), LINE, EXACT).peak == 15


def test_risks_of_several_sources_add_up():
    first = locate(weights({3: 0.99, 20: 0.01}), LINE, Tolerance(0.5))
    second = locate(weights({15: 0.97, 0: 0.03}), LINE, Tolerance(0.5))
    assert_allclose(together([first, second], [0, 0]), [[0.01], [0.04]])
    # A source that hardly exists enters last, and costs the other nothing.
    assert_allclose(together([first, second], [0.5, 0]), [[0.04], [0.03]])
    # Seen twice, one source is misplaced only once.
    assert_allclose(together([first, second], [0, 0], [0, 0]), [[0.01], [0.03]])
