"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._prepare.sources import Sources
from ..result import ECDMTLResult

# Not in any colour map used for data, so that it shows on all of them.
TRUTH_COLOR = "#008a2e"
OUTLINE: dict[str, Any] = {"colors": TRUTH_COLOR, "linewidths": 0.8}


def check_result(result: Any) -> None:
    """Refuse the plain p-value estimate, which is easily passed instead."""
    if not isinstance(result, ECDMTLResult):
        raise TypeError(
            f"result must be an ECDMTLResult, got {type(result).__name__}. Get one "
            "with stc, result = apply_ecdmtl(..., return_result=True)."
        )


def method_name(result: ECDMTLResult) -> str:
    """Return the paper's name for the settings that were used."""
    if result.diagnostics["settings"]["n_bootstraps"] > 1:
        return "ecd-MTLasso"
    clustered = result.diagnostics["cluster_sizes"].max() > 1
    return "cd-MTLasso" if clustered else "d-MTLasso"


def write_across(ax: Axes, text: str) -> None:
    """Say in the middle of a panel why it is empty."""
    ax.text(0.5, 0.5, typeset(text), ha="center", va="center", transform=ax.transAxes)


def source_spacing(sources: Sources, chosen: np.ndarray) -> float:
    """Return the usual distance between neighbouring sources, in metres."""
    lengths = sources.graph[np.flatnonzero(chosen)].data
    return float(np.median(lengths)) if len(lengths) else 0.005


def typeset(text: str) -> str:
    """Use the signs that figures can show and some terminals cannot."""
    return text.replace("<=", "≤").replace(">=", "≥")
