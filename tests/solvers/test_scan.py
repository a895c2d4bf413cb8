"""The compiled scan, against NumPy's determinants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from mne_ecdmtl._solvers.scan import log_factors, scan_draws

POWERS = np.geomspace(3, 1e4, 9)


@pytest.mark.parametrize("seed", range(8))
def test_scan_averages_ratios_of_determinants(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_dct = rng.integers(12, 130), 1 + seed
    fields = rng.standard_normal((3, 20, n_rows)) / np.sqrt(3 * n_rows)
    # Clusters of three, two, one and no fields.
    fields[2, 5:] = fields[1, 10:] = fields[0, 19] = 0
    data = rng.standard_normal((n_rows, n_dct)) + 15 * fields[0, 0][:, None]
    data = np.linalg.qr(data).Q

    blocks = fields.swapaxes(0, 1)
    whole, left = (
        np.linalg.slogdet(np.eye(3) + POWERS[:, None, None, None] * gram).logabsdet
        for gram in (
            blocks @ blocks.mT,
            blocks @ (np.eye(n_rows) - data @ data.T) @ blocks.mT,
        )
    )
    table = (n_rows - n_dct) / 2 * whole - n_rows / 2 * left

    grams, seen = (blocks @ blocks.mT).T, (blocks @ data).T
    found = log_factors(np.ascontiguousarray(grams), seen, 0, n_rows, POWERS)
    assert found.max(axis=0).argmax() == 0
    assert_allclose(found, table, atol=1e-3)

    prior, draws = rng.dirichlet(np.ones(20)), np.array([data.T, -data.T[::-1]])
    expected = logsumexp(table, b=prior)
    assert_allclose(
        scan_draws(fields, draws, n_rows, POWERS, prior), expected, atol=2e-3
    )


@pytest.mark.parametrize("width", [1, 3, 6])
def test_what_is_cancelled_leaves_the_fields_for_any_width(width):
    rng = np.random.default_rng(width)
    blocks = rng.standard_normal((20, width, 50)) / np.sqrt(50 * width)
    taken, data = np.split(np.linalg.qr(rng.standard_normal((50, 7))).Q, [4], axis=1)
    rest = blocks - blocks @ taken @ taken.T

    def factors(fields, probes, n_cancelled):
        grams = np.ascontiguousarray((fields @ fields.mT).T)
        return log_factors(grams, (fields @ probes).T, n_cancelled, 50, POWERS)

    expected = factors(rest, data, 0)
    assert np.ptp(expected) > 1
    assert_allclose(factors(blocks, np.c_[taken, data], 4), expected, atol=1e-3)
