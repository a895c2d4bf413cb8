"""The posterior of one source of a model, given the others.

This is the scan of ``likelihood``, over all candidates. It is run many times on one
window, so the other sources are cancelled by an update of low rank.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._solvers.dense import inverse_root, transform
from ..._solvers.scan import log_factors
from ..._types import Array
from .. import constants
from .candidates import Candidates
from .clusters import Geometry
from .likelihood import Observation, gram_matrices, mean_over_powers, source_powers
from .nuisance import Nuisance


class Source(NamedTuple):
    """An active candidate."""

    fields: Array  # (width, rank)
    powers: Array  # in each component
    places: Array  # the sources in its middle: two of a pair, and none of a sensor

    @classmethod
    def at(cls, candidates: Candidates, index: int, powers: Array) -> Self:
        """Make one of the candidates active."""
        homes = np.unique(candidates.homes[:, index : index + 1])
        return cls(
            candidates.fields_of(index), powers, candidates.clusters.centers[homes]
        )

    def active(self, component: int) -> Array:
        """Return its fields at their power in a component, or none if it is silent."""
        power = self.powers[component]
        return np.asarray(
            np.sqrt(power) * self.fields[: len(self.fields) * (power > 0)]
        )

    def is_like(self, other: "Source") -> bool:
        """Say whether they are the same candidate."""
        return np.array_equal(self.fields, other.fields)


def covariances(sources: Sequence[Source]) -> Array | None:
    """Return what some sources add to each component's covariance."""
    each = (np.multiply.outer(x.powers, x.fields.T @ x.fields) for x in sources)
    return np.asarray(sum(each)) if sources else None


class Conditional(NamedTuple):
    """What the data say of one more source."""

    candidates: Candidates
    evidence: float  # that it exists, anywhere
    chances: Array  # that it is each candidate
    table: Array  # its log Bayes factors, (n_components, n_powers, n_candidates)

    def best(self) -> tuple[Source, float]:
        """Return the most probable source, and its log Bayes factor."""
        index = int(self.chances.argmax())
        table = self.table[..., index]
        steps, factors = table.argmax(axis=1), table.max(axis=1)
        active = (factors > 0) | (factors == factors.max())
        source = Source.at(self.candidates, index, active * source_powers()[steps])
        return source, float(active @ factors)

    def draw(self, rng: np.random.Generator) -> Source:
        """Return a source at random."""
        index = _choose(np.log(self.chances.clip(1e-300)), rng)
        table, powers = self.table[..., index], source_powers()
        # To be silent in a component is as likely as all powers together.
        silent = np.full(len(table), np.log(len(powers)))
        silent[table.max(axis=1).argmax()] = constants.NEVER
        steps = _choose(np.c_[table, silent], rng)
        return Source.at(self.candidates, int(index), np.r_[powers, 0][steps])


def _choose(log_weights: Array, rng: np.random.Generator) -> Array:
    """Draw along the last axis, by Gumbel's maximum, which rounding hardly changes."""
    return np.asarray(np.argmax(log_weights + rng.gumbel(size=log_weights.shape), -1))


class Model(NamedTuple):
    """Some sources at their best."""

    sources: list[Source]
    conditionals: list[Conditional]  # each one's, given those or a draw of the others
    nuisance: Nuisance
    log_mass: float  # its marginal likelihood, or a draw's share of it


class _WhiteComponent(NamedTuple):
    """A component at some levels of its terms, before any source is cancelled."""

    root: Array
    observation: Observation  # white
    grams: list[Array]  # of each family


class Scanner:
    """Weighs one clustering's candidates in one window."""

    def __init__(self, candidates: Candidates, geometry: Geometry) -> None:
        self._geometry = geometry
        self.candidates, self._families = candidates, candidates.families
        self._whitened: dict[tuple[int, bytes], _WhiteComponent] = {}

    def given(self, others: Sequence[Source], nuisance: Nuisance) -> Conditional:
        """Cancel some sources, with the nuisance at its levels, and weigh another."""
        powers, log_prior = source_powers(), self._log_prior(others)
        rank = self._families[0].shape[2]
        parts = [self._whiten(nuisance, k) for k in range(len(nuisance.components))]
        actives = [
            np.vstack([np.zeros((0, rank)), *(x.active(k) for x in others)])
            for k in range(len(parts))
        ]
        cancelled = list(map(_cancel, parts, actives))
        stacked = np.vstack([probes for probes, _, _ in cancelled], dtype=np.float32)
        edges = np.cumsum([len(probes) for probes, _, _ in cancelled])[:-1]
        tables: list[list[Array]] = []
        for index, fields in enumerate(self._families):
            seen = stacked @ fields.reshape(-1, rank).T
            by_part = np.split(seen.reshape(len(seen), *fields.shape[:2]), edges)
            terms = zip(parts, by_part, cancelled, strict=True)
            tables.append(
                [
                    log_factors(part.grams[index], own, count, n_left, powers)
                    for part, own, (_, count, n_left) in terms
                ]
            )
        table: Array = np.concatenate(tables, axis=2)
        if faults := self.candidates.faults:
            most = np.array([faults.largest(each) for each in actives])[:, None]
            table[..., -most.shape[2] :][powers[:, None] > most] = constants.NEVER
        joint = _in_any_component(mean_over_powers(table)) + log_prior
        top = joint.max()
        chances = np.exp(joint - top)
        evidence = float(top + np.log(chances.sum()))
        return Conditional(self.candidates, evidence, chances / chances.sum(), table)

    def halves(self, source: Source) -> list[Source]:
        """Return a pair as two clusters, and any other source as it is."""
        if len(source.places) < 2:
            return [source]
        clusters = self.candidates.clusters.labels[source.places]
        return [Source.at(self.candidates, each, source.powers) for each in clusters]

    def _log_prior(self, others: Sequence[Source]) -> Array:
        """Leave out what lies within another source's reach, and so is part of that."""
        candidates = self.candidates
        places = [x for each in others for x in each.places]
        if not places:
            return candidates.log_prior
        away = self._geometry.distances(places, candidates.clusters.centers).min(axis=0)
        taken = (away < self._geometry.reach)[candidates.homes].any(axis=0)
        log_prior = candidates.log_prior.copy()
        log_prior[np.flatnonzero(taken)] = constants.NEVER
        return log_prior

    def _whiten(self, nuisance: Nuisance, index: int) -> _WhiteComponent:
        levels = nuisance.levels[index]
        if (key := (index, levels.tobytes())) not in self._whitened:
            covariance, observation = nuisance.components[index].at(levels)
            root = inverse_root(covariance)
            grams = [gram_matrices(transform(x, root)) for x in self._families]
            white = observation._replace(data=root @ observation.data)
            self._whitened[key] = _WhiteComponent(root, white, grams)
        return self._whitened[key]


def _in_any_component(evidences: Array) -> Array:
    """Average the Bayes factor over every set of components but the empty one."""
    if len(evidences) == 1:
        return np.asarray(evidences[0])
    # That is the product of one plus each factor, less one.
    total = np.sum(evidences.clip(0) + np.log1p(np.exp(-np.abs(evidences))), axis=0)
    n_sets = 2.0 ** len(evidences) - 1
    return np.asarray(total + np.log(-np.expm1(-total).clip(max=-1e-300) / n_sets))


def _cancel(part: _WhiteComponent, fields: Array) -> tuple[Array, int, float]:
    """Return vectors whose products with a field give its Bayes factor (Woodbury).

    Then come how many of them cancel, and how many channels still hold data. A strong
    source also empties directions that its field never had. Counted as data, they would
    make the noise in the others pass for sources.
    """
    root, observation, _ = part
    data = observation.data
    taken = root @ fields.T
    if taken.size:
        taken = taken @ inverse_root(np.eye(taken.shape[1]) + taken.T @ taken).T
    scores = data - taken @ (taken.T @ data)
    own = data.T @ scores
    in_time = inverse_root(observation.with_prior(own.copy())).T
    scores, left = scores @ in_time, np.vdot(own @ in_time, in_time)
    level = np.vdot(scores, scores) / (len(data) - np.vdot(taken, taken))
    emptied = max(float(len(data) - left / level), 0)
    return (
        np.hstack([taken, scores]).T @ root,
        taken.shape[1],
        observation.dof - emptied,
    )
