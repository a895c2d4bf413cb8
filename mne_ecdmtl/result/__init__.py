"""The outcome of the method, and its tables."""

from ._foci import Focus, FocusTable, Track, TrackTable
from ._regions import Region, RegionTable
from ._result import ECDMTLResult

__all__ = [
    "ECDMTLResult",
    "Focus",
    "FocusTable",
    "Region",
    "RegionTable",
    "Track",
    "TrackTable",
]
