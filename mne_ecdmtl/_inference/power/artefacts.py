"""Changes of power that are no source's in the brain, or not in this band."""

import numpy as np

from ..._solvers.dense import transform
from ..._types import Array
from .. import constants
from ..adaptive.clusters import Clusters
from ..adaptive.eyes import best_cluster_fit, remove_eyes
from ..noise.inputs import Channels, WhiteWindow
from .segments import Segments


def is_ocular(field: Array, clusters: Clusters, channels: Channels) -> bool:
    """Say whether a white field comes from the orbits.

    They have more than an evoked response's blinks and glances: each saccade starts
    with a spike in the muscles of either eye. So a field that the two eyes' dipoles
    mostly hold is theirs, unless the cortex fits clearly better.
    """
    if channels.eyes is None:
        return False
    window = WhiteWindow(field[:, None], variance=1.0)
    if remove_eyes(window, clusters.fields, channels) is not window:
        return True
    to_sensors = np.linalg.qr(channels.at_sensors).R
    eyes = np.linalg.svd(to_sensors @ channels.eyes, full_matrices=False).U
    seen, sources = to_sensors @ field, transform(clusters.fields, to_sensors)
    by_eyes = seen @ seen - np.sum((seen @ eyes[:, : 2 * 3]) ** 2)
    by_cortex = np.sum((seen - best_cluster_fit(seen, sources)) ** 2)
    most = (1 - constants.OCULAR_SHARE) * (seen @ seen)
    return bool(by_eyes < min(most, by_cortex / constants.CLEARLY_BETTER))


def is_broadband(weights: Array, segments: Segments) -> bool:
    """Say whether a filter's power changes about as much above the brain's rhythms.

    A muscle's spectrum is flat, and the cortex's falls steeply. The median over the
    frequencies ignores the mains.
    """
    frequencies, densities = segments.spectra(weights)
    fmin, fmax, *_ = segments.band
    start = max(fmax, constants.FASTEST_RHYTHM)
    above = densities[..., (frequencies > start) & (frequencies < 4 * start)]
    inside = densities[..., (frequencies >= fmin) & (frequencies <= fmax)]
    if above.shape[2] < constants.MIN_MUSCLE_BINS or not inside.size:
        return False
    weights = np.outer(segments.model.weights, segments.shares)
    in_band = np.tensordot(weights, inside, 2).mean()
    beyond, sign = np.median(np.tensordot(weights, above, 2)), np.sign(in_band)
    sure = sign * segments.score(np.median(above, axis=2)) > constants.N_SIGMA
    return bool(sure and sign * beyond > abs(in_band) / 2)


def is_leakage(weights: Array, segments: Segments) -> bool:
    """Say whether a filter's change in the band has mostly leaked in from outside it.

    No taper stops all of a strong rhythm, and a filter can leave little else.
    """
    outputs, model = weights @ segments.samples, segments.model

    def effect(powers: Array) -> float:
        usual = model.design @ model.coefficients(np.log(powers + 1e-300))
        return float(model.weights @ np.exp(usual) @ segments.shares)

    found = effect(np.sum(segments.band.coefficients(outputs) ** 2, axis=2))
    return bool(np.sign(found) * effect(segments.band.leaked(outputs)) > abs(found) / 2)


def exceeds_movement(segments: Segments) -> bool:
    """Say whether the band's whole power changes by more than a movement can make it.

    A movement shifts a steady rhythm between the sensors, and nearly keeps its sum.
    """
    powers = np.sum(segments.coefficients() ** 2, axis=(2, 3))
    weights = 2 * segments.model.weights / np.abs(segments.model.weights).sum()
    effect = weights @ np.log(powers + 1e-300) @ segments.shares
    return bool(abs(effect) > np.log(constants.MOVED_POWER))


def fits_movement(field: Array, error: Array) -> bool:
    """Say whether a white field is usual for its noise and a movement's ``error``."""
    left = field @ np.linalg.solve(np.eye(len(field)) + error, field)
    usual = len(field) + constants.N_SIGMA * np.sqrt(2 * len(field))
    return bool(left < min(usual, field @ field / 2))


def is_rough(
    field: Array, noise: Array, clusters: Clusters, *, suspected: bool
) -> bool:
    """Say whether a field is more local than any source's, as a muscle's or a cable's.

    ``field`` and the covariance of its ``noise`` are in the clusters' own basis, which
    start with those that sources hardly reach. The forward's errors put half of their
    power there. They are no excuse if muscles are ``suspected``: a muscle has many
    units, and where one has changed, weaker ones follow.
    """
    quiet = slice(len(field) // 2)
    of_sources = np.max(np.sum(clusters.fields[..., quiet] ** 2, axis=(0, 2)))
    of_errors = 0 if suspected else constants.FIELD_ERROR**2 / 2
    allowed = (of_sources + of_errors) * (field @ field)
    of_noise = noise[quiet, quiet]
    most = of_noise.trace() + constants.N_SIGMA * np.sqrt(2 * np.sum(of_noise**2))
    return bool(field[quiet] @ field[quiet] > allowed + most)
