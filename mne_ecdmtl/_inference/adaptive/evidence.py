"""The evidence for one more source, with all else cancelled.

The data are ``Y ~ N(0, S x C)``: ``S`` holds the noise, the background and the known
sources in space, and ``C``, between cosines, is unknown and integrated out. A cluster
with fields ``U`` and power ``s`` adds ``s U U'`` to ``S``, and ``inv(S) U`` is its
desparsifying score. doc/method.rst has the equations.
"""

from typing import NamedTuple

import numpy as np

from ..._solvers.dense import inverse_root, transform
from ..._solvers.scan import average_over_powers
from ..._types import Array

# The powers that a source may have, in units of the noise; all are equally likely.
POWERS = np.geomspace(3, 1e6, 12)
# Keeps the cosines' covariance invertible on filtered or noise-free data.
_RIDGE = 1e-7


class Observation(NamedTuple):
    """A window's cosines, and what other data say of their covariance."""

    data: Array  # (n_rows, n_cosines)
    known_rows: float = 0  # rows of noise, with unit covariance, seen elsewhere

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
        self._n_rows = observation.n_rows
        self.whitener = inverse_root(covariance)
        white = self.whitener @ observation.data
        scatter = white.T @ white
        scatter.flat[:: len(scatter) + 1] += (
            observation.known_rows + _RIDGE * scatter.trace()
        )
        in_time = inverse_root(scatter)
        self.data = white @ in_time.T
        self.log_likelihood = float(
            len(scatter) * np.log(self.whitener.diagonal()).sum()
            + self._n_rows * np.log(in_time.diagonal()).sum()
        )

    def scan(self, atoms: Array) -> Scan:
        """Weigh a source in each cluster, averaged over its possible powers."""
        fields = transform(atoms, self.whitener)
        return Scan(*average_over_powers(fields, self.data, self._n_rows, POWERS))


class Finding(NamedTuple):
    """A source of a model, seen with only the others cancelled."""

    log_evidence: float  # that it exists, anywhere
    log_evidences: Array  # that it lies in each cluster
    power: float
    canceller: Canceller


def log_mean(log_values: Array, weights: Array) -> float:
    """Return the logarithm of a weighted mean of exponentials."""
    top = log_values.max()
    return float(top + np.log(weights @ np.exp(log_values - top)))
