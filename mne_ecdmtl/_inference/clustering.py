"""Random clusterings of the sources, and the compressed design of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._solvers.pooling import pool_blocks
from .._solvers.ward import ward_labels
from .design import Design

_MIN_SUBSAMPLE_ROWS = 10
# An orientation this much weaker than a cluster's best is not seen by the sensors.
_WEAK_ORIENTATION = 0.03


@dataclass(frozen=True, eq=False)
class Clustering:
    """A partition of the sources into connected clusters."""

    labels: np.ndarray  # (n_sources,)
    mixing: np.ndarray  # (n_clusters, width, width): summed blocks to orthogonal axes
    neighbours: sparse.csr_array  # which other clusters each one touches

    @classmethod
    def from_labels(cls, design: Design, labels: np.ndarray) -> "Clustering":
        """Find each cluster's principal orientations and its neighbours."""
        n_clusters, width = labels.max() + 1, design.blocks.shape[1]
        identity = np.tile(np.eye(width), (n_clusters, 1, 1))
        sums = pool_blocks(design.blocks, labels, identity)
        variances, axes = np.linalg.eigh(np.einsum("cin,cjn->cij", sums, sums))
        seen = variances > _WEAK_ORIENTATION**2 * variances[:, -1:]
        scales = np.sqrt(design.n_rows / np.where(seen, variances, np.inf))
        mixing = np.ascontiguousarray(scales[:, :, None] * axes.mT)

        first = np.repeat(labels, np.diff(design.graph.indptr))
        second = labels[design.graph.indices]
        border = first != second
        neighbours = sparse.csr_array(
            (np.ones(border.sum(), bool), (first[border], second[border])),
            shape=(n_clusters, n_clusters),
        )
        return cls(labels, mixing, neighbours)

    @cached_property
    def axes_used(self) -> np.ndarray:
        """Which columns of each block are not padding, (n_clusters, width)."""
        return np.count_nonzero(self.mixing, axis=2) > 0

    @property
    def sizes(self) -> np.ndarray:
        """The number of sources in each cluster."""
        return np.bincount(self.labels)

    def neighbours_of(self, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return pairs of a position in ``clusters`` and a cluster that it touches."""
        # Sparse indexing would hold the GIL for a fifth of the test's time.
        starts = self.neighbours.indptr[clusters]
        counts = self.neighbours.indptr[clusters + 1] - starts
        positions = np.repeat(np.arange(len(clusters)), counts)
        offsets = (starts + counts - np.cumsum(counts))[positions]
        return positions, self.neighbours.indices[offsets + np.arange(len(positions))]

    def compress(self, design: Design) -> np.ndarray:
        """Return the clusters' blocks, with orthogonal columns of unit mean square."""
        return pool_blocks(design.blocks, self.labels, self.mixing)

    def to_source_axes(self, coef: np.ndarray) -> np.ndarray:
        """Return the coefficients that give the same field if all members have them."""
        return np.einsum("cij,cik->cjk", self.mixing, coef)


def draw_rows(
    n_rows: int, n_clusterings: int, subsample: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Choose the rows that each clustering sees; a lone one sees them all."""
    if n_clusterings == 1:
        return [np.arange(n_rows)]
    size = max(round(subsample * n_rows), min(_MIN_SUBSAMPLE_ROWS, n_rows // 2))
    return [np.sort(rng.permutation(n_rows)[:size]) for _ in range(n_clusterings)]


def make_clustering(design: Design, rows: np.ndarray, n_clusters: int) -> Clustering:
    """Cluster the sources by their gain on ``rows``."""
    features = design.blocks.take(rows, axis=2).reshape(len(design.blocks), -1)
    return Clustering.from_labels(
        design, ward_labels(features, design.graph, n_clusters)
    )
