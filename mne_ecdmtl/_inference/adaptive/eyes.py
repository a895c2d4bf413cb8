"""The time courses of a window that are the eyes'.

A blink or a glance can be a hundred times a cortical response, and no model of its
field is right to a hundredth. What the model misses would pass for frontal cortex, but
it has the eyes' time course, and so goes with it. Weaker eye fields are a term in
`nuisance`.

They are recognised at the sensors: noise that holds blinks whitens their shape away.
"""

import numpy as np
from scipy.linalg import null_space

from ..._solvers.dense import transform
from ..._types import Array
from ..noise.inputs import Channels
from .canceller import Observation

# A pattern is the eyes' if it has this share of its power in their leading fields,
# which hold this share of theirs, and if it is this many deviations above the noise.
_SHARE, _LEADING, _DEVIATIONS = 0.8, 0.95, 5.0
# But it is the cortex's if a cluster leaves under this share of what the eyes leave.
_CLEARLY_BETTER = 0.5


def cancel_eyes(
    observation: Observation, level: float, atoms: Array, channels: Channels | None
) -> tuple[Observation, Array]:
    """Return a window without the eyes' time courses, and their patterns as columns."""
    data, found = observation.data, observation.data[:, :0]
    if channels is None or channels.eyes is None:
        return observation, found
    # Each type of sensor counts by its own noise.
    powers = np.bincount(channels.types, np.sum(channels.from_rows**2, axis=1))
    scales = np.sqrt(powers.clip(1e-300))[channels.types, None]
    to_sensors = np.linalg.qr(channels.from_rows / scales).R
    axes, sizes, _ = np.linalg.svd(to_sensors @ channels.eyes, full_matrices=False)
    eyes = axes[:, : 1 + np.searchsorted(np.cumsum(sizes**2), _LEADING * sizes @ sizes)]
    while data.size:
        course = np.linalg.svd(to_sensors @ data, full_matrices=False).Vh[0]
        pattern, rest = data @ course, data @ null_space(course[None])
        seen, noise = to_sensors @ pattern, max(_noise_power(rest), level)
        ocular = eyes @ (eyes.T @ seen)
        power, total = ocular @ ocular, seen @ seen
        if (
            power <= _SHARE * total
            or power**2 <= _DEVIATIONS**2 * noise * np.sum((ocular @ to_sensors) ** 2)
            or total - _cortical_power(seen, transform(atoms, to_sensors))
            < _CLEARLY_BETTER * (total - power)
        ):
            break
        data, found = rest, np.column_stack([found, pattern])
    return observation._replace(data=data), found


def _noise_power(data: Array) -> float:
    """Return that of one entry; a response has few time courses, and noise has all."""
    if not data.size:
        return 0.0
    return float(np.median(np.linalg.svd(data, compute_uv=False) ** 2) / len(data))


def _cortical_power(pattern: Array, atoms: Array) -> float:
    """Return the most of a pattern's power that any one cluster explains."""
    fields = atoms.swapaxes(0, 1).astype(float)
    gram, seen = fields @ fields.mT, fields @ pattern
    ridge = 1e-6 * np.trace(gram, axis1=1, axis2=2).mean() * np.eye(len(atoms))
    coef = np.linalg.solve(gram + ridge, seen[..., None])[..., 0]
    return float(np.sum(seen * coef, axis=1).max())
