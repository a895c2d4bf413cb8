"""Log p-values of the test statistics, finite where p underflows."""

import numpy as np
from scipy import special


def fisher_log_p(
    effects: np.ndarray, n_axes: np.ndarray, n_tasks: int, dof: np.ndarray
) -> np.ndarray:
    """Run the paper's F test on ``effects``, (n_clusters, width, width).

    An effect is the squared estimate of a cluster, in units of its variance.
    """
    total = np.trace(effects, axis1=1, axis2=2)
    return _log_beta_cdf(-np.log1p(total / dof), dof / 2, n_axes * n_tasks / 2)


def wilks_log_p(
    effects: np.ndarray, n_axes: np.ndarray, n_tasks: int, dof: np.ndarray
) -> np.ndarray:
    """Run the test that allows for an estimated covariance between tasks.

    This is Rao's form of Wilks's test: Hotelling's for one orientation, exact for
    two, and very nearly so for three.
    """
    dof = np.maximum(dof, n_tasks)
    ratios = np.eye(effects.shape[1]) + effects / dof[:, None, None]
    log_lambda = -np.linalg.slogdet(ratios).logabsdet
    n_terms, squares = n_axes * n_tasks, n_axes**2 + n_tasks**2
    root = np.sqrt(
        np.where(squares > 5, (n_terms**2 - 4) / np.maximum(squares - 5, 1), 1)
    )
    error_dof = (dof - (n_tasks - n_axes + 1) / 2) * root - (n_terms - 2) / 2
    return _log_beta_cdf(log_lambda / root, error_dof / 2, n_terms / 2)


def _log_beta_cdf(log_x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    log_x = np.minimum(log_x, 0)
    cdf = special.betainc(a, b, np.exp(log_x))
    tiny = cdf < 1e-280
    log_cdf = np.log(np.where(tiny, 1, cdf))
    if tiny.any():
        log_x, a, b = log_x[tiny], a[tiny], b[tiny]
        log_cdf[tiny] = (
            a * log_x
            + b * np.log1p(-np.exp(log_x))
            - np.log(a)
            - special.betaln(a, b)
            + np.log(special.hyp2f1(a + b, 1, a + 1, np.exp(log_x)))
        )
    return log_cdf
