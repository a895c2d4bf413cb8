"""The spectrum of each source whose band power changes, in each condition."""

from textwrap import shorten
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from .._docs import fill_doc
from .._types import PathLike
from ..result._result import ECDMTLResult
from ..result._rows import PowerFocus
from ..result._tables import format_change
from ._common import (
    add_title,
    check_result,
    foci_of,
    name_some,
    say_why_empty,
    title_of,
)

_MOST_FOCI, _N_COLUMNS, _LETTERS = 6, 3, 50
_PANEL = 4.1, 3.0  # in inches
# In Hz: the spectra reach twice the band, and at least this far.
_LEAST_REACH = 45


@fill_doc
def plot_spectra(
    result: ECDMTLResult,
    *,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw the spectra of the six most significant foci of a change of power.

    A rhythm's change shows as a gap around a peak. One that is as wide at all
    frequencies is not the band's own.

    Parameters
    ----------
    result : mne_ecdmtl.result.ECDMTLPowerResult
        The result of :func:`~mne_ecdmtl.apply_ecdmtl_power`.
    {alpha, subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with the most significant focus first, and the band shaded.
    """
    check_result(result)
    if not result.band:
        raise ValueError(
            "plot_spectra needs the result of apply_ecdmtl_power. Use plot_tracks for "
            "the sources of an evoked response."
        )
    every: list[Any] = foci_of(result, alpha, subjects_dir)
    shown = every[:_MOST_FOCI]
    n_columns = int(np.clip(len(shown), 1, _N_COLUMNS))
    n_rows = max(-(-len(shown) // n_columns), 1)
    size = _PANEL[0] * n_columns + 0.8, _PANEL[1] * n_rows + 0.7
    figure = plt.figure(figsize=size, layout="constrained")
    for index, focus in enumerate(shown, 1):
        _draw_spectra(figure.add_subplot(n_rows, n_columns, index), focus, result)
    if shown:
        lines = figure.axes[0].get_lines()
        names = [shorten(x, _LETTERS, placeholder="…") for x in shown[0].spectra]
        legend = figure.legend(
            lines, names, loc="outside lower center", ncols=n_columns + 1, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    else:
        say_why_empty(figure.add_subplot(xticks=[]), result, alpha)
    add_title(figure, result, name_some(len(shown), len(every), "foci"))
    plt_show(show)
    return figure


def _draw_spectra(ax: Axes, focus: PowerFocus, result: ECDMTLResult) -> None:
    """Give a condition a colour, and its baseline the same one in dashes."""
    assert result.band is not None
    kept = focus.frequencies <= max(2 * result.band[1], _LEAST_REACH)
    n_spans = 2 if result.baseline else 1
    for index, density in enumerate(focus.spectra.values()):
        color, style = f"C{index // n_spans}", "--" if index % n_spans else "-"
        ax.semilogy(focus.frequencies[kept], 1e18 * density[kept], style, color=color)
    ax.axvspan(*result.band, fc="#fdf0d5", zorder=0)
    place, when = title_of(focus)
    title = f"{place}\n{when}, {format_change(focus)} dB"
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    ax.set(xlabel="Frequency (Hz)", ylabel="Power ((nA·m)²/Hz)")
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0)
