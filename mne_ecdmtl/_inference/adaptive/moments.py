"""The moments of sources whose places are known. The map does not depend on them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._types import Array
from .. import constants
from .clusters import Space
from .likelihood import Likelihood, Observation, mean_covariance


def unmix(
    fields: Array,
    power: float,
    others: Sequence[Likelihood],
    observation: Observation,
    whitener: Array | None,
) -> Array:
    """Fit a dipole of one orientation, unshrunk, with the other sources cancelled.

    Left free at each sample, the axis that sensors hardly see would follow the noise.
    Return what turns a window's samples into the coefficients of these fields.
    """
    rest = Likelihood(mean_covariance(others), observation)
    to_white = rest.whitener
    if whitener is not None:
        to_white = to_white @ whitener
        power /= np.sum((fields @ whitener.T) ** 2)
    white = fields @ to_white.T
    coef = np.linalg.solve(
        white @ white.T + np.eye(len(white)) / power, white @ rest.data
    )
    axis = coef @ np.linalg.svd(white.T @ coef, full_matrices=False).Vh[0]
    pattern = axis @ white
    return np.outer(axis, pattern @ to_white / max(pattern @ pattern, 1e-300))


def desparsify(
    space: Space,
    labels: Array,
    data: Array,
    dct_basis: Array,
    found: Sequence[tuple[int, Array, Array]],
) -> tuple[Array, Array]:
    """Return uncorrected log p-values, and coefficients, (n_features, n_times).

    A feature's score cancels the sources found, but for one that it may stand for.
    ``found`` has each one's peak, its region and its posterior there. ``data`` are in
    the space's basis. Each feature has one column, and its cluster in ``labels``.
    """
    columns = space.fields[:, 0].astype(float)
    peaks = columns[[peak for peak, _, _ in found]]
    owners, shares = np.full(len(columns), -1), 1 / np.bincount(labels)[labels]
    for index, (_, region, weights) in enumerate(found):
        owners[region], shares[region] = index, weights / weights.sum()

    log_p, coef = np.zeros(len(columns)), np.zeros((len(columns), data.shape[1]))
    for owner in np.unique(owners):
        others, members = peaks[np.arange(len(peaks)) != owner], owners == owner
        covariance = np.eye(len(data)) + others.T @ others / constants.ROUNDING
        rest = Likelihood(covariance, Observation(data @ dct_basis.T))
        white = columns[members] @ rest.whitener.T
        powers = np.sum(white**2, axis=1)
        coef[members] = white @ (rest.whitener @ data) / powers[:, None]
        # Hotelling's test: the squared cosine with the data's span is beta-distributed.
        left = 1 - np.sum((white @ rest.data) ** 2, axis=1) / powers
        spare = len(data) - len(others) - len(dct_basis)
        tail = special.betainc(spare / 2, len(dct_basis) / 2, left.clip(0, 1))
        log_p[members] = np.log(tail.clip(1e-300))
    return log_p, coef * (shares / space.norms)[:, None]
