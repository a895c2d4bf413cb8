"""Step 4: a window's likelihood, and the Bayes factor for one more source.

The data are ``Y ~ N(0, S x C)``. In space, ``S`` holds the noise, the nuisance terms
and the known sources. ``C``, between DCT coefficients, is unknown and integrated out. A
cluster with fields ``U`` and power ``s`` adds ``s U U'`` to ``S``, and ``inv(S) U`` is
its desparsifying score. *Evidence* is the logarithm of a Bayes factor.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._solvers.dense import cholesky, transform, whiten
from ..._solvers.scan import log_factors, scan_draws
from ..._types import Array
from .. import constants
from ..gain import subsample


class Observation(NamedTuple):
    """A window's DCT coefficients, and what other data say of their covariance."""

    data: Array  # (dof, n_dct)
    prior_dof: float = 0  # samples of noise seen elsewhere, which were white in time
    prior_variance: float = 1  # and had this variance
    suppressed: float = 0  # the noise's power that whitening took from each of them

    @property
    def dof(self) -> float:
        """The degrees of freedom with which the temporal covariance is known."""
        return float(len(self.data) + self.prior_dof)

    def with_prior(self, own: Array) -> Array:
        """Add the other data to its own temporal Gram matrix, in place."""
        # Filtered or noise-free DCT coefficients can have a singular covariance.
        ridge = constants.ROUNDING * own.trace()
        elsewhere = self.prior_dof * self.prior_variance + self.suppressed
        own.flat[:: len(own) + 1] += elsewhere + ridge
        return own


class Likelihood:
    """A window under one spatial covariance."""

    def __init__(self, covariance: Array, observation: Observation) -> None:
        self.covariance, self.dof = covariance, observation.dof
        self.factor = cholesky(covariance)
        self.white = lapack.dtrtrs(self.factor, observation.data, lower=True)[0]
        gram = observation.with_prior(self.white.T @ self.white)
        self.variance = float(gram.trace() / self.dof)  # summed over time
        self._in_time = cholesky(gram)
        in_space = np.log(self.factor.diagonal()).sum()
        in_time = np.log(self._in_time.diagonal()).sum()
        in_space -= observation.prior_dof / 2 * np.log(observation.prior_variance)
        self.log_value = float(-len(gram) * in_space - self.dof * in_time)

    @cached_property
    def whitener(self) -> Array:
        """The whitener; the likelihood's value does not need it."""
        return np.asarray(lapack.dtrtri(self.factor, lower=True)[0])

    @cached_property
    def data(self) -> Array:
        """The data, white in space and orthonormal in time."""
        return np.asarray(lapack.dtrtrs(self._in_time, self.white.T, lower=True)[0].T)


def mean_covariance(likelihoods: Sequence[Likelihood]) -> Array:
    """Return what one filter must cancel, to serve all of a window's components."""
    variances = np.array([each.variance for each in likelihoods])
    return np.asarray(np.average([x.covariance for x in likelihoods], 0, variances))


def source_powers() -> Array:
    """Return the powers that a source may have, in units of the noise."""
    return constants.POWER_STEP ** np.arange(1, constants.N_POWERS + 1)


def gram_matrices(fields: Array) -> Array:
    """Return the products of each candidate's fields, (width, width, n_candidates)."""
    return np.asarray(np.vecdot(fields[:, None], fields))


def scan(likelihoods: Sequence[Likelihood], fields: Array) -> Array:
    """Return the evidence for a source in each cluster, averaged over its powers.

    There is a likelihood for each component of the window, and they multiply.
    """
    table = np.zeros((constants.N_POWERS, fields.shape[1]), np.float32)
    for each in likelihoods:
        white = whiten(fields, each.factor)
        seen = np.moveaxis(transform(white, each.data.T), 2, 0)
        table += log_factors(gram_matrices(white), seen, 0, each.dof, source_powers())
    return mean_over_powers(table)


def mean_over_powers(table: Array) -> Array:
    """Average Bayes factors, in logarithms, over the powers of (..., n_powers, n)."""
    best = table.max(axis=-2)
    means = np.exp(table - best[..., None, :]).mean(axis=-2)
    return np.asarray(best + np.log(means), float)


def evidence_of_flips(
    flips: Array, prior_dof: float, fields: Array, prior: Array
) -> Array:
    """Return the evidence for a source anywhere, under each flip of the trials' signs.

    ``flips`` is (n_flips, dof, n_dct). The clusters' ``fields`` must be whitened
    alike, and ``prior`` is their share of the sources.
    """
    grams = flips.mT @ flips + prior_dof * np.eye(flips.shape[2])
    orthonormal = np.linalg.solve(np.linalg.cholesky(grams), flips.mT)
    some, powers = subsample(len(prior)), source_powers()
    weights = prior[some] / prior[some].sum() / len(powers)
    dof, weakest = flips.shape[1] + prior_dof, powers[: constants.N_NULL_POWERS]
    return scan_draws(fields[:, some], orthonormal, dof, weakest, weights)


def log_mean(log_values: Array, weights: Array) -> float:
    """Return the logarithm of a weighted mean of exponentials."""
    top = log_values.max()
    return float(top + np.log(weights @ np.exp(log_values - top)))
