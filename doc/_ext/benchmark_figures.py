"""The figures of the validation page."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure


def draw_signal_levels(calibration: dict[str, Any], paper: dict[str, Any]) -> Figure:
    """Draw errors and power against the number of trials, for both procedures."""
    procedures = {
        "default": {n: calibration[f"signal: nave {n}"] for n in (0.3, 1, 8, 55, 400)},
        "published": {
            1: paper["ecd-MTLasso, nave 1"],
            55: paper["ecd-MTLasso"],
            400: paper["ecd-MTLasso, nave 400"],
        },
    }
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    errors, found = figure.subplots(1, 2, sharex=True)
    for name, cells in procedures.items():
        rate, low, high = np.transpose([cell["40 mm 0.1"] for cell in cells.values()])
        bars = rate - low, high - rate
        errors.errorbar(list(cells), rate, bars, marker="o", capsize=3, label=name)
        found.plot(list(cells), [cell["found 0.1"] for cell in cells.values()], "o-")
    errors.axhline(0.1, color="gray", linestyle="--", label="level")
    errors.set(xscale="log", xlabel="nave", ylabel="δ-FWER at 40 mm")
    found.set(xlabel="nave", ylabel="Share of patches found", ylim=(0, 1))
    errors.legend()
    return figure


def draw_precision(paper: dict[str, Any]) -> Figure:
    """Draw each method's mean δ-precision against its recall."""
    methods = "d-MTLasso AR0", "d-MTLasso AR1", "cd-MTLasso", "ecd-MTLasso", "default"
    curves = {name: (paper[name]["precision"], paper[name]["AP"]) for name in methods}
    default = paper["default"]
    curves["sLORETA"] = default["sLORETA precision"], default["sLORETA AP"]
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, (precision, average) in curves.items():
        axes.plot(
            np.arange(1, 11) / 10, precision, ".-", label=f"{name} ({average:.2f})"
        )
    axes.set(xlabel="Recall", ylabel="δ-precision at 20 mm", ylim=(0, 1.02))
    figure.legend(loc="outside right upper", title="Method (δ-AP)")
    return figure


def draw_correlations(histograms: dict[str, Any]) -> Figure:
    """Draw the correlations between gains, before and after clustering."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    nearest, pairs = figure.subplots(1, 2)
    edges = np.linspace(0, 1, 41)
    for name, level in histograms.items():
        label = f"{name}, mean {level['mean']:.2f}"
        nearest.stairs(level["neighbours"], edges, label=label)
        pairs.stairs(level["pairs"], edges)
    nearest.set(xlabel="Largest |correlation| with a neighbour", ylabel="Density")
    nearest.set_xlim(0.5, 1)
    pairs.set(xlabel="|Correlation| of all pairs", yscale="log")
    nearest.legend(loc="upper left")
    return figure
