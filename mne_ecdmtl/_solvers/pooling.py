"""Sums over the members of clusters."""

import numpy as np

from .compiled import kernel


@kernel
def pool_blocks(
    blocks: np.ndarray, labels: np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    """Sum each cluster's blocks, (width, n_rows), and multiply by its ``mixing``."""
    _, width, n_rows = blocks.shape
    pooled = np.zeros((len(mixing), width, n_rows))
    for member, cluster in enumerate(labels):
        for axis in range(width):
            for column in range(width):
                weight = mixing[cluster, axis, column]
                if weight != 0:
                    for row in range(n_rows):
                        pooled[cluster, axis, row] += (
                            weight * blocks[member, column, row]
                        )
    return pooled
