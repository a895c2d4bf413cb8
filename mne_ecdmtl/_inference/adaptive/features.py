"""Each feature on its own: its desparsified coefficient and uncorrected p-value."""

import numpy as np
from scipy import special

from ..._types import Array
from .canceller import Canceller, Observation
from .ensemble import Ensemble
from .findings import Found

# A source that is cancelled counts as this much stronger than the noise.
_CANCELLED = 1e6


def desparsify(
    ensemble: Ensemble, data: Array, cosines: Array, found: list[Found]
) -> tuple[Array, Array]:
    """Return log p-values, and coefficients of shape (n_features, n_times).

    A feature's score cancels the sources found, but for one that it may stand for.
    ``data`` are in the ensemble's basis, and each feature has one column.
    """
    space, sizes = ensemble.space, ensemble.dictionaries[0].sizes
    columns = space.fields[:, 0].astype(float)
    peaks = columns[[each.placement.peak for each in found]]
    owners, shares = np.full(len(columns), -1), 1 / sizes[ensemble.labels[0]]
    for index, each in enumerate(found):
        owners[each.placement.region] = index
        shares[each.placement.region] = each.weights / each.weights.sum()

    log_p, coef = np.zeros(len(columns)), np.zeros((len(columns), data.shape[1]))
    for owner in np.unique(owners):
        others, members = peaks[np.arange(len(peaks)) != owner], owners == owner
        covariance = np.eye(len(data)) + _CANCELLED * others.T @ others
        canceller = Canceller(covariance, Observation(data @ cosines.T))
        white = columns[members] @ canceller.whitener.T
        powers = np.sum(white**2, axis=1)
        coef[members] = white @ (canceller.whitener @ data) / powers[:, None]
        # Hotelling's test: the squared cosine with the data's span has a beta law.
        left = 1 - np.sum((white @ canceller.data) ** 2, axis=1) / powers
        spare = len(data) - len(others) - len(cosines)
        tail = special.betainc(spare / 2, len(cosines) / 2, left.clip(0, 1))
        log_p[members] = np.log(tail.clip(1e-300))
    return log_p, coef * (shares / space.norms)[:, None]
