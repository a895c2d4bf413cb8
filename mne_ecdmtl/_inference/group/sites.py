"""The coarse grid on which people's evidence meets, and how anatomy blurs it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._types import Array

# The standard deviation, along each axis, of one source's place between people.
SCATTER = 0.01
_CELL = 0.007
_REACH = 3.5  # scatters
# Where a person has under this share of the usual sources nearby, they say nothing.
_LEAST_COVER = 1e-3


class Chances(NamedTuple):
    """One person's chance of a source at each site; or all people's, stacked."""

    after: Array  # given the data, (n_windows, n_sites); a sure source sums to 1
    before: Array  # (n_sites,), sums to 1


@dataclass(frozen=True, eq=False)
class Sites:
    """The common sources, gathered in cells that are small beside the scatter."""

    positions: Array  # (n_sites, 3)
    labels: Array  # each source's site
    kernel: sparse.csr_array  # a Gaussian of the distance between sites, at most 1

    @classmethod
    def from_sources(cls, positions: Array) -> Self:
        """Put a site at the mean of the sources in each cell of a grid."""
        cells = np.floor(positions / _CELL).astype(int)
        labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        sums = np.transpose([np.bincount(labels, axis) for axis in positions.T])
        centers = sums / np.bincount(labels)[:, None]
        tree = KDTree(centers)
        pairs = tree.sparse_distance_matrix(
            tree, _REACH * SCATTER, output_type="ndarray"
        )
        closeness = np.exp(-((pairs["v"] / SCATTER) ** 2) / 2).astype(np.float32)
        kernel = sparse.csr_array((closeness, (pairs["i"], pairs["j"])))
        return cls(centers, labels, kernel)

    def gather(self, positions: Array, intensity: Array) -> Chances:
        """Add a person's sources, (n_windows, n_sources), to their nearest sites.

        Those with no site within the scatter lie outside the common space.
        """
        count = len(self.positions)
        nearest = KDTree(self.positions).query(positions, distance_upper_bound=SCATTER)
        rows = [*intensity, np.full(len(positions), 1 / len(positions))]
        sums = np.array([np.bincount(nearest[1], x, count + 1)[:count] for x in rows])
        return Chances(sums[:-1].astype(np.float32), sums[-1].astype(np.float32))

    def blur(self, values: Array) -> Array:
        """Sum each row, (n_people, n_sites), under a Gaussian around every site."""
        blurred: Array = (self.kernel @ values.T).T
        return blurred

    def cover(self, before: Array) -> tuple[Array, Array]:
        """Return what blurred chances are divided by, and the slack added to both."""
        blurred = self.blur(before)
        slack = np.maximum(_LEAST_COVER * blurred.max(axis=1, keepdims=True), 1e-30)
        slack = np.maximum(slack - blurred, 0)
        return blurred + slack, slack
