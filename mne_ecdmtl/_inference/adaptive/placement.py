"""Where a source lies, and the chance that a detection is too far from it."""

import numpy as np
from scipy.special import expit, ndtr

from ..._types import Array
from .findings import Placement
from .geometry import Geometry

_CONFIDENCE = 0.95
_N_CENTERS, _N_LIKELY, _N_BINS = 200, 600, 400
_EDGE, _TIGHT = 15, 0.02
# Widening a detection costs this much more than its risk, so that the level is spent
# on finding more sources rather than on drawing those found larger.
_COST_OF_WIDTH = 40.0


def place(weights: Array, absent: float, geometry: Geometry, delta: float) -> Placement:
    """Summarise a source's chances over the sources.

    ``absent`` is the chance that it is not there at all.
    """
    peak = _center(weights, geometry, delta)
    distances = geometry.distances(np.array([peak]))[0]
    reached = np.isfinite(distances)
    step = max(delta / 80, distances[reached].max() / (8 * _N_BINS), 1e-30)
    masses = np.bincount(
        np.rint(distances[reached] / step).astype(int), weights[reached]
    )
    bins = np.flatnonzero(masses > 1e-300)
    jitter = max(geometry.jitter, 1e-3 * step)

    def chance_beyond(radii: Array) -> Array:
        margins = bins * step - radii[:, None] - (0 if geometry.jitter else step / 2)
        chances: Array = ndtr(margins / jitter) @ masses[bins] + weights[~reached].sum()
        return chances

    ball = np.flatnonzero(distances <= delta)
    ball = ball[np.argsort(distances[ball], kind="stable")]
    risks = absent + (1 - absent) * chance_beyond(delta - distances[ball])
    # Rounding must not let a source overtake an equally distant one.
    risks = np.maximum.accumulate(risks)
    low, high = 0.0, bins.max() * step + 4 * jitter
    for _ in range(10):
        middle = (low + high) / 2
        outside = chance_beyond(np.array([middle]))[0] > 1 - _CONFIDENCE
        low, high = (middle, high) if outside else (low, middle)
    high += 0 if geometry.jitter else step / 2
    region = np.flatnonzero(distances <= high)
    return Placement(peak, high, region, ball, np.clip(risks, 1e-300, 1))


def joint_risks(placements: list[Placement], doubts: list[float]) -> list[Array]:
    """Return, for each possible detection, the risk of the whole map up to it.

    Detections enter the map in a fixed order, and the sources' risks add up. No
    source enters before its p-value for existing, in ``doubts``.
    """
    keys = [
        np.maximum(each.risks[0] + _COST_OF_WIDTH * (each.risks - each.risks[0]), doubt)
        for each, doubt in zip(placements, doubts, strict=True)
    ]
    steps = [np.diff(each.risks, prepend=0) for each in placements]
    all_keys = np.concatenate([[], *keys])
    order = np.argsort(all_keys, kind="stable")
    totals = np.cumsum(np.concatenate([[], *steps])[order]).clip(1e-300, 1)
    return [totals[all_keys[order].searchsorted(key, "right") - 1] for key in keys]


def _center(weights: Array, geometry: Geometry, delta: float) -> int:
    """Return the source around which the chances are most tightly gathered.

    Between two likely places, that can be one which is not likely itself.
    """
    n_likely = min(_N_LIKELY, len(weights))
    likely = np.argpartition(-weights, n_likely - 1)[:n_likely]
    likely = likely[np.argsort(-weights[likely], kind="stable")]
    reach = geometry.distances_between(likely[:_N_CENTERS], likely) / max(delta, 1e-30)
    beyond = expit((reach - 1) * _EDGE)
    return int(
        likely[np.argmin((beyond + _TIGHT * np.minimum(reach, 1)) @ weights[likely])]
    )
