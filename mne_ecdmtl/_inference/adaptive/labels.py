"""Tests of labels that were chosen beforehand. The map does not depend on them.

A label gets the two tests that a vertex gets. A source must exist, but the search for
it covers only the label. And it must be very unlikely to lie over delta from the label.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from ..._types import Array
from .clusters import Geometry
from .location import Tolerance, head_shifts, joint_risks


class Claim(NamedTuple):
    """That a label holds a source, in one window."""

    log_p: float = 0  # that it exists, corrected over labels but not over windows
    risks: Array | float = 1  # that it is too far, for each size of the head's shift

    @property
    def worse(self) -> float:
        """The larger of the p-value and the mean risk."""
        return max(np.exp(self.log_p), float(np.sum(self.risks * head_shifts()[1])))


class Hypothesis(NamedTuple):
    """A label's sources, and how far each source is from it."""

    members: Array
    distances: Array

    @classmethod
    def around(cls, members: Array, geometry: Geometry) -> Self:
        """Measure in straight lines."""
        assert geometry.positions is not None
        tree = KDTree(geometry.positions[members])
        return cls(members, tree.query(geometry.positions)[0])

    def prior(self, labels: Array) -> tuple[Array, Array]:
        """Return the clusters that it touches, and the share of it that each holds."""
        touched, counts = np.unique(labels[self.members], return_counts=True)
        return touched, counts / counts.sum()

    def risks(self, posterior: Array, tolerance: Tolerance) -> Array:
        """Return the chance that a source is over delta away, for each shift's size.

        Beforehand, it is as likely to be in the label as to be that far, and each place
        between is as likely as a far one. The shift is taken to point away from the
        label, which may surround the source.
        """
        order = np.argsort(self.distances)
        shifts = tolerance.head_error * head_shifts()[0]
        limits = tolerance.delta - shifts
        counts = len(order) - self.distances[order].searchsorted(limits, "right")
        totals = np.r_[0, np.cumsum(posterior[order[::-1]], dtype=float)]
        outside = totals[np.count_nonzero(self.distances)] + 1e-300
        # From the label, a shift makes a source appear anywhere within its size.
        n_near = self.distances[order].searchsorted(shifts, "right")
        around = np.cumsum(posterior[order], dtype=float)[n_near - 1] / n_near
        inside = counts.clip(1) * np.maximum(around, around[0])
        return np.where(limits < 0, 1, (totals[counts] + 1e-300) / (outside + inside))


class CandidateSource(NamedTuple):
    """A source that a label may hold, with the others cancelled."""

    evidences: Array  # that it lies at each source
    posterior: Array
    # In a population, the log p for the people's agreement, within some sources.
    agreed: Callable[[Array], float] | None = None


def weigh_labels(
    hypotheses: Sequence[Hypothesis],
    sources: Iterable[CandidateSource],
    existence: Callable[[int, float], float],
    tolerance: Tolerance,
) -> list[Claim]:
    """Return each label's best claim, among some sources.

    ``existence`` gives a log p for a label's index and its evidence.
    """
    claims = [Claim()] * len(hypotheses)
    for evidences, posterior, by_people in sources:
        for index, each in enumerate(hypotheses):
            evidence = logsumexp(evidences[each.members], b=1 / len(each.members))
            if (log_p := existence(index, float(evidence))) < 0:
                log_p = max(log_p, by_people(each.members)) if by_people else log_p
                own = Claim(log_p, each.risks(posterior, tolerance))
                claims[index] = min(claims[index], own, key=lambda x: x.worse)
    return claims


def best_of_pieces(parts: Sequence[Sequence[Claim]], costs: Array) -> list[Claim]:
    """Give each label its best claim in a long window, or in any of its pieces."""
    paid = [
        [x._replace(log_p=min(x.log_p + cost, 0)) for x in part]
        for part, cost in zip(parts, costs, strict=True)
    ]
    return [min(own, key=lambda each: each.worse) for own in zip(*paid, strict=True)]


def label_log_p(windows: Sequence[Sequence[Claim]]) -> Array:
    """Return log p-values, (n_labels, n_windows), corrected over both.

    Their risks add up as those of a map's detections do.
    """
    bonferroni, chances = np.log(len(windows)), head_shifts()[1]
    log_p = np.minimum([[x.log_p + bonferroni for x in own] for own in windows], 0)
    risks = [np.atleast_2d(x.risks + 0 * chances) for own in windows for x in own]
    owners = np.tile(np.arange(log_p.shape[1]), len(windows))
    totals = joint_risks(risks, np.exp(log_p).ravel().tolist(), owners)
    return np.asarray(np.maximum(log_p, np.log(totals).reshape(log_p.shape)).T)
