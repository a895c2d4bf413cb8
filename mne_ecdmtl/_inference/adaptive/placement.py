"""Where a source lies, and the chance that a detection is too far from it.

The data tell where a source lies among the sensors. The brain's own place among them is
off by a Gaussian shift, which no data reveal. It is one head for all sources and
windows, so they share the size of that shift. They do not share its direction, since a
head is turned and misshapen too.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit

from ..._types import Array
from .findings import Placement
from .geometry import Geometry

CONFIDENCE = 0.95
_N_CENTERS, _N_LIKELY = 200, 600
_EDGE, _TIGHT = 15, 0.02
# Widening a detection costs this much more than its risk, so that the level is spent
# on finding more sources rather than on drawing those found larger.
_COST_OF_WIDTH = 40.0
# The sizes of the shift, in standard deviations along an axis, and their chances.
_SIZES = np.arange(0.125, 10, 0.25)
SHIFT_CHANCES = -np.diff(stats.chi.sf([*(_SIZES - 0.125), np.inf], 3))


class Tolerance(NamedTuple):
    """How far a detection may be from its source, and how far off the head may be."""

    delta: float
    head_error: float = 0  # the standard deviation along each of three axes


def place(
    weights: Array, absent: float, geometry: Geometry, tolerance: Tolerance
) -> Placement:
    """Summarise a source's chances over the sources.

    ``absent`` is the chance that it is not there at all.
    """
    delta, head_error = tolerance
    peak = _center(weights, geometry, delta)
    distances = geometry.distances(np.array([peak]))[0]
    order = np.argsort(distances, kind="stable")
    away = _Distance(distances[order], weights[order], head_error)
    ball = order[: np.count_nonzero(distances <= delta)]
    ball = ball[ball < geometry.n_mapped]
    risks = absent + (1 - absent) * away.chance_beyond(delta - distances[ball])
    risks = np.maximum.accumulate(risks).clip(1e-300, 1)
    radius = away.quantile(CONFIDENCE)
    region = np.flatnonzero(distances[: geometry.n_mapped] <= radius)
    return Placement(peak, radius, region, ball, risks)


def joint_risks(placements: list[Placement], doubts: list[float]) -> list[Array]:
    """Return, for each possible detection, the risk of the whole map up to it.

    Detections enter the map in a fixed order. Given the size of the head's shift, the
    sources' risks add up. No source enters before its p-value for existing, in
    ``doubts``.
    """
    if not placements:
        return []
    # Rounding must not let a detection enter before an equally distant one.
    alone = [np.maximum.accumulate(x.risks @ SHIFT_CHANCES) for x in placements]
    keys = [
        np.maximum(risks[0] + _COST_OF_WIDTH * (risks - risks[0]), doubt)
        for risks, doubt in zip(alone, doubts, strict=True)
    ]
    steps = np.vstack([np.diff(x.risks, axis=0, prepend=0) for x in placements])
    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys, kind="stable")
    given_size = np.cumsum(steps[order], axis=0).clip(max=1)
    totals = (given_size @ SHIFT_CHANCES).clip(1e-300, 1)
    return [totals[all_keys[order].searchsorted(key, "right") - 1] for key in keys]


class _Distance:
    """The law of a source's distance from its peak, once the head has shifted."""

    def __init__(self, distances: Array, weights: Array, head_error: float) -> None:
        """Take the distances of the places that it may have, in rising order."""
        self._distances, self._shifts = distances, head_error * _SIZES
        near = np.where((distances > 0) & np.isfinite(distances), distances, np.nan)
        terms = np.nan_to_num([weights, weights * near, weights / near])
        # Summed from the far end, so that a small tail keeps its digits.
        self._tails = np.pad(
            np.cumsum(terms[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)]
        )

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
        chances: Array = outer[0] + partly.clip(0, mass) + (m > r) * (1 - inner[0])
        return chances

    def quantile(self, chance: float) -> float:
        """Return the least radius that holds the source with this chance."""
        reached = self._distances[np.isfinite(self._distances)]
        low, high = 0.0, reached[-1] + self._shifts[-1]
        for _ in range(3):
            radii = np.linspace(low, high, 17)
            beyond = self.chance_beyond(radii) @ SHIFT_CHANCES > 1 - chance
            last = min(int(beyond.sum()), len(radii) - 1)
            low, high = radii[max(last - 1, 0)], radii[last]
        return float(high)


def _center(weights: Array, geometry: Geometry, delta: float) -> int:
    """Return the source around which the chances are most tightly gathered.

    Between two likely places, that can be one which is not likely itself.
    """
    likely = _most_likely(weights, _N_LIKELY)
    centers = _most_likely(weights[: geometry.n_mapped], _N_CENTERS)
    reach = geometry.distances_between(centers, likely) / max(delta, 1e-30)
    losses = expit((reach - 1) * _EDGE) + _TIGHT * np.minimum(reach, 1)
    return int(centers[np.argmin(losses @ weights[likely])])


def _most_likely(weights: Array, count: int) -> Array:
    count = min(count, len(weights))
    likely = np.argpartition(-weights, count - 1)[:count]
    return np.asarray(likely[np.argsort(-weights[likely], kind="stable")])
