"""The evidence that people share a source, against the case that too few of them do.

A person's ratio weighs "a source near here, and any others" against "any others". The
others may be anywhere, so the ratio is bounded, however strong the response.
"""

import numpy as np
from scipy import special, stats

from ..._types import Array

# The share of the people who respond lies this far from the least to all of them.
_STEPS, _MOST_SHARE = np.array([0.1, 0.4, 0.8]), 0.95
# Drift gives real recordings too many small p-values, and a group would add them up.
_RESPONDS, _BY_CHANCE = 0.01, 0.1


def log_evidence(ratios: Array, min_people: int) -> Array:
    """Return each site's log Bayes factor, from ratios (n_people, n_sites)."""
    by_share = _log_products(ratios, _shares(len(ratios), min_people))
    averaged: Array = special.logsumexp(by_share, axis=0) - np.log(len(by_share))
    return averaged


def log_evidence_of_fewer(ratios: Array, prior: Array, min_people: int) -> float:
    """Return the best log Bayes factor for a source in under ``min_people``.

    It is averaged over who they are, and summed over the sites with their ``prior``.
    """
    sums = _log_subset_sums(np.log(ratios.clip(1e-30), dtype=float), min_people)
    counts, n_people = np.arange(min_people), len(ratios)
    log_subsets = -np.log(n_people + 1) - special.betaln(
        counts + 1, n_people - counts + 1
    )
    return max(float(np.max(special.logsumexp(sums, 1, prior) - log_subsets)), 0.0)


def memberships(ratios: Array, min_people: int) -> Array:
    """Return the chance that each person responds, from their ratios at one site."""
    shares = _shares(len(ratios), min_people)
    odds = np.outer(shares / (1 - shares), ratios)
    chances: Array = special.softmax(_log_products(ratios, shares)) @ (
        odds / (1 + odds)
    )
    return chances


def chance_of_fewer(chances: Array, min_people: int) -> Array:
    """Return the chance of under ``min_people`` events, in each column of chances."""
    chances = chances.clip(1e-30, 1 - 1e-9)
    sums = _log_subset_sums(special.logit(chances), min_people)
    total: Array = special.logsumexp(sums, axis=0) + np.log1p(-chances).sum(axis=0)
    return np.exp(total)


def response_log_p(log_p: Array, min_people: int) -> float:
    """Test that at least ``min_people`` respond at all, from each one's log p."""
    responding, spared = np.sum(log_p <= np.log(_RESPONDS)), min_people - 1
    tail = stats.binom.logsf(responding - spared - 1, len(log_p) - spared, _BY_CHANCE)
    return float(tail)


def _shares(n_people: int, min_people: int) -> Array:
    least = min_people / n_people
    shares: Array = np.minimum(least + (1 - least) * _STEPS, _MOST_SHARE)
    return shares


def _log_products(ratios: Array, shares: Array) -> Array:
    terms = (np.log1p(float(share) * (ratios - 1)) for share in shares)
    return np.array([each.sum(axis=0, dtype=float) for each in terms])


def _log_subset_sums(logs: Array, n_sizes: int) -> Array:
    """Sum the products of every 0, 1, 2... of the rows, all in logarithms."""
    sums = np.full((n_sizes, logs.shape[1]), -np.inf)
    sums[0] = 0
    for row in logs:
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + row)
    return sums
