"""The grid on which people's evidence meets, in the common subject's space."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._types import Array
from . import constants


class Chances(NamedTuple):
    """One person's chance of a source at each site; or all people's, stacked."""

    after: Array  # given the data, (n_windows, n_sites); a sure source sums to 1
    before: Array  # (n_sites,), sums to 1


@dataclass(frozen=True, eq=False)
class Sites:
    """The common sources, gathered in cells that are small beside people's spread."""

    positions: Array  # (n_sites, 3)
    labels: Array  # each source's site
    kernel: sparse.csr_array  # a Gaussian of the distance between sites, at most 1

    @classmethod
    def from_sources(cls, positions: Array) -> Self:
        """Put a site at the mean of the sources in each cell of a grid."""
        cells = np.floor(positions / constants.SITE_SPACING).astype(int)
        labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        sums = np.transpose([np.bincount(labels, axis) for axis in positions.T])
        centers = sums / np.bincount(labels)[:, None]
        tree = KDTree(centers)
        pairs = tree.sparse_distance_matrix(tree, reach(), output_type="ndarray")
        weights = closeness(pairs["v"]).astype(np.float32)
        kernel = sparse.csr_array((weights, (pairs["i"], pairs["j"])))
        return cls(centers, labels, kernel)

    def gather(self, positions: Array, inclusion: Array) -> Chances:
        """Add a person's sources, (n_windows, n_sources), to their nearest sites.

        Those with no site within ``ANATOMICAL_SCATTER`` lie outside the common space.
        """
        count, bound = len(self.positions), constants.ANATOMICAL_SCATTER
        nearest = KDTree(self.positions).query(positions, distance_upper_bound=bound)
        chances = [*inclusion, np.full(len(positions), 1 / len(positions))]
        sums = np.array(
            [np.bincount(nearest[1], x, count + 1)[:count] for x in chances]
        )
        return Chances(sums[:-1].astype(np.float32), sums[-1].astype(np.float32))

    def blur(self, values: Array) -> Array:
        """Sum values, (n_people, n_sites), under a Gaussian around every site."""
        blurred: Array = (self.kernel @ values.T).T
        return blurred

    def cover(self, before: Array) -> tuple[Array, Array]:
        """Return what blurred chances are divided by, and the slack added to both.

        Where a person has next to no sources, their ratio is then 1.
        """
        blurred = self.blur(before)
        slack = np.maximum(constants.RIDGE * blurred.max(axis=1, keepdims=True), 1e-30)
        slack = np.maximum(slack - blurred, 0)
        return blurred + slack, slack


def closeness(distances: Array) -> Array:
    """Return how well sources this far apart can be the same one, at most 1."""
    return np.asarray(np.exp(-((distances / constants.ANATOMICAL_SCATTER) ** 2) / 2))


def reach() -> float:
    """Return the distance within which people's sources can be the same one."""
    return constants.KERNEL_REACH * constants.ANATOMICAL_SCATTER
