"""Thresholded maps in MNE's interactive viewers."""

from importlib.util import find_spec
from typing import Any

import mne
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import AutoLocator

from ._levels import P_COLORS, color_ticks, format_span, nothing_passed

_BAR_TITLE = "p"


def plot_map(
    stc: Any,
    windows: np.ndarray,
    alpha: float,
    src: mne.SourceSpaces | None,
    options: dict[str, Any],
) -> Any:
    """Show an estimate of -log10 p that is 0 wherever p is above the level."""
    if not isinstance(stc, mne.SourceEstimate):
        _check_grid(src)
    defaults = {"initial_time": stc.times[stc.data.max(axis=0).argmax()]}
    options = defaults | _colors(alpha) | options
    if isinstance(stc, mne.VolSourceEstimate):
        return _plot_slices(stc, alpha, src, options)
    return _plot_brain(stc, windows, alpha, src, options)


def _check_grid(src: mne.SourceSpaces | None) -> None:
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "A volume or mixed result is drawn on its source space. Pass "
            f"src=forward['src'], not {type(src).__name__}."
        )
    if any(space["type"] == "discrete" for space in src):
        raise ValueError(
            "MNE cannot draw a discrete source space. Use "
            "mne_ecdmtl.viz.plot_comparison(result)."
        )


def _colors(alpha: float) -> dict[str, Any]:
    level, *_, top = color_ticks(alpha)
    # MNE fades in the lower half of a colour map between its first two limits. With
    # those a few steps of its table apart, a bare detection is already opaque.
    fade = top / 64
    colors = [P_COLORS[0]] * (len(P_COLORS) - 1) + list(P_COLORS)
    return {
        "colormap": LinearSegmentedColormap.from_list("p", colors),
        "clim": {"kind": "value", "lims": [max(level - fade, 0), level, top]},
        "transparent": True,
    }


def _plot_brain(
    stc: Any,
    windows: np.ndarray,
    alpha: float,
    src: mne.SourceSpaces | None,
    options: dict[str, Any],
) -> Any:
    if not find_spec("pyvista"):
        raise ImportError(
            "result.plot needs PyVista and Qt: install mne-ecdmtl with its 'brain' "
            "extra. mne_ecdmtl.viz.plot_comparison(result) needs neither."
        )

    def time_label(time: float) -> str:
        unit = 1000 if options.get("time_unit") == "ms" else 1
        window = np.abs(unit * stc.times - time).argmin()
        remark = "" if stc.data[:, window].any() else f"\n{nothing_passed(alpha)}"
        return format_span(*windows[window]) + remark

    defaults = {
        "hemi": "split",
        "views": ["lateral", "medial"],
        # An average of p-values is no p-value.
        "smoothing_steps": "nearest",
        "time_label": time_label,
        "background": "white",
        "cortex": ["#d6d6d6", "#a8a8a8"],
        "size": (1200, 650),
        # The traces' markers would hide a small detection.
        "show_traces": False,
        "add_data_kwargs": {
            "colorbar_kwargs": {"title": _BAR_TITLE, "n_labels": 2},
            "time_label_size": 10,
        },
    }
    if isinstance(stc, mne.MixedSourceEstimate):
        defaults |= {"hemi": "both", "views": "dorsal", "surface": "white"}
        defaults |= {"brain_kwargs": {"alpha": 0.3}}
        defaults |= {
            "volume_options": {
                "resolution": None,
                "interpolation": "nearest",
                "alpha": 1.0,
            }
        }
    brain = stc.plot(src=src, **defaults | options)
    if _BAR_TITLE in brain.plotter.scalar_bars:
        _label_in_p(brain.plotter.scalar_bars[_BAR_TITLE], alpha)
        brain.plotter.render()
    return brain


def _label_in_p(bar: Any, alpha: float) -> None:
    def annotate(*_: Any) -> None:
        for value, text in color_ticks(alpha).items():
            bar.GetLookupTable().SetAnnotation(value, text)

    bar.DrawTickLabelsOff()
    bar.DrawAnnotationsOn()
    # Annotations go on the side opposite to the text position.
    bar.SetTextPositionToPrecedeScalarBar()
    annotate()
    # MNE gives the bar a new table whenever the limits move.
    bar.AddObserver("ModifiedEvent", annotate)


def _plot_slices(
    stc: mne.VolSourceEstimate,
    alpha: float,
    src: mne.SourceSpaces | None,
    options: dict[str, Any],
) -> Any:
    figure = stc.plot(src, **options | {"show": False})
    ticks = color_ticks(alpha)

    def label_in_p(_: Any = None) -> None:
        bar = figure.axes[-1]
        bar.set_yticks(list(ticks), list(ticks.values()), va="bottom")
        bar.set_title("p", color="white")
        figure.canvas.draw_idle()

    if options.get("colorbar", True):
        label_in_p()
        # MNE draws a new colour bar after each click or key.
        for event in ("button_press_event", "key_press_event"):
            figure.canvas.mpl_connect(event, label_in_p)
    figure.axes[1].yaxis.set_major_locator(AutoLocator())
    figure.axes[1].set_ylabel(r"$-\log_{10}$ p, where detected")
    if not stc.data.any():
        figure.suptitle(nothing_passed(alpha))
    mne.viz.utils.plt_show(options.get("show", True))
    return figure
