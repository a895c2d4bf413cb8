"""From an evoked response to corrected p-values over its sources."""

from ._operator import ECDMTLOperator, apply_ecdmtl, make_ecdmtl, read_ecdmtl
from ._power import apply_ecdmtl_power

__all__ = [
    "ECDMTLOperator",
    "apply_ecdmtl",
    "apply_ecdmtl_power",
    "make_ecdmtl",
    "read_ecdmtl",
]
