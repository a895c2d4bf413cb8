"""The sum over hand-made models, on a line of 41 points."""

from itertools import permutations

import numpy as np
import pytest
from designs import chain, single_clusters
from numpy.testing import assert_allclose

from mne_ecdmtl._inference.adaptive.candidates import Candidates
from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.adaptive.conditional import Conditional, Source
from mne_ecdmtl._inference.adaptive.likelihood import Observation
from mne_ecdmtl._inference.adaptive.models import Model
from mne_ecdmtl._inference.adaptive.nuisance import Component, Nuisance, Terms
from mne_ecdmtl._inference.adaptive.pooling import pool_models

RNG = np.random.default_rng(0)
LINE = Geometry(np.arange(41.0)[:, None], chain(41).tocsr(), extent=1.0)
SPACE, CLUSTERS = single_clusters(RNG.standard_normal((3, 41, 30)), LINE)
CANDIDATES = Candidates.around(CLUSTERS, SPACE)
NOISE = Nuisance.at([Component(Observation(RNG.standard_normal((30, 2))), Terms({}))])


def model(log_mass, evidences):
    """Take each source's evidence beside the others, by its place."""
    sources = [Source.at(CANDIDATES, place, np.ones(1)) for place in evidences]
    conditionals = [
        Conditional(CANDIDATES, evidence, np.eye(41)[place], None)
        for place, evidence in evidences.items()
    ]
    return Model(sources, conditionals, NOISE, log_mass)


def pooled(*models):
    return pool_models(list(models), SPACE, None)


def test_a_sources_evidence_is_the_odds_of_the_models_that_have_it():
    first, second = pooled(
        model(0, {}), model(20, {10: 20}), model(22, {10: 21, 30: 2})
    )
    assert (first.weights.argmax(), second.weights.argmax()) == (10, 30)
    assert first.evidence == pytest.approx(21)
    assert second.evidence == pytest.approx(2, abs=1e-6)
    assert second.chance == pytest.approx(1 / (1 + np.exp(-2)))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_two_places_that_both_fit_are_one_sure_source_of_doubtful_place(order):
    models = [model(0, {}), model(40 + np.log(3), {10: 41}), model(40, {30: 40})]
    (source,) = pooled(*(models[index] for index in order))
    assert_allclose(source.weights[[10, 30]], [0.75, 0.25])
    assert source.evidence == pytest.approx(40.75)


def test_a_split_that_one_source_rivals_adds_no_sure_source():
    """Beside each other both halves are sure, as a single model would report."""
    first, second = pooled(
        model(0, {}), model(60, {20: 60}), model(58, {16: 25, 24: 25})
    )
    assert first.weights.argmax() == 20
    assert first.evidence > 50
    assert second.evidence == pytest.approx(-2, abs=1e-6)
