"""Each person's or trial's value at a design's foci: by group, or along a covariate."""

from itertools import product
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._prepare.regression import is_grouping
from .._types import Array
from ..result._design import ECDMTLDesignResult, EffectFocus, format_effect
from ._common import Z_95, title_of

_N_COLUMNS, _LETTERS = 3, 70
# In inches, and in the distance between two groups.
_PANEL, _JITTER = (4.3, 3.3), 0.15


def draw_effects(result: ECDMTLDesignResult, foci: list[EffectFocus]) -> Figure:
    """Give each focus a panel of its rows' values."""
    n_columns = min(len(foci), _N_COLUMNS)
    n_rows = -(-len(foci) // n_columns)
    size = _PANEL[0] * n_columns + 0.5, _PANEL[1] * n_rows + 0.3
    figure = plt.figure(figsize=size, layout="constrained")
    groups, covariate = _layout(result)
    others = [name for name in result.design if name not in result.tested]
    for index, focus in enumerate(foci, 1):
        ax, values = figure.add_subplot(n_rows, n_columns, index), 1e9 * focus.adjusted
        if covariate is None:
            _draw_groups(ax, values, groups)
        else:
            _draw_slopes(ax, np.array(result.design[covariate]), values, groups)
            ax.set_xlabel(covariate, parse_math=False)
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=0)
        effect = f"{focus.direction}, {format_effect(focus)} nA·m"
        title = "\n".join([*title_of(focus), effect])
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
        ax.set_ylabel(f"Moment at {round(1000 * focus.effect_time)} ms (nA·m)")
        ax.spines[["top", "right"]].set_visible(False)
    remarks = ["Bars: mean and 95 % interval."] * (covariate is None)
    remarks += [f"Adjusted for {', '.join(others)}."] * bool(others)
    # Matplotlib's own wrapping reads a column's name as mathematics.
    remark = fill(" ".join(remarks), _LETTERS * n_columns)
    figure.supxlabel(remark, fontsize="small", parse_math=False)
    return figure


def _layout(result: ECDMTLDesignResult) -> tuple[dict[str, Array], str | None]:
    """Return the rows of each group by its name, and the column to draw them along."""
    splits: list[dict[str, Any]] = []
    covariate = None
    for name in result.tested:
        column = np.array(values := result.design[name])
        if is_grouping(values):
            form = "{1}" if isinstance(values[0], str) else "{0} = {1:g}"
            splits.append(
                {form.format(name, x): column == x for x in np.unique(column)}
            )
        elif covariate is None:
            covariate = name
        else:
            high = column > (middle := np.median(column))
            splits.append({f"{name} ≤ {middle:g}": ~high, f"{name} > {middle:g}": high})
    everyone = np.ones(len(result.weights), bool)
    cells = {
        ", ".join(name for name, _ in cell): np.all([everyone, *dict(cell).values()], 0)
        for cell in product(*(split.items() for split in splits))
    }
    return {name: rows for name, rows in cells.items() if rows.any()}, covariate


def _draw_groups(ax: Axes, values: Array, groups: dict[str, Array]) -> None:
    for index, rows in enumerate(groups.values()):
        own = values[rows]
        places = index + np.linspace(-_JITTER, _JITTER, len(own))
        _draw_points(ax, places, own, index)
        error = own.std() / np.sqrt(max(len(own) - 1, 1))
        ax.errorbar(index + 2 * _JITTER, own.mean(), Z_95 * error, fmt="s", color="k")
    names = [f"{name}\nn = {rows.sum()}".strip() for name, rows in groups.items()]
    ax.set_xticks(range(len(groups)), names, parse_math=False)
    ax.set_xlim(-0.6, len(groups) - 0.3)


def _draw_slopes(
    ax: Axes, along: Array, values: Array, groups: dict[str, Array]
) -> None:
    for index, rows in enumerate(groups.values()):
        places, own = along[rows], values[rows]
        _draw_points(ax, places, own, index)
        if np.ptp(places):
            line = np.polynomial.Polynomial.fit(places, own, 1)
            ax.plot(*line.linspace(2), color=f"C{index}")
    if len(groups) > 1:
        # Matplotlib would hide a label that starts with an underscore.
        legend = ax.legend(ax.collections, [" "] * len(groups), fontsize="small")
        for text, name in zip(legend.get_texts(), groups, strict=True):
            text.set(text=name, parse_math=False)


def _draw_points(ax: Axes, places: Array, values: Array, index: int) -> None:
    size = np.clip(1000 / len(values), 5, 24)
    ax.scatter(places, values, size, f"C{index}", alpha=0.75, linewidths=0)
