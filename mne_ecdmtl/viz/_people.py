"""Each person's part in each focus; under a design over epochs, each trial's."""

from html import escape
from itertools import product
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from .._docs import fill_doc
from .._prepare.columns import is_grouping
from .._types import Array, PathLike
from ..result._layout import html_table
from ..result._result import ECDMTLResult
from ..result._rows import EffectFocus, GroupFocus
from ..result._tables import format_effect
from ._common import (
    Z_95,
    add_title,
    check_result,
    foci_of,
    name_some,
    say_why_empty,
    title_of,
)

_MOST_FOCI = 6
_N_COLUMNS, _LETTERS = 3, 70
# In inches, and in the distance between two groups.
_PANEL, _JITTER = (4.3, 3.3), 0.15


@fill_doc
def plot_people(
    result: ECDMTLResult,
    *,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw each person's part in the six most significant foci.

    For a population, a point is a person's moment, by group or against the covariate,
    less what the design's other columns explain. A design over epochs has a point for
    each trial. For a group, bars give each person's amplitude and evidence. That is a
    log Bayes factor: above 0, it speaks for a source in that person.

    Parameters
    ----------
    result : ECDMTLResult
        The result of a population, of a design or of a group.
    {alpha, subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with the most significant focus first.
    """
    check_result(result)
    if not (result.people or result.has_effects):
        raise ValueError(
            "plot_people needs the result of a group or of a design, and this is one "
            "person's. Use plot_time_course for its amplitudes."
        )
    every: list[Any] = foci_of(result, alpha, subjects_dir)
    if not (shown := every[:_MOST_FOCI]):
        figure = plt.figure(figsize=(7, 2.3), layout="constrained")
        say_why_empty(figure.add_subplot(xticks=[]), result, alpha)
    elif result.has_effects:
        figure = _draw_effects(result, shown)
    else:
        figure = _draw_shares(result.people, shown)
    add_title(figure, result, name_some(len(shown), len(every), "foci"))
    plt_show(show)
    return figure


def _draw_shares(people: list[str], foci: list[GroupFocus]) -> Figure:
    size = np.clip(0.4 * len(people) + 2, 7, 14), 1.7 * len(foci) + 0.6
    figure = plt.figure(figsize=size, layout="constrained")
    for index, focus in enumerate(foci):
        for column, (heading, values) in enumerate(_figures(focus, False).items()):
            ax = figure.add_subplot(len(foci), 2, 2 * index + column + 1)
            ax.bar(np.arange(len(people)), values, color=f"C{index}")
            ax.axhline(0, color="k", linewidth=0.6)
            names = people if index == len(foci) - 1 else [""] * len(people)
            ax.set_xticks(range(len(people)), names, rotation=90, parse_math=False)
            ax.set(ylabel=heading, xlim=(-0.7, len(people) - 0.3))
            ax.tick_params(labelsize="small")
            ax.spines[["top", "right"]].set_visible(False)
            if column == 0:
                title = ", ".join(title_of(focus))
                ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    figure.align_ylabels()
    return figure


def _draw_effects(result: ECDMTLResult, foci: list[EffectFocus]) -> Figure:
    """Give each focus a panel of its rows' values."""
    n_columns = min(len(foci), _N_COLUMNS)
    n_rows = -(-len(foci) // n_columns)
    size = _PANEL[0] * n_columns + 0.5, _PANEL[1] * n_rows + 0.3
    figure = plt.figure(figsize=size, layout="constrained")
    groups, covariate = _layout(result, len(foci[0].values))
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


def _layout(result: ECDMTLResult, count: int) -> tuple[dict[str, Array], str | None]:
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
    everyone = np.ones(count, bool)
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


def people_html(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None
) -> str:
    """Give each focus a folded table of its people; one person's result has none."""
    people, parts = result.people, []
    # A column of the design can have any name, even that of another column here.
    design = {f"Design: {k}": x for k, x in result.design.items()}
    for focus in foci_of(result, alpha, subjects_dir) if people else []:
        cells = {"Person": people}
        for name, own in _figures(focus, result.has_effects).items():
            cells[name] = [f"{x:.3g}" for x in own]
        for name, values in design.items():
            cells[name] = [x if isinstance(x, str) else f"{x:g}" for x in values]
        rows = [
            dict(zip(cells, x, strict=True)) for x in zip(*cells.values(), strict=True)
        ]
        summary = f"<summary>{escape(', '.join(title_of(focus)))}</summary>"
        parts.append(f"<details>{summary}{html_table(rows)}</details>")
    return "".join(parts)


def _figures(focus: Any, has_effect: bool) -> dict[str, Array]:
    """Return each person's figures at a focus, by their heading."""
    if has_effect:
        moments = {"Moment (nA·m)": focus.values, "Adjusted (nA·m)": focus.adjusted}
        return {heading: 1e9 * values for heading, values in moments.items()}
    amplitudes = 1e9 * np.asarray(focus.amplitudes)
    return {"Log Bayes factor": focus.evidence, "Amplitude (nA·m)": amplitudes}
