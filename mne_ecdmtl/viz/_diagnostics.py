"""Whether the data look as the method assumes."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mne.viz.utils import plt_show
from scipy.stats import norm

from .._docs import fill_doc
from .._types import Array
from ..result._result import ECDMTLResult
from ._common import add_title, check_result, figures_of, write_across

_REFERENCE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1}


@fill_doc
def plot_diagnostics(result: ECDMTLResult, *, show: bool = True) -> Figure:
    """Draw the residuals, the noise level, the cluster sizes and the goodness of fit.

    Residuals should be close to normal. Their correlation is what the noise model
    missed: next to none with the default, but large with ``noise_model="white"`` on
    filtered data. The noise level is estimated, so it need not be 1. A misfit far
    above 1 says that the sources found leave more unexplained than the noise allows.

    Parameters
    ----------
    result : ECDMTLResult
        The result.
    {show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    check_result(result)
    facts = figures_of(result)
    residuals = [each for each in facts.get("residuals", ()) if each.any()]
    centers = 1000 * result.windows.mean(axis=1)
    uses_dct = result.has_foci or facts["settings"]["noise_model"] == "auto"
    unit = "temporal components" if uses_dct else "samples"
    panels: dict[str, Callable[[Axes], None]] = {
        "distribution": lambda ax: _draw_distribution(ax, residuals),
        "correlation": lambda ax: _draw_correlation(ax, residuals, unit),
        "noise_level": lambda ax: _draw_noise_level(ax, centers, facts["noise_level"]),
        "cluster_sizes": lambda ax: _draw_cluster_sizes(ax, facts["cluster_sizes"]),
        "explained_variance": lambda ax: _draw_fit(
            ax, centers, facts["explained_variance"]
        ),
        "misfit": lambda ax: _draw_misfit(ax, centers, facts["misfit"]),
    }
    known = {*facts, *(("distribution", "correlation") if "residuals" in facts else ())}
    drawers = [draw for name, draw in panels.items() if name in known]
    n_rows = (len(drawers) + 1) // 2
    figure = plt.figure(figsize=(9, 2.6 * n_rows), layout="constrained")
    for index, draw in enumerate(drawers, 1):
        ax = figure.add_subplot(n_rows, 2, index)
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax)
    add_title(figure, result)
    plt_show(show)
    return figure


def _draw_distribution(ax: Axes, residuals: list[Array]) -> None:
    ax.set(title="Whitened residuals", xlabel="Standard deviations", ylabel="Density")
    if not residuals:
        write_across(ax, "The data are all zero")
        return
    values = np.concatenate([each.ravel() for each in residuals])
    reach = max(np.abs(values).max(), 4)
    grid = np.linspace(-reach, reach, 201)
    ax.hist(values, grid[::5].tolist(), density=True, label="All windows")
    ax.plot(grid, norm.pdf(grid), label="Normal", **_REFERENCE)
    ax.legend(frameon=False, loc="upper right")


def _draw_correlation(ax: Axes, residuals: list[Array], unit: str) -> None:
    ax.set(title="Temporal correlation of residuals", ylim=(-1, 1))
    ax.set(xlabel=f"Lag ({unit})", ylabel="Correlation")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    residuals = [each for each in residuals if each.shape[1] > 1]
    if not residuals:
        write_across(ax, "No window has two components")
        return
    for each in residuals:
        lags = np.arange(1, each.shape[1])
        products = np.array([np.mean(each[:, lag:] * each[:, :-lag]) for lag in lags])
        (line,) = ax.plot(lags, products / np.mean(each**2), ".-", c="C0", alpha=0.6)
    zero = ax.axhline(0, **_REFERENCE)
    ax.legend([line, zero], ["Each window", "White noise"], frameon=False)


def _draw_noise_level(ax: Axes, centers: Array, levels: Array) -> None:
    ax.plot(centers, levels, "o-", label="Estimated")
    ax.axhline(1, label="Predicted", **_REFERENCE)
    ax.set(title="Noise level", xlabel="Window centre (ms)", ylabel="Relative level")
    ax.set_ylim(0, 1.5 * max(levels.max(), 1))
    ax.legend(frameon=False, loc="upper center", ncols=2)


def _draw_cluster_sizes(ax: Axes, sizes: Array) -> None:
    width = max(sizes.max() // 40, 1)
    ax.hist(sizes, (np.arange(0, sizes.max() + width, width) + 0.5).tolist())
    ax.set(title=f"Sizes of {len(sizes)} clusters", xlabel="Sources", ylabel="Clusters")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_fit(ax: Axes, centers: Array, shares: Array) -> None:
    ax.plot(centers, 100 * shares, "o-", clip_on=False)
    ax.set(title="Goodness of fit", xlabel="Window centre (ms)")
    ax.set(ylabel="Explained power (%)", ylim=(min(100 * shares.min(), 0), 100))


def _draw_misfit(ax: Axes, centers: Array, ratios: Array) -> None:
    ax.plot(centers, ratios, "o-", label="Unexplained")
    ax.axhline(1, label="Noise alone", **_REFERENCE)
    ax.set(title="Misfit", xlabel="Window centre (ms)", ylabel="Relative power")
    ax.set_ylim(0, 1.5 * max(ratios.max(), 1))
    ax.legend(frameon=False, loc="upper center", ncols=2)
