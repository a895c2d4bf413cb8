"""Lower confidence bounds on the share of a population that has a source or an effect.

They hold with a chance of one less ``LEVEL``.
"""

import numpy as np
from scipy.special import betaincinv

from .._types import Array
from . import constants
from .linear_model import LinearModel


def of_source(evidences: Array) -> float:
    """Count the people whose log Bayes factor passes (Ince and others, 2021).

    By Markov's inequality, one without the source passes with at most the level.
    """
    level = constants.LEVEL
    passing = _least_share(np.sum(evidences >= -np.log(level)), len(evidences), level)
    return max((passing - level) / (1 - level), 0.0)


def of_effect(values: Array, model: LinearModel) -> float:
    """Take each person's value at the source, and the model over the people."""
    weights = model.weights
    values = values * np.sign(weights @ values)
    if not model.compares:
        return _of_mean(values)
    # If a share of one side has the effect and the rest are like the other side, then
    # the shares of the two that lie above any value differ by no more than that.
    residuals = model.null_residuals(values)
    above = residuals > np.median(residuals)
    counts = np.abs(weights) > constants.NEGLIGIBLE * np.abs(weights).max()
    agree = [
        (above == (weights > 0))[counts & (sign * weights > 0)] for sign in (1, -1)
    ]
    shares = [_least_share(x.sum(), len(x), constants.LEVEL / 2) for x in agree]
    return max(sum(shares) - 1, 0.0)


def _of_mean(values: Array) -> float:
    """Bound the mean of a score from -1 to 1, by Gaffke's method.

    Without the effect, a person's value is as likely to be negative as positive, and
    their mean score is 0. So the mean score is at most the prevalence, whatever the
    noise. Small values, which such people have, get small scores.
    """
    scale = max(np.median(np.abs(values)) / 2, 1e-300)
    scores = np.r_[np.sort(np.clip(values / scale, -1, 1)), -1]
    rng = np.random.default_rng(0)
    means = rng.dirichlet(np.ones(len(scores)), 2**constants.PEOPLE_BITS) @ scores
    return max(float(np.quantile(means, constants.LEVEL)), 0.0)


def _least_share(count: int, total: int, level: float) -> float:
    """Return Clopper and Pearson's lower bound on a binomial chance."""
    return float(betaincinv(count, total - count + 1, level)) if count else 0.0
