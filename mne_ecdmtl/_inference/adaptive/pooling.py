"""Step 6: the sources of a window, summed over all models and clusterings.

The models' sources are matched by place. A source's evidence weighs the models that
have it against those that do not, and its posterior is the mean over the former.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, log_softmax, softmax

from ..._solvers.dense import largest, transform
from ..._types import Array
from .. import constants
from .candidates import Lobe
from .clusters import Clusters, Geometry, Space, with_unit_power
from .conditional import Model, Source, covariances
from .likelihood import scan
from .nuisance import Nuisance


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

    def alternatives(self, geometry: Geometry) -> tuple[int, ...]:
        """Return the best place of a single source and of a pair, if both fit apart."""
        mapped, paired = slice(geometry.n_mapped), self.mirrored.sum()
        parts = (self.weights - self.mirrored)[mapped], self.mirrored[mapped]
        single, half = (int(each.argmax()) for each in parts)
        apart = geometry.distances([single], np.array([half])).item() > geometry.reach
        both_fit = min(paired, 1 - paired) > constants.LEAST_ALTERNATIVE
        return (single, half) if apart and both_fit else ()

    def others(self, twin_in: Clusters | None, geometry: Geometry) -> Nuisance:
        """Return that model without it.

        If it is half of a pair, the other half stays, as one of the clusters given.
        """
        rest = [x for k, x in enumerate(self.model.sources) if k != self.slot]
        if twin_in and len(places := self.source.places) == 2:
            away = geometry.distances([int(self.weights.argmax())], places)[0]
            fields = twin_in.fields[:, twin_in.labels[places[away.argmax()]]]
            rest.append(self.source._replace(fields=fields.astype(float)))
        return self.model.nuisance.beside(covariances(rest))


class _Member(NamedTuple):
    """A lobe of one source of one model."""

    number: int  # the model's
    slot: int
    clusters: Clusters
    lobe: Lobe
    evidence: float  # beside the model's other sources

    @property
    def chance(self) -> float:
        return float(self.lobe.chances.sum())

    def closeness(self, match: "_Spot") -> float:
        return float(self.lobe.chances @ match.closeness[self.clusters.centers])


@dataclass
class _Spot:
    """What the models have at about one place."""

    closeness: Array  # of each source to it, up to 1
    members: list[_Member] = field(default_factory=list)


def pool_models(
    models: list[Model], space: Space, whitener: Array | None, of_people: bool = False
) -> list[PooledSource]:
    """Return the sources that any of the models has, the surest first."""
    models = sorted(models, key=lambda each: -each.log_mass)
    log_chances = log_softmax([each.log_mass for each in models])
    by_model = [
        [
            _Member(number, index, each.candidates.clusters, lobe, each.evidence)
            for index, each in enumerate(model.conditionals)
            for lobe in each.candidates.lobes(each.chances)
            if lobe.chances.sum() > constants.ROUNDING
        ]
        for number, model in enumerate(models)
    ]
    matches: list[_Spot] = []
    for members in by_model:
        _assign(members, matches, space.geometry)
    # Of a model with k sources, each then joins one of the k surest. So a source whose
    # place differs between the models is still sure to exist.
    matches.sort(key=lambda each: _doubt(each.members, log_chances))
    matches = [_Spot(each.closeness) for each in matches]
    for members in by_model:
        likely = [x for x in members if x.chance > 1 / 2]
        # A faint source far from all must not push a strong one to a lesser match.
        surest = matches[: len(likely)]
        firsts = [
            x
            for x in likely
            if x.evidence > constants.CLEAR_EVIDENCE
            or max(x.closeness(y) for y in surest) > constants.LEAST_CLOSENESS
        ]
        _assign(firsts, matches[: len(firsts)], space.geometry)
        others = [x for x in members if not any(x is y for y in firsts)]
        _assign(others, matches[len(firsts) :], space.geometry)
    pooled = [
        _pool(x.members, models, log_chances, space, whitener)
        for x in matches
        if x.members
    ]
    pooled.sort(key=lambda each: -each.evidence)
    # One head's error looks like no mirror image, but the mean of many heads' does.
    # Then only the twin of the surest source is beyond that doubt.
    return pooled[:1] + [
        _beside_errors(each, of_people and not _are_twins(each, pooled[0], space))
        for each in pooled[1:]
    ]


def _are_twins(first: PooledSource, second: PooledSource, space: Space) -> bool:
    """Say whether the likeliest model of one source has the other as its other half."""
    places, peak = first.source.places, int(second.weights.argmax())
    away = space.geometry.distances([peak], places).min(initial=np.inf)
    return len(places) == 2 and bool(away < space.geometry.reach)


def _beside_errors(source: PooledSource, is_symmetric: bool) -> PooledSource:
    """Allow for the heavier tail that a surer source's error gives the evidence."""
    loudest = source.model.nuisance.components[0]
    power = loudest.error_power
    share, cost = power / (power + len(loudest.observation.data)), constants.SEARCH_COST
    share *= 1 if is_symmetric else 1 - source.mirrored.sum()
    evidence = (source.evidence + cost) / (1 + constants.ERROR_TAIL * share) - cost
    evidence = min(float(evidence), source.evidence)
    return source._replace(
        evidence=evidence, chance=min(source.chance, expit(evidence))
    )


def _assign(members: list[_Member], matches: list[_Spot], geometry: Geometry) -> None:
    """Pair a model's sources with the matches, one to one, and add any that lack.

    Two that lie far apart are still paired if nothing else is left. They are then two
    explanations of one field, and its place is doubtful.
    """
    gains = [[x.chance + x.closeness(y) for y in matches] for x in members]
    indices, columns = linear_sum_assignment(
        np.reshape(gains, (len(members), len(matches))), maximize=True
    )
    partners = dict(zip(indices.tolist(), columns.tolist(), strict=True))
    for index, member in enumerate(members):
        if index not in partners:
            peak = member.clusters.centers[member.lobe.chances.argmax()]
            away = geometry.distances([peak])[0] / geometry.reach
            partners[index] = len(matches)
            matches.append(_Spot(member.chance / (1 + away**2)))
        matches[partners[index]].members.append(member)


def _doubt(members: list[_Member], log_chances: Array) -> float:
    """Return the share of the models that lack a source, or have it only faintly."""
    doubts = np.ones(len(log_chances))
    for each in members:
        faint = np.exp(-max(each.evidence, 0) / constants.CLEAR_EVIDENCE)
        doubts[each.number] = each.lobe.otherwise + each.chance * faint
    return float(np.exp(log_chances) @ doubts)


def _log_odds(members: list[_Member], log_chances: Array) -> float:
    """Weigh the models that have a source against those that do not.

    A twin costs its model next to nothing, where a further source must pay for its
    moments. To be as sure, it needs greater odds.
    """
    present, absent = np.zeros(len(log_chances)), np.ones(len(log_chances))
    for each in members:
        present[each.number] = each.chance / constants.TWIN_COST**each.lobe.is_twin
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
    alone = np.array([x.evidence for x in members])
    sizes = counts == np.unique(counts)[:, None]
    beside = max(float(alone[same] @ softmax(present[same])) for same in sizes)
    evidence = min(_log_odds(members, log_chances), beside)

    shares, by_clustering = softmax(present), dict[Clusters, Array]()
    for (_, _, clusters, lobe, _), share in zip(members, shares / chances, strict=True):
        both = share * np.array([lobe.chances, lobe.mirrored])
        by_clustering[clusters] = by_clustering.get(clusters, 0) + both
    counted = [evidence > 0 or not each.lobe.is_twin for each in members]
    chance, (number, index, *_) = np.exp(present) @ counted, members[shares.argmax()]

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
    likely = largest(rough.weights, constants.N_LIKELY)
    fields = np.ascontiguousarray(space.fields[likely].swapaxes(0, 1))
    if whitener is not None:
        fields = with_unit_power(transform(fields, whitener))
    others = rough.others(members[shares.argmax()].clusters, space.geometry)
    own = scan(others.likelihoods, fields)
    evidences = np.full(len(space.prior), own.min())
    evidences[likely] = own
    return spread(space.prior * np.exp(evidences - own.max()).clip(1e-100))
