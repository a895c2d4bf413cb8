"""All that a window holds besides its sources, as terms of the spatial covariance.

Beside the noise there are three: activity all over the brain, the errors of the sensors'
forwards, and the eyes. An error follows the time course of the signal that it distorts,
and the eyes follow their own. So a strong time course can have its own covariance, and
the rest of the window shares one. Each term is at its most likely level.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import cholesky
from ..._types import Array
from ..noise.inputs import Channels
from .evidence import Canceller, Observation
from .sensor_errors import SensorErrors, error_limit, fit_sensor_errors

TERMS = BACKGROUND, SENSOR_ERROR, EYES = range(3)
# The powers that a term may have, in units of the noise.
_POWERS = np.r_[0, 3.0 ** np.arange(2, 18)]
_MOST_ROUNDS = 6
# A time course is strong with this many times the median power of the weaker ones.
_STRONG, _MOST_STRONG = 4.0, 3
# Errors that cannot reach this share of the noise's power are not worth a term.
_NEGLIGIBLE_ERROR = 0.5
# The log prior odds against each term, with the cost of fitting its level.
_ERRORS_COST, _EYES_COST = 1.0, 4.0
# Beside errors, one time course cannot tell its own level of noise. The weaker courses
# do, and count as this many more rows for each row.
_KNOWN_ROWS = 0.25
# Once they are known to move, their lids and muscles add to the weaker of their fields:
# the amplitudes of all are raised to this power.
_MOVING_EYES = 0.25


@dataclass(frozen=True, eq=False)
class Component:
    """Time courses of a window that share one spatial covariance."""

    observation: Observation
    terms: dict[int, Array]  # the covariance of each that it can have, of unit trace
    errors: SensorErrors | None = None
    _sums: dict[bytes, tuple[Array, float]] = field(default_factory=dict)

    def canceller(self, levels: Array, sources: Array | float) -> Canceller:
        """Return what cancels the terms, and the sources with this covariance."""
        (covariance, volume), observation = self._sum(levels), self.observation
        if self.errors:
            # Errors can far exceed the noise, to which the known level belongs.
            observation = observation._replace(
                known_level=observation.known_level * volume
            )
        return Canceller(covariance + sources, observation)

    def is_credible(self, levels: Array, canceller: Canceller) -> bool:
        """Say whether the sensors' errors are within their limit, in the data's units."""
        power = _POWERS[levels[SENSOR_ERROR]] / self._sum(levels)[1] * canceller.level
        return self.errors is None or bool(power <= self.errors.limit)

    def _sum(self, levels: Array) -> tuple[Array, float]:
        """Return the sum of the noise and the terms, and what it was divided by.

        It keeps the noise's volume, or a wide term would grow just to dwarf the sources.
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
            level = (
                _POWERS.searchsorted(each.errors.power if each.errors else 0, "right")
                - 1
            )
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


def shared_terms(
    background: Array | None, channels: Channels | None, eyes_moved: bool
) -> dict[int, Array]:
    """Return the covariances that any time course may have."""
    terms = {} if background is None else {BACKGROUND: background}
    if channels is not None and channels.eyes is not None:
        axes, sizes, _ = np.linalg.svd(channels.eyes, full_matrices=False)
        variances = sizes ** (2 * (_MOVING_EYES if eyes_moved else 1))
        terms[EYES] = axes * variances / variances.sum() @ axes.T
    return terms


def split(
    whole: Component,
    level: float,
    channels: Channels,
    pilot: Callable[[], Array | float],
) -> list[Component]:
    """Give a component to each strong time course that shows errors or the eyes.

    The last component has the rest. ``level`` is the noise's variance, or 0 if unknown.
    ``pilot`` returns the covariance of the sources that a first fit finds. A term must
    show beside these, or it would take a weak source's place.
    """
    observation, terms = whole.observation, whole.terms
    axes, sizes, _ = np.linalg.svd(observation.data, full_matrices=False)
    patterns, variances = axes * sizes, np.maximum(sizes**2 / len(axes), level)
    count = _count_strong(variances, level)
    noise = variances[count] if count < len(sizes) else level
    own = {
        index: component
        for index, pattern in enumerate(patterns.T[:count])
        if (
            component := _with_errors(pattern, noise, terms, channels, pilot)
            or _with_eyes(pattern, terms, pilot)
        )
    }
    if not own:
        return [whole]
    rest = np.delete(patterns, list(own), axis=1)
    shared = [Component(observation._replace(data=rest), terms)] if rest.size else []
    return [*own.values(), *shared]


def _with_errors(
    pattern: Array,
    noise: float,
    terms: dict[int, Array],
    channels: Channels,
    pilot: Callable[[], Array | float],
) -> Component | None:
    n_rows = len(pattern)
    if error_limit(pattern, channels) <= _NEGLIGIBLE_ERROR * n_rows * noise:
        return None
    errors = fit_sensor_errors(pattern, channels, terms.get(BACKGROUND))
    terms = terms | {SENSOR_ERROR: errors.covariance}
    free = Component(Observation(pattern[:, None]), terms, errors)
    exact = Nuisance.absent([free]).beside(pilot()).fit([BACKGROUND, EYES])
    if exact.fit().log_likelihood - exact.log_likelihood <= errors.cost + _ERRORS_COST:
        return None
    if not noise:
        return free
    known = Observation(pattern[:, None], _KNOWN_ROWS * n_rows, noise)
    return Component(known, terms, errors)


def _with_eyes(
    pattern: Array, terms: dict[int, Array], pilot: Callable[[], Array | float]
) -> Component | None:
    alone = Component(Observation(pattern[:, None]), terms)
    still = Nuisance.absent([alone])
    # The first test is cheap, and spares most windows the pilot.
    moved = still.fit([EYES]).has_eyes and still.beside(pilot()).fit().has_eyes
    return alone if moved else None


def _count_strong(variances: Array, level: float) -> int:
    """Count the principal time courses that stand out from the weaker ones."""
    if len(variances) == 1:
        return int(variances[0] > _STRONG * level)
    most = min(_MOST_STRONG, len(variances) - 1)
    strong = [
        variances[k] > _STRONG * np.median(variances[k + 1 :]) for k in range(most)
    ]
    return int(np.flatnonzero(strong).max(initial=-1)) + 1
