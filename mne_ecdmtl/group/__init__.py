"""From many people's responses to the sources that they share, or to an effect."""

from ..result._design import ECDMTLPopulationResult
from ..result._result import ECDMTLGroupResult, GroupFocus, GroupTrack
from ._population import apply_ecdmtl_population
from ._study import apply_ecdmtl_group

__all__ = [
    "ECDMTLGroupResult",
    "ECDMTLPopulationResult",
    "GroupFocus",
    "GroupTrack",
    "apply_ecdmtl_group",
    "apply_ecdmtl_population",
]
