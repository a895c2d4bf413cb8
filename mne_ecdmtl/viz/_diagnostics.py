"""Whether the data look as the method assumes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mne.viz.utils import plt_show
from scipy.stats import norm

from ..result import ECDMTLResult
from ._common import check_result, write_across

_REFERENCE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1}


def plot_diagnostics(result: ECDMTLResult, *, show: bool = True) -> Figure:
    """Draw the whitened residuals, their correlation, noise levels and cluster sizes.

    Residuals should be close to normal. Their correlation is what the noise model
    missed: next to none with the default, which estimates it in full, but large with
    ``"ar1"`` or ``"white"`` on filtered data. The noise level is estimated in each
    window, so it need not be 1. Residuals and sizes are of the first clustering.

    Parameters
    ----------
    result : ECDMTLResult
        The result.
    show : bool
        Whether to show the figure, if there is a display.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    check_result(result)
    facts = result.diagnostics
    residuals = [each for each in facts["residuals"] if each.any()]
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
    _draw_distribution(axes[0, 0], residuals)
    _draw_correlation(axes[0, 1], residuals, facts["settings"]["noise_model"])
    _draw_noise_level(axes[1, 0], result.windows, facts["noise_level"])
    _draw_cluster_sizes(axes[1, 1], facts["cluster_sizes"])
    plt_show(show)
    return figure


def _draw_distribution(ax: Axes, residuals: list[np.ndarray]) -> None:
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


def _draw_correlation(ax: Axes, residuals: list[np.ndarray], noise_model: str) -> None:
    unit = "temporal components" if noise_model == "auto" else "samples"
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


def _draw_noise_level(ax: Axes, windows: np.ndarray, levels: np.ndarray) -> None:
    ax.plot(1000 * windows.mean(axis=1), levels, "o-", label="Estimated")
    ax.axhline(1, label="From noise_cov and nave", **_REFERENCE)
    ax.set(title="Noise level", xlabel="Window centre (ms)", ylabel="Relative level")
    ax.set_ylim(0, 1.5 * max(levels.max(), 1))
    ax.legend(frameon=False, loc="upper center", ncols=2)


def _draw_cluster_sizes(ax: Axes, sizes: np.ndarray) -> None:
    width = max(sizes.max() // 40, 1)
    ax.hist(sizes, (np.arange(0, sizes.max() + width, width) + 0.5).tolist())
    ax.set(title=f"Sizes of {len(sizes)} clusters", xlabel="Sources", ylabel="Clusters")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
