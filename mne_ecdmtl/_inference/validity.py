"""Every check of whether the data bear out what the p-values assume.

These thresholds decide warnings, refusals, and which windows get no places.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._types import Array
from .._wording import format_spans
from . import constants
from .gain import Gain
from .linear_model import LinearModel
from .noise.inputs import Response, stretch_starts

_MIN_TASKS = 3
_MAX_MISFIT, _LEAST_EXPLAINED, _MAX_BRAIN_LIKE = 12.0, 0.6, 3.0
# An allowance this many times the usual noise hides an ordinary response.
_LOUD_RHYTHM = 12.0
# Fields are not the brain's if the directions that sources hardly reach hold this many
# times their noise, and this share of the mean power. Drift does too, so a window's
# mean counts only if it is far larger.
_ARTEFACT_RATIO, _STEADY_RATIO, _ARTEFACT_SHARE = 4.0, 20.0, 0.4
# The log p up to which a source counts. Noise that a wrong covariance leaves is mopped
# up by faint ones, so it is looked for beside the sure ones only.
_SHOWN, _SURE = -3.0, -7.0

NOT_WHITE = (
    "noise_cov does not whiten these data: they hold more widespread, brain-like "
    "noise than it predicts, so p-values would be far too small. Pass the epochs, "
    "or an average with its baseline, or a covariance from that baseline."
)


class Goodness(NamedTuple):
    """The fit of one window, on all whitened channels."""

    noise_variance: float  # of one whitened sample
    explained_variance: float
    snr: float  # fitted power over noise power
    misfit: float  # unexplained power over noise power
    artefact: bool  # whether much of it is in fields that no source produces
    brain_like: float  # as least_power_ratio, if nothing else tells the noise
    residuals: Array  # (rank, n_dct), in units of the noise


def judge_windows(
    gain: Gain, response: Response, found: list[dict[int, float]]
) -> list[Goodness]:
    """Judge each window by the sources found in it, against any noise at hand.

    ``found`` has the log p-value of each window's sources, by their peaks.
    """
    data, band, rank = response.data, response.bands[0], gain.rank
    baseline, length = response.baseline
    blocks = data[:, stretch_starts(baseline, length)[:, None] + np.arange(length)]
    noise = (blocks @ band.dct_basis(length, rank).T).reshape(rank, -1)
    checked = bool(noise.any()) or response.trials is not None
    fits = []
    for window, own in zip(response.windows, found, strict=True):
        dct_basis = band.dct_basis(window.stop - window.start, rank)
        if response.plus_minus is not None:
            noise = np.hstack(list(response.plus_minus[..., window] @ dct_basis.T))
        fits.append(_judge(gain, data[:, window], dct_basis, own, noise, checked))
    return fits


def _judge(
    gain: Gain,
    window: Array,
    dct_basis: Array,
    found: dict[int, float],
    noise: Array,
    checked: bool,
) -> Goodness:
    """Project the sources' fields out of a window, and compare the rest with noise."""
    data = window @ dct_basis.T
    total = np.mean(data**2)
    if not total:
        return Goodness(0.0, 0.0, 0.0, 0.0, False, 0.0, data)
    residuals = _unexplained(gain, data, found, _SHOWN)
    brain_like = 0.0
    if not checked:
        beside_sure = _unexplained(gain, data, found, _SURE)
        brain_like = least_power_ratio(gain, beside_sure / total**0.5)
    quiet = gain.quiet_part(residuals)
    # A response has few time courses, and noise has them all.
    levels = np.linalg.eigvalsh(quiet.T @ quiet / len(quiet))
    quiet_level = level = max(np.median(levels), 1e-12 * total)
    if noise.any():
        level = max(np.mean(noise**2), level)
        quiet_level = max(np.mean(gain.quiet_part(noise) ** 2), quiet_level)
    left, out_of_band = np.mean(residuals**2), np.mean((window - data @ dct_basis) ** 2)
    artefact = _is_artefact(quiet, data, _STEADY_RATIO * quiet_level) or _is_artefact(
        quiet[:, 1:], data[:, 1:], _ARTEFACT_RATIO * quiet_level
    )
    return Goodness(
        noise_variance=float(level * len(dct_basis) / window.shape[1] + out_of_band),
        explained_variance=float(1 - left / total),
        snr=float((total - left) / level),
        misfit=float(left / level),
        artefact=artefact,
        brain_like=brain_like,
        residuals=residuals / np.sqrt(level),
    )


def _unexplained(
    gain: Gain, data: Array, found: dict[int, float], most: float
) -> Array:
    peaks = [peak for peak, log_p in found.items() if log_p < most]
    if not peaks:
        return data
    span = linalg.orth(gain.blocks[peaks].reshape(-1, gain.rank).T)
    residuals: Array = data - span @ (span.T @ data)
    return residuals


def _is_artefact(quiet: Array, data: Array, limit: float) -> bool:
    if not data.size:
        return False
    return bool(np.mean(quiet**2) > max(limit, _ARTEFACT_SHARE * np.mean(data**2)))


def check_whiteness(fits: Sequence[Goodness]) -> None:
    """Refuse a covariance that the windows contradict, if it alone told the noise."""
    if np.median([fit.brain_like for fit in fits]) > _MAX_BRAIN_LIKE:
        raise ValueError(NOT_WHITE)


def is_poor(fit: Goodness) -> bool:
    """Say whether a window holds much that is neither noise nor its sources."""
    little = 0 < fit.explained_variance < _LEAST_EXPLAINED
    return fit.artefact or (little and fit.misfit > _MAX_MISFIT)


def name_poor_fits(poor: Array, spans: Array) -> list[str]:
    """Return a message for the windows whose sources are not shown."""
    if not poor.any():
        return []
    return [
        f"Sources do not explain the data at {format_spans(spans, poor)}, so these "
        "data place none there. Check the channels' order and bad channels, and the "
        "coregistration, and leave any stimulus artefact out of the span."
    ]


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
    if n_blocks >= min(n_trials, constants.MIN_FLIPPED):
        return []
    return [
        "No source is shown, but one can be hidden: neighbouring trials share their "
        f"noise, so the {n_trials} count as {n_blocks}. That comes of a rhythm in step "
        "with the stimuli, or of a drift. Pass more of the recording, or high-pass it."
    ]


def check_people(least_log_p: float, n_windows: int) -> list[str]:
    """Return a message for an empty map, if so few people could hardly fill it."""
    least = min(np.exp(least_log_p) * n_windows, 1)
    if least <= constants.LEVEL / 10:
        return []
    return [
        "No source is shown, but one can be hidden: with so few people, no p-value in "
        f"{n_windows} window(s) can be below {least:.2g}. Add people, narrow the span "
        "with tmin and tmax, or use apply_ecdmtl_group for a claim about these alone."
    ]


def check_few_trials(model: LinearModel) -> list[str]:
    """Return a message for an empty map, if a few trials carry the whole effect."""
    worth = round(model.count(np.arange(len(model.weights)))[0])
    if worth >= constants.MIN_FLIPPED:
        return []
    return [
        "No source is shown, but one can be hidden: the effect rests on about "
        f"{worth} trials, which can hardly reach a small p-value. Pass more trials of "
        "the rarest condition, or cut long ones into several."
    ]


_CANCELLED = {
    "muscles": "The power of muscles, or the noise of a sensor, changes at {}: a "
    "change is as large above the band as in it, or more local than any source's "
    "field.",
    "leakage": "A change at other frequencies leaks into the band at {}.",
    "movement": "The conditions lie apart in time, and a change at {} is one that a "
    "moved head or cap makes of a steady rhythm.",
}


def name_cancelled(kinds: Sequence[set[str]], spans: Array) -> list[str]:
    """Return a message for each kind of change in the windows that is no source's."""
    marked = {x: np.array([x in own for own in kinds]) for x in _CANCELLED}
    return [
        f"{_CANCELLED[kind].format(format_spans(spans, own))} It is cancelled, and is "
        "not on the map."
        for kind, own in marked.items()
        if own.any()
    ]


def name_others(eyes: Array, outside: Array, spans: Array) -> list[str]:
    """Return a message for the windows' sources that are not on the map."""
    messages = []
    if eyes.any():
        messages.append(
            f"The eyes blink or move at {format_spans(spans, eyes)}. Their field is "
            "cancelled, and is not on the map. A source with the same time course can "
            "be lost with it: if you expect one, first reject those trials or remove "
            "the eyes with ICA."
        )
    if outside.any():
        messages.append(
            f"A source at {format_spans(spans, outside)} lies below the cortex, in or "
            "near the cerebellum, where the forward has no sources. It is cancelled, "
            "and is not on the map. To place it, use a volume or mixed source space."
        )
    return messages


def least_power_ratio(gain: Gain, data: Array) -> float:
    """Compare loud and quiet channels along the time course with the least signal.

    A response has few time courses; noise that is not white shows in all of them.
    """
    loud, quiet = gain.loud_part(data), gain.quiet_part(data)
    if not _MIN_TASKS <= data.shape[1] <= len(loud):
        return 0.0
    floor = 1e-9 * np.eye(data.shape[1])
    ratios = linalg.eigvalsh(
        loud.T @ loud / len(loud), quiet.T @ quiet / len(quiet) + floor
    )
    return float(ratios[0])
