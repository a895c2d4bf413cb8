"""The whitened gain, and what else is known of its sources."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._solvers.dense import transform
from .._types import Array
from . import constants

# Relative to the median: a smaller gain is rounding error, as at a sphere's centre.
_NO_GAIN = 1e-6


@dataclass(frozen=True, eq=False)
class Gain:
    """The sources that the sensors can see."""

    blocks: Array  # (n_sources, width, rank), each with squared norm rank
    scales: Array  # what each block was divided by
    has_gain: Array  # which of the caller's sources are kept
    graph: sparse.csr_array  # neighbours, weighted by their distance in metres
    group_starts: Array  # the first whitened channel of each sensor type

    @classmethod
    def from_blocks(
        cls, gain: Array, graph: sparse.csr_array, group_starts: Array
    ) -> "Gain":
        """Scale a gain of shape (n_sources, width, rank), but centre nothing."""
        if not (unit := max(gain.max(), -gain.min())):
            raise ValueError("The gain is all zeros: no source reaches these channels.")
        # Without its unit, single precision can square it.
        blocks = np.divide(gain, unit, order="C")
        norms = np.sqrt(np.einsum("swn,swn->s", blocks, blocks) / gain.shape[2])
        kept = norms > _NO_GAIN * np.median(norms[norms > 0])
        if not kept.all():
            blocks, norms, graph = blocks[kept], norms[kept], graph[kept][:, kept]
        blocks /= norms[:, None, None]
        return cls(blocks, float(unit) * norms.astype(float), kept, graph, group_starts)

    def whitened(self, matrix: Array) -> "Gain":
        """Return the same sources after more whitening, which mixes sensor types."""
        blocks = transform(self.blocks, matrix)
        norms = np.sqrt(np.einsum("swn,swn->s", blocks, blocks) / len(matrix))
        blocks /= norms.clip(_NO_GAIN)[:, None, None]
        scales = self.scales * norms.clip(_NO_GAIN)
        return Gain(blocks, scales, self.has_gain, self.graph, np.array([0]))

    @property
    def rank(self) -> int:
        """The rank of the whitened data."""
        return int(self.blocks.shape[2])

    @cached_property
    def field_modes(self) -> tuple[Array, Array]:
        """The variances and axes of all sources' fields together, weakest first."""
        columns = self.blocks.reshape(-1, self.rank)
        variances, axes = np.linalg.eigh(
            (columns.T @ columns).astype(float) / len(self.blocks)
        )
        return np.maximum(variances, 0), axes

    def quiet_part(self, data: Array) -> Array:
        """Return the data in the half of all directions that sources reach least."""
        variances, axes = self.field_modes
        # Unreachable directions have no order, so they all count.
        n_quiet = max(
            self.rank // 2,
            np.sum(variances < np.finfo(self.blocks.dtype).eps * variances[-1]),
        )
        quiet: Array = axes[:, :n_quiet].T @ data
        return quiet

    def loud_part(self, data: Array) -> Array:
        """Return the data in the quarter of all directions that sources reach most."""
        loud: Array = self.field_modes[1][:, -(self.rank // 4) :].T @ data
        return loud


class Outside(NamedTuple):
    """Sources that the caller's lack. The model has them, and the map does not."""

    positions: Array
    fields: Array  # (n_sources, N_FIELDS, rank), whitened
    labels: Array  # their clusters, the same in each clustering


class Layout(NamedTuple):
    """What is known of the caller's sources, besides their gain."""

    positions: Array | None
    in_head: bool = False  # if so, positions are in metres
    oriented: Array | None = None  # which lie close to their last axis
    outside: Outside | None = None
    # The moment that each column stands for, in the positions' frame: (n, width, 3).
    directions: Array | None = None
    midline: tuple[Array, Array] | None = None  # a point of that plane, and its normal
    medial_wall: Array | None = None  # a mask


def subsample(count: int) -> slice:
    """Choose evenly among sources or clusters, for a sum that is smooth over them."""
    return slice(None, None, 1 + count // constants.N_SAMPLED)
