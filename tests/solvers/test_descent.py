import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import MultiTaskLasso

from mne_ecdmtl._solvers.multitask import descend


@pytest.mark.parametrize("penalty", [0.05, 0.3])
def test_epochs_reach_scikit_learns_solution(penalty):
    rng = np.random.default_rng(0)
    design, target = rng.standard_normal((40, 12)), rng.standard_normal((40, 3))
    gram, gradient = design.T @ design / 40, target.T @ design / 40
    coef = np.zeros((3, 12))
    for _ in range(200):
        descend(gram, gram.diagonal().copy(), gradient, coef, penalty)
    lasso = MultiTaskLasso(penalty, fit_intercept=False, tol=1e-14).fit(design, target)
    assert coef.any()
    assert_allclose(coef, lasso.coef_, atol=1e-7)
    assert_allclose(gradient, (target.T - coef @ design.T) @ design / 40, atol=1e-12)
