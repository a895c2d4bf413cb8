"""Step 6: the sources of a window, summed over all models and clusterings.

The models' sources are matched by place. A source's evidence weighs the models that
have it against those that do not, and its posterior is the mean over the former.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, log_softmax, softmax

from ..._solvers.dense import largest, transform
from ..._types import Array
from .. import constants
from .candidates import Lobe
from .clusters import Clusters, Geometry, Space, with_unit_power
from .conditional import Source, covariances
from .likelihood import Likelihood, scan
from .models import Model


class PooledSource(NamedTuple):
    """A source, as all models together see it."""

    evidence: float  # that it exists, beside the others
    weights: Array  # its posterior over the sources, if it is there
    mirrored: Array  # the part of that which is one half of a pair
    chance: float  # that it is there, and not merely as the twin of another
    model: Model  # the likeliest that has it
    slot: int  # among that model's sources

    @property
    def source(self) -> Source:
        """What it is in that model."""
        return self.model.sources[self.slot]

    def at_most(self, evidence: float) -> Self:
        """Return it with no more than this evidence, and the chance that goes with it."""
        evidence = min(self.evidence, evidence)
        return self._replace(
            evidence=evidence, chance=min(self.chance, expit(evidence))
        )

    def alternatives(self, geometry: Geometry) -> tuple[int, ...]:
        """Return the best place of a single source and of a pair, if both fit apart."""
        mapped, paired = slice(geometry.n_mapped), self.mirrored.sum()
        parts = (self.weights - self.mirrored)[mapped], self.mirrored[mapped]
        single, half = (int(each.argmax()) for each in parts)
        apart = geometry.distances([single], np.array([half])).item() > geometry.reach
        both_fit = min(paired, 1 - paired) > constants.LEVEL
        return (single, half) if apart and both_fit else ()

    def others(self, *more: Source) -> list[Likelihood]:
        """Return that model's components without it, and with any further sources."""
        rest = [x for k, x in enumerate(self.model.sources) if k != self.slot]
        return self.model.nuisance.beside(covariances([*rest, *more])).likelihoods


class _Member(NamedTuple):
    """A lobe of one source of one model."""

    number: int  # the model's
    slot: int
    clusters: Clusters
    lobe: Lobe

    @property
    def chance(self) -> float:
        return float(self.lobe.chances.sum())


@dataclass
class _Place:
    """What the models have at about one place."""

    closeness: Array  # of each source to it, up to 1
    members: list[_Member] = field(default_factory=list)


def pool_models(
    models: list[Model], space: Space, whitener: Array | None
) -> list[PooledSource]:
    """Return the sources that any of the models has, the surest first."""
    models = sorted(models, key=lambda each: -each.log_mass)
    log_chances = log_softmax([each.log_mass for each in models])
    by_model = [
        [
            _Member(number, index, each.candidates.clusters, lobe)
            for index, each in enumerate(model.conditionals)
            for lobe in each.candidates.lobes(each.chances)
            if lobe.chances.sum() > constants.ROUNDING
        ]
        for number, model in enumerate(models)
    ]
    matches: list[_Place] = []
    for members in by_model:
        _assign(members, matches, space.geometry)
    # Of a model with k sources, each then joins one of the k surest. So a source whose
    # place differs between the models is still sure to exist.
    matches.sort(key=lambda each: -_log_odds(each.members, log_chances, 1))
    matches = [_Place(each.closeness) for each in matches]
    for members in by_model:
        likely = [x for x in members if x.chance > 1 / 2]
        _assign(likely, matches[: len(likely)], space.geometry)
        unlikely = [x for x in members if x.chance <= 1 / 2]
        _assign(unlikely, matches[len(likely) :], space.geometry)
    pooled = [
        _pool(x.members, models, log_chances, space, whitener)
        for x in matches
        if x.members
    ]
    pooled.sort(key=lambda each: -each.evidence)
    return pooled[:1] + [_beside_errors(each) for each in pooled[1:]]


def _beside_errors(source: PooledSource) -> PooledSource:
    """Allow for the heavier tail that a surer source's error gives the evidence."""
    loudest = source.model.nuisance.components[0]
    power = np.trace(np.atleast_2d(loudest.error))
    share, cost = power / (power + len(loudest.observation.data)), constants.SEARCH_COST
    # No such error looks like a mirror image.
    share *= 1 - source.mirrored.sum()
    evidence = (source.evidence + cost) / (1 + constants.ERROR_TAIL * share) - cost
    return source.at_most(float(evidence))


def _assign(members: list[_Member], matches: list[_Place], geometry: Geometry) -> None:
    """Pair a model's sources with the matches, one to one, and add any that lack.

    Two that lie far apart are still paired if nothing else is left. They are then two
    explanations of one field, and its place is doubtful.
    """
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
            matches.append(_Place(member.chance / (1 + away**2)))
        matches[partners[row]].members.append(member)


def _log_odds(members: list[_Member], log_chances: Array, of_twins: float) -> float:
    """Weigh the models that have a source against those that do not.

    A twin costs its model next to nothing, where a further source must pay for its
    moments. To be as sure, it needs greater odds, so its chance counts ``of_twins``.
    """
    present, absent = np.zeros(len(log_chances)), np.ones(len(log_chances))
    for each in members:
        present[each.number] = each.chance * of_twins**each.lobe.is_twin
        absent[each.number] = each.lobe.otherwise
    with np.errstate(divide="ignore"):
        ours, theirs = np.logaddexp.reduce(log_chances + np.log([present, absent]), 1)
    return float(ours - theirs)


def _pool(
    members: list[_Member],
    models: list[Model],
    log_chances: Array,
    space: Space,
    whitener: Array | None,
) -> PooledSource:
    numbers = [each.number for each in members]
    chances = np.array([each.chance for each in members])
    present = log_chances[numbers] + np.log(chances)
    # The models without it may lack weaker sources too, whose evidence is not its own.
    counts = np.array([len(models[k].sources) for k in numbers])
    alone = np.array([models[x.number].conditionals[x.slot].evidence for x in members])
    sizes = counts == np.unique(counts)[:, None]
    beside = max(float(alone[same] @ softmax(present[same])) for same in sizes)
    evidence = min(_log_odds(members, log_chances, 1 / constants.TWIN_COST), beside)

    shares, by_clustering = softmax(present), dict[Clusters, Array]()
    for (_, _, clusters, lobe), share in zip(members, shares / chances, strict=True):
        both = share * np.array([lobe.chances, lobe.mirrored])
        by_clustering[clusters] = by_clustering.get(clusters, 0) + both
    counted = [evidence > 0 or not each.lobe.is_twin for each in members]
    chance, (number, index, _, _) = np.exp(present) @ counted, members[shares.argmax()]

    def spread(within: Array) -> PooledSource:
        parts = [x.on_sources(own, within) for x, own in by_clustering.items()]
        weights, mirrored = np.sum(parts, axis=0)
        return PooledSource(
            evidence, weights, mirrored, float(chance), models[number], index
        )

    rough = spread(space.prior)
    if evidence <= constants.MIN_EVIDENCE:
        return rough
    # Within a cluster, the likely sources are told apart by their own fields.
    likely = largest(rough.weights, constants.N_SAMPLED)
    fields = np.ascontiguousarray(space.fields[likely].swapaxes(0, 1))
    if whitener is not None:
        fields = with_unit_power(transform(fields, whitener))
    own = scan(rough.others(), fields)
    evidences = np.full(len(space.prior), own.min())
    evidences[likely] = own
    return spread(space.prior * np.exp(evidences - own.max()).clip(1e-100))
