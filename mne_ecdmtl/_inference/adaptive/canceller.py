"""A window's likelihood under one spatial covariance, and what whitens it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._solvers.dense import cholesky
from ..._types import Array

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


class Canceller:
    """What whitens the data and any field against a spatial covariance."""

    def __init__(
        self, noise: Array, observation: Observation, sources: Array | float = 0.0
    ) -> None:
        self.covariance, self.n_rows = noise + sources, observation.n_rows
        self._noise = noise if np.ndim(sources) else None
        self._factor = cholesky(self.covariance)
        self._white = lapack.dtrtrs(self._factor, observation.data, lower=True)[0]
        scatter = self._white.T @ self._white
        scatter.flat[:: len(scatter) + 1] += (
            observation.known_rows * observation.known_level + _RIDGE * scatter.trace()
        )
        self.level = float(scatter.trace() / self.n_rows)  # of all its cosines together
        self._in_time = cholesky(scatter)
        in_space = np.log(self._factor.diagonal()).sum()
        in_time = np.log(self._in_time.diagonal()).sum()
        known = observation.known_rows / 2 * np.log(observation.known_level)
        self.log_likelihood = float(
            len(scatter) * (known - in_space) - self.n_rows * in_time
        )

    @cached_property
    def whitener(self) -> Array:
        """What the rows are multiplied by; a likelihood alone does not need it."""
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])

    @cached_property
    def data(self) -> Array:
        """The data, white in space and orthonormal in time."""
        return np.asarray(lapack.dtrtrs(self._in_time, self._white.T, lower=True)[0].T)

    @cached_property
    def filled_rows(self) -> float:
        """The number of rows that still hold data, once the sources are cancelled.

        A strong source's covariance also empties directions that its field never had.
        Counted as rows, they would make the noise in the others pass for sources.
        """
        if self._noise is None:
            return self.n_rows
        shares = self.whitener @ self._noise @ self.whitener.T
        level = np.sum(self.data * (shares @ self.data)) / shares.trace()
        emptied = len(shares) - np.sum(self.data**2) / level
        return self.n_rows - max(float(emptied), 0)
