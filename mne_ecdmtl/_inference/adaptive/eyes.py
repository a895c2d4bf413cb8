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
from ..noise.directions import project_out
from ..noise.inputs import Channels
from ..noise.window import WindowNoise

# A pattern is the eyes' if it has this share of its power in their leading fields,
# which hold this share of theirs, and if it is this many deviations above the noise.
_SHARE, _LEADING, _DEVIATIONS = 0.8, 0.95, 5.0
# But it is the cortex's if a cluster leaves under this share of what the eyes leave.
_CLEARLY_BETTER = 0.5
_RESOLVED = 1e-6


def cancel_eyes(
    noise: WindowNoise, atoms: Array, channels: Channels | None
) -> WindowNoise:
    """Return a window without the eyes' time courses and patterns, or else itself.

    A time course takes with it what any source has of its pattern, so both must go.
    """
    if channels is None or channels.eyes is None:
        return noise
    to_sensors = np.linalg.qr(channels.at_sensors).R
    axes, sizes, _ = np.linalg.svd(to_sensors @ channels.eyes, full_matrices=False)
    eyes = axes[:, : 1 + np.searchsorted(np.cumsum(sizes**2), _LEADING * sizes @ sizes)]

    def is_ocular(pattern: Array, rest: Array) -> bool:
        seen, level = to_sensors @ pattern, max(_noise_power(rest), noise.level)
        ocular = eyes @ (eyes.T @ seen)
        power, total = ocular @ ocular, seen @ seen
        return bool(
            power > _SHARE * total
            and power**2 > _DEVIATIONS**2 * level * np.sum((ocular @ to_sensors) ** 2)
            and total - _cortical_power(seen, transform(atoms, to_sensors))
            >= _CLEARLY_BETTER * (total - power)
        )

    data = noise.data
    found: list[Array] = []
    while data.any():
        seen = to_sensors @ data
        # The strongest time course, or else the one with the least of other fields.
        _, sizes, courses = np.linalg.svd(seen, full_matrices=False)
        white = courses.T / np.maximum(sizes, _RESOLVED * sizes[0])
        purest = white @ np.linalg.svd(eyes.T @ seen @ white).Vh[0]
        for course in courses[0], purest / np.linalg.norm(purest):
            pattern, rest = data @ course, data @ null_space(course[None])
            if is_ocular(pattern, rest):
                data, found = rest, [*found, pattern]
                break
        else:
            break
    if not found:
        return noise
    return project_out(noise._replace(data=data, flips=None), np.transpose(found))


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
