"""Step 3: a window's likelihood, and the Bayes factor for one more source.

The data are ``Y ~ N(0, S x C)``. In space, ``S`` holds the noise, the nuisance terms
and the known sources. ``C``, between cosines, is unknown and integrated out. A cluster
with fields ``U`` and power ``s`` adds ``s U U'`` to ``S``, and ``inv(S) U`` is its
desparsifying score. *Evidence* is the logarithm of a Bayes factor.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._solvers.dense import cholesky, whiten
from ..._solvers.scan import average_over_powers, scan_draws
from ..._types import Array
from .. import constants
from ..design import subsample


class Observation(NamedTuple):
    """A window's cosines, and what other data say of their covariance."""

    data: Array  # (n_rows, n_cosines)
    prior_rows: float = 0  # rows of noise seen elsewhere, which were white in time
    prior_variance: float = 1  # and had this variance

    @property
    def n_rows(self) -> float:
        """The number of rows from which the cosines' covariance is learnt."""
        return float(len(self.data) + self.prior_rows)


class Likelihood:
    """A window under one spatial covariance: that of its noise and of some sources."""

    def __init__(
        self, noise: Array, observation: Observation, sources: Array | float = 0.0
    ) -> None:
        self.covariance, self.n_rows = noise + sources, observation.n_rows
        self._noise = noise if isinstance(sources, np.ndarray) else None
        self.factor = cholesky(self.covariance)
        self._white = lapack.dtrtrs(self.factor, observation.data, lower=True)[0]
        scatter = self._white.T @ self._white
        # Filtered or noise-free cosines can have a singular covariance.
        _, n_prior, variance = observation
        ridge = constants.ROUNDING * scatter.trace()
        scatter.flat[:: len(scatter) + 1] += n_prior * variance + ridge
        self.variance = float(scatter.trace() / self.n_rows)  # of all cosines together
        self._in_time = cholesky(scatter)
        in_space = np.log(self.factor.diagonal()).sum()
        in_time = np.log(self._in_time.diagonal()).sum()
        in_space -= n_prior / 2 * np.log(variance)
        self.log_value = float(-len(scatter) * in_space - self.n_rows * in_time)

    @cached_property
    def whitener(self) -> Array:
        """What makes the rows white; the likelihood's value does not need it."""
        return np.asarray(lapack.dtrtri(self.factor, lower=True)[0])

    @cached_property
    def data(self) -> Array:
        """The data, white in space and orthonormal in time."""
        return np.asarray(lapack.dtrtrs(self._in_time, self._white.T, lower=True)[0].T)

    @cached_property
    def effective_rows(self) -> float:
        """The number of rows that still hold data, once the sources are cancelled.

        A strong source's covariance also empties directions that its field never had.
        Counted as rows, they would make the noise in the others pass for sources.
        """
        if self._noise is None:
            return self.n_rows
        # The noise's covariance in the white rows is ``root.T @ root``.
        root = whiten(cholesky(self._noise).T, self.factor).astype(float)
        seen = root @ self.data
        level = np.vdot(seen, seen) / np.vdot(root, root)
        emptied = len(root) - np.vdot(self.data, self.data) / level
        return self.n_rows - max(float(emptied), 0)


def mean_covariance(likelihoods: Sequence[Likelihood]) -> Array:
    """Return what one filter must cancel, to serve all of a window's components."""
    variances = np.array([each.variance for each in likelihoods])
    return np.asarray(np.average([x.covariance for x in likelihoods], 0, variances))


class Scan(NamedTuple):
    """For each cluster, the evidence for a source there, and that source's power."""

    evidences: Array
    powers: Array


def source_powers() -> Array:
    """Return the powers that a source may have, in units of the noise."""
    return constants.POWER_STEP ** np.arange(1, constants.N_POWERS + 1)


def scan(likelihoods: Sequence[Likelihood], fields: Array) -> Scan:
    """Weigh a source in each cluster, averaged over its possible powers.

    There is a likelihood for each component of the window, and they multiply.
    """
    seen = ((whiten(fields, x.factor), x.data, x.effective_rows) for x in likelihoods)
    return Scan(*average_over_powers(seen, source_powers()))


def evidence_of_flips(
    flips: Array, prior_rows: float, fields: Array, prior: Array
) -> Array:
    """Return the evidence for a source anywhere, under each flip of the trials' signs.

    ``flips`` is (n_flips, n_rows, n_cosines). The clusters' ``fields`` must be whitened
    alike, and ``prior`` is their share of the sources.
    """
    scatters = flips.mT @ flips + prior_rows * np.eye(flips.shape[2])
    orthonormal = np.linalg.solve(np.linalg.cholesky(scatters), flips.mT)
    some, powers = subsample(len(prior)), source_powers()
    weights = prior[some] / prior[some].sum() / len(powers)
    n_rows, weakest = flips.shape[1] + prior_rows, powers[: constants.N_NULL_POWERS]
    return scan_draws(fields[:, some], orthonormal, n_rows, weakest, weights)


def log_mean(log_values: Array, weights: Array) -> float:
    """Return the logarithm of a weighted mean of exponentials."""
    top = log_values.max()
    return float(top + np.log(weights @ np.exp(log_values - top)))


class Selected(NamedTuple):
    """A source of a model, seen with only the others cancelled."""

    evidence: float  # that it exists, anywhere
    evidences: Array  # that it lies in each cluster
    power: float
    likelihoods: list[Likelihood]  # without it, for each component of the window
