"""Step 7: the sources that the models of several clusterings agree on."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import constants
from .clusters import Geometry
from .likelihood import Selected


class Candidate(NamedTuple):
    """A source, as one clustering sees it or as they all do together."""

    evidence: float
    weights: Array  # its posterior over the sources, if it is there
    selected: Selected  # in the most typical of the models

    @property
    def peak(self) -> int:
        """The posterior's mode."""
        return int(self.weights.argmax())


def aggregate(
    models: list[list[Candidate]], geometry: Geometry, gamma_min: float
) -> list[Candidate]:
    """Return the sources that a quorum of the models find, the strongest first.

    A source gets the median of their evidence, and the mean posterior of the quorum
    that agrees best.
    """
    quorum = count_quorum(len(models), gamma_min)
    matches = (each for each in _match(models, geometry) if len(each) >= quorum)
    return _merge_neighbours([_pool(each, quorum) for each in matches], geometry)


def _pool(members: list[Candidate], quorum: int) -> Candidate:
    evidence = float(np.median([each.evidence for each in members]))
    # A faint twin of a source lies as typically, but its model cancels the source.
    least = evidence - abs(evidence) / 2
    typical = next(each for each in members if each.evidence >= least)
    weights = np.mean([each.weights for each in members[:quorum]], axis=0)
    return Candidate(evidence, weights, typical.selected)


def count_quorum(n_models: int, gamma_min: float) -> int:
    """Return how many models must agree; ``gamma_min`` can ask for a larger share."""
    share = min(max(gamma_min, constants.QUORUM), 1)
    return int(np.ceil(share * n_models - constants.ROUNDING))


def _merge_neighbours(sources: list[Candidate], geometry: Geometry) -> list[Candidate]:
    """Let a source take in the weaker ones within its reach, and be less well placed.

    A wrong forward, or a large patch, splits a strong source in two.
    """
    kept: list[Candidate] = []
    reaches: list[Array] = []
    for each in sorted(sources, key=lambda each: -each.evidence):
        peak = each.peak
        host = next((k for k, reach in enumerate(reaches) if reach[peak]), None)
        if host is None:
            kept.append(each)
            reach = constants.N_SIGMA * geometry.extent_of(peak)
            reaches.append(geometry.distances([peak])[0] < reach)
        elif each.evidence > 0:
            weights = kept[host].evidence * kept[host].weights
            weights += each.evidence * each.weights * reaches[host]
            kept[host] = kept[host]._replace(weights=weights / weights.sum())
    return kept


def _match(models: list[list[Candidate]], geometry: Geometry) -> list[list[Candidate]]:
    """Match the models' sources by place, at most one a model for each source.

    The most typical of a source's matches comes first.
    """
    sources = [each for model in models for each in model]
    if not sources:
        return []
    owners = np.repeat(np.arange(len(models)), [len(model) for model in models])
    away = geometry.distances([each.peak for each in sources]) / geometry.reach
    around = np.exp(-(away**2) / 2)
    overlaps = around @ np.transpose([each.weights for each in sources])
    overlaps[overlaps < constants.LEVEL] = 0
    np.fill_diagonal(overlaps, np.maximum(overlaps.diagonal(), constants.LEVEL))
    free, groups = np.ones(len(sources), bool), []
    belongs = owners == np.arange(len(models))[:, None]
    while free.any():
        # (seed, clustering, source): what each free source would gather.
        offers = overlaps[:, None] * (free & belongs)
        seed = int(np.argmax(free * offers.max(axis=2).sum(axis=1)))
        closeness, chosen = offers[seed].max(axis=1), offers[seed].argmax(axis=1)
        chosen = chosen[np.argsort(-closeness)[: np.count_nonzero(closeness)]]
        free[chosen] = False
        groups.append([sources[each] for each in chosen])
    return groups
