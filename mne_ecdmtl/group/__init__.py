"""From many people's responses to the sources that they share."""

from ..result._result import ECDMTLGroupResult, GroupFocus, GroupTrack
from ._study import apply_ecdmtl_group

__all__ = ["ECDMTLGroupResult", "GroupFocus", "GroupTrack", "apply_ecdmtl_group"]
