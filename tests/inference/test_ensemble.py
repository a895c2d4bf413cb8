"""Matching the sources of several clusterings, on a line of 41 points."""

from itertools import permutations

import numpy as np
import pytest
from designs import chain

from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.adaptive.ensemble import Candidate, aggregate
from mne_ecdmtl._inference.adaptive.location import temperatures

LINE = Geometry(np.arange(41.0)[:, None], chain(41).tocsr(), extent=1.0)


def source(evidence, place):
    weights = np.exp(-np.abs(np.arange(41) - place) * 200 / evidence)
    return Candidate(evidence, weights / weights.sum(), None)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_source_that_the_models_split_in_two_is_one(order):
    models = [
        [source(60, 10), source(30, 12)],
        [source(28, 12), source(50, 10)],
        [source(29, 12), source(55, 10)],
    ]
    (pooled,) = aggregate([models[index] for index in order], LINE, 0.25)
    assert (pooled.peak, pooled.evidence) == (10, 55)


def test_a_source_needs_a_quorum_and_gets_its_median_evidence():
    models = [
        [source(60, 10), source(30, 25), source(20, 38)],
        [source(50, 10), source(20, 25), source(90, 38)],
        [source(40, 10), source(28, 25)],
        [source(10, 10)],
    ]
    found = aggregate(models, LINE, 0.25)
    assert [(x.peak, x.evidence) for x in found] == [(10, 45), (25, 28)]
    assert [x.peak for x in aggregate(models, LINE, gamma_min=1)] == [10]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_source_is_not_measured_through_its_faint_twin(order):
    whole, twin = source(60, 10), source(60, 10)._replace(evidence=0, selected="twin")
    models = [[twin, whole], [whole], [whole]]
    (pooled,) = aggregate([models[index] for index in order], LINE, 0.25)
    assert (pooled.evidence, pooled.selected) == (60, None)


def test_a_strong_source_blurs_a_weak_one_and_not_the_reverse():
    weak, strong = (temperatures(np.array([x]), 1, False)[0] for x in (10.0, 400.0))
    together = temperatures(np.array([10.0, 400.0]), 1, False)
    assert together[0] > 1.5 * weak
    assert together[1] == pytest.approx(strong)
