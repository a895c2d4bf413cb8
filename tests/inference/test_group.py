"""The group's statistics, on arrays, against brute force and theory."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.adaptive.location import Tolerance
from mne_ecdmtl._inference.group import (
    chance_of_fewer,
    group_tolerance,
    infer_group,
    log_evidence_of_fewer,
    response_log_p,
)
from mne_ecdmtl._inference.sites import Sites

# A sheet of 200 by 200 mm, and its middle.
SHEET = 0.005 * np.indices((40, 40, 1)).reshape(3, -1).T
MIDDLE = np.array([0.1, 0.1, 0])


def test_the_evidence_of_fewer_is_the_best_mean_over_subsets():
    ratios = np.random.default_rng(0).lognormal(1, 1, (6, 3))
    prior = np.array([0.2, 0.1, 0.3])
    means = [
        np.mean([ratios[list(x)].prod(axis=0) for x in combinations(range(6), n)], 0)
        for n in range(4)
    ]
    found = log_evidence_of_fewer(ratios, prior, 4)
    assert_allclose(found, np.log(np.max(means @ prior)))


def test_the_chance_of_fewer_is_binomial_for_equal_chances():
    chances = np.array([0, 0.2, 0.7, 1])
    found = chance_of_fewer(np.tile(chances, (200, 1)), 50)
    assert_allclose(found, stats.binom.cdf(49, 200, chances), atol=1e-9)


def test_too_few_responses_are_no_response_however_strong():
    log_p = np.r_[np.full(4, -500.0), np.zeros(16)]
    assert response_log_p(log_p, 5) == 0
    assert response_log_p(np.full(20, -5.0), 5) < np.log(1e-6)


@pytest.fixture(scope="module")
def pool():
    """Pool people who each have one sure source, at the given places."""
    sites = Sites.from_sources(SHEET)
    geometry = Geometry(SHEET, sparse.csr_array((len(SHEET),) * 2))

    def run(places, min_people):
        bumps = np.exp(-np.sum((SHEET - places[:, None]) ** 2, axis=2) / 0.005**2)
        chances = [sites.gather(SHEET, [each / each.sum()]) for each in bumps]
        log_p = np.zeros((len(places), 1))
        tolerance = Tolerance(0.03)
        return infer_group(
            sites, geometry, chances, log_p, min_people, group_tolerance(tolerance)
        )

    return run


def scattered(rng, n_sharing, n_people):
    places = SHEET[rng.integers(len(SHEET), size=n_people)]
    places[:n_sharing] = MIDDLE + rng.normal(0, 0.01, (n_sharing, 3)) * [1, 1, 0]
    return places


def test_too_few_among_people_with_their_own_sources(pool):
    rng = np.random.default_rng(0)
    smallest = [
        min((x.log_p for x in pool(scattered(rng, 4, 20), 5).detections), default=0)
        for _ in range(60)
    ]
    # If the level holds, more than 7 happen under one time in a hundred.
    assert np.sum(np.exp(smallest) <= 0.05) <= 7


@pytest.mark.parametrize("n_people", [20, 200])
def test_detections_have_enough_people_within_delta(pool, n_people):
    places = scattered(np.random.default_rng(0), 3 * n_people // 4, n_people)
    detected = SHEET[pool(places, n_people // 4).sources[:, 0] <= np.log(0.05)]
    counts = np.sum(np.linalg.norm(detected[:, None] - places, axis=2) <= 0.03, axis=1)
    assert np.linalg.norm(detected - MIDDLE, axis=1).min() < 0.01
    assert counts.min() >= n_people // 4
