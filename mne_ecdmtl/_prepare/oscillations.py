"""Epochs, a band and a baseline, checked for a test of power."""

from numbers import Real
from typing import Any

import mne
import numpy as np

from .._inference import constants
from .._inference.linear_model import Regression
from .._inference.power.segments import Passband
from .._types import Array, Contrast, DesignTable, Interval
from .recording import Recording
from .regression import is_grouping
from .trials import as_recording, load, select_epochs
from .windows import Span, Windows, make_windows


def as_trials(
    epochs: Any, contrast: Contrast, design: DesignTable, baseline: Interval
) -> tuple[mne.BaseEpochs, Recording]:
    """Load and model the trials, unless their power is compared with nothing."""
    if isinstance(epochs, mne.Evoked):
        raise TypeError(
            "Band power needs epochs, since a rhythm that is not locked to the event "
            "vanishes from their average. Pass the mne.Epochs."
        )
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"epochs must be an mne.Epochs, got {type(epochs).__name__}. Read them "
            "with mne.read_epochs, or cut a recording with mne.Epochs or "
            "mne.make_fixed_length_epochs."
        )
    loaded = load(epochs)
    recording = as_recording(epochs, contrast, design, loaded)
    assert recording.model is not None
    weights, members = recording.model.weights, recording.model.members
    if (
        baseline is None
        and abs(weights.sum()) > constants.ROUNDING * abs(weights).sum()
    ):
        raise ValueError(
            "A change of power needs something to compare with. Give a baseline span, "
            "or a contrast whose weights add up to 0, as one condition less another."
        )
    if len(weights) <= constants.FLIP_BITS or min(map(len, members)) < 2:
        raise ValueError(
            f"A test of power needs {constants.FLIP_BITS + 1} trials, with 2 in each "
            f"condition, and these have {' and '.join(str(len(x)) for x in members)}. "
            "Cut long recordings into epochs of a second or two."
        )
    return loaded, recording


def name_conditions(
    epochs: mne.BaseEpochs, contrast: Contrast, regression: Regression | None
) -> dict[str, Array]:
    """Mark the epochs of each condition; a covariate has a lower and an upper half."""
    if regression is None and contrast:
        return {x: select_epochs(epochs, x) for x, weight in contrast.items() if weight}
    masks = {"": np.ones(len(epochs), bool)}
    for name in regression.tested if regression else ():
        assert regression is not None
        column = np.array(regression.columns[name])
        if is_grouping(regression.columns[name]):
            form = "" if column.dtype.kind == "U" else "g"
            own = {f"{name} {x:{form}}": column == x for x in np.unique(column)}
        else:
            low = column <= min(np.median(column), np.unique(column)[-2])
            own = {f"low {name}": low, f"high {name}": ~low}
        masks = {
            f"{first}, {second}".removeprefix(", "): ours & theirs
            for first, ours in masks.items()
            for second, theirs in own.items()
        }
    return {name or "all trials": mask for name, mask in masks.items() if mask.any()}


def check_has_power(data: Array, used: Array, times: Array, spans: list[slice]) -> None:
    """Refuse trials, (n_trials, n_rows, n_times), that are flat in any of the spans."""
    for span in spans:
        ranges = np.ptp(data[..., span], axis=2).max(axis=1)
        if (flat := ranges <= constants.ROUNDING * np.median(ranges)).any():
            raise ValueError(
                f"Epoch {used[flat.argmax()]} has no power at all from "
                f"{times[span][0]:g} to {times[span][-1]:g} s, so its change in dB "
                "would be infinite. Drop flat epochs, and leave out any padding."
            )


def as_passband(fmin: Any, fmax: Any, info: mne.Info) -> Passband:
    """Refuse a band that the sampling rate or the filters have not left."""
    numbers = isinstance(fmin, Real) and isinstance(fmax, Real)
    if not (numbers and 0 < fmin < fmax):
        raise ValueError(
            "The band needs two frequencies in Hz, above 0 and with the lower first, "
            f"such as 13 and 30; got {fmin!r} and {fmax!r}."
        )
    low, high, sfreq = float(fmin), float(fmax), float(info["sfreq"])
    name = f"The band from {low:g} to {high:g} Hz"
    if high >= sfreq / 2:
        raise ValueError(
            f"{name} needs a sampling rate above {2 * high:g} Hz, and the epochs have "
            f"{sfreq:g}. Use data that are decimated less, or a band below "
            f"{sfreq / 2:g} Hz."
        )
    # A file holds the filters' edges in single precision.
    highpass, lowpass = (round(info[x] or 0.0, 4) for x in ("highpass", "lowpass"))
    lowpass = min(lowpass or np.inf, sfreq / 2)
    if low < highpass or high > lowpass:
        raise ValueError(
            f"{name} needs a high-pass of at most {low:g} Hz and a low-pass of at "
            f"least {high:g} Hz, and the epochs are filtered from {highpass:g} to "
            f"{lowpass:g} Hz. Filter the recording more widely, or choose a band "
            "inside that."
        )
    return Passband(low, high, lowpass, sfreq)


def plan_spans(
    times: np.ndarray, band: Passband, span: Span, baseline: Any
) -> tuple[Windows, slice | None]:
    """Return the windows and the baseline, if they are apart and can hold the band."""
    reference = None
    if baseline is not None:
        reference = _baseline_samples(times, band.sfreq, baseline)
        span = _beside(times, span, reference)
    windows = make_windows(times, band.sfreq, *span)
    if reference:
        first, last = windows.samples[0].start, windows.samples[-1].stop
        if min(last, reference.stop) - max(first, reference.start) > 1:
            raise ValueError(
                f"The baseline ({times[reference][0]:g} to {times[reference][-1]:g} s) "
                f"overlaps the span to test ({times[first]:g} to {times[last - 1]:g} "
                "s). Move tmin, tmax or the baseline, so that they lie apart."
            )
        _check_length("the baseline has", [reference], band, "a longer baseline")
    if span.window is None:
        _check_length(
            "the span has", windows.samples, band, "longer epochs or a longer span"
        )
    _check_length("each window has", windows.samples, band, "a longer window")
    return windows, reference


def _baseline_samples(times: np.ndarray, sfreq: float, baseline: Any) -> slice:
    listed = isinstance(baseline, tuple | list | np.ndarray) and len(baseline) == 2
    if not (listed and all(x is None or isinstance(x, Real) for x in baseline)):
        raise ValueError(
            "baseline must be a start and an end in seconds, such as (-1, 0), where "
            f"None is that end of the epochs; got {baseline!r}."
        )
    try:
        span = Span(baseline[0], baseline[1], None, None)
        return make_windows(times, sfreq, *span).samples[0]
    except ValueError:
        raise ValueError(
            f"The baseline {tuple(baseline)!r} must run forward, in seconds, and lie "
            f"inside the epochs, from {times[0]:g} to {times[-1]:g} s."
        ) from None


def _beside(times: np.ndarray, span: Span, baseline: slice) -> Span:
    """Let a span with an open end stop at the baseline."""
    start, end = times[baseline][[0, -1]]
    given = [x for x in (span.tmin, span.tmax) if isinstance(x, Real)]
    before = given[0] <= start if given else end == times[-1]
    if before and span.tmax is None and given != [start]:
        return span._replace(tmax=start)
    return span._replace(tmin=end) if not before and span.tmin is None else span


def _check_length(what: str, spans: list[slice], band: Passband, remedy: str) -> None:
    n_times = min(each.stop - each.start for each in spans)
    if n_times + 1 < band.shortest * band.sfreq:
        # A cycle of the lowest frequency must fit, however wide the band is.
        narrow = band.fmax - band.fmin < 2 * band.fmin
        other = "a wider band" if narrow else "a band that starts higher"
        raise ValueError(
            f"The band from {band.fmin:g} to {band.fmax:g} Hz needs "
            f"{band.shortest:.3g} s, and {what} {n_times / band.sfreq:.3g} s. "
            f"Use {remedy}, or {other}."
        )
