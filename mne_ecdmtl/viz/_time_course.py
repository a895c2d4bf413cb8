"""When sources are detected, beside the sensors' traces."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator
from mne.viz.utils import plt_show
from scipy.sparse.csgraph import connected_components

from .._docs import fill_doc
from .._types import Array, PathLike, Weights
from ..result._levels import main_direction
from ..result._result import ECDMTLResult
from ..result._rows import Track
from ._baselines import channel_picks, tested_response
from ._common import (
    add_title,
    check_result,
    course_unit,
    describe,
    draw_course,
    foci_of,
    say_why_empty,
)

_MOST_TRACKS = 6
_UNITS = {"grad": "fT/cm", "mag": "fT", "eeg": "µV"}


class _Series(NamedTuple):
    """One place, followed over the windows."""

    label: str
    neg_log10: Array  # (n_windows,), NaN where it is not a focus
    times: Array
    amplitudes: Array  # (n_times,), NaN where it is not estimated
    errors: Array | float = 0


@fill_doc
def plot_time_course(
    result: ECDMTLResult,
    evoked: mne.Evoked | mne.BaseEpochs | None = None,
    *,
    contrast: Weights = None,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    show: bool = True,
) -> Figure:
    """Draw the significance and the amplitude of each source over time.

    The six most significant tracks are drawn, each with the p-value for its existence
    in every window, and its moment with a 95 % band. For band power, it has its change
    in dB. In a result with no tracks, detections that touch are one source, with the
    amplitude of their peak.

    Parameters
    ----------
    result : ECDMTLResult
        The result.
    evoked : mne.Evoked | mne.Epochs | None
        The data that were tested. If given, their channels are drawn on top, but not
        for band power, which their average does not show.
    {contrast, alpha, subjects_dir, show}

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure. Windows with a detection or a focus are shaded.
    """
    check_result(result)
    foci = foci_of(result, alpha, subjects_dir)
    if result.has_tracks:
        joined = result.tracks(alpha, subjects_dir=subjects_dir)
        tracks = [_of_track(each, alpha) for each in joined]
    else:
        tracks = _follow_regions(result, alpha, subjects_dir)
    traces = {} if result.band else _sensor_traces(result, evoked, contrast)
    n_axes = len(traces) + 2
    figure, axes = plt.subplots(
        n_axes, sharex=True, figsize=(9, 1.8 * n_axes + 1), layout="constrained"
    )
    for ax, (label, (times, data)) in zip(axes, traces.items(), strict=False):
        ax.plot(1000 * times, data.T, color="0.2", linewidth=0.4, alpha=0.5)
        ax.set_ylabel(label)
    _draw_significance(axes[-2], result, tracks[:_MOST_TRACKS], alpha)
    _draw_amplitudes(axes[-1], result, tracks[:_MOST_TRACKS], alpha)
    shaded = (result.pvalues.data <= alpha).any(axis=0)
    shaded[[focus.window for focus in foci]] = True
    for ax in axes:
        _mark_windows(ax, result, shaded)
    # Long recordings would squeeze the span that was tested.
    start, stop = 1000 * result.windows[[0, -1], [0, 1]]
    margin, (left, right) = max((stop - start) / 4, 50), axes[-1].get_xlim()
    axes[-1].set_xlim(max(left, start - 2 * margin), min(right, stop + margin))
    _add_legend(figure, len(tracks))
    add_title(figure, result)
    figure.align_ylabels()
    plt_show(show)
    return figure


def _of_track(track: Track, alpha: float) -> _Series:
    values = track.window_neg_log10
    return _Series(
        describe(track) + ("" if track.placed else ", not placed"),
        np.where(10**-values <= alpha, values, np.nan),
        track.times,
        track.amplitude,
        track.standard_error,
    )


def _follow_regions(
    result: ECDMTLResult, alpha: float, subjects_dir: PathLike | None
) -> list[_Series]:
    regions = result.regions(alpha, subjects_dir=subjects_dir)
    values, amplitudes = result.neg_log10.data, result.amplitudes
    picks = np.flatnonzero((result.pvalues.data <= alpha).any(axis=1))
    _, labels = connected_components(result.geometry.graph[picks][:, picks], False)
    tracks: dict[int, _Series] = {}
    for region in sorted(regions, key=lambda region: -region.neg_log10):
        label = labels[np.searchsorted(picks, region.peak)]
        if label not in tracks:
            moment = amplitudes.data[region.peak]
            course = moment if moment.ndim == 1 else main_direction(moment) @ moment
            best = values[picks[labels == label]].max(axis=0)
            tracks[label] = _Series(describe(region), best, amplitudes.times, course)
    return list(tracks.values())


def _sensor_traces(
    result: ECDMTLResult, data: mne.Evoked | mne.BaseEpochs | None, contrast: Weights
) -> dict[str, tuple[Array, Array]]:
    """Return the times and the data of each type of channel used, by axis label."""
    if data is None:
        return {}
    evoked = tested_response(result, data, contrast)
    used = evoked.copy().pick(channel_picks(result.diagnostics, evoked))
    return {
        f"{kind} ({unit})": (used.times, used.get_data(kind, units=unit))
        for kind, unit in _UNITS.items()
        if kind in used
    }


def _draw_significance(
    ax: Axes, result: ECDMTLResult, tracks: list[_Series], alpha: float
) -> None:
    """Draw each window's values level, since a slope would suggest an onset."""
    centers, level = 1000 * result.windows.mean(axis=1), -np.log10(alpha)
    width = 1000 * result.pvalues.tstep
    ax.axhline(level, color="k", linestyle="--", linewidth=1, label=f"p = {alpha:.3g}")
    # A window's p can be too small for a float, and a detection is a source too.
    overall = np.fmax.reduce(
        [
            -np.log10(result.window_pvalues.clip(1e-300)),
            result.neg_log10.data.max(axis=0),
            *(track.neg_log10 for track in tracks),
        ]
    )
    ax.bar(centers, overall, 0.96 * width, color="0.82", label="Any source at all")
    for track in tracks:
        (line,) = ax.plot(centers, track.neg_log10, "o", ms=4, label=track.label)
        ends = centers - 0.48 * width, centers + 0.48 * width
        ax.hlines(track.neg_log10, *ends, color=line.get_color())
    top = max(overall.max(), 2 * level)
    ax.set(ylabel=r"$-\log_{10}$ corrected p", ylim=(0, 1.1 * top))
    if top > 20 * level:
        # On a linear scale, the level would be lost at the foot of the peak.
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.yaxis.set_major_locator(SymmetricalLogLocator(None, [1, 3], 1, 10))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(0, 1.5 * top)


def _draw_amplitudes(
    ax: Axes, result: ECDMTLResult, tracks: list[_Series], alpha: float
) -> None:
    scale, unit = course_unit(result)
    for *_, times, values, errors in tracks:
        draw_course(ax, times, scale * values, scale * errors, None)
    ax.set(
        xlabel="Time (ms)", ylabel=f"{'Change' if unit == 'dB' else 'Source'} ({unit})"
    )
    if not tracks:
        say_why_empty(ax, result, alpha)


def _mark_windows(ax: Axes, result: ECDMTLResult, shaded: Array) -> None:
    spans = 1000 * (result.windows + np.array([-0.5, 0.5]) / result.sfreq)
    # Each window has its own test, so edges are drawn unless the windows overlap.
    apart = (result.windows[1:, 0] > result.windows[:-1, 1]).all()
    for limits in spans[shaded]:
        ax.axvspan(*limits, fc="#fdf0d5", ec="white", lw=1.5 * apart, zorder=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0.01)


def _add_legend(figure: Figure, n_tracks: int) -> None:
    some = f"The {_MOST_TRACKS} most significant of {n_tracks} sources"
    legend = figure.legend(
        loc="outside lower center",
        ncols=2,
        fontsize="small",
        frameon=False,
        title=some if n_tracks > _MOST_TRACKS else None,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
