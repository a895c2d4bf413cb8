"""A source's posterior beside others, against dense determinants."""

import numpy as np
import pytest
from designs import chain, log_likelihood, single_clusters
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from mne_ecdmtl._inference.adaptive.candidates import Candidates
from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.adaptive.conditional import (
    Scanner,
    Source,
    _cancel,
    _WhiteComponent,
)
from mne_ecdmtl._inference.adaptive.likelihood import Observation, source_powers
from mne_ecdmtl._inference.adaptive.models import search
from mne_ecdmtl._inference.adaptive.nuisance import Component, Nuisance, Terms

LINE = Geometry(np.arange(21.0)[:, None], chain(21).tocsr(), extent=0.5)
N_ROWS = 40


def window(seed, moments):
    """Return a scanner, and noise with sources of these moments, by their place."""
    rng = np.random.default_rng(seed)
    space, clusters = single_clusters(rng.standard_normal((3, 21, N_ROWS)), LINE)
    data = rng.standard_normal((N_ROWS, 3))
    for place, moment in moments.items():
        data += moment * clusters.fields[:, place].T @ rng.standard_normal((3, 3))
    nuisance = Nuisance.at([Component(Observation(data), Terms({}))])
    return Scanner(Candidates.around(clusters, space), LINE), nuisance, data


@pytest.mark.parametrize("seed", range(3))
def test_evidence_beside_another_source_is_a_ratio_of_determinants(seed):
    scanner, nuisance, data = window(seed, {4: 10, 15: 6})
    other = Source.at(scanner.candidates, 4, np.array([100.0]))
    covariance = np.eye(N_ROWS) + 100 * other.fields.T @ other.fields
    white = _WhiteComponent(np.eye(N_ROWS), Observation(data), [])
    n_left = _cancel(white, other.active(0))[2]

    def value(added):
        return log_likelihood(covariance + added, data, 0, n_left)

    fields = scanner.candidates.clusters.fields.swapaxes(0, 1).astype(float)
    table = [[value(s * u.T @ u) - value(0) for s in source_powers()] for u in fields]
    joint = logsumexp(table, axis=1, b=1 / len(table[0]) / len(table))
    joint[3:6] = -np.inf  # within the other's reach

    found = scanner.given([other], nuisance)
    assert found.chances.argmax() == 15
    assert found.evidence == pytest.approx(logsumexp(joint), abs=0.01)
    assert_allclose(found.chances, np.exp(joint - logsumexp(joint)), atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_likeliest_model_has_the_planted_sources_from_a_wrong_start(seed):
    scanner, nuisance, _ = window(seed, {4: 10, 15: 10})
    start = [Source.at(scanner.candidates, 9, np.array([100.0]))]
    models, further = search(scanner, start, nuisance, down_to_none=True)
    best = max(models, key=lambda each: each.log_mass)
    assert sorted(each.places.item() for each in best.sources) == [4, 15]
    assert {0, 1, 2} <= {len(each.sources) for each in models}
    assert further.evidence < 0


@pytest.mark.parametrize(("n_active", "n_filled"), [(0, 300), (40, 340), (100, 400)])
def test_rows_that_a_source_empties_are_not_counted(n_active, n_filled):
    data = np.random.default_rng(0).standard_normal((400, 8))
    data[:n_active] *= 1e3
    white = _WhiteComponent(np.eye(400), Observation(data), [])
    assert _cancel(white, 1e3 * np.eye(400)[:100])[2] == pytest.approx(n_filled, 0.03)
