"""Channels whose baseline was not subtracted."""

from collections.abc import Callable

import mne
import numpy as np

from .._types import Array
from .recording import Recording

_MAX_OFFSET_RATIO = 2.0
# Over a shorter time, slow noise cannot be told from an offset.
_MIN_SECONDS = 0.045
SUBTRACTED = (
    "The channels had a large offset, so their mean before 0 s was subtracted. To "
    "choose another baseline, call apply_baseline first."
)


def without_offset(
    recording: Recording, data: Array, fields: Callable[[], Array]
) -> Recording:
    """Subtract the baseline if the channels' means dwarf their fluctuations.

    ``data`` and some sources' ``fields``, (n, rank), are whitened. An offset shows in
    the directions that sources reach least, which tells it from a steady source.
    """
    evoked, times = recording.evoked, recording.evoked.times
    if evoked.baseline is not None or times[-1] - times[0] < _MIN_SECONDS:
        return recording
    if has_baseline := min(times[-1], 0) - times[0] >= _MIN_SECONDS:
        data = data[:, times <= 0]
    some = fields()
    some = some / np.linalg.norm(some, axis=1, keepdims=True).clip(1e-300)
    seen = np.linalg.eigh(some.T @ some).eigenvectors.T @ data
    quiet, loud = seen[: len(seen) // 2], seen[-(len(seen) // 4) :]
    power = np.mean(quiet.mean(axis=1) ** 2)
    if power <= _MAX_OFFSET_RATIO * np.mean(quiet.var(axis=1)):
        return recording
    if not has_baseline:
        if power <= np.mean(loud.mean(axis=1) ** 2) / 2:
            return recording
        raise ValueError(
            "The channels have a large offset, which hides responses and can pass for "
            "a steady source, and there is no baseline to subtract. Use apply_baseline "
            "before you crop the data, or a high-pass."
        )

    def corrected(values: Array) -> Array:
        return np.asarray(values - values[..., times <= 0].mean(axis=-1, keepdims=True))

    def with_baseline(given: mne.Evoked) -> mne.Evoked:
        average = given.copy()
        average.data, average.baseline = corrected(given.data), (times[0], 0.0)
        return average

    trials = None if recording.trials is None else corrected(recording.trials)
    if averages := recording.averages:
        averages = averages._replace(evokeds=[*map(with_baseline, averages.evokeds)])
    evoked = with_baseline(evoked)
    return recording._replace(evoked=evoked, trials=trials, averages=averages)
