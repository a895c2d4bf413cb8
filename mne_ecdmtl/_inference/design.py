"""The whitened gain, scaled, with what all clusterings share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

# Relative to the median: a smaller gain is rounding error, as at a sphere's centre.
_SILENT = 1e-6


@dataclass(frozen=True, eq=False)
class Design:
    """The sources that the sensors can see."""

    blocks: np.ndarray  # (n_sources, width, n_rows), each with squared norm n_rows
    scales: np.ndarray  # what each block was divided by
    audible: np.ndarray  # which of the caller's sources are kept
    graph: sparse.csr_array  # neighbours, weighted by their distance in metres
    group_starts: np.ndarray  # the first row of each sensor type

    @classmethod
    def from_gain(
        cls, gain: np.ndarray, graph: sparse.csr_array, group_starts: np.ndarray
    ) -> "Design":
        """Scale a gain of shape (n_sources, width, n_rows), but centre nothing."""
        scales = np.sqrt(np.einsum("swn,swn->s", gain, gain) / gain.shape[2])
        if not scales.any():
            raise ValueError("The gain is all zeros: no source reaches these channels.")
        audible = scales > _SILENT * np.median(scales[scales > 0])
        blocks = np.ascontiguousarray(gain[audible])
        blocks /= scales[audible, None, None]
        return cls(
            blocks, scales[audible], audible, graph[audible][:, audible], group_starts
        )

    @property
    def n_rows(self) -> int:
        """The rank of the whitened data."""
        return int(self.blocks.shape[2])

    @cached_property
    def field_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances and axes of all sources' fields together, weakest first."""
        columns = self.blocks.reshape(-1, self.n_rows)
        variances, axes = np.linalg.eigh(columns.T @ columns / len(self.blocks))
        return np.maximum(variances, 0), axes

    def quiet_part(self, data: np.ndarray) -> np.ndarray:
        """Return the half of the data's rows that sources reach least."""
        variances, axes = self.field_modes
        # Unreachable directions have no order, so they all count.
        n_quiet = max(self.n_rows // 2, np.sum(variances < 1e-10 * variances[-1]))
        quiet: np.ndarray = axes[:, :n_quiet].T @ data
        return quiet

    def loud_part(self, data: np.ndarray) -> np.ndarray:
        """Return the quarter of the data's rows that sources reach most."""
        loud: np.ndarray = self.field_modes[1][:, -(self.n_rows // 4) :].T @ data
        return loud
