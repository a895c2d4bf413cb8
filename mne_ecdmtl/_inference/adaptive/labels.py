"""Tests of labels that were chosen beforehand. The map does not depend on them.

A label gets the two tests that a vertex gets. A source must exist, but the search for
it covers only the label. And it must be very unlikely to lie over delta from the label.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from ..._types import Array
from .clusters import Clusters, Geometry
from .likelihood import log_mean
from .location import Tolerance, head_shifts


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
        limits = tolerance.delta - tolerance.head_error * head_shifts()[0]
        counts = len(order) - self.distances[order].searchsorted(limits, "right")
        totals = np.r_[0, np.cumsum(posterior[order[::-1]], dtype=float)]
        outside = totals[np.count_nonzero(self.distances)] + 1e-300
        inside = counts.clip(1) * posterior[self.members].mean(dtype=float)
        return np.where(limits < 0, 1, (totals[counts] + 1e-300) / (outside + inside))


class Suspect(NamedTuple):
    """A source that a label may hold, with the others cancelled."""

    evidences: Array  # in each cluster
    posterior: Array
    # In a population, the log p for the people's agreement, within some clusters.
    agreed: Callable[[Array], float] | None = None


def weigh_labels(
    hypotheses: Sequence[Hypothesis],
    sources: Iterable[Suspect],
    clusters: Clusters,
    existence: Callable[[int, float], float],
    tolerance: Tolerance,
) -> list[Claim]:
    """Return each label's best claim, among the sources that one clustering allows.

    ``existence`` gives a log p for a label's index and its evidence.
    """
    claims = [Claim()] * len(hypotheses)
    priors = [each.prior(clusters.labels) for each in hypotheses]
    for evidences, posterior, by_people in sources:
        for index, (touched, shares) in enumerate(priors):
            if (log_p := existence(index, log_mean(evidences[touched], shares))) < 0:
                log_p = max(log_p, by_people(touched)) if by_people else log_p
                own = Claim(log_p, hypotheses[index].risks(posterior, tolerance))
                claims[index] = min(claims[index], own, key=lambda each: each.worse)
    return claims


def agreed(by_model: list[list[Claim]], quorum: int) -> list[Claim]:
    """Give each label the claim that a quorum of the clusterings match or better."""
    return [
        sorted(claims, key=lambda each: each.worse)[quorum - 1]
        for claims in zip(*by_model, strict=True)
    ]


def best_of_pieces(parts: Sequence[Sequence[Claim]], costs: Array) -> list[Claim]:
    """Give each label its best claim in a long window, or in any of its pieces."""
    paid = [
        [x._replace(log_p=min(x.log_p + cost, 0)) for x in part]
        for part, cost in zip(parts, costs, strict=True)
    ]
    return [min(own, key=lambda each: each.worse) for own in zip(*paid, strict=True)]


def label_log_p(windows: Sequence[Sequence[Claim]]) -> Array:
    """Return log p-values, (n_labels, n_windows), corrected over both.

    Claims are made from the surest on. Given the size of the head's shift, their risks
    add up, as those of a map's detections do.
    """
    bonferroni, chances = np.log(len(windows)), head_shifts()[1]
    claims = [
        x._replace(log_p=min(x.log_p + bonferroni, 0)) for own in windows for x in own
    ]
    keys = np.array([each.worse for each in claims])
    order = np.argsort(keys, kind="stable")
    risks = np.reshape([x.risks + 0 * chances for x in claims], (-1, len(chances)))
    totals = (np.cumsum(risks[order], axis=0).clip(max=1) @ chances).clip(1e-300, 1)
    by_risk = np.log(totals[keys[order].searchsorted(keys, "right") - 1])
    log_p = np.maximum([each.log_p for each in claims], by_risk)
    return np.asarray(log_p.reshape(len(windows), -1).T)
