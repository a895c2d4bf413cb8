"""Step 6: a source's posterior over the sources, and the region that holds it.

The data tell where a source lies among the sensors. The brain's own place among them is
off by a Gaussian shift, which no data reveal. It is one head for all sources and
windows, so they share the size of that shift. They do not share its direction, since a
head is turned and misshapen too.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._solvers.dense import largest, transform
from ..._types import Array
from .. import constants
from .clusters import Clusters, Geometry, with_unit_power
from .likelihood import Selected, scan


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


def temperatures(evidences: Array, tail_inflation: float, shifted: bool) -> Array:
    """Return what each source's evidence is divided by, to give its posterior.

    A forward's error is in proportion to the signal: to a source's own, and to that of
    the stronger ones, which are cancelled only as well as the forward is right. Either
    changes the log likelihood by its product with the source's own amplitude.
    ``shifted`` says whether a head's error will be added to the posterior.
    """
    evidences = np.maximum(evidences, 0)
    as_strong = (evidences >= evidences[:, None]) @ evidences
    base = constants.BASE_TEMPERATURE if shifted else 1
    base *= max(tail_inflation / constants.TAIL_INFLATION, 1)
    return np.asarray(base + constants.TEMPERING * np.sqrt(evidences * as_strong))


def posterior(
    source: Selected,
    clusters: Clusters,
    fields: Array,
    whitener: Array | None,
    temperature: float,
) -> Array:
    """Weigh each source by its cluster's evidence, and likely ones by their own too.

    A cluster allows for a wrong fold, and a source's own fields are sharper.
    """
    evidences = source.evidences[clusters.labels]
    weights = special.softmax(evidences / temperature)
    likely = largest(evidences, constants.N_SAMPLED)
    own = np.ascontiguousarray(fields[likely].swapaxes(0, 1))
    if whitener is not None:
        own = with_unit_power(transform(own, whitener))
    both = (evidences[likely] + scan(source.likelihoods, own).evidences) / 2
    refined = special.softmax(both / temperature)
    weights[likely] = refined * weights[likely].sum()
    return np.asarray(weights)


def locate(
    weights: Array, geometry: Geometry, tolerance: Tolerance, absent: float = 0
) -> Location:
    """Summarise a posterior; ``absent`` is the chance that there is no source."""
    delta, head_error = tolerance
    peak = _medoid(weights, geometry, delta)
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


def _medoid(weights: Array, geometry: Geometry, delta: float) -> int:
    """Return the source of least expected squared distance, capped at delta."""
    likely = largest(weights, constants.N_SAMPLED)
    centers = np.sort(largest(weights[: geometry.n_mapped], constants.N_SAMPLED // 2))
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
    """The law of a source's distance from its peak, once the head has shifted."""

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
        while high - low > constants.RIDGE * self._farthest / 2:
            radii = np.linspace(low, high, constants.N_STEPS + 2)
            beyond = self.chance_beyond(radii) @ head_shifts()[1] > chance
            last = min(int(beyond.sum()), len(radii) - 1)
            low, high = radii[max(last - 1, 0)], radii[last]
        return float(high)
