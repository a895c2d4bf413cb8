"""A spatial covariance from few samples: their own, shrunk toward a model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._solvers.dense import inverse_root, transform
from ..._types import Array
from .. import constants


def sample_covariance(coefficients: Array) -> Array:
    """Return the spatial covariance, of unit mean, of (..., rank, n_dct)."""
    samples = np.moveaxis(coefficients, -2, 0).reshape(coefficients.shape[-2], -1)
    product: Array = samples @ samples.T
    return product * (len(product) / max(product.trace(), 1e-300))


def whiten_in_time(coefficients: Array, floor: float | None = None) -> Array:
    """Return the matrix that gives the last axis unit covariance.

    What a filter has all but removed is not raised above the ``floor``.
    """
    samples = coefficients.reshape(-1, coefficients.shape[-1])
    covariance = samples.T @ samples / len(samples)
    floor = constants.RIDGE if floor is None else floor
    ridge = max(floor * covariance.trace() / len(covariance), 1e-300)
    return inverse_root(covariance + ridge * np.eye(len(covariance))).T


def fit_mixture(observed: Array, parts: Array) -> Array:
    """Return the most likely positive sum of ``parts``, (n_parts, rank, rank)."""
    mixture: Array = np.tensordot(mixture_weights(observed, parts), parts, 1)
    return mixture + constants.ROUNDING * np.eye(len(observed))


def mixture_weights(observed: Array, parts: Array) -> Array:
    """Return the weights of that sum, for a sample covariance of unit mean."""
    flat = parts.reshape(len(parts), -1)
    weights: Array = observed.trace() / np.trace(parts, axis1=1, axis2=2) / len(parts)
    floor = constants.ROUNDING * np.eye(len(observed))
    for _ in range(constants.N_STEPS):
        root = inverse_root(np.tensordot(weights, parts, 1) + floor)
        precision = root.T @ root
        seen = flat @ (precision @ observed @ precision).ravel()
        weights *= np.maximum(seen, 0) / (flat @ precision.ravel())
    return weights


def likeliest_power(seen: Array, variances: Array) -> Array:
    """Return the factor on a signal's variances that fits (..., rank) best.

    The channels are independent, and have noise of unit variance.
    """
    powers = constants.POWER_STEP ** (np.arange(3 * constants.N_POWERS) / 2)
    totals = 1 + np.outer(powers, variances / variances.sum())
    best = (seen**2 @ (1 / totals).T + np.log(totals).sum(axis=1)).argmin(axis=-1)
    return np.asarray(powers[best] / variances.sum())


def add_noisy_channels(
    smooth: Array, observed: Array, channels: Array, n_samples: int
) -> Array:
    """Give its own variance to each channel that is a standard error too loud.

    ``channels``, (rank, n_channels), holds what each one adds to the whitened data.
    """
    target, extra = smooth, np.zeros(channels.shape[1])
    for _ in range(constants.N_ROUNDS):
        root = inverse_root(target)
        precision = root.T @ root
        scores, level = precision @ channels, np.vdot(precision, observed) / len(root)
        gains = np.einsum("nc,nc->c", scores, channels).clip(1e-300)
        ratios = np.einsum("nc,nc->c", scores, observed @ scores) / gains / level
        excess = ratios - 1 - np.sqrt(2 / n_samples)
        # All channels step at once, so each takes half of its own step.
        extra = np.maximum(extra + excess / gains / 2, 0)
        target = smooth + (channels * extra) @ channels.T
    return target


def held_out_loss(covariance: Array, held_out: Array) -> float:
    """Return minus the samples' log likelihood, per entry, at the best scale."""
    root = inverse_root(covariance)
    level = np.sum((root @ held_out) * root) / len(root)
    return float(np.log(max(level, 1e-300)) / 2 - np.log(root.diagonal()).mean())


def choose_weight(folds: Sequence[tuple[Array, Array, Array]]) -> float:
    """Return the sample covariance's weight that predicts best.

    A fold is a target, the covariance of the training samples, and that of the others.
    """
    best = 0.0, np.inf
    # The steps are finer near either end, and stop short of a weight of 1.
    steps = np.arange(constants.N_SHRINKAGES) / (2 * constants.N_SHRINKAGES - 1)
    for weight in np.sin(np.pi * steps) ** 2:
        left = np.mean(
            [held_out_loss(shrink(*fold[:2], weight), fold[2]) for fold in folds]
        )
        if left >= best[1]:
            break
        best = weight, float(left)
    return float(best[0])


def shrink(target: Array, observed: Array, weight: float) -> Array:
    """Mix a target and a sample covariance, which is brought to the same scale."""
    root = inverse_root(target)
    level = max(np.sum((root @ observed) * root) / len(root), 1e-300)
    mixed: Array = (1 - weight) * target + weight / level * observed
    return mixed


class Allowance(NamedTuple):
    """What to add to a smooth model of the noise."""

    covariance: Array
    largest: float  # the most that it adds along a cluster, in units of the model
    dof: float  # of a typical cluster's power


def allow_for_rhythms(
    views: Sequence[Array], smooth: Array, clusters: Array, dof: float | None = None
) -> Allowance:
    """Raise each cluster's noise by the error of its excess over the smooth model.

    A rhythm fills a baseline with one or two cycles, and so shows only one mixture of
    its generators. A little later another is the loud one, and looks like a source.

    ``views`` hold the same noise, (rank, n), with its frequencies weighted in other
    ways; the largest excess counts. Unless ``dof`` is given, the first has consecutive
    samples. ``clusters`` holds their fields, (n_fields, n_clusters, rank).
    """
    root = inverse_root(smooth)
    fields = transform(
        clusters[:, :: 1 + clusters.shape[1] // constants.N_SAMPLED], root
    )
    fields = fields / np.linalg.norm(fields, axis=(0, 2))[:, None].clip(1e-30)
    whites = (root @ samples for samples in views)
    courses = [transform(fields, x.T / np.sqrt(np.mean(x**2))) for x in whites]
    powers = np.max([np.sum(x**2, axis=0).mean(axis=1) for x in courses], axis=0)
    excess = np.maximum(powers - 1, 0)
    dofs = dof or independent_samples(courses[0])
    added = constants.N_SIGMA * excess * np.sqrt(2 / dofs)

    # Clusters with like fields share what each of them is given.
    columns = fields.reshape(-1, len(root)).astype(float)
    n_alike = np.sum(transform(fields, columns.T @ columns) * fields, axis=(0, 2))
    shares = np.tile(added / n_alike.clip(1e-30), len(fields))
    columns = columns @ np.linalg.inv(root).T
    covariance = columns.T * shares @ columns
    return Allowance(covariance, float(added.max()), float(np.median(dofs)))


def independent_samples(courses: Array) -> Array:
    """Return the degrees of freedom of each cluster's power, by Bartlett's formula.

    ``courses`` is (n_fields, n_clusters, n_times). A sample's autocorrelation is noisy,
    so for all but a steady rhythm this is half of the true number.
    """
    n_times = courses.shape[2]
    spectra = np.sum(np.abs(fft.rfft(courses, 2 * n_times)) ** 2, axis=0)
    lagged = fft.irfft(spectra.astype(float) + 1e-30)
    return np.asarray(n_times / np.sum((lagged / lagged[:, :1]) ** 2, axis=1))
