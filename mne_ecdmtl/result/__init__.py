"""The outcome of the method, and its tables."""

from ._design import ECDMTLDesignResult, EffectFocus, EffectTrack
from ._foci import Focus, FocusTable, Track, TrackTable
from ._regions import Region, RegionTable
from ._result import ECDMTLResult

__all__ = [
    "ECDMTLDesignResult",
    "ECDMTLResult",
    "EffectFocus",
    "EffectTrack",
    "Focus",
    "FocusTable",
    "Region",
    "RegionTable",
    "Track",
    "TrackTable",
]
