"""The rough Lasso that proposes sources, against celer's exact one."""

import numpy as np
import pytest
from celer.homotopy import mtl_path
from designs import planted, smooth_gain
from numpy.testing import assert_allclose

from mne_ecdmtl._inference.adaptive.lasso import propose, solve_roughly


@pytest.mark.parametrize("seed", range(3))
def test_rough_solution_is_close_to_celers(seed):
    rng = np.random.default_rng(seed)
    gain = smooth_gain(rng, smoothness=1)
    data, columns = planted(rng, gain, [20, 70, 120]), gain / np.sqrt(60)
    penalty = 0.3 * np.linalg.norm(columns.T @ data, axis=1).max()
    expected = mtl_path(columns, data, alphas=[penalty / 60], tol=1e-10)[1][..., 0].T

    support, rough = solve_roughly(columns.T[None].copy(), data, penalty)
    coef = np.zeros_like(expected)
    coef[support] = rough[:, 0]
    assert expected[[20, 70, 120]].any(axis=1).all()
    assert_allclose(coef, expected, atol=0.02 * np.abs(expected).max())


def test_both_solvers_propose_the_planted_clusters_strongest_first():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((3, 50, 60))
    fields /= np.linalg.norm(fields, axis=(0, 2))[:, None]
    data = rng.standard_normal((60, 4))
    data += (40 * fields[0, 31] + 25 * fields[2, 8])[:, None]
    ours, theirs = (propose(fields, data, 0.3, solver) for solver in ("auto", "celer"))
    assert ours[0][:2].tolist() == theirs[0][:2].tolist() == [31, 8]
    assert_allclose(ours[1][:2], theirs[1][:2], rtol=0.05)
