"""The outcome of the method, and its tables."""

from ._design import ECDMTLDesignResult, EffectFocus, EffectTrack
from ._foci import Focus, FocusTable, Track, TrackTable
from ._power import ECDMTLPowerResult, PowerFocus
from ._regions import Region, RegionTable
from ._result import ECDMTLResult

__all__ = [
    "ECDMTLDesignResult",
    "ECDMTLPowerResult",
    "ECDMTLResult",
    "EffectFocus",
    "EffectTrack",
    "Focus",
    "FocusTable",
    "PowerFocus",
    "Region",
    "RegionTable",
    "Track",
    "TrackTable",
]
