"""Corrected p-value maps for MEG and EEG source imaging."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType

from .estimator import ECDMTLasso
from .inverse import ECDMTLOperator, apply_ecdmtl, make_ecdmtl, read_ecdmtl
from .result import ECDMTLResult

__all__ = [
    "ECDMTLOperator",
    "ECDMTLResult",
    "ECDMTLasso",
    "apply_ecdmtl",
    "make_ecdmtl",
    "read_ecdmtl",
]
__version__ = version("mne-ecdmtl")


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use: plotting libraries are slow to import.
    if name in ("baselines", "datasets", "metrics", "simulation", "viz"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
