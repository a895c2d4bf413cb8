"""How far apart sources are: in a straight line, or else in steps along a graph."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._types import Array

# The fields of sources outside the map are this many times less exact than a forward's.
_ROUGH = 3


@dataclass(frozen=True, eq=False)
class Geometry:
    """The sources' places, and how far around its cluster a source reaches."""

    positions: Array | None  # (n_sources, n_dimensions)
    graph: sparse.csr_array
    halo: float = 0  # how far from its cluster a source's field may really come from

    @property
    def n_mapped(self) -> int:
        """The number of sources on the map. Any further positions are outside it."""
        return int(self.graph.shape[0])

    def halo_at(self, source: int) -> float:
        """Return the halo of one source, which is wider where its fields are rough."""
        return self.halo * (_ROUGH if source >= self.n_mapped else 1)

    def spacing(self) -> float:
        """Return the usual distance from a source to the nearest other."""
        if self.positions is None:
            return float(self.graph.nnz > 0)
        some = self.positions[:: 1 + len(self.positions) // 500]
        nearest = KDTree(self.positions).query(some, k=[2])[0]
        return float(np.median(nearest)) if len(self.positions) > 1 else 0.0

    def cluster_radius(self, labels: Array) -> float:
        """Return the root mean square distance of sources to their centres."""
        centers = self.centers(labels)
        if self.positions is None:
            away = dijkstra(self.graph, indices=centers, unweighted=True, min_only=True)
        else:
            away = np.linalg.norm(
                self.positions - self.positions[centers[labels]], axis=1
            )
        return float(np.sqrt(np.mean(away**2)))

    def distances(self, origins: Array) -> Array:
        """Return the distance from each of some sources to all of them."""
        found: Array
        if self.positions is None:
            found = dijkstra(self.graph, indices=origins, unweighted=True)
        else:
            found = cdist(self.positions[origins], self.positions)
        return found

    def distances_between(self, origins: Array, targets: Array) -> Array:
        """Return the distance from each of some sources to each of some others."""
        if self.positions is None:
            return self.distances(origins)[:, targets]
        found: Array = cdist(self.positions[origins], self.positions.take(targets, 0))
        return found

    def distances_to(self, origin: int, targets: Array) -> Array:
        """Return the distance from one source to some others."""
        row: Array = self.distances_between(np.array([origin]), targets)[0]
        return row

    def centers(self, labels: Array) -> Array:
        """Return each cluster's most central source; on a graph, its middle one."""
        sizes = np.bincount(labels)
        if self.positions is None:
            starts = np.cumsum(sizes) - sizes
            return np.argsort(labels, kind="stable")[starts + sizes // 2]
        means = np.transpose([np.bincount(labels, x) for x in self.positions.T])
        offsets = self.positions - (means / sizes[:, None])[labels]
        # Rounding must not choose between the two members of a pair.
        spread = np.sum(offsets**2, axis=1) * (1 + 1e-9 * np.arange(len(labels)))
        least = np.full(len(sizes), np.inf)
        np.minimum.at(least, labels, spread)
        nearest = np.flatnonzero(spread == least[labels])
        centers: Array = nearest[np.unique(labels[nearest], return_index=True)[1]]
        return centers
