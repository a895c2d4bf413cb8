"""Regions: the connected sets of a map's detections, and their table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._prepare.sources import Sources
from .._types import Array
from ._levels import detected
from ._tables import Place, Table


@dataclass(frozen=True, kw_only=True)
class Region(Place):
    """Detected sources that touch, in one window: a row of :class:`RegionTable`.

    Attributes
    ----------
    window : int
        The row of the result's ``windows``.
    tmin, tmax : float
        The window's limits, in seconds.
    space : str
        ``"cortex"``, or the name of the volume.
    hemi : str
        ``"lh"`` or ``"rh"``; in a volume, the peak's side.
    name : str
        The peak's label in ``aparc``, or in ``aseg`` for a volume; empty if unknown.
    vertex : int
        The peak's vertex number in its surface or volume.
    position : tuple of float
        The peak in the MRI (surface RAS) frame, in metres.
    mni : tuple of float | None
        The peak in MNI space, in millimetres, if known.
    pvalue : float
        The corrected p at the peak.
    neg_log10 : float
        The same as -log10 p, which cannot underflow.
    peak : int
        The peak, as a row of an estimate.
    sources : ndarray of int
        All sources, as rows of an estimate.
    size : int
        Their number.
    """

    size: int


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


class RegionTable(Table[Region]):
    """A sequence of :class:`Region` that prints as a table.

    Get one from :meth:`ECDMTLResult.regions`. The rows go by window, and within a
    window the most significant comes first.

    Attributes
    ----------
    notes : list of str
        What the data show and the map cannot: sources and responses that are
        present, but not placed.
    """

    _nouns = ("region", "regions")
    _own_fields = ("size",)

    def _own_cells(self, row: Region) -> dict[str, str]:
        return {"Sources": str(row.size)}
