"""A spatial covariance from few samples: their scatter, shrunk toward a model."""

from collections.abc import Sequence

import numpy as np

from ..._solvers.dense import inverse_root
from ..._types import Array

_FIT_STEPS = 12
_CHANNEL_STEPS, _CHANNEL_RATE, _BY_CHANCE = 6, 0.5, 0.5
_WEIGHTS = 0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99


def scatter(cosines: Array) -> Array:
    """Return the covariance between rows, of unit mean, of (..., n_rows, n_cosines)."""
    samples = np.moveaxis(cosines, -2, 0).reshape(cosines.shape[-2], -1)
    product: Array = samples @ samples.T
    return product * (len(product) / max(product.trace(), 1e-300))


def whiten_in_time(cosines: Array, floor: float = 1e-3) -> Array:
    """Return the matrix that gives the last axis unit covariance.

    What a filter has all but removed is not raised above the ``floor``.
    """
    samples = cosines.reshape(-1, cosines.shape[-1])
    covariance = samples.T @ samples / len(samples)
    ridge = max(floor * covariance.trace() / len(covariance), 1e-300)
    return inverse_root(covariance + ridge * np.eye(len(covariance))).T


def fit_mixture(observed: Array, parts: Array) -> Array:
    """Return the most likely positive sum of ``parts``, (n_parts, n_rows, n_rows)."""
    flat = parts.reshape(len(parts), -1)
    weights = observed.trace() / np.trace(parts, axis1=1, axis2=2) / len(parts)
    floor = 1e-6 * np.eye(len(observed))
    for _ in range(_FIT_STEPS):
        root = inverse_root(np.tensordot(weights, parts, 1) + floor)
        precision = root.T @ root
        seen = flat @ (precision @ observed @ precision).ravel()
        weights *= np.maximum(seen, 0) / (flat @ precision.ravel())
    mixture: Array = np.tensordot(weights, parts, 1) + floor
    return mixture


def add_noisy_channels(
    smooth: Array, observed: Array, channels: Array, n_samples: int
) -> Array:
    """Give its own variance to each channel that has more than chance explains.

    ``channels``, (n_rows, n_channels), holds what each one adds to the rows.
    """
    target, extra = smooth, np.zeros(channels.shape[1])
    for _ in range(_CHANNEL_STEPS):
        root = inverse_root(target)
        white, seen = root @ channels, root @ observed @ root.T
        gains = np.sum(white**2, axis=0).clip(1e-300)
        ratios = np.sum(white * (seen @ white), axis=0) / gains / seen.diagonal().mean()
        excess = ratios - 1 - _BY_CHANCE * np.sqrt(2 / n_samples)
        extra = np.maximum(extra + _CHANNEL_RATE * excess / gains, 0)
        target = smooth + (channels * extra) @ channels.T
    return target


def surprise(covariance: Array, held_out: Array) -> float:
    """Return minus the log likelihood of a scatter, per entry, at its best scale."""
    root = inverse_root(covariance)
    level = np.sum((root @ held_out) * root) / len(root)
    return float(np.log(max(level, 1e-300)) / 2 - np.log(root.diagonal()).mean())


def choose_weight(folds: Sequence[tuple[Array, Array, Array]]) -> tuple[float, float]:
    """Return the scatter's weight that predicts best, and the surprise that is left.

    A fold is a target, the scatter of the training samples, and that of the others.
    """
    best = 0.0, np.inf
    for weight in _WEIGHTS:
        left = np.mean([surprise(shrink(*fold[:2], weight), fold[2]) for fold in folds])
        if left >= best[1]:
            break
        best = weight, float(left)
    return best


def shrink(target: Array, observed: Array, weight: float) -> Array:
    """Mix a target and a scatter, once the scatter is at the target's scale."""
    root = inverse_root(target)
    level = max(np.sum((root @ observed) * root) / len(root), 1e-300)
    mixed: Array = (1 - weight) * target + weight / level * observed
    return mixed
