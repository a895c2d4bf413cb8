"""When sources are detected, beside the sensors' traces."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from .._levels import detected, nothing_passed, to_neg_log10
from .._prepare.arguments import check_type
from .._region_table import locate
from .._regions import Region, find_regions
from .._storage import PathLike
from ..result import ECDMTLResult
from ._common import check_result, write_across

_MOST_REGIONS = 6
# A slope between two windows would suggest an onset.
_STEPS: dict[str, Any] = {"marker": "o", "drawstyle": "steps-mid"}
_UNITS = {"grad": "fT/cm", "mag": "fT", "eeg": "µV"}


def plot_time_course(
    result: ECDMTLResult,
    evoked: mne.Evoked | None = None,
    *,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw the significance and the amplitude of each region over time.

    Detections that touch are one region here, whatever their windows. The six most
    significant regions are drawn, each with the amplitude of its peak source: along
    the cortical normal, or with free orientation along its main direction.

    Parameters
    ----------
    result : ECDMTLResult
        The result.
    evoked : mne.Evoked | None
        The response that was tested. If given, its channels are drawn on top.
    alpha : float
        The level.
    subjects_dir : path-like | None
        The FreeSurfer subjects directory, to name the regions.
    show : bool
        Whether to show the figure, if there is a display.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure. Windows with a detection are shaded.
    """
    check_result(result)
    best, span = result._log_p.min(axis=1, keepdims=True), result.windows[:1]
    regions = find_regions(result._sources, best, span, alpha, subjects_dir)
    traces = {} if evoked is None else _sensor_traces(result, evoked)
    n_axes = len(traces) + 2
    figure, axes = plt.subplots(
        n_axes, sharex=True, figsize=(9, 1.8 * n_axes + 1), layout="constrained"
    )
    for ax, (label, (times, data)) in zip(axes, traces.items(), strict=False):
        ax.plot(1000 * times, data.T, color="0.2", linewidth=0.4, alpha=0.5)
        ax.set_ylabel(label)
    _draw_significance(axes[-2], result, regions[:_MOST_REGIONS], alpha)
    _draw_amplitudes(axes[-1], result, regions[:_MOST_REGIONS], alpha)
    for ax in axes:
        _shade_detections(ax, result, alpha)
    _add_legend(figure, len(regions))
    figure.suptitle(result._comment, parse_math=False)
    figure.align_ylabels()
    plt_show(show)
    return figure


def _sensor_traces(
    result: ECDMTLResult, evoked: mne.Evoked
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the times and the data of each type of channel used, by axis label."""
    check_type("evoked", evoked, mne.Evoked)
    names = result.diagnostics["channels"]
    missing = sorted(set(names) - set(evoked.ch_names))
    if missing:
        raise ValueError(
            f"evoked lacks channel {missing[0]!r}, which the result used. Pass the "
            "response that was tested."
        )
    used = evoked.copy().pick(names)
    return {
        f"{kind} ({unit})": (used.times, used.get_data(kind, units=unit))
        for kind, unit in _UNITS.items()
        if kind in used
    }


def _draw_significance(
    ax: Axes, result: ECDMTLResult, regions: list[Region], alpha: float
) -> None:
    values, centers = to_neg_log10(result._log_p), 1000 * result.windows.mean(axis=1)
    level = -np.log10(alpha)
    ax.axhline(level, color="k", linestyle="--", linewidth=1, label=f"p = {alpha:.3g}")
    ax.plot(
        centers,
        values.max(axis=0),
        color="0.75",
        lw=4,
        **_STEPS,
        label="Best of all sources",
    )
    for region in regions:
        best = values[region.sources].max(axis=0)
        ax.plot(centers, best, markersize=4, **_STEPS, label=_describe(region))
    top = max(values.max(), 2 * level)
    ax.set(ylabel=r"$-\log_{10}$ corrected p", ylim=(-0.05 * top, 1.1 * top))


def _describe(region: Region) -> str:
    return " ".join(filter(None, [region.hemi, region.name, *locate(region)]))


def _draw_amplitudes(
    ax: Axes, result: ECDMTLResult, regions: list[Region], alpha: float
) -> None:
    amplitudes = result.amplitudes
    for region in regions:
        course = _along_main_direction(amplitudes.data[region.peak])
        ax.plot(1000 * amplitudes.times, 1e9 * course, ".-" if len(course) < 9 else "-")
    ax.set(xlabel="Time (ms)", ylabel="Peak source (nA·m)")
    if not regions:
        ax.set_yticks([])
        write_across(ax, nothing_passed(alpha))


def _along_main_direction(moments: np.ndarray) -> np.ndarray:
    if moments.ndim == 1:
        return moments
    course = np.linalg.svd(moments, full_matrices=False)[0][:, 0] @ moments
    return course * np.sign(course[np.abs(course).argmax()])


def _shade_detections(ax: Axes, result: ECDMTLResult, alpha: float) -> None:
    half_sample = np.array([-0.5, 0.5]) / result._sfreq
    for limits in result.windows[detected(result._log_p, alpha).any(axis=0)]:
        ax.axvspan(*1000 * (limits + half_sample), color="#fdf0d5", zorder=0)
    ax.margins(x=0.01)


def _add_legend(figure: Figure, n_regions: int) -> None:
    some = f"The {_MOST_REGIONS} most significant of {n_regions} regions"
    legend = figure.legend(
        loc="outside lower center",
        ncols=2,
        frameon=False,
        title=some if n_regions > _MOST_REGIONS else None,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
