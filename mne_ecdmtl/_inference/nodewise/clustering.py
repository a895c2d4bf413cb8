"""Random clusterings of the sources, and the compressed design of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._solvers.pooling import pool_blocks
from ..._solvers.ward import ward_labels
from ..design import Design

# An orientation this much weaker than a cluster's best is not seen by the sensors.
_WEAK_ORIENTATION = 0.03


@dataclass(frozen=True, eq=False)
class Clustering:
    """A partition of the sources into connected clusters."""

    labels: np.ndarray  # (n_sources,)
    mixing: np.ndarray  # (n_clusters, width, width): summed blocks to orthogonal axes

    @classmethod
    def from_labels(cls, design: Design, labels: np.ndarray) -> "Clustering":
        """Find each cluster's principal orientations."""
        n_clusters, width = labels.max() + 1, design.blocks.shape[1]
        identity = np.tile(np.eye(width), (n_clusters, 1, 1))
        sums = pool_blocks(design.blocks, labels, identity)
        variances, axes = np.linalg.eigh(np.einsum("cin,cjn->cij", sums, sums))
        seen = variances > _WEAK_ORIENTATION**2 * variances[:, -1:]
        scales = np.sqrt(design.n_rows / np.where(seen, variances, np.inf))
        mixing = np.ascontiguousarray(scales[:, :, None] * axes.mT)
        return cls(labels, mixing)

    @cached_property
    def axes_used(self) -> np.ndarray:
        """Which columns of each block are not padding, (n_clusters, width)."""
        used: np.ndarray = np.count_nonzero(self.mixing, axis=2) > 0
        return used

    def compress(self, design: Design) -> np.ndarray:
        """Return the clusters' blocks, with orthogonal columns of unit mean square."""
        return pool_blocks(design.blocks, self.labels, self.mixing)

    def to_source_axes(self, coef: np.ndarray) -> np.ndarray:
        """Return the coefficients that give the same field if all members have them."""
        turned: np.ndarray = np.einsum("cij,cik->cjk", self.mixing, coef)
        return turned


def make_clustering(design: Design, rows: np.ndarray, n_clusters: int) -> Clustering:
    """Cluster the sources by their gain on ``rows``."""
    features = design.blocks.take(rows, axis=2).reshape(len(design.blocks), -1)
    return Clustering.from_labels(
        design, ward_labels(features, design.graph, n_clusters)
    )
