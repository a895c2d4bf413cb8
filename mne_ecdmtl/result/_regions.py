"""Regions: the connected sets of a map's detections."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._prepare.sources import Sources
from .._types import Array
from ._levels import detected
from ._rows import Region


def find_regions(
    sources: Sources,
    log_p: Array,
    alpha: float,
    describe: Callable[[int, int, float], dict[str, Any]],
) -> list[Region]:
    """List each window's regions; ``describe`` takes a window, a peak and its log p."""
    regions = []
    for window, passed in enumerate(detected(log_p, alpha).T):
        for members in _components(sources, passed):
            peak = _peak(members, log_p[:, window], sources.positions)
            place = describe(window, peak, log_p[peak, window])
            regions.append(Region(**place, sources=members, size=len(members)))
    return regions


def _components(sources: Sources, passed: Array) -> list[Array]:
    rows = np.flatnonzero(passed)
    count, labels = connected_components(sources.graph[rows][:, rows], directed=False)
    return [rows[labels == label] for label in range(count)]


def _peak(members: Array, log_p: Array, positions: Array) -> int:
    """Return the most central of the best sources: nodewise, a cluster's all tie."""
    best = members[log_p[members] == log_p[members].min()]
    offsets = positions[best] - positions[best].mean(axis=0)
    return int(best[np.linalg.norm(offsets, axis=1).argmin()])
