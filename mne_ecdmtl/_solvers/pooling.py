"""Sums over the members of clusters."""

import numpy as np
from scipy import sparse

from .._types import Array


def pool_blocks(blocks: Array, labels: Array, mixing: Array) -> Array:
    """Sum each cluster's blocks, (width, n_rows), and multiply by its ``mixing``."""
    n_sources, width, n_rows = blocks.shape
    members = sparse.csc_array(
        (np.ones(n_sources), labels, np.arange(n_sources + 1)),
        shape=(len(mixing), n_sources),
    )
    sums: Array = (members @ blocks.reshape(n_sources, -1)).reshape(-1, width, n_rows)
    if width == 1:
        sums *= mixing
        return sums
    return mixing @ sums
