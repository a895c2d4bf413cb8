"""What the samples before the stimulus say about the noise covariance."""

import numpy as np
from scipy import stats

from .design import Design
from .temporal import cosine_components

_MAX_POWER_RATIO = 2.0
_MAX_OFFSET_RATIO = 2.0
# Over a shorter time, slow noise cannot be told from an offset.
_MIN_OFFSET_SECONDS = 0.045


def fails_to_whiten(design: Design, noise: np.ndarray) -> bool:
    """Say whether whitened noise is much stronger in the sources' directions."""
    if not noise.any():
        return False
    components = cosine_components(noise, design.quiet_part(noise)).data
    loud, quiet = design.loud_part(components), design.quiet_part(components)
    by_chance = stats.f.isf(1e-4, loud.size, quiet.size)
    return np.mean(loud**2) > max(_MAX_POWER_RATIO, by_chance) * np.mean(quiet**2)


def has_offset(design: Design, data: np.ndarray, times: np.ndarray) -> bool:
    """Say whether the channels' means dwarf their fluctuations.

    Without a baseline to look at, the mean must also not look like a steady source.
    """
    has_baseline = min(times[-1], 0) - times[0] >= _MIN_OFFSET_SECONDS
    if has_baseline:
        data = data[:, times <= 0]
    elif times[-1] - times[0] < _MIN_OFFSET_SECONDS:
        return False
    offset = data.mean(axis=1)
    quiet, loud = (
        np.mean(part(offset) ** 2) for part in (design.quiet_part, design.loud_part)
    )
    large = quiet > _MAX_OFFSET_RATIO * np.mean(design.quiet_part(data).var(axis=1))
    return large and (has_baseline or quiet > loud / 2)
