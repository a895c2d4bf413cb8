"""Step 7: a source's posterior over the sources, and the region that holds it.

The data tell where a source lies among the sensors. The brain's own place among them is
off by a Gaussian shift, which no data reveal. It is one head for all sources and
windows, so they share the size of that shift. They do not share its direction, since a
head is turned and misshapen too.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._solvers.dense import largest
from ..._types import Array
from .. import constants
from .clusters import Geometry


class Tolerance(NamedTuple):
    """How far a detection may be from its source, and how far off the head may be."""

    delta: float
    head_error: float = 0  # the standard deviation along each of three axes


class Location(NamedTuple):
    """A source's best position, its confidence ball, and its possible detections."""

    peak: int
    radius: float
    region: Array  # the sources in the confidence ball
    weights: Array  # the posterior at each of them
    ball: Array  # the sources within delta of the peak, the nearest first
    # The chance that any of ``ball`` so far is over delta from it, for each size that
    # the head's error may have: (len(ball), n_sizes).
    risks: Array
    posterior: Array  # over all sources


def locate(
    weights: Array,
    geometry: Geometry,
    tolerance: Tolerance,
    absent: float = 0,
    peak: int | None = None,
) -> Location:
    """Summarise a posterior around a ``peak``, by default its own best place.

    ``absent`` is the chance that there is no source.
    """
    delta, head_error = tolerance
    peak = _medoid(weights, geometry, delta) if peak is None else peak
    distances = geometry.distances([peak])[0]
    order = np.argsort(distances, kind="stable")
    away = _Distance(distances[order], weights[order], head_error)
    ball = order[: np.count_nonzero(distances <= delta)]
    ball = ball[ball < geometry.n_mapped]
    risks = absent + (1 - absent) * away.chance_beyond(delta - distances[ball])
    risks = np.maximum.accumulate(risks).clip(1e-300, 1)
    radius = away.upper_quantile(constants.LEVEL)
    region = np.flatnonzero(distances[: geometry.n_mapped] <= radius)
    return Location(peak, radius, region, weights[region], ball, risks, weights)


def joint_risks(
    risks: Sequence[Array], pvalues: Sequence[float], owners: Array
) -> list[Array]:
    """Return, for each possible claim, the risk of all claims up to it.

    ``risks`` has a detection's claims, (n_claims, n_sizes), each of which includes the
    one before. They enter in a fixed order, and none before its p-value for existing.
    Given the size of the head's shift, the risks of different ``owners`` add up. One
    source is misplaced only once, so it pays for its worst detection alone.
    """
    if not len(risks):
        return []
    chances = head_shifts()[1]
    # Rounding must not let a detection enter before an equally distant one.
    alone = [np.maximum.accumulate(each @ chances) for each in risks]
    keys = [
        np.maximum(own[0] + constants.WIDTH_COST * (own - own[0]), pvalue)
        for own, pvalue in zip(alone, pvalues, strict=True)
    ]
    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys, kind="stable")
    steps = np.vstack(risks)[order]
    owners = np.repeat(owners, [len(each) for each in risks])[order]
    for own in owners == np.unique(owners)[:, None]:
        steps[own] = np.diff(np.maximum.accumulate(steps[own]), axis=0, prepend=0)
    totals = (np.cumsum(steps, axis=0).clip(max=1) @ chances).clip(1e-300, 1)
    return [totals[all_keys[order].searchsorted(key, "right") - 1] for key in keys]


def _medoid(weights: Array, geometry: Geometry, delta: float) -> int:
    """Return the source of least expected squared distance, capped at delta."""
    likely = largest(weights, constants.N_LIKELY)
    centers = np.sort(largest(weights[: geometry.n_mapped], constants.N_LIKELY // 2))
    losses = np.minimum(geometry.distances(centers, likely), max(delta, 1e-30)) ** 2
    return int(centers[np.argmin(losses @ weights[likely])])


def head_shifts() -> tuple[Array, Array]:
    """Return a shift's possible sizes, in standard deviations, and their chances."""
    return _chi_quadrature(constants.SHIFT_STEP, constants.MAX_SHIFT)


@cache
def _chi_quadrature(step: float, stop: float) -> tuple[Array, Array]:
    edges = np.arange(0, stop, step)
    return edges + step / 2, -np.diff(special.chdtrc(3, edges**2), append=0)


class _Distance:
    """The distribution of a source's distance from its peak, if the head shifts."""

    def __init__(self, distances: Array, weights: Array, head_error: float) -> None:
        """Take the distances of the places that it may have, in rising order."""
        self._distances, self._shifts = distances, head_error * head_shifts()[0]
        finite = np.where(np.isfinite(distances), distances, 0)
        terms = (
            weights,
            weights * finite,
            weights / np.where(finite > 0, finite, np.inf),
        )
        # Summed from the far end, so that a small tail keeps its digits.
        self._tails = np.zeros((3, len(weights) + 1))
        self._tails[:, :-1] = np.cumsum(np.fliplr(terms), axis=1)[:, ::-1]
        self._farthest = finite.max() + self._shifts[-1]

    def chance_beyond(self, radii: Array) -> Array:
        """Return the chance of lying beyond each radius, (len(radii), n_sizes).

        At a distance ``d``, a shift ``m`` in any direction ends beyond ``r`` with the
        chance ``((d + m)² - r²) / (4 d m)``, if that lies between 0 and 1.
        """
        r, m = radii[:, None], self._shifts
        inner, outer = (
            self._tails[:, self._distances.searchsorted(edge, "right")]
            for edge in (np.abs(r - m), r + m)
        )
        if not m.any():
            return np.asarray(outer[0])
        mass, by_distance, by_inverse = inner - outer
        partly = mass / 2 + (by_distance + (m**2 - r**2) * by_inverse) / (4 * m)
        return np.asarray(outer[0] + partly.clip(0, mass) + (m > r) * (1 - inner[0]))

    def upper_quantile(self, chance: float) -> float:
        """Return the least radius that misses the source with at most this chance."""
        low, high = 0.0, self._farthest
        while high - low > constants.PRECISION * self._farthest / 2:
            radii = np.linspace(low, high, constants.N_STEPS + 2)
            beyond = self.chance_beyond(radii) @ head_shifts()[1] > chance
            last = min(int(beyond.sum()), len(radii) - 1)
            low, high = radii[max(last - 1, 0)], radii[last]
        return float(high)
