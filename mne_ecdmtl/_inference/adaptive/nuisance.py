"""All that a window holds besides its sources, as terms of the spatial covariance.

Beside the noise there are three: activity all over the brain, the errors of the
sensors' forwards, and the eyes. Each is at its most likely level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import cholesky
from ..._types import Array
from .canceller import Canceller, Observation

TERMS = BACKGROUND, SENSOR_ERROR, EYES = range(3)
# The powers that a term may have, in units of the noise.
_POWERS = np.r_[0, 3.0 ** np.arange(2, 18)]
_MOST_ROUNDS = 6
# The log prior odds against moving eyes, with the cost of fitting their level.
_EYES_COST = 4.0


@dataclass(frozen=True, eq=False)
class Component:
    """Time courses of a window that share one spatial covariance."""

    observation: Observation
    terms: dict[int, Array]  # the covariance of each that it can have, of unit trace
    error_power: float = 0  # as in SensorErrors
    error_limit: float = np.inf
    _sums: dict[bytes, tuple[Array, float]] = field(default_factory=dict)

    def canceller(self, levels: Array, sources: Array | float) -> Canceller:
        """Return what cancels the terms, and the sources with this covariance."""
        (covariance, volume), observation = self._sum(levels), self.observation
        if SENSOR_ERROR in self.terms:
            # Errors can far exceed the noise, to which the known level belongs.
            observation = observation._replace(
                known_level=observation.known_level * volume
            )
        return Canceller(covariance, observation, sources)

    def is_credible(self, levels: Array, canceller: Canceller) -> bool:
        """Say whether the sensors' errors are within their limit."""
        power = _POWERS[levels[SENSOR_ERROR]] / self._sum(levels)[1] * canceller.level
        return bool(power <= self.error_limit)

    def _sum(self, levels: Array) -> tuple[Array, float]:
        """Return the sum of the noise and the terms, and what it was divided by.

        It keeps the noise's volume, or a wide term would grow to dwarf the sources.
        """
        key, powers = levels.tobytes(), _POWERS[levels]
        if key not in self._sums:
            total, volume = np.eye(len(self.observation.data)), 1.0
            if wide := [term for term in (BACKGROUND, SENSOR_ERROR) if powers[term]]:
                total += sum(powers[term] * self.terms[term] for term in wide)
                volume = np.exp(2 * np.log(cholesky(total).diagonal()).mean())
                total /= volume
            if powers[EYES]:
                total += powers[EYES] * self.terms[EYES]
            self._sums[key] = total, volume
        return self._sums[key]


class Nuisance(NamedTuple):
    """A window's components at some levels of their terms, beside some sources."""

    components: list[Component]
    levels: Array  # (n_components, n_terms), as indices of the powers
    sources: Array | float  # their covariance
    cancellers: list[Canceller]

    @classmethod
    def absent(cls, components: list[Component]) -> "Nuisance":
        """Start from noise alone."""
        levels = np.zeros((len(components), len(TERMS)), int)
        return cls(components, levels, 0, []).beside(0)

    @property
    def has_eyes(self) -> bool:
        """Whether any component has the eyes' term."""
        return bool(self.levels[:, EYES].any())

    @property
    def log_likelihood(self) -> float:
        """The data's, less the cost of moving eyes."""
        cost = _EYES_COST * int(np.count_nonzero(self.levels[:, EYES]))
        return self._fit_to_data - cost

    def beside(self, sources: Array | float) -> "Nuisance":
        """Return the same levels, with sources of this covariance."""
        pairs = zip(self.components, self.levels, strict=True)
        cancellers = [each.canceller(levels, sources) for each, levels in pairs]
        return self._replace(sources=sources, cancellers=cancellers)

    def with_errors(self) -> "Nuisance":
        """Raise the sensors' errors to the level that a field from anywhere leaves."""
        raised = self
        for index, each in enumerate(self.components):
            level = _POWERS.searchsorted(each.error_power, "right") - 1
            if level > self.levels[index, SENSOR_ERROR]:
                raised = raised._at(SENSOR_ERROR, [index], int(level))
        return raised

    def without_eyes(self) -> "Nuisance":
        """Return the same with still eyes."""
        return self._at(EYES, np.flatnonzero(self.levels[:, EYES]).tolist(), 0)

    def fit(self, terms: Sequence[int] = TERMS) -> "Nuisance":
        """Ascend the likelihood along each term's level in turn, until none moves."""
        moves = []
        for term in terms:
            having = [k for k, x in enumerate(self.components) if term in x.terms]
            # The background is noise, and so has all time courses alike.
            groups = [having] if term == BACKGROUND else [[k] for k in having]
            moves += [(term, members) for members in groups if members]
        best, n_steady = self, 0
        for move in islice(cycle(moves), _MOST_ROUNDS * len(moves)):
            last, best = best, best._ascend(*move)
            n_steady = n_steady + 1 if best is last else 1
            if n_steady == len(moves):
                break
        return best

    @property
    def _fit_to_data(self) -> float:
        return sum(each.log_likelihood for each in self.cancellers)

    def _ascend(self, term: int, members: list[int]) -> "Nuisance":
        """Step one level, which these components share, up or else down."""
        first, best = members[0], self
        start = self.levels[first, term]
        for levels in range(start + 1, len(_POWERS)), range(start - 1, -1, -1):
            for level in levels:
                trial = best._at(term, members, level)
                bounded = term == SENSOR_ERROR and level > start
                if trial._fit_to_data <= best._fit_to_data or (
                    bounded
                    and not self.components[first].is_credible(
                        trial.levels[first], trial.cancellers[first]
                    )
                ):
                    break
                best = trial
            if best is not self:
                break
        if term != EYES or not best.levels[first, EYES]:
            return best
        still = self._at(EYES, members, 0) if start else self
        return best if best.log_likelihood > still.log_likelihood else still

    def _at(self, term: int, members: list[int], level: int) -> "Nuisance":
        levels, cancellers = self.levels.copy(), list(self.cancellers)
        levels[members, term] = level
        for k in members:
            cancellers[k] = self.components[k].canceller(levels[k], self.sources)
        return self._replace(levels=levels, cancellers=cancellers)
