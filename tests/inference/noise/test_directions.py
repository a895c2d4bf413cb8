"""Empty directions, and sensor types that are louder than their covariance says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl._inference.noise.inputs import WhiteWindow
from mne_ecdmtl._inference.noise.whitening import (
    balance_types,
    lost_directions,
    without,
)


@pytest.mark.parametrize(("n_removed", "n_lost"), [(0, 0), (3, 3), (28, 0)])
def test_removed_components_are_found_unless_no_noise_is_left(n_removed, n_lost):
    rng = np.random.default_rng(0)
    removed = np.linalg.qr(rng.standard_normal((30, 30))).Q[:, :n_removed]
    data = rng.standard_normal((30, 100))
    data = (data - removed @ (removed.T @ data)).astype(np.float32).astype(float)
    lost = lost_directions(data, None, np.eye(30))
    assert lost.shape == (30, n_lost)
    assert_allclose(removed @ (removed.T @ lost), lost, atol=1e-5)


def test_few_samples_show_no_lost_direction():
    data = np.random.default_rng(0).standard_normal((30, 25))
    assert not lost_directions(data, None, np.eye(30)).size


def test_rows_that_are_kept_stay_white_and_ignore_what_was_lost():
    rng = np.random.default_rng(0)
    colourer, lost = rng.standard_normal((12, 12)), rng.standard_normal((12, 2))
    noise = WhiteWindow(rng.standard_normal((12, 4)), np.linalg.inv(colourer))
    whitener = without(noise, lost).whitener
    assert_allclose(whitener @ lost, 0, atol=1e-10)
    white = whitener @ colourer
    assert_allclose(white @ white.T, np.eye(10), atol=1e-10)


def test_a_louder_type_is_evened_out_whatever_the_sources_do():
    rng, starts = np.random.default_rng(0), np.array([0, 200])
    basis = np.linalg.qr(rng.standard_normal((300, 40))).Q.T
    signal = 100 * basis.T @ rng.standard_normal((40, 8))
    noise, sizes = rng.standard_normal((300, 8)), np.repeat([1, 3], [200, 100])
    assert balance_types(signal + noise, basis, starts) is None
    whitener = balance_types(signal + sizes[:, None] * noise, basis, starts)
    spread = np.linalg.svd(whitener @ basis * sizes, compute_uv=False)
    assert spread.max() / spread.min() < 1.15
