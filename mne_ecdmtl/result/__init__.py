"""The result of a call, and its tables."""

from ._kinds import (
    ECDMTLDesignResult,
    ECDMTLGroupResult,
    ECDMTLPopulationResult,
    ECDMTLPowerResult,
)
from ._result import ECDMTLResult
from ._rows import (
    EffectFocus,
    EffectTrack,
    Focus,
    PopulationFocus,
    PopulationTrack,
    PowerFocus,
    PowerTrack,
    Region,
    Track,
)
from ._tables import FocusTable, RegionTable, TrackTable

__all__ = [
    "ECDMTLDesignResult",
    "ECDMTLGroupResult",
    "ECDMTLPopulationResult",
    "ECDMTLPowerResult",
    "ECDMTLResult",
    "EffectFocus",
    "EffectTrack",
    "Focus",
    "FocusTable",
    "PopulationFocus",
    "PopulationTrack",
    "PowerFocus",
    "PowerTrack",
    "Region",
    "RegionTable",
    "Track",
    "TrackTable",
]
