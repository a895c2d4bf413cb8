"""Step 4: the covariance of all that a window holds besides its sources.

That is the noise, the forward's error, and four variance components that are each at
their most likely level: activity all over the brain, weak fields of the eyes,
electrodes that are further off than usual, and more noise than was thought.
"""

from dataclasses import dataclass, field
from itertools import compress, cycle, islice
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import cholesky
from ..._types import Array
from .. import constants
from ..noise.inputs import Channels
from .clusters import Clusters
from .likelihood import Likelihood, Observation, log_mean, scan

TERMS = BACKGROUND, EYES, ROUGHNESS, NOISE = range(4)


class Terms(NamedTuple):
    """The variance components that some time courses can have."""

    covariances: dict[int, Array]  # each at unit power
    eye_cost: float = 0  # the log prior odds against the eyes

    def with_noise(self, rank: int) -> "Terms":
        """Add more white noise, which its first level doubles."""
        own = {NOISE: np.eye(rank) / _power(1)}
        return self._replace(covariances=self.covariances | own)

    def with_roughness(self, roughest: Array | None) -> "Terms":
        """Add that of the electrodes, whose covariance at its top level is given."""
        if roughest is None:
            return self
        own = {ROUGHNESS: roughest / _power(constants.N_ROUGHNESSES)}
        return self._replace(covariances=self.covariances | own)


def shared_terms(
    background: Array | None, channels: Channels | None, eyes_moved: bool
) -> Terms:
    """Return the terms that any of a window's time courses may have."""
    covariances = {} if background is None else {BACKGROUND: background}
    if channels and channels.eyes is not None:
        axes, sizes, _ = np.linalg.svd(channels.eyes, full_matrices=False)
        # Moving lids and muscles add to the weaker of the eyes' fields.
        variances = np.sqrt(sizes) if eyes_moved else sizes**2
        covariances[EYES] = axes * variances / variances.sum() @ axes.T
    # Until they are known to move, the eyes pay what the search for a source costs.
    return Terms(covariances, 0 if eyes_moved else constants.SEARCH_COST)


@dataclass(frozen=True, eq=False)
class Component:
    """Time courses of a window that share one spatial covariance."""

    observation: Observation
    terms: Terms
    error: Array | float = 0.0  # the covariance of the forward's
    _made: dict[bytes, tuple[Array, Observation]] = field(default_factory=dict)

    @property
    def error_power(self) -> float:
        """That of the forward's error, in variances of the noise."""
        return float(np.trace(np.atleast_2d(self.error)))

    def likelihood(self, levels: Array, sources: Array | float) -> Likelihood:
        """Return it with the terms at these levels, and sources of this covariance."""
        covariance, observation = self.at(levels)
        return Likelihood(covariance + sources, observation)

    def at(self, levels: Array) -> tuple[Array, Observation]:
        """Return the covariance without sources, and the data in its units.

        It keeps the noise's determinant, or a term would grow to dwarf the sources.
        """
        if (key := levels.tobytes()) not in self._made:
            total = np.eye(len(self.observation.data)) + self.error
            for term, covariance in self.terms.covariances.items():
                total += _power(levels[term]) * covariance
            scale = np.exp(2 * np.log(cholesky(total).diagonal()).mean())
            data, prior_dof, variance, suppressed = self.observation
            scaled = Observation(data, prior_dof, scale * variance, scale * suppressed)
            self._made[key] = total / scale, scaled
        return self._made[key]


def _power(level: int) -> float:
    """Return a term's power in units of the noise. A weaker one would be lost in it."""
    return float(constants.POWER_STEP ** (level + 1)) if level else 0.0


class Nuisance(NamedTuple):
    """A window's components at some levels of their terms, beside some sources."""

    components: list[Component]
    levels: Array  # (n_components, n_terms), in steps of power from 0 for none
    sources: Array  # their covariance in each component
    likelihoods: list[Likelihood]

    @classmethod
    def at(cls, components: list[Component], levels: Array | None = None) -> "Nuisance":
        """Start without sources, and by default from noise alone."""
        if levels is None:
            levels = np.zeros((len(components), len(TERMS)), int)
        return cls(components, levels, np.zeros(0), []).beside()

    @property
    def log_likelihood(self) -> float:
        """That of all components, less the prior odds against their terms."""
        moving = compress(self.components, self.levels[:, EYES])
        cost = sum(each.terms.eye_cost for each in moving)
        return self._log_value - cost

    @property
    def has_eyes(self) -> bool:
        """Whether any component has the eyes' term."""
        return bool(self.levels[:, EYES].any())

    @property
    def is_rough(self) -> bool:
        """Whether the loudest component's electrodes are far further off than usual."""
        return bool(self.levels[0, ROUGHNESS] >= constants.N_ROUGHNESSES - 1)

    def eye_evidence(self, clusters: Clusters) -> float:
        """Return the log likelihood that the eyes gain over all else, or a cluster."""
        if not self.has_eyes:
            return 0.0
        moving = np.flatnonzero(self.levels[:, EYES]).tolist()
        still = self._moved(EYES, moving, 0).fit(BACKGROUND, NOISE)
        # Its threshold allows for the odds against the eyes in one component.
        more = (len(moving) - 1) * self.components[0].terms.eye_cost
        instead = log_mean(scan(still.likelihoods, clusters.fields), clusters.prior)
        return self._log_value - still._log_value - more - max(instead, 0)

    @property
    def _log_value(self) -> float:
        cost = constants.ROUGHNESS_COST * self.levels[:, ROUGHNESS].sum()
        cost += constants.NOISE_COST * self.levels[:, NOISE].clip(max=2).sum()
        return float(sum(each.log_value for each in self.likelihoods) - cost)

    def beside(self, sources: Array | None = None) -> "Nuisance":
        """Return the same levels, with sources of these covariances, or none."""
        sources = np.zeros(len(self.components)) if sources is None else sources
        terms = zip(self.components, self.levels, sources, strict=True)
        likelihoods = [each.likelihood(levels, own) for each, levels, own in terms]
        return self._replace(sources=sources, likelihoods=likelihoods)

    def with_errors_for_noise(self) -> "Nuisance | None":
        """Return the other reading of any excess of noise: as the forward's error."""
        if not self.levels[:, NOISE].any():
            return None
        levels = np.zeros_like(self.levels)
        rough = [ROUGHNESS in each.terms.covariances for each in self.components]
        levels[rough, ROUGHNESS] = constants.N_ROUGHNESSES - 1
        return self.at(self.components, levels)

    def gain(self, *terms: int) -> float:
        """Return the log likelihood that fitting these terms, or all, would gain."""
        return self.fit(*terms).log_likelihood - self.log_likelihood

    def fit(self, *terms: int) -> "Nuisance":
        """Run coordinate ascent on the levels of these terms, or of all."""
        moves = []
        for term in terms or TERMS:
            having = [
                k for k, x in enumerate(self.components) if term in x.terms.covariances
            ]
            # The background is noise, and so has all time courses alike.
            groups = [having] if term == BACKGROUND else [[k] for k in having]
            moves += [(term, members) for members in groups if members]
        best, n_steady = self, 0
        for move in islice(cycle(moves), constants.N_ROUNDS * len(moves)):
            last, best = best, best._line_search(*move)
            n_steady = n_steady + 1 if best is last else 1
            if n_steady == len(moves):
                break
        return best

    def _line_search(self, term: int, members: list[int]) -> "Nuisance":
        """Step one level, which these components share, up or else down."""
        first, best = members[0], self
        start = self.levels[first, term]
        # Beyond this, the noise would be lost in the term's rounding.
        top = int(-np.log(constants.ROUNDING) / np.log(constants.POWER_STEP))
        if term == ROUGHNESS:
            # It is an error of the sources' fields, and there is none without them.
            if not self.sources[first].any():
                return self._moved(term, members, 0) if start else self
            top = constants.N_ROUGHNESSES
        ways = [range(start + 1, top + 1), range(start - 1, -1, -1)]
        if term == EYES and not start:
            # Beside a large error, the first levels change nothing.
            power = max(self.components[first].error_power, _power(2))
            ways[1] = range(int(np.log(power) / np.log(constants.POWER_STEP)), top + 1)
        for levels in ways:
            for level in levels:
                trial = best._moved(term, members, level)
                if trial._log_value <= best._log_value:
                    break
                best = trial
            if best is not self:
                break
        if term != EYES or not best.levels[first, EYES]:
            return best
        still = self._moved(EYES, members, 0) if start else self
        return best if best.log_likelihood > still.log_likelihood else still

    def _moved(self, term: int, members: list[int], level: int) -> "Nuisance":
        levels, likelihoods = self.levels.copy(), list(self.likelihoods)
        levels[members, term] = level
        for k in members:
            likelihoods[k] = self.components[k].likelihood(levels[k], self.sources[k])
        return self._replace(levels=levels, likelihoods=likelihoods)


def starting_levels(components: list[Component], fields: Array) -> Nuisance:
    """Fit the eyes, before any source is known.

    Frontal cortex resembles them, so a component starts with them only if they fit it
    better than any of the clusters, whose ``fields`` are given.
    """
    levels = np.zeros((len(components), len(TERMS)), int)
    for row, component in zip(levels, components, strict=True):
        still = Nuisance.at([component]).fit(NOISE)
        moving = still.fit(EYES, NOISE)
        gain = moving._log_value - still._log_value
        if moving.has_eyes and gain > scan(still.likelihoods, fields).max():
            still = moving
        row[:] = still.levels[0]
    return Nuisance.at(components, levels)
