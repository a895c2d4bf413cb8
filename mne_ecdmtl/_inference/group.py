"""The statistics of a group, from where each person may have a source.

A person's ratio weighs "a source near here, and any others" against "any others". The
others may be anywhere, so the ratio is bounded, however strong the response. The
group's test is one of partial conjunction: that at least ``min_people`` have a source.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from .._types import Array
from . import constants
from .adaptive.clusters import Geometry
from .adaptive.courses import Course
from .adaptive.detections import Detection
from .adaptive.labels import Claim, Hypothesis
from .adaptive.location import Tolerance, locate
from .adaptive.pvalues import Maps, WindowTest, make_maps
from .parallel import one_blas_thread
from .sites import Chances, Sites, closeness, reach


def infer_group(
    sites: Sites,
    geometry: Geometry,
    chances: Sequence[Chances],
    window_log_p: Array,
    min_people: int,
    tolerance: Tolerance,
    labels: Sequence[Array] = (),
) -> Maps:
    """Find and test the sources that people share in each window, and the labels.

    ``window_log_p`` is (n_people, n_windows), and not corrected over the windows. The
    ``tolerance`` is that of :func:`group_tolerance`.
    """
    before = np.array([each.before for each in chances])
    search = _Search(sites, geometry, before, min_people, tolerance)
    hypotheses = [Hypothesis.around(each, geometry) for each in labels]
    windows = []
    with one_blas_thread():
        for index, log_p in enumerate(window_log_p.T):
            after = np.array([x.after[index] for x in chances])
            found, scan, claims = search.run(after, hypotheses)
            ranking = 0.5 + np.arctan(scan / np.log(len(scan) + 1)) / np.pi
            widespread = response_log_p(log_p, min_people)
            windows.append(WindowTest(found, widespread, ranking, claims=claims))
    return make_maps(windows, geometry)


def group_tolerance(tolerance: Tolerance) -> Tolerance:
    """Keep the half of a head error's variance that a laboratory's people share."""
    return tolerance._replace(head_error=tolerance.head_error / 2**0.5)


class _SiteScan(NamedTuple):
    """The evidence at every site, and the best of them."""

    ratios: Array  # (n_people, n_sites)
    evidences: Array  # the group's
    site: int
    away: Array  # each site's distance from the best
    members: Array  # the chance that each person has a source there


class _Search:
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
        self._delta, self._head_error = tolerance
        self._cover, self._slack = sites.cover(before)
        self._prior = np.bincount(sites.labels) / len(sites.labels)

    def run(
        self, after: Array, hypotheses: list[Hypothesis]
    ) -> tuple[list[Detection], Array, list[Claim]]:
        """Return a window's sources, each source's log evidence, and labels' claims."""
        picks: list[_SiteScan] = []
        left = after
        best = first = self._scan(after)
        for _ in range(constants.MAX_SHARED):
            if special.logsumexp(best.evidences, b=self._prior) <= 0:
                break
            # A wrong forward splits a source alike in everyone.
            if all(each.away[best.site] > reach() for each in picks):
                picks.append(best)
            left = _explain_away(left, best)
            best = self._scan(left)
        alone = [self._isolate(after, pick, picks) for pick in picks]
        found = [self._describe(*each) for each in alone]
        # A label can also hold a source that is too faint for the whole cortex.
        claims = self._weigh_labels([*alone, (left, best)], hypotheses)
        return found, first.evidences[self._sites.labels], claims

    def _scan(self, after: Array, allowed: Array | bool = True) -> _SiteScan:
        ratios = (self._sites.blur(after) + self._slack) / self._cover
        scan = np.where(allowed, log_evidence(ratios, self._min_people), -np.inf)
        site, positions = int(scan.argmax()), self._sites.positions
        away = np.linalg.norm(positions - positions[site], axis=1)
        members = memberships(ratios[:, site], self._min_people)
        return _SiteScan(ratios, scan, site, away, members)

    def _isolate(
        self, after: Array, pick: _SiteScan, picks: list[_SiteScan]
    ) -> tuple[Array, _SiteScan]:
        """Scan again around a source, with only the others explained away."""
        after = reduce(_explain_away, [x for x in picks if x is not pick], after)
        nearest = np.min([each.away for each in picks], axis=0)
        return after, self._scan(after, pick.away == nearest)

    def _describe(self, after: Array, best: _SiteScan) -> Detection:
        """Test and place a source."""
        near = best.away <= reach()
        weights, tolerance, absent = self._place(after, best)
        location = locate(weights, self._geometry, tolerance, absent)
        evidence = np.log(best.ratios[:, best.site].clip(constants.RIDGE), dtype=float)
        log_p = self._existence(best, near, self._prior[near])
        return Detection(log_p, location, evidence=evidence)

    def _weigh_labels(
        self, sources: list[tuple[Array, _SiteScan]], hypotheses: list[Hypothesis]
    ) -> list[Claim]:
        """Return each label's best claim, among some sources."""
        claims = [Claim()] * len(hypotheses)
        for after, best in sources if hypotheses else ():
            weights, tolerance, absent = self._place(after, best)
            for index, each in enumerate(hypotheses):
                log_p = self._existence(best, *each.prior(self._sites.labels))
                if (log_p := log_p + np.log(len(hypotheses))) < 0:
                    risks = each.risks(weights, tolerance)
                    own = Claim(log_p, absent + (1 - absent) * risks)
                    claims[index] = min(claims[index], own, key=lambda x: x.worse)
        return claims

    def _existence(self, scan: _SiteScan, sites: Array, prior: Array) -> float:
        """Return the log p that enough people have a source at one of some sites."""
        fewer = log_evidence_of_fewer(scan.ratios[:, sites], prior, self._min_people)
        # This ratio of likelihoods is an e-value, and so its inverse is a p-value.
        return min(fewer - float(special.logsumexp(scan.evidences[sites], b=prior)), 0)

    def _place(self, after: Array, best: _SiteScan) -> tuple[Array, Tolerance, float]:
        """Return a source's posterior, its tolerance, and the chance of too few."""
        # Tempering must leave the peak enough evidence to outweigh the whole cortex.
        labels = self._sites.labels
        temperature = min(
            best.members.sum() / constants.INDEPENDENT_PEOPLE,
            best.evidences.max() / np.log(len(labels) / constants.TEMPERED_REST),
        )
        weights = special.softmax(best.evidences[labels] / max(temperature, 1))
        absent, extent = self._extent(after, best, best.away <= reach())
        return weights, Tolerance(extent, self._head_error), absent

    def _extent(
        self, after: Array, best: _SiteScan, near: Array
    ) -> tuple[float, float]:
        """Return the chance of too few people at the best site, and how far it holds.

        People's sources scatter, so this is less than ``delta``.
        """
        positions, away = self._sites.positions, best.away
        own = after[:, near] * closeness(away[near])
        own /= own.sum(axis=1, keepdims=True).clip(1e-30)
        ball = np.argsort(away)[: np.count_nonzero(away <= self._delta)]
        margins = self._delta - cdist(positions[near], positions[ball])
        within = own @ special.ndtr(margins / max(self._head_error, 1e-30))
        risks = chance_of_fewer(best.members[:, None] * within, self._min_people)
        too_far = away[ball][risks > risks[0] + constants.ADDED_RISK]
        return min(float(risks[0]), 1), float(too_far.min(initial=self._delta))


def _explain_away(after: Array, pick: _SiteScan) -> Array:
    """Take from each member the one source's worth of chance nearest to a pick."""
    order = np.argsort(pick.away)
    totals = np.cumsum(after[:, order], axis=1)
    beyond = np.diff(np.maximum(totals - 1, 0), axis=1, prepend=0)
    left = after.copy()
    left[:, order] += pick.members[:, None] * (beyond - after[:, order])
    return left.clip(0)


def log_evidence(ratios: Array, min_people: int) -> Array:
    """Return each site's log Bayes factor, from ratios (n_people, n_sites)."""
    by_share = _log_products(ratios, _shares(len(ratios), min_people))
    averaged: Array = special.logsumexp(by_share, axis=0) - np.log(len(by_share))
    return averaged


def log_evidence_of_fewer(ratios: Array, prior: Array, min_people: int) -> float:
    """Return the best log Bayes factor for a source in under ``min_people``.

    It is averaged over who they are, and summed over the sites with their ``prior``.
    """
    sums = _log_subset_sums(np.log(ratios.clip(1e-30), dtype=float), min_people)
    counts, n_people = np.arange(min_people), len(ratios)
    log_subsets = -np.log(n_people + 1) - special.betaln(
        counts + 1, n_people - counts + 1
    )
    return max(float(np.max(special.logsumexp(sums, 1, prior) - log_subsets)), 0.0)


def memberships(ratios: Array, min_people: int) -> Array:
    """Return the chance that each person responds, from their ratios at one site."""
    shares = _shares(len(ratios), min_people)
    odds = np.outer(shares / (1 - shares), ratios)
    chances: Array = special.softmax(_log_products(ratios, shares)) @ (
        odds / (1 + odds)
    )
    return chances


def chance_of_fewer(chances: Array, min_people: int) -> Array:
    """Return the chance of under ``min_people`` events, in each column of chances."""
    chances = chances.clip(1e-30, 1 - 1e-9)
    sums = _log_subset_sums(special.logit(chances), min_people)
    total: Array = special.logsumexp(sums, axis=0) + np.log1p(-chances).sum(axis=0)
    return np.exp(total)


def response_log_p(log_p: Array, min_people: int) -> float:
    """Test that at least ``min_people`` respond at all, from each one's log p."""
    chance, spared = constants.FALSE_RESPONSE, min_people - 1
    responding = np.sum(log_p <= 2 * np.log(chance))
    return float(
        stats.binom.logsf(responding - spared - 1, len(log_p) - spared, chance)
    )


def pool_courses(
    people: Sequence[Course], own: Array, shown: Array, min_people: int
) -> tuple[Course, Array, Array]:
    """Return the mean of the people's courses, and their signed courses and axes.

    Folds differ, so those who have a source of their ``own`` are signed to agree in the
    samples ``shown``. That would make a response of the others' noise, so these are
    signed by their orientations.
    """
    parts = list(zip(*people, strict=True))[:-2]
    axes, courses, errors, goodness, log_p = map(np.array, parts)
    signs, during = np.ones(len(people)), courses[:, shown]
    sizes = np.linalg.norm(during, axis=1).clip(1e-300)
    if own.any():
        agreement = np.linalg.svd(during[own] / sizes[own, None], False).U[:, 0]
        signs[own] = np.where(agreement < 0, -1, 1)
        weighted = (signs * sizes)[own, None] * axes[own]
        main = np.linalg.svd(weighted, False).Vh[0]
        main *= np.sign(main @ weighted.sum(axis=0)) or 1
    else:
        main = np.linalg.svd(axes.T @ during, False).U[:, 0]
    signs[~own] = np.where(axes[~own] @ main < 0, -1, 1)
    mean = signs @ courses / len(people)
    flip = np.sign(mean[np.abs(mean).argmax()]) or 1
    axes, courses = flip * signs[:, None] * axes, flip * signs[:, None] * courses
    # Few people can agree by chance, better than their noise allows.
    variance = np.maximum(courses.var(axis=0, ddof=1), np.mean(errors**2, axis=0))
    # Simes's test of all but the first ``min_people - 1`` is a partial conjunction.
    later = np.sort(log_p, axis=0)[min_people - 1 :]
    costs = np.log(len(later) / np.arange(1, len(later) + 1))
    pooled = Course(
        flip * main,
        flip * mean,
        np.sqrt(variance / len(people)),
        goodness.mean(axis=0),
        np.min(later + costs[:, None], axis=0),
    )
    return pooled, courses, axes


def _shares(n_people: int, min_people: int) -> Array:
    """Return the nodes of a uniform prior on the share of people who respond."""
    least, count = min_people / (n_people + 1), constants.N_SHARES
    return np.asarray(least + (1 - least) * (np.arange(count) + 0.5) / count)


def _log_products(ratios: Array, shares: Array) -> Array:
    terms = (np.log1p(float(share) * (ratios - 1)) for share in shares)
    return np.array([each.sum(axis=0, dtype=float) for each in terms])


def _log_subset_sums(logs: Array, n_sizes: int) -> Array:
    """Sum the products of every 0, 1, 2... of the people, all in logarithms."""
    sums = np.full((n_sizes, logs.shape[1]), -np.inf)
    sums[0] = 0
    for person in logs:
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + person)
    return sums
