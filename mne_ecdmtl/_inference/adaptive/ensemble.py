"""Step 6: the sources of a window, summed over all models and clusterings.

The models' sources are matched by place. A source's evidence weighs the models that have
it against those that do not, and its posterior is the mean over the former.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from ..._types import Array
from .. import constants
from .candidates import Lobe
from .clusters import Clusters, Space
from .conditional import Source, covariances
from .likelihood import Likelihood
from .models import Model


class Pooled(NamedTuple):
    """A source, as all models together see it."""

    evidence: float  # that it exists, beside the others
    weights: Array  # its posterior over the sources, if it is there
    mirrored: Array  # the part of that which is one half of a pair
    chance: float  # that it is there, and not merely as the twin of another
    model: Model  # the likeliest that has it
    index: int  # among that model's sources

    @property
    def source(self) -> Source:
        """What it is in that model."""
        return self.model.sources[self.index]

    def others(self, *more: Source) -> list[Likelihood]:
        """Return that model's components without it, and with any further sources."""
        rest = [x for k, x in enumerate(self.model.sources) if k != self.index]
        return self.model.nuisance.beside(covariances([*rest, *more])).likelihoods


class _Member(NamedTuple):
    """A lobe of one source of one model."""

    number: int  # the model's
    index: int
    clusters: Clusters
    lobe: Lobe


@dataclass
class _Match:
    """What the models have at about one place."""

    closeness: Array  # of each source to it, up to 1
    members: list[_Member] = field(default_factory=list)


def pool_models(models: list[Model], space: Space) -> list[Pooled]:
    """Return the sources that any of the models has, the surest first."""
    models = sorted(models, key=lambda each: -each.log_mass)
    pooled = [_pool(each.members, models, space) for each in _match(models, space)]
    return sorted(pooled, key=lambda each: -each.evidence)


def _match(models: list[Model], space: Space) -> list[_Match]:
    """Pair each model's sources with those of the likelier ones, one to one.

    Two that lie far apart are still paired if nothing else is left. They are then two
    explanations of one field, and its place is doubtful.
    """
    geometry, matches = space.geometry, list[_Match]()
    for number, model in enumerate(models):
        members = [
            _Member(number, index, each.candidates.clusters, lobe)
            for index, each in enumerate(model.conditionals)
            for lobe in each.candidates.lobes(each.chances)
            if lobe.chances.sum() > constants.ROUNDING
        ]
        gains = [
            [x.lobe.chances @ (1 + y.closeness[x.clusters.centers]) for y in matches]
            for x in members
        ]
        rows, columns = linear_sum_assignment(
            np.reshape(gains, (len(members), len(matches))), maximize=True
        )
        partners = dict(zip(rows.tolist(), columns.tolist(), strict=True))
        for row, member in enumerate(members):
            if row not in partners:
                peak = member.clusters.centers[member.lobe.chances.argmax()]
                away = geometry.distances([peak])[0] / geometry.reach
                partners[row] = len(matches)
                matches.append(_Match(member.lobe.chances.sum() / (1 + away**2)))
            matches[partners[row]].members.append(member)
    return matches


def _pool(members: list[_Member], models: list[Model], space: Space) -> Pooled:
    log_masses = np.array([each.log_mass for each in models])
    log_masses -= logsumexp(log_masses)
    numbers = [each.number for each in members]
    chances = np.array([each.lobe.chances.sum() for each in members])
    present, absent = log_masses[numbers] + np.log(chances), np.ones(len(models))
    absent[numbers] = np.maximum(1 - chances, 0)
    # A twin costs its model nothing, where a further source must pay for its moments.
    # So it needs odds of 1 / LEVEL to be as sure as such a source is at even odds.
    twins = np.array([each.lobe.is_twin for each in members])
    own = logsumexp(present + twins * np.log(constants.LEVEL))
    # Rounding hides a smaller chance of being another candidate.
    absent[absent < 10 * constants.ROUNDING] = 0
    with np.errstate(divide="ignore"):
        odds = float(own - logsumexp(log_masses, b=absent))

    # The models without it may lack weaker sources too, whose evidence is not its own.
    counts = np.array([len(models[k].sources) for k in numbers])
    alone = np.array([models[x.number].conditionals[x.index].evidence for x in members])
    shares = np.exp(present - logsumexp(present))
    beside = max(
        np.average(alone[same], weights=np.exp(present[same] - present[same].max()))
        for same in counts == np.unique(counts)[:, None]
    )

    by_clustering: dict[Clusters, Array] = {}
    for (_, _, clusters, lobe), share in zip(members, shares / chances, strict=True):
        both = share * np.array(lobe[:2])
        by_clustering[clusters] = by_clustering.get(clusters, 0) + both
    weights, mirrored = (
        sum(space.on_sources(x, both[k]) for x, both in by_clustering.items())
        for k in range(2)
    )
    typical, evidence = members[shares.argmax()], min(odds, float(beside))
    chance = float(np.exp(present[~twins | (evidence > 0)]).sum())
    return Pooled(evidence, weights, mirrored, chance, models[typical.number], typical.index)
