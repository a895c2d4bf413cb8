"""Cutting a span of time into evenly spaced windows."""

from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np


class Windows(NamedTuple):
    """A recording's samples, and the windows that they are cut into."""

    samples: list[slice]
    limits: np.ndarray  # (n_windows, 2), in seconds
    times: np.ndarray  # of all samples
    sfreq: float
    baseline: slice | None = None  # what each window's power is compared with

    def samples_in(self, times: np.ndarray) -> list[slice]:
        """Return the windows in a recording that is sampled at least as fast."""
        ends = np.array([[x.start, x.stop - 1] for x in self.samples])
        # Shifted a little, so that rounding never decides for a sample on an edge.
        edges = self.times[ends] + np.array([-0.501, 0.499]) / self.sfreq
        starts, stops = np.searchsorted(times, edges).T
        starts = starts.clip(max=len(times) - 1)
        return list(map(slice, starts.tolist(), np.maximum(stops, starts + 1).tolist()))

    def resample(self, data: np.ndarray, own: "Windows") -> np.ndarray:
        """Carry data from the times of other windows to those of these."""
        if np.array_equal(own.times, self.times):
            return data
        interpolate = partial(np.interp, self.times, own.times)
        return np.asarray(np.apply_along_axis(interpolate, -1, data))


def make_windows(
    times: np.ndarray,
    sfreq: float,
    tmin: float | None,
    tmax: float | None,
    window: float | None,
    step: float | None,
) -> Windows:
    """Tile the span with windows, or slide one over it by ``step``."""
    tmin, tmax = _seconds("tmin", tmin), _seconds("tmax", tmax)
    window, step = _seconds("window", window), _seconds("step", step)
    first, last = _span_samples(times, sfreq, tmin, tmax)
    n_samples = last - first + 1
    _check_lengths(window, step, sfreq, n_samples)

    length = n_samples if window is None else np.clip(window * sfreq, 1, n_samples)
    if step is None:
        n_windows = round(n_samples / length)
        stride = length = n_samples / n_windows
    else:
        stride = step * sfreq
        n_windows = int((n_samples - length + 0.25) // stride) + 1
    starts = first + stride * np.arange(n_windows)
    edges = np.floor(np.c_[starts, starts + length] + 0.5).astype(int)
    samples = [slice(start, stop) for start, stop in edges.tolist()]
    limits = times[0] + np.c_[starts, starts + length - 1] / sfreq
    return Windows(samples, limits, times, float(sfreq))


def window_times(limits: np.ndarray, sfreq: float) -> tuple[float, float]:
    """Return the ``tmin`` and ``tstep`` of an estimate with one sample a window."""
    centers = limits.mean(axis=1)
    if len(centers) == 1:
        return centers[0], np.ptp(limits) + 1 / sfreq
    return centers[0], centers[1] - centers[0]


def _seconds(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, Real) and np.isfinite(float(value))):
        raise ValueError(f"{name} must be in seconds, or None; got {value!r}.")
    return float(value)


def _span_samples(
    times: np.ndarray, sfreq: float, tmin: float | None, tmax: float | None
) -> tuple[int, int]:
    start = times[0] if tmin is None else tmin
    stop = times[-1] if tmax is None else tmax
    # Nominal limits such as -0.2 s can miss the first sample by up to one period.
    low, high = times[0] - 1 / sfreq, times[-1] + 1 / sfreq
    outside = [time for time in (start, stop) if not low < time < high]
    if outside:
        in_ms = all(abs(time) >= 1 and low < time / 1000 < high for time in outside)
        raise ValueError(
            f"The span {start:g} to {stop:g} s is outside the data, which run from "
            f"{times[0]:g} to {times[-1]:g} s. "
            + (
                f"Times are in seconds: did you mean {outside[0] / 1000:g}?"
                if in_ms
                else "Choose tmin and tmax inside that range."
            )
        )
    if start > stop:
        raise ValueError(f"tmin ({start:g} s) is after tmax ({stop:g} s). Swap them.")
    return int(np.abs(times - start).argmin()), int(np.abs(times - stop).argmin())


def _check_lengths(
    window: float | None, step: float | None, sfreq: float, n_samples: int
) -> None:
    for name, value in {"window": window, "step": step}.items():
        if value is not None and value <= 0:
            raise ValueError(f"{name} must be positive or None, got {value!r}.")
        if value is not None and value >= 5 and value * sfreq > n_samples:
            raise ValueError(
                f"{name}={value:g} is far longer than the span. Times are in seconds: "
                f"did you mean {value / 1000:g}?"
            )
    if step is not None and window is None:
        raise ValueError("step slides a window: give window too, or leave step None.")
    if step is not None and step * sfreq < 0.99:
        raise ValueError(
            f"step={step:g} s is less than one sample. Use {1 / sfreq:g} s or more."
        )
