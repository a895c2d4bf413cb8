"""What each person of a group adds to each focus."""

from html import escape
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from .._docs import fill_doc
from .._types import Array, PathLike
from ..result._levels import format_p, format_span, nothing_passed
from ..result._result import ECDMTLResult
from ..result._tables import html_table
from ._common import check_result, describe, foci_of, write_across

_MOST_FOCI = 6
_HEADINGS = ("Log Bayes factor", "Amplitude (nA·m)")


class _Shares(NamedTuple):
    title: str
    values: Array  # (2, n_people): the evidence, and the amplitude in nA·m


@fill_doc
def plot_people(
    result: ECDMTLResult,
    *,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw each person's evidence and amplitude, for a group's six best foci.

    The evidence is a log Bayes factor: above 0, it speaks for a source in that person.

    Parameters
    ----------
    result : ECDMTLResult
        The result of a group.
    {alpha, subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        One row a focus, the most significant first, and one bar a person.
    """
    check_result(result)
    if not (people := _people(result)):
        raise ValueError(
            "plot_people needs the result of a group, and this is one person's. Use "
            "plot_time_course for its amplitudes."
        )
    every = _shares(result, alpha, subjects_dir)
    shown = every[:_MOST_FOCI]
    size = np.clip(0.4 * len(people) + 2, 7, 14), 1.7 * max(len(shown), 1) + 0.6
    figure = plt.figure(figsize=size, layout="constrained")
    if not shown:
        write_across(figure.add_subplot(xticks=[], yticks=[]), nothing_passed(alpha))
    for index, shares in enumerate(shown):
        for column, values in enumerate(shares.values):
            ax = figure.add_subplot(len(shown), 2, 2 * index + column + 1)
            ax.bar(np.arange(len(people)), values, color=f"C{index}")
            ax.axhline(0, color="k", linewidth=0.6)
            names = people if index == len(shown) - 1 else [""] * len(people)
            ax.set_xticks(range(len(people)), names, rotation=90, parse_math=False)
            ax.set(ylabel=_HEADINGS[column], xlim=(-0.7, len(people) - 0.3))
            ax.tick_params(labelsize="small")
            ax.spines[["top", "right"]].set_visible(False)
            if column == 0:
                title = ax.set_title(shares.title, loc="left", fontsize="medium")
                title.set_parse_math(False)
    if len(every) > len(shown):
        figure.suptitle(f"The {len(shown)} most significant of {len(every)} foci")
    figure.align_ylabels()
    plt_show(show)
    return figure


def people_html(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None
) -> str:
    """Give each focus a folded table of its people; one person's result has none."""
    people = _people(result)
    parts = []
    for title, values in _shares(result, alpha, subjects_dir) if people else []:
        rows = [
            {"Person": name}
            | {key: f"{x:.3g}" for key, x in zip(_HEADINGS, pair, strict=True)}
            for name, pair in zip(people, values.T, strict=True)
        ]
        summary = f"<summary>{escape(title)}</summary>"
        parts.append(f"<details>{summary}{html_table(rows)}</details>")
    return "".join(parts)


def _people(result: ECDMTLResult) -> list[str]:
    return [str(name) for name in getattr(result, "people", ())]


def _shares(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None
) -> list[_Shares]:
    return [
        _Shares(
            f"{describe(focus)}, {format_span(focus.tmin, focus.tmax)}, "
            f"p = {format_p(focus.neg_log10)}",
            np.array([focus.evidence, 1e9 * np.asarray(focus.amplitudes)]),
        )
        for focus in foci_of(result, alpha, subjects_dir)
        if hasattr(focus, "evidence") and hasattr(focus, "amplitudes")
    ]
