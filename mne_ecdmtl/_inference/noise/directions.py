"""What no header tells of the rows: which are empty, and which are too loud."""

import numpy as np
from scipy.linalg import null_space

from ..._solvers.dense import inverse_root
from ..._types import Array
from .window import WindowNoise

# An empty direction has at most this share of the power, and far less than the next.
_EMPTY, _GAP = 1e-11, 1e3
# Sources hardly reach a direction with less of its length in their basis.
_REACHED = 0.3
_SPARE_ROWS, _UNEVEN = 10, 1.5


def lost_directions(data: Array, blanks: Array | None, basis: Array) -> Array:
    """Return the directions, as columns in ``basis``, that the data never take.

    ICA and interpolation empty some. The forward still has them, and as they look
    free of noise, they would decide where a source is.
    """
    samples = data if blanks is None else np.hstack([data, *blanks])
    if samples.shape[1] <= len(samples):
        return basis[:, :0]
    scatter = samples @ samples.T
    powers = np.linalg.eigvalsh(scatter)
    count = np.count_nonzero(powers < _EMPTY * powers[-1])
    # More than that, and these are made-up data with little or no noise.
    if not 0 < count < len(powers) / 2 or powers[count] < _GAP * powers[count - 1]:
        return basis[:, :0]
    empty = np.linalg.eigh(scatter).eigenvectors[:, :count]
    axes, lengths, _ = np.linalg.svd(basis @ empty, full_matrices=False)
    lost: Array = axes[:, lengths > _REACHED][:, : len(basis) // 2]
    return lost


def without(noise: WindowNoise, lost: Array) -> WindowNoise:
    """Keep the whitened rows that owe nothing to the lost directions."""
    if not lost.size:
        return noise
    return project_out(noise, lost if noise.whitener is None else noise.whitener @ lost)


def project_out(noise: WindowNoise, patterns: Array) -> WindowNoise:
    """Keep the whitened rows that are orthogonal to some whitened columns."""
    kept = null_space(patterns.T).T
    whitener = kept if noise.whitener is None else kept @ noise.whitener
    flips = None if noise.flips is None else kept @ noise.flips
    return noise._replace(data=kept @ noise.data, whitener=whitener, flips=flips)


def balance_types(data: Array, basis: Array, group_starts: Array) -> Array | None:
    """Return what evens out the sensor types' noise in ``basis``, if it is uneven.

    The levels come from the part of ``data`` that sources do not reach.
    """
    if len(group_starts) < 2:
        return None
    rest = np.eye(len(data)) - basis.T @ basis

    def by_type(values: Array) -> Array:
        return np.add.reduceat(values, group_starts)

    # How much of each type's noise shows in each type's part of the rest.
    leaks = by_type(by_type(rest**2).T)
    if leaks.diagonal().min() < _SPARE_ROWS:
        return None
    levels = np.linalg.solve(leaks, by_type(np.sum((rest @ data) ** 2, axis=1)))
    if levels.max() <= _UNEVEN * max(levels.min(), 0):
        return None
    levels = np.maximum(levels / levels.max(), 1e-3)
    sizes = np.diff(group_starts, append=len(data))
    return inverse_root(basis * np.repeat(levels, sizes) @ basis.T)
