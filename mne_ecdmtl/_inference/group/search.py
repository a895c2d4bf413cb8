"""The sources that people share in one window, found one after another."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, softmax

from ..._types import Array
from ..adaptive.findings import Placement
from ..adaptive.geometry import Geometry
from ..adaptive.placement import Tolerance, place
from .conjunction import (
    chance_of_fewer,
    log_evidence,
    log_evidence_of_fewer,
    memberships,
)
from .sites import SCATTER, Sites

_MAX_PICKS = 24
# A wrong forward splits a source alike in everyone: picks this close are one source.
_SAME_SOURCE, _NEIGHBOURHOOD = 3 * SCATTER, 4 * SCATTER
# Errors that all people share, such as a template's, do not shrink with their number:
# a place is never known better than from this many people. Of the variance of a head's
# error, this share is common to a laboratory, and the rest is each person's own.
_INDEPENDENT_PEOPLE, _COMMON = 5.0, 0.5
# Tempering leaves the peak this much log evidence, lest the whole cortex be likely.
_LEAST_PEAK = 15.0
# A detection ends where the chance of too few people has grown by this much.
_MOST_DOUBT = 0.05
_LEAST_RATIO = 1e-3


class Shared(NamedTuple):
    """A source that people share."""

    log_p: float  # that it exists, corrected over sources but not over windows
    placement: Placement
    weights: Array  # the chance that it is at each source of its region
    evidence: Array  # each person's log Bayes factor


class _Look(NamedTuple):
    """The evidence at every site, and the best of them."""

    ratios: Array  # (n_people, n_sites)
    scan: Array  # the group's log evidence
    site: int
    away: Array  # each site's distance from the best
    members: Array  # the chance that each person has a source there


class Search:
    """Takes the best supported site, explains it away, and looks again.

    ``before`` and ``after`` hold each person's chance of a source at each site,
    without the data and with them.
    """

    def __init__(
        self,
        sites: Sites,
        geometry: Geometry,
        before: Array,
        min_people: int,
        tolerance: Tolerance,
    ) -> None:
        self._sites, self._geometry, self._min_people = sites, geometry, min_people
        self._delta, head_error = tolerance
        self._common, self._own = head_error * np.sqrt([_COMMON, 1 - _COMMON])
        self._cover, self._slack = sites.cover(before)
        self._prior = np.bincount(sites.labels) / len(sites.labels)

    def run(self, after: Array) -> tuple[list[Shared], Array]:
        """Return a window's sources, and the log evidence at each source."""
        picks: list[_Look] = []
        left = after
        look = first = self._look(after)
        for _ in range(_MAX_PICKS):
            if logsumexp(look.scan, b=self._prior) <= 0:
                break
            if all(each.away[look.site] > _SAME_SOURCE for each in picks):
                picks.append(look)
            left = _explain_away(left, look)
            look = self._look(left)
        found = [
            self._describe(after, pick, [x for x in picks if x is not pick])
            for pick in picks
        ]
        return found, first.scan[self._sites.labels]

    def _look(self, after: Array, allowed: Array | bool = True) -> _Look:
        ratios = (self._sites.blur(after) + self._slack) / self._cover
        scan = np.where(allowed, log_evidence(ratios, self._min_people), -np.inf)
        site, positions = int(scan.argmax()), self._sites.positions
        away = np.linalg.norm(positions - positions[site], axis=1)
        members = memberships(ratios[:, site], self._min_people)
        return _Look(ratios, scan, site, away, members)

    def _describe(self, after: Array, pick: _Look, others: list[_Look]) -> Shared:
        """Test and place a source, with only the others explained away."""
        after = reduce(_explain_away, others, after)
        nearest = np.min([each.away for each in (pick, *others)], axis=0)
        look = self._look(after, pick.away == nearest)
        near = look.away <= _NEIGHBOURHOOD
        prior = self._prior[near]
        fewer = log_evidence_of_fewer(look.ratios[:, near], prior, self._min_people)
        # This ratio of likelihoods is an e-value, and so its inverse is a p-value.
        log_p = min(fewer - float(logsumexp(look.scan[near], b=prior)), 0)

        tempering = min(
            look.members.sum() / _INDEPENDENT_PEOPLE, look.scan.max() / _LEAST_PEAK
        )
        weights = softmax(look.scan[self._sites.labels] / max(tempering, 1))
        absent, reach = self._reach(after, look, near)
        placement = place(
            weights, absent, self._geometry, Tolerance(reach, self._common)
        )
        evidence = np.log(look.ratios[:, look.site].clip(_LEAST_RATIO), dtype=float)
        return Shared(log_p, placement, weights[placement.region], evidence)

    def _reach(self, after: Array, look: _Look, near: Array) -> tuple[float, float]:
        """Return the chance of too few people at the best site, and how far it holds.

        People's sources scatter, so this is less than ``delta``.
        """
        positions, away = self._sites.positions, look.away
        own = after[:, near] * np.exp(-((away[near] / SCATTER) ** 2) / 2)
        own /= own.sum(axis=1, keepdims=True).clip(1e-30)
        ball = np.argsort(away)[: np.count_nonzero(away <= self._delta)]
        margins = self._delta - cdist(positions[near], positions[ball])
        within = own @ ndtr(margins / max(self._own, 1e-30))
        doubts = chance_of_fewer(look.members[:, None] * within, self._min_people)
        doubted = away[ball][doubts > doubts[0] + _MOST_DOUBT]
        return min(float(doubts[0]), 1), float(doubted.min(initial=self._delta))


def _explain_away(after: Array, pick: _Look) -> Array:
    """Take from each member the one source's worth of chance nearest to a pick."""
    order = np.argsort(pick.away)
    totals = np.cumsum(after[:, order], axis=1)
    beyond = np.diff(np.maximum(totals - 1, 0), axis=1, prepend=0)
    left = after.copy()
    left[:, order] += pick.members[:, None] * (beyond - after[:, order])
    return left.clip(0)
