"""One person's dipoles, refitted where the group has its sources."""

import numpy as np

from ..._types import Array

# An orientation this much weaker than the best, as a radial one in MEG, is left out.
_SILENT = 0.2
# Nearly equal fields would get huge moments of opposite signs.
_RIDGE = 1e-3


def fit_dipoles(fields: Array, data: Array) -> tuple[Array, Array]:
    """Fit whitened fields, (n_dipoles, width, n_rows), to the data all at once.

    Return the coefficients, (n_dipoles, width, n_times), and the share of each
    sample's power that each dipole explains.
    """
    axes, strengths, patterns = np.linalg.svd(fields, full_matrices=False)
    heard = strengths > _SILENT * strengths[:, :1]
    columns = (patterns * heard[..., None]).reshape(-1, len(data))
    gram = columns @ columns.T + _RIDGE * np.eye(len(columns))
    loads = np.linalg.solve(gram, (1 + _RIDGE) * columns @ data)
    loads = loads.reshape(*heard.shape, -1)
    coef = axes @ (loads / np.where(heard, strengths, np.inf)[..., None])
    left = np.sum((data - fields.mT @ coef) ** 2, axis=1)
    return coef, np.clip(1 - left / np.sum(data**2, axis=0).clip(1e-300), 0, 1)
