"""The evidence for one more source, with all else cancelled.

The data are ``Y ~ N(0, S x C)``: ``S`` holds the noise, the other terms and the known
sources in space, and ``C``, between cosines, is unknown and integrated out. A cluster
with fields ``U`` and power ``s`` adds ``s U U'`` to ``S``, and ``inv(S) U`` is its
desparsifying score. doc/method.rst has the equations.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._solvers.dense import cholesky, transform
from ..._solvers.scan import average_over_powers
from ..._types import Array

# The powers that a source may have, in units of the noise; all are equally likely.
POWERS = np.geomspace(3, 1e6, 12)
# Keeps the cosines' covariance invertible on filtered or noise-free data.
_RIDGE = 1e-7


class Observation(NamedTuple):
    """A window's cosines, and what other data say of their covariance."""

    data: Array  # (n_rows, n_cosines)
    known_rows: float = 0  # rows of noise seen elsewhere, which were white in time
    known_level: float = 1  # and had this variance

    @property
    def n_rows(self) -> float:
        """The number of rows from which the cosines' covariance is learnt."""
        return float(len(self.data) + self.known_rows)


class Scan(NamedTuple):
    """For each cluster, the log Bayes factor of a source there, and its power."""

    log_evidence: Array
    powers: Array


class Canceller:
    """What whitens the data and any field against a spatial covariance."""

    def __init__(self, covariance: Array, observation: Observation) -> None:
        self.covariance, self.n_rows = covariance, observation.n_rows
        self._factor = cholesky(covariance)
        self._white = lapack.dtrtrs(self._factor, observation.data, lower=True)[0]
        scatter = self._white.T @ self._white
        scatter.flat[:: len(scatter) + 1] += (
            observation.known_rows * observation.known_level + _RIDGE * scatter.trace()
        )
        self.level = float(scatter.trace() / self.n_rows)  # of all its cosines together
        self._in_time = cholesky(scatter)
        self.log_likelihood = -float(
            len(scatter) * np.log(self._factor.diagonal()).sum()
            + self.n_rows * np.log(self._in_time.diagonal()).sum()
            - len(scatter)
            * observation.known_rows
            / 2
            * np.log(observation.known_level)
        )

    @cached_property
    def whitener(self) -> Array:
        """What the rows are multiplied by; a likelihood alone does not need it."""
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])

    @cached_property
    def data(self) -> Array:
        """The data, white in space and orthonormal in time."""
        return np.asarray(lapack.dtrtrs(self._in_time, self._white.T, lower=True)[0].T)


def scan(cancellers: Sequence[Canceller], atoms: Array) -> Scan:
    """Weigh a source in each cluster, averaged over its possible powers."""
    seen = ((transform(atoms, x.whitener), x.data, x.n_rows) for x in cancellers)
    return Scan(*average_over_powers(seen, POWERS))


class Finding(NamedTuple):
    """A source of a model, seen with only the others cancelled."""

    log_evidence: float  # that it exists, anywhere
    log_evidences: Array  # that it lies in each cluster
    power: float
    cancellers: list[Canceller]  # one for each component of the window


def log_mean(log_values: Array, weights: Array) -> float:
    """Return the logarithm of a weighted mean of exponentials."""
    top = log_values.max()
    return float(top + np.log(weights @ np.exp(log_values - top)))
