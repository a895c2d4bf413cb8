"""Changes of power that are the eyes' or the muscles', and no source's in the brain."""

import numpy as np

from ..._types import Array
from .. import constants
from ..adaptive.clusters import Clusters
from ..adaptive.nuisance import remove_eyes
from ..noise.inputs import Channels, WhiteWindow
from .segments import Segments


def is_ocular(field: Array, clusters: Clusters, channels: Channels) -> bool:
    """Ask of a white field what is asked of an evoked response's."""
    window = WhiteWindow(field[:, None], variance=1.0)
    return remove_eyes(window, clusters.fields, channels) is not window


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
    if above.shape[2] < constants.N_COMPONENTS or not inside.size:
        return False
    weights = np.outer(segments.model.weights, segments.shares)
    in_band = np.tensordot(weights, inside, 2).mean()
    beyond, sign = np.median(np.tensordot(weights, above, 2)), np.sign(in_band)
    sure = sign * segments.score(np.median(above, axis=2)) > constants.N_SIGMA
    return bool(sure and sign * beyond > abs(in_band) / 2)


def is_rough(
    field: Array, noise: Array, clusters: Clusters, *, suspected: bool
) -> bool:
    """Say whether a field is more local than any source's, as a muscle's or a cable's.

    ``field`` and the covariance of its ``noise`` are in the clusters' own rows, which
    start with those that sources hardly reach. The forward's errors put half of their
    power there. They are no excuse if muscles are ``suspected``: a muscle has many
    units, and where one has changed, weaker ones follow.
    """
    quiet = slice(len(field) // 2)
    of_sources = np.max(np.sum(clusters.fields[..., quiet] ** 2, axis=(0, 2)))
    of_errors = 0 if suspected else constants.MAX_EEG_ERROR**2 / 2
    allowed = (of_sources + of_errors) * (field @ field)
    of_noise = noise[quiet, quiet]
    most = of_noise.trace() + constants.N_SIGMA * np.sqrt(2 * np.sum(of_noise**2))
    return bool(field[quiet] @ field[quiet] > allowed + most)
