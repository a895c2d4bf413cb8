"""Epochs, a band and a baseline, checked for a test of power."""

from dataclasses import replace
from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from .._inference import constants
from .._inference.linear_model import Contrast, LinearModel
from .._inference.power.band import Passband
from .._types import Array, DesignTable, Interval, Weights
from .._wording import listed
from .columns import is_grouping
from .events import select_epochs
from .filters import leakage, passband
from .recording import Recording, mix
from .trials import as_recording, load
from .windows import Windows, make_windows

# What a window finds in a band may be this many times what is there.
_MAX_LEAKAGE = 3.0


def as_trials(
    epochs: Any, contrast: Weights, design: DesignTable, baseline: Interval
) -> Recording:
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
    modelled = recording.contrast
    assert modelled is not None
    weights = modelled.model.weights
    if (
        baseline is None
        and abs(weights.sum()) > constants.ROUNDING * abs(weights).sum()
    ):
        raise ValueError(
            "A change of power needs something to compare with. Give a baseline span, "
            "or a contrast whose weights add up to 0, as one condition less another."
        )
    _check_count(modelled.model)
    conditions = _name_conditions(loaded, contrast, modelled)
    return recording._replace(contrast=replace(modelled, conditions=conditions))


def _check_count(model: LinearModel) -> None:
    counts = [len(each) for each in model.members]
    if sum(counts) < constants.MIN_FLIPPED or min(counts) < 2:
        raise ValueError(
            f"A test of power needs {constants.MIN_FLIPPED} trials, with 2 in "
            f"each condition, and the good ones are {' and '.join(map(str, counts))}. "
            "Cut long recordings into epochs of a second or two."
        )


def _name_conditions(
    epochs: mne.BaseEpochs, weights: Weights, contrast: Contrast
) -> dict[str, Array]:
    """Mark the epochs of each condition; a covariate has a lower and an upper half."""
    if weights and not contrast.effect:
        return {x: select_epochs(epochs, x) for x, weight in weights.items() if weight}
    masks = {"": np.ones(len(epochs), bool)}
    for name in contrast.tested:
        column = np.array(contrast.design[name])
        if is_grouping(contrast.design[name]):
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


def without_bad_trials(
    recording: Recording, band: Passband, spans: list[slice]
) -> Recording:
    """Leave out the trials that are flat, or far louder than their condition's others.

    Filters are fitted to all trials at once, and one such trial can decide them.
    """
    evoked, trials, contrast, *_ = recording
    assert trials is not None and contrast is not None
    used, model = contrast.order, contrast.model
    picks = mne.pick_types(evoked.info, meg=True, eeg=True, ref_meg=False)
    kept = np.ones(len(used), bool)
    for span in spans:
        powers = np.array(
            [
                np.sum(band.coefficients(trials[k, picks, span].real) ** 2, 1)
                for k in used
            ]
        )
        is_flat = np.array(
            [not np.ptp(trials[k, picks, span].real, 1).any() for k in used]
        )
        for members in model.members:
            if is_flat[members].mean() >= 1 / 2:
                times = evoked.times[span]
                raise ValueError(
                    f"Epoch {used[members[is_flat[members]][0]]} and most others have "
                    f"no power at all from {times[0]:g} to {times[-1]:g} s. Drop flat "
                    "epochs, and leave out any padding."
                )
            usual = np.median(own := powers[members], axis=0)
            # Values that are not finite get their own error later.
            live = usual != 0
            ratios = np.nan_to_num(own[:, live] / usual[live], nan=1, posinf=1)
            levels = ratios.mean(axis=1).clip(1e-30)
            kept[members] &= np.maximum(levels, 1 / levels) < constants.BAD_TRIAL
    if kept.all():
        return recording
    logger.info(f"Leaving out flat or noisy epochs: {listed(map(str, used[~kept]))}")
    contrast, evoked = contrast.take(np.flatnonzero(kept)), evoked.copy()
    _check_count(contrast.model)
    evoked.data = mix(contrast.scale * contrast.model.weights, trials, contrast.order)
    return recording._replace(evoked=evoked, contrast=contrast)


def check_band_is_left(
    recording: Recording, band: Passband, spans: list[slice]
) -> None:
    """Refuse a band that a filter has emptied, whatever the header says."""
    n_times = min(each.stop - each.start for each in spans)
    ratio = leakage(recording.evoked.info, recording.samples, band, n_times)
    if ratio > _MAX_LEAKAGE:
        raise ValueError(
            f"The epochs hold next to no power from {band.fmin:g} to {band.fmax:g} Hz, "
            f"so {100 * (1 - 1 / ratio):.0f} % of what a test found there would leak "
            "in from other bands. A filter seems to have removed it: use the recording "
            "from before that low-pass, high-pass or notch, or choose another band."
        )


def as_passband(fmin: Any, fmax: Any, info: mne.Info, trials: Array) -> Passband:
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
    highpass, lowpass = passband(info, trials)
    if low < highpass or high > lowpass:
        raise ValueError(
            f"{name} needs a high-pass of at most {low:g} Hz and a low-pass of at "
            f"least {high:g} Hz, and the epochs are filtered from {highpass:g} to "
            f"{lowpass:g} Hz. Filter the recording more widely, or choose a band "
            "inside that."
        )
    return Passband(low, high, lowpass, sfreq)


def plan_spans(
    times: np.ndarray, band: Passband, span: tuple[Any, ...], baseline: Any
) -> Windows:
    """Cut the windows and the baseline, if they are apart and can hold the band."""
    (tmin, tmax, window, step), reference = span, None
    if baseline is not None:
        reference = _baseline_samples(times, band.sfreq, baseline)
        tmin, tmax = _beside(times, tmin, tmax, reference)
    windows = make_windows(times, band.sfreq, tmin, tmax, window, step)
    if reference:
        first, last = windows.samples[0].start, windows.samples[-1].stop
        if min(last, reference.stop) - max(first, reference.start) > 1:
            raise ValueError(
                f"The baseline ({times[reference][0]:g} to {times[reference][-1]:g} s) "
                f"overlaps the span to test ({times[first]:g} to {times[last - 1]:g} "
                "s). Move tmin, tmax or the baseline, so that they lie apart."
            )
        _check_length("the baseline has", [reference], band, "a longer baseline")
    if window is None:
        _check_length(
            "the span has", windows.samples, band, "longer epochs or a longer span"
        )
    _check_length("each window has", windows.samples, band, "a longer window")
    return windows._replace(baseline=reference)


def _baseline_samples(times: np.ndarray, sfreq: float, baseline: Any) -> slice:
    is_pair = isinstance(baseline, tuple | list | np.ndarray) and len(baseline) == 2
    if not (is_pair and all(x is None or isinstance(x, Real) for x in baseline)):
        raise ValueError(
            "baseline must be a start and an end in seconds, such as (-1, 0), where "
            f"None is that end of the epochs; got {baseline!r}."
        )
    try:
        start, end = baseline
        return make_windows(times, sfreq, start, end, None, None).samples[0]
    except ValueError:
        raise ValueError(
            f"The baseline {tuple(baseline)!r} must run forward, in seconds, and lie "
            f"inside the epochs, from {times[0]:g} to {times[-1]:g} s."
        ) from None


def _beside(times: Array, tmin: Any, tmax: Any, baseline: slice) -> tuple[Any, Any]:
    """Let a span with an open end stop at the baseline."""
    start, end = times[baseline][[0, -1]]
    given = [x for x in (tmin, tmax) if isinstance(x, Real)]
    before = given[0] <= start if given else end == times[-1]
    if before and tmax is None and given != [start]:
        return tmin, start
    return end if not before and tmin is None else tmin, tmax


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
