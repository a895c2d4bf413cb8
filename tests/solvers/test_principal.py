"""The compiled subspace iteration, against NumPy's singular value decomposition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl._solvers.principal import principal_fields


def covariance(rows):
    return rows.T @ rows


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_a_cluster_of_low_rank_keeps_all_of_its_covariance(rank, width):
    rng = np.random.default_rng(rank)
    labels = rng.permutation(np.repeat(np.arange(5), [1, 2, 3, 7, 40]))
    spans = rng.standard_normal((5, rank, 37)) * 0.1 ** np.arange(rank)[:, None]
    fields = rng.standard_normal((len(labels), width, rank)) @ spans[labels]
    atoms = principal_fields(fields, labels)
    for cluster in range(5):
        expected = covariance(fields[labels == cluster].reshape(-1, 37))
        error = 1e-5 * expected.max()
        assert_allclose(covariance(atoms[:, cluster]), expected, atol=error)


@pytest.mark.parametrize("seed", range(4))
def test_a_larger_cluster_keeps_nearly_what_its_best_three_fields_would(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((24, 50)) * 0.7 ** np.arange(50)
    atoms = principal_fields(rows.reshape(8, 3, 50), np.zeros(8, int))[:, 0]
    best = np.sum(np.linalg.svdvals(rows)[:3] ** 2)
    assert 0.95 * best < np.sum(atoms**2) <= best * (1 + 1e-5)
    # It never claims variance in a direction where the members have less.
    assert np.linalg.eigvalsh(covariance(rows) - covariance(atoms)).min() > -1e-4
