"""Every check of whether the data bear out what the p-values assume."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._types import Array
from .design import Design
from .linear_model import BLOCKS_FOR_ALL_FLIPS

_MAX_OFFSET_RATIO = 2.0
# Over a shorter time, slow noise cannot be told from an offset.
_MIN_OFFSET_SECONDS = 0.045
_MIN_TASKS = 3
_MAX_MISFIT, _LEAST_EXPLAINED, _MAX_BRAIN_LIKE = 12.0, 0.6, 3.0
# An allowance this many times the usual noise hides an ordinary response.
_LOUD_RHYTHM = 12.0

NOT_WHITE = (
    "noise_cov does not whiten these data: they hold more widespread, brain-like "
    "noise than it predicts, so p-values can be far too small. Compute a full "
    "covariance from the baseline of the same epochs, with many samples."
)


class Goodness(NamedTuple):
    """The fit of one window, on all whitened rows."""

    noise_variance: float  # of one whitened sample
    explained_variance: float
    snr: float  # fitted power over noise power
    misfit: float  # unexplained power over noise power
    alien: bool  # whether much of it is in fields that no source produces
    brain_like: float  # as least_power_ratio, if nothing else tells the noise
    residuals: Array  # (n_rows, n_cosines), in units of the noise


def check_fits(
    fits: Sequence[Goodness], spans: Sequence[Array], unmapped: Array
) -> list[str]:
    """Return a message for each assumption that the windows' fits contradict.

    ``unmapped`` marks the windows with a known source that a fit leaves out.
    """
    messages = []
    poor = [
        (fit.misfit, index)
        for index, fit in enumerate(fits)
        if _is_poor(fit) and not unmapped[index]
    ]
    if poor:
        misfit, worst = max(poor)
        start, stop = 1e3 * spans[worst]
        messages.append(
            f"The sources found do not explain the data in {len(poor)} window(s). At "
            f"{start:.0f} to {stop:.0f} ms they leave {misfit:.0f} times the noise's "
            "power, so positions can be wrong. Check the channels' order, units and "
            "bad channels, the coregistration, and for artefacts."
        )
    if np.median([fit.brain_like for fit in fits]) > _MAX_BRAIN_LIKE:
        messages.append(NOT_WHITE)
    return messages


def _is_poor(fit: Goodness) -> bool:
    little = 0 < fit.explained_variance < _LEAST_EXPLAINED
    return fit.alien or (little and fit.misfit > _MAX_MISFIT)


def check_baseline(rhythm: float) -> list[str]:
    """Return a message for an empty map, if this allowance can have emptied it."""
    if rhythm <= _LOUD_RHYTHM:
        return []
    return [
        "No source is shown, but one can be hidden: the baseline holds a rhythm, a "
        "drift or a response, and is too short to tell where else that can appear. "
        "Pass the epochs, or else a full covariance from mne.compute_covariance, or a "
        "longer baseline."
    ]


def check_blocks(n_blocks: int, n_trials: int) -> list[str]:
    """Return a message for an empty map, if the trials make few independent blocks."""
    if n_blocks >= min(n_trials, BLOCKS_FOR_ALL_FLIPS):
        return []
    return [
        "No source is shown, but one can be hidden: neighbouring trials share their "
        f"noise, so the {n_trials} count as {n_blocks}. That comes of a rhythm in step "
        "with the stimuli, or of a drift. Pass more of the recording, or high-pass it."
    ]


def name_others(eyes: Array, outside: Array, spans: Sequence[Array]) -> list[str]:
    """Return a message for the windows' sources that are not on the map."""
    messages = []
    if eyes.any():
        messages.append(
            f"The eyes blink or move at {_format_spans(eyes, spans)}. Their field is "
            "cancelled, and is not on the map. A source with the same time course can "
            "be lost with it: if you expect one, first reject those trials or remove "
            "the eyes with ICA."
        )
    if outside.any():
        messages.append(
            f"A source at {_format_spans(outside, spans)} lies below the cortex, in or "
            "near the cerebellum, where the forward has no sources. It is cancelled, "
            "and is not on the map. To place it, use a volume or mixed source space."
        )
    return messages


def _format_spans(marked: Array, spans: Sequence[Array]) -> str:
    """Write each run of marked windows as one span."""
    runs = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    limits = ((1e3 * spans[first][0], 1e3 * spans[stop - 1][1]) for first, stop in runs)
    return ", ".join(f"{round(start)} to {round(end)} ms" for start, end in limits)


def check_offset(design: Design, data: Array, times: Array) -> list[str]:
    """Return a message if the channels' means dwarf their fluctuations.

    Without a baseline to look at, the mean must also not look like a steady source.
    """
    has_baseline = min(times[-1], 0) - times[0] >= _MIN_OFFSET_SECONDS
    if has_baseline:
        data = data[:, times <= 0]
    elif times[-1] - times[0] < _MIN_OFFSET_SECONDS:
        return []
    offset = data.mean(axis=1)
    quiet, loud = (
        np.mean(part(offset) ** 2) for part in (design.quiet_part, design.loud_part)
    )
    large = quiet > _MAX_OFFSET_RATIO * np.mean(design.quiet_part(data).var(axis=1))
    if not (large and (has_baseline or quiet > loud / 2)):
        return []
    return [
        "The channels have a large offset, which hides responses and can pass for "
        "a steady source. Use evoked.apply_baseline((None, 0)), or a high-pass."
    ]


def least_power_ratio(design: Design, data: Array) -> float:
    """Compare loud and quiet rows along the time course with the least signal.

    A response has few time courses; noise that is not white shows in all of them.
    """
    loud, quiet = design.loud_part(data), design.quiet_part(data)
    if not _MIN_TASKS <= data.shape[1] <= len(loud):
        return 0.0
    floor = 1e-9 * np.eye(data.shape[1])
    ratios = linalg.eigvalsh(
        loud.T @ loud / len(loud), quiet.T @ quiet / len(quiet) + floor
    )
    return float(ratios[0])


def warn_unconverged(n_failed: int, problem: str) -> None:
    """Say that a solver stopped short, if it did."""
    if n_failed:
        from sklearn.exceptions import ConvergenceWarning  # slow to import

        warnings.warn(
            f"The {problem} did not converge in {n_failed} fit(s), so the p-values are "
            "approximate. Try fewer clusters or the other solver.",
            ConvergenceWarning,
            stacklevel=2,
        )
