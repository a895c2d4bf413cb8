"""The figure of ``paper.py``, drawn from its saved results."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..harness.store import load_results
from ..harness.verdicts import Summary

# Where each run's curves are read: in millimetres, and in percent.
ERRORS, DELTAS, RECALLS = range(0, 45, 5), range(10, 70, 10), range(10, 110, 10)
_FILE = Path(__file__).parents[2] / "doc" / "_static" / "paper.png"
_COLORS = {
    "sLORETA": "#777777",
    "d-MTLasso, AR0": "#E69F00",
    "d-MTLasso": "#D55E00",
    "cd-MTLasso": "#56B4E9",
    "ecd-MTLasso": "#0072B2",
    "default": "#009E73",
}


def draw(names: Sequence[str]) -> None:
    """Write the figure, if all of these cells have results."""
    cells = load_results("paper")
    if not cells.keys() >= set(names):
        return
    figure = Figure((10, 6.6), layout="constrained")
    (one, six, ranking), (straight, along, smaller) = figure.subplots(2, 3)
    for ax, title in ((one, "1 sample"), (six, "6 samples")):
        _plot(ax, cells, title, "peak within", ERRORS)
        ax.set(title=f"One dipole, {title}", xlabel="Localisation error (mm)")
        ax.set_ylabel("Runs within it (%)")

    _plot(ranking, cells, "55 trials", "precision,", RECALLS)
    rival = {"sLORETA: 55 trials": cells["default: 55 trials"]}
    _plot(ranking, rival, "55 trials", "sLORETA precision,", RECALLS)
    ranking.set(title="Three patches: ranking", xlabel="Recall (%)")
    ranking.set_ylabel("δ-precision at 20 mm (%)")

    for ax, kind, way, title in (
        (straight, "55 trials", "straight", "In a straight line"),
        (along, "55 trials", "along the cortex", "Along the cortex"),
        (smaller, "penalty 0.005", "along the cortex", "The same, penalty 0.005"),
    ):
        _plot(ax, cells, kind, f"errs {way},", DELTAS)
        ax.axhline(5, color="black", linestyle=":", linewidth=1)
        ax.set(title=title, xlabel="δ (mm)", ylabel="δ-FWER at level 0.05 (%)")
    figure.legend(
        *ranking.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(_COLORS),
        frameon=False,
    )
    figure.savefig(_FILE, dpi=100)


def _plot(
    ax: Axes, cells: dict[str, Summary], kind: str, key: str, grid: range
) -> None:
    for method, color in _COLORS.items():
        if cell := cells.get(f"{method}: {kind}"):
            shares = np.array([cell[f"{key} {x}"] for x in grid])
            ax.plot(grid, 100 * shares, ".-", color=color, label=method)
    ax.set_ylim(-3, 103)
    ax.spines[["top", "right"]].set_visible(False)
