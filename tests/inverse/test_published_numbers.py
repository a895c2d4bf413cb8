"""Nodewise scores give the numbers that they gave when they were released."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from designs import chain, planted, smooth_gain
from helpers import plant
from numpy.testing import assert_allclose

from mne_ecdmtl import ECDMTLasso, apply_ecdmtl

CASES = {
    "published": {"noise_model": "ar1", "picks": "grad"},
    "cosines": {"noise_model": "auto"},
    "free": {"noise_model": "white", "picks": "mag", "loose": 1},
    "arrays": {"noise_model": "ar1"},
}


def compute(case, head):
    options = CASES[case] | {"scores": "nodewise", "n_bootstraps": 3}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if case == "arrays":
            rng = np.random.default_rng(0)
            gain = smooth_gain(rng)
            model = ECDMTLasso(chain(150), n_clusters=40, **options)
            return model.fit(gain, planted(rng, gain, [30, 100])).neg_log10_
        inputs = plant(head, nave=20), head.forward, head.noise_cov
        _, result = apply_ecdmtl(*inputs, n_clusters=120, return_result=True, **options)
    return np.r_[result.neg_log10.data[:, 0], result.delta]


@pytest.mark.parametrize("case", CASES)
def test_nodewise_maps_are_the_released_ones(small_head, case):
    with np.load(Path(__file__).parents[1] / "data/nodewise-c37ef00.npz") as released:
        expected = released[case]
    assert expected.max() > 3
    assert_allclose(compute(case, small_head), expected, rtol=1e-3, atol=1e-3)
