"""Corrected p-value maps for MEG and EEG source imaging."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "ECDMTLGroupResult",
    "ECDMTLOperator",
    "ECDMTLPopulationResult",
    "ECDMTLResult",
    "ECDMTLasso",
    "apply_ecdmtl",
    "apply_ecdmtl_group",
    "apply_ecdmtl_population",
    "apply_ecdmtl_power",
    "make_ecdmtl",
    "read_ecdmtl",
]
__version__: str

# Everything loads on first use, so that the command can answer Ctrl-C at once.
_EXPORTS = {
    "baselines": (),
    "datasets": (),
    "estimator": ("ECDMTLasso",),
    "group": ("apply_ecdmtl_group", "apply_ecdmtl_population"),
    "inverse": (
        "ECDMTLOperator",
        "apply_ecdmtl",
        "apply_ecdmtl_power",
        "make_ecdmtl",
        "read_ecdmtl",
    ),
    "metrics": (),
    "result": ("ECDMTLGroupResult", "ECDMTLPopulationResult", "ECDMTLResult"),
    "simulation": (),
    "viz": (),
}

if TYPE_CHECKING:
    from . import baselines as baselines
    from . import datasets as datasets
    from . import estimator as estimator
    from . import group as group
    from . import inverse as inverse
    from . import metrics as metrics
    from . import result as result
    from . import simulation as simulation
    from . import viz as viz
    from .estimator import ECDMTLasso
    from .group import apply_ecdmtl_group, apply_ecdmtl_population
    from .inverse import (
        ECDMTLOperator,
        apply_ecdmtl,
        apply_ecdmtl_power,
        make_ecdmtl,
        read_ecdmtl,
    )
    from .result import ECDMTLGroupResult, ECDMTLPopulationResult, ECDMTLResult
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("mne-ecdmtl")
        if name in _EXPORTS:
            return import_module(f".{name}", __name__)
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_EXPORTS, "__version__"})
