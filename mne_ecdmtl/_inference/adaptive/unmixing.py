"""From a window's samples to the moment of one of its sources."""

import numpy as np

from ..._types import Array
from .canceller import Canceller, Observation
from .evidence import Finding

# An orientation is shrunk as if its source were this much stronger.
_UNSHRUNK = 5.0


def unmix(
    fields: Array,
    finding: Finding,
    observation: Observation,
    whitener: Array | None,
) -> Array:
    """Fit a dipole of one orientation, unshrunk, with the other sources cancelled.

    Left free at each sample, the axis that sensors hardly see would follow the noise.
    """
    # One filter serves all samples, so it must cancel what any component holds.
    level = sum(each.level for each in finding.cancellers)
    covariance = sum(each.level * each.covariance for each in finding.cancellers)
    canceller = Canceller(np.asarray(covariance) / level, observation)
    rows, power = canceller.whitener, finding.power
    if whitener is not None:
        rows = rows @ whitener
        power /= np.sum((fields @ whitener.T) ** 2)
    white = fields @ rows.T
    ridge = white @ white.T + np.eye(len(white)) / (_UNSHRUNK * power)
    coef = np.linalg.solve(ridge, white @ canceller.data)
    axis = coef @ np.linalg.svd(white.T @ coef, full_matrices=False).Vh[0]
    pattern = axis @ white
    return np.outer(axis, pattern @ rows / max(pattern @ pattern, 1e-300))
