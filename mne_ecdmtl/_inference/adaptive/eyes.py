"""Strong fields of the eyes, which are projected out of a window before all else."""

import numpy as np
from scipy.linalg import null_space

from ..._solvers.dense import transform
from ..._types import Array
from .. import constants
from ..noise.inputs import Channels, WhiteWindow


def evidence_for_eyes() -> float:
    """Return the log likelihood at which the eyes are said to move.

    That can cost a frontal source, so it takes what shows one at the level's square.
    """
    surprisal = -2 * np.log(constants.LEVEL)
    return float(constants.TAIL_INFLATION * (constants.SEARCH_COST + surprisal))


def remove_eyes(window: WhiteWindow, fields: Array, channels: Channels) -> WhiteWindow:
    """Return a window without the eyes' time courses and patterns, or else itself.

    A blink can be a hundred times a cortical response, and no model of its field is
    right to a hundredth. What the model misses would pass for frontal cortex, but it
    has the blink's time course, and so goes with it. That time course takes with it
    what any source has of its pattern, so the pattern must go too.
    """
    if channels.eyes is None:
        return window
    # Noise that holds blinks whitens their shape away, so compare at the sensors.
    to_sensors = np.linalg.qr(channels.at_sensors).R
    axes, sizes, _ = np.linalg.svd(to_sensors @ channels.eyes, full_matrices=False)
    shares = np.cumsum(sizes**2) / np.sum(sizes**2)
    leading = axes[:, : 1 + np.searchsorted(shares, constants.EYES_COVERED)]
    # More fields also fit eyes that are not where they were thought to be.
    wider = axes[:, : max(leading.shape[1], len(axes) // constants.RANK_A_SOURCE)]

    def stands_out(part: Array, variance: float) -> bool:
        spread = variance * np.sum((part @ to_sensors) ** 2)
        return bool((part @ part) ** 2 / 2 > evidence_for_eyes() * spread)

    def is_ocular(pattern: Array, rest: Array) -> bool:
        seen = to_sensors @ pattern
        variance = max(_noise_variance(rest), window.variance)
        ocular, share = leading @ (leading.T @ seen), constants.OCULAR_SHARE
        power, total = ocular @ ocular, seen @ seen
        if power <= share**2 * total or not stands_out(ocular, variance):
            return False
        residual = seen - best_cluster_fit(seen, transform(fields, to_sensors))
        by_cortex, by_wider = residual @ residual, total - np.sum((seen @ wider) ** 2)
        # A typical pattern is theirs unless the cortex fits clearly better. Any other,
        # as of both auditory cortices, is theirs only if they do.
        typical, clearly = power > share * total, constants.CLEARLY_BETTER
        if typical and by_cortex >= clearly * (total - power):
            return True
        better = by_wider < (1 if typical else clearly) * by_cortex
        # Many fields also fit noise better than one cluster does.
        return bool(better) and stands_out(wider @ (wider.T @ residual), variance)

    data, kept = window.data, np.eye(window.data.shape[1])
    found: list[Array] = []
    while data.any():
        seen = to_sensors @ data
        # The strongest time course, or else the one with the least of other fields.
        _, sizes, courses = np.linalg.svd(seen, full_matrices=False)
        white = courses.T / np.maximum(sizes, constants.ROUNDING * sizes[0])
        purest = white @ np.linalg.svd(leading.T @ seen @ white).Vh[0]
        for course in courses[0], purest / np.linalg.norm(purest):
            pattern, others = data @ course, null_space(course[None])
            if is_ocular(pattern, data @ others):
                data, kept, found = data @ others, kept @ others, [*found, pattern]
                break
        else:
            break
    if not found:
        return window
    return window.mapped(lambda x: x @ kept).orthogonal_to(np.transpose(found))


def without_eyes(window: WhiteWindow, ocular: Array) -> WhiteWindow:
    """Project out the leading time course of the eyes' part, and its pattern."""
    patterns, _, courses = np.linalg.svd(ocular)
    return window.mapped(lambda x: x @ courses[1:].T).orthogonal_to(patterns[:, :1])


def _noise_variance(data: Array) -> float:
    """Return that of one entry; a response has few time courses, and noise has all."""
    if not data.size:
        return 0.0
    return float(np.median(np.linalg.svd(data, compute_uv=False) ** 2) / len(data))


def best_cluster_fit(pattern: Array, fields: Array) -> Array:
    """Return a pattern's least-squares fit by the cluster that explains most of it."""
    blocks = fields.swapaxes(0, 1).astype(float)
    gram, seen = blocks @ blocks.mT, blocks @ pattern
    ridge = constants.ROUNDING * np.trace(gram, axis1=1, axis2=2).mean()
    coef = np.linalg.solve(gram + ridge * np.eye(len(fields)), seen[..., None])[..., 0]
    best = np.sum(seen * coef, axis=1).argmax()
    return np.asarray(coef[best] @ blocks[best])
