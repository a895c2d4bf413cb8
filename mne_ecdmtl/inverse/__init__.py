"""From an evoked response to corrected p-values over its sources."""

from ._operator import ECDMTLOperator, apply_ecdmtl, make_ecdmtl, read_ecdmtl

__all__ = ["ECDMTLOperator", "apply_ecdmtl", "make_ecdmtl", "read_ecdmtl"]
