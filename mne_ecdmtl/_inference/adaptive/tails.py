"""The tail of a null distribution, from sign flips and Student's t beyond them."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import constants


class Tail(NamedTuple):
    """The null distribution of the evidence, as flips of the trials' noise show it."""

    draws: Array  # of the evidence, in rising order
    dof: float

    @property
    def inflation(self) -> float:
        """The evidence in which the tail falls by a factor e; in theory, 1."""
        return max(float(np.mean(self.draws[-self._n_upper :]) - self._start), 1.0)

    def log_p(self, evidence: float) -> float:
        """Count the flips with as much evidence, or extend them where they are few."""
        if (excess := evidence - self._start) <= 0:
            return float(np.log(np.mean(self.draws >= evidence)))
        beyond = as_student(excess / self.inflation, self.dof)
        return float(np.log((self._n_upper + 1) / len(self.draws)) - beyond)

    @property
    def _n_upper(self) -> int:
        # More flips than usual are there to be counted further out.
        usual = min(len(self.draws), 2**constants.FLIP_BITS)
        return max(int(constants.TAIL_SHARE * usual), 1)

    @property
    def _start(self) -> float:
        return float(self.draws[-self._n_upper - 1])


def as_student(log_odds: float, dof: float) -> float:
    """Return what is left of Gaussian log odds if the variance is only an estimate."""
    return float(dof / 2 * np.log1p(2 * log_odds / dof)) if dof < np.inf else log_odds
