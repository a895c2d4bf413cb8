"""Matching the findings of several clusterings, on a line of 41 points."""

from itertools import permutations

import numpy as np
import pytest
from designs import chain, smooth_gain
from mne_ecdmtl._inference.adaptive.canceller import Canceller, Observation
from mne_ecdmtl._inference.adaptive.dictionary import Dictionary
from mne_ecdmtl._inference.adaptive.evidence import (
    Finding,
    scan,
)
from mne_ecdmtl._inference.adaptive.pooling import Placed, locate, pool
from scipy.stats import entropy

from mne_ecdmtl._inference.adaptive.clusters import Geometry

LINE = Geometry(np.arange(41.0)[:, None], chain(41).tocsr(), halo=1.0)


def placed(log_evidence, place):
    # Tempering blurs a stronger finding more.
    weights = np.exp(-np.abs(np.arange(41) - place) * 200 / log_evidence)
    return Placed(Finding(log_evidence, None, 1, None), weights / weights.sum(), place)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_source_that_some_models_split_in_two_is_in_them_all(order):
    models = [
        [placed(60, 10)],
        [placed(8, 10), placed(50, 10)],
        [placed(9, 10), placed(55, 10)],
    ]
    (source,) = pool([models[index] for index in order], LINE, 0.5)
    assert (source.log_evidence, source.absent) == (55, 0)


def test_a_source_needs_half_of_the_models_and_is_doubted_without_most():
    models = [[placed(60, 10), placed(30, 25), placed(20, 38)]]
    models += [[placed(50, 10), placed(20, 25)], [placed(40, 10)], [placed(30, 10)]]
    first, second = pool(models, LINE, 0.5)
    assert (first.weights.argmax(), first.log_evidence, first.absent) == (10, 50, 0)
    assert (second.weights.argmax(), second.log_evidence) == (25, 20)
    assert second.absent == pytest.approx(1 / 3)


def test_a_strong_source_blurs_a_weak_one_ten_halos_away_and_not_the_reverse():
    rng = np.random.default_rng(0)
    fields = np.zeros((41, 3, 30), np.float32)
    fields[:, 0] = smooth_gain(rng, 30, 41).T
    fields /= np.linalg.norm(fields, axis=(1, 2), keepdims=True)
    dictionary = Dictionary.from_labels(fields, np.arange(41), np.arange(41))

    def finding(place, amplitude, power):
        data = rng.standard_normal((30, 2)) + amplitude * fields[place, 0, :, None]
        canceller = Canceller(np.eye(30), Observation(data))
        evidences = scan([canceller], dictionary.atoms).log_evidence
        return Finding(evidences.max(), evidences, power, [canceller])

    def entropies(*findings):
        found = locate(list(findings), dictionary, fields, LINE, None, 1)
        return [entropy(each.weights) for each in found]

    weak, strong = finding(10, 5, 25), finding(20, 40, 1600)
    together = entropies(weak, strong)
    assert together[0] > entropies(weak)[0] + 0.1
    assert together[1] == pytest.approx(entropies(strong)[0])
