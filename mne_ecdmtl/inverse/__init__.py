"""From an evoked response to corrected p-values over its sources."""

from ._functions import apply_ecdmtl, make_ecdmtl, read_ecdmtl
from ._operator import ECDMTLOperator

__all__ = ["ECDMTLOperator", "apply_ecdmtl", "make_ecdmtl", "read_ecdmtl"]
