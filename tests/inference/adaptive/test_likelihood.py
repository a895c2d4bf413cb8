"""The evidence for a source, and the p-value that it gives."""

import numpy as np
import pytest
from designs import ar1_noise, log_likelihood, smooth_gain
from helpers import most_errors
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from mne_ecdmtl._inference.adaptive.clusters import with_unit_power
from mne_ecdmtl._inference.adaptive.likelihood import (
    Likelihood,
    Observation,
    log_mean,
    scan,
    source_powers,
)
from mne_ecdmtl._inference.adaptive.pvalues import existence_log_p
from mne_ecdmtl._solvers.principal import principal_fields

POWERS = source_powers()


def random_fields(rng, n_clusters, n_rows, strengths=(1, 0.5, 0.2)):
    """Return three fields a cluster, of unit total power, like its neighbours'."""
    fields = [x * smooth_gain(rng, n_rows, n_clusters).T for x in strengths]
    return fields / np.linalg.norm(fields, axis=(0, 2))[:, None]


@pytest.mark.parametrize("strengths", [(1, 0.5, 0.2), (1, 0, 0)])
@pytest.mark.parametrize("prior_dof", [0, 60])
@pytest.mark.parametrize("n_dct", [1, 4])
def test_evidence_is_a_ratio_of_determinants(n_dct, prior_dof, strengths):
    rng = np.random.default_rng(0)
    fields = random_fields(rng, 12, 30, strengths)
    covariance = np.eye(30) + 20 * fields[:, 9].T @ fields[:, 9]
    data = ar1_noise(rng, 30, n_dct, 0.5) + 8 * fields[0, 3][:, None]
    bare = log_likelihood(covariance, data, prior_dof)
    table = [
        [log_likelihood(covariance + s * u.T @ u, data, prior_dof) for s in POWERS]
        for u in fields.swapaxes(0, 1)
    ]
    expected = logsumexp(table, axis=1, b=1 / len(POWERS)) - bare

    likelihood = Likelihood(covariance, Observation(data, prior_dof))
    assert expected.max() > 3
    assert_allclose(likelihood.log_value, bare, atol=1e-3)
    assert_allclose(scan([likelihood], fields), expected, atol=1e-3)


def test_evidence_ignores_the_noises_level_and_spectrum():
    rng = np.random.default_rng(0)
    fields, mixing = random_fields(rng, 12, 30), 1e-12 * ar1_noise(rng, 4, 4, 0.3)
    data = rng.standard_normal((30, 4)) + 8 * fields[0, 3][:, None]
    plain, mixed = (
        scan([Likelihood(np.eye(30), Observation(each))], fields)
        for each in (data, data @ mixing)
    )
    assert_allclose(mixed, plain, atol=0.01)


@pytest.mark.parametrize(
    ("n_rows", "n_dct", "n_clusters"), [(90, 4, 300), (25, 4, 300), (60, 1, 20)]
)
def test_existence_p_values_match_a_simulated_null(n_rows, n_dct, n_clusters):
    rng, pvalues = np.random.default_rng(0), []
    fields = random_fields(rng, n_clusters, n_rows).astype(np.float32)
    prior = np.full(n_clusters, 1 / n_clusters)
    for data in rng.standard_normal((1500, n_rows, n_dct)):
        each = scan([Likelihood(np.eye(n_rows), Observation(data))], fields)
        evidence = log_mean(each, prior)
        pvalues.append(np.exp(existence_log_p(evidence, n_rows)))
    for level in 0.05, 0.01, 0.001:
        assert np.sum(np.less_equal(pvalues, level)) <= most_errors(1500, level)
    # A test that never rejects would be valid too.
    assert np.mean(np.less_equal(pvalues, 0.05)) > 0.01


def test_a_heavier_tail_takes_more_evidence():
    log_p = [existence_log_p(20, 90, inflation) for inflation in (1, 1.4, 3)]
    assert log_p[0] < log_p[1] < log_p[2] < 0


def test_roughly_known_noise_gives_the_tail_of_a_power_law():
    first, second = (existence_log_p(x, 90, dof=6) for x in (1e4, 1e5))
    assert first - second == pytest.approx(3 * np.log(10), rel=0.05)
    assert existence_log_p(20, 90, dof=1e6) == pytest.approx(
        existence_log_p(20, 90), 1e-3
    )


def test_a_clusters_fields_are_its_members_principal_ones():
    gain = smooth_gain(np.random.default_rng(0), 40, 90, smoothness=4)
    fields, labels = gain.T.reshape(30, 3, 40).astype(np.float32), np.arange(30) // 5
    principal = with_unit_power(principal_fields(fields, labels))
    for cluster, found in enumerate(principal.swapaxes(0, 1)):
        _, sizes, axes = np.linalg.svd(fields[labels == cluster].reshape(15, 40))
        best = sizes[:3, None] * axes[:3] / np.linalg.norm(sizes[:3])
        assert np.linalg.norm(found.T @ found - best.T @ best) < 0.02


def test_the_evidence_of_components_adds_at_each_power():
    rng = np.random.default_rng(0)
    fields = random_fields(rng, 12, 30)
    parts = [
        (np.diag(rng.uniform(1, 5, 30)), rng.standard_normal((30, count)), known)
        for count, known in ((1, 8), (3, 0))
    ]
    parts[0][1][:, 0] += 20 * fields[0, 3]

    def total(added):
        return sum(log_likelihood(noise + added, *rest) for noise, *rest in parts)

    table = [[total(s * u.T @ u) for s in POWERS] for u in fields.swapaxes(0, 1)]
    expected = logsumexp(table, axis=1, b=1 / len(POWERS)) - total(0)
    likelihoods = [Likelihood(noise, Observation(*rest)) for noise, *rest in parts]
    assert expected.max() > 3
    assert_allclose(scan(likelihoods, fields), expected, atol=1e-3)
