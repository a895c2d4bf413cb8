"""What each person adds to each focus."""

from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from .._docs import fill_doc
from .._types import Array, PathLike
from ..result._design import ECDMTLDesignResult, EffectFocus
from ..result._levels import nothing_passed
from ..result._result import ECDMTLResult, GroupFocus
from ..result._tables import html_table
from ._common import check_result, foci_of, title_of, write_across
from ._effects import draw_effects

_MOST_FOCI = 6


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
    if not (_people(result) or isinstance(result, ECDMTLDesignResult)):
        raise ValueError(
            "plot_people needs the result of a group or of a design, and this is one "
            "person's. Use plot_time_course for its amplitudes."
        )
    every: list[Any] = foci_of(result, alpha, subjects_dir)
    if not (shown := every[:_MOST_FOCI]):
        figure = plt.figure(figsize=(7, 2.3), layout="constrained")
        write_across(figure.add_subplot(xticks=[], yticks=[]), nothing_passed(alpha))
    elif isinstance(result, ECDMTLDesignResult):
        figure = draw_effects(result, shown)
    else:
        figure = _draw_shares(_people(result), shown)
    if len(every) > len(shown):
        figure.suptitle(f"The {len(shown)} most significant of {len(every)} foci")
    plt_show(show)
    return figure


def _draw_shares(people: list[str], foci: list[GroupFocus]) -> Figure:
    size = np.clip(0.4 * len(people) + 2, 7, 14), 1.7 * len(foci) + 0.6
    figure = plt.figure(figsize=size, layout="constrained")
    for index, focus in enumerate(foci):
        for column, (heading, values) in enumerate(_figures(focus).items()):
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


def people_html(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None
) -> str:
    """Give each focus a folded table of its people; one person's result has none."""
    people, parts = _people(result), []
    # A column of the design can have any name, even that of another column here.
    design = {f"Design: {k}": x for k, x in getattr(result, "design", {}).items()}
    for focus in foci_of(result, alpha, subjects_dir) if people else []:
        cells = {k: [f"{x:.3g}" for x in own] for k, own in _figures(focus).items()}
        cells = {"Person": people} | cells
        for name, values in design.items():
            cells[name] = [x if isinstance(x, str) else f"{x:g}" for x in values]
        rows = [
            dict(zip(cells, x, strict=True)) for x in zip(*cells.values(), strict=True)
        ]
        summary = f"<summary>{escape(', '.join(title_of(focus)))}</summary>"
        parts.append(f"<details>{summary}{html_table(rows)}</details>")
    return "".join(parts)


def _people(result: ECDMTLResult) -> list[str]:
    return [str(name) for name in getattr(result, "people", ())]


def _figures(focus: Any) -> dict[str, Array]:
    """Return each person's figures at a focus, by their heading."""
    if isinstance(focus, EffectFocus):
        moments = {"Moment (nA·m)": focus.values, "Adjusted (nA·m)": focus.adjusted}
        return {heading: 1e9 * values for heading, values in moments.items()}
    amplitudes = 1e9 * np.asarray(focus.amplitudes)
    return {"Log Bayes factor": focus.evidence, "Amplitude (nA·m)": amplitudes}
