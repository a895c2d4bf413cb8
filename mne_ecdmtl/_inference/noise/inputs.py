"""A whitened response, and all that can tell its noise."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..linear_model import LinearModel

MIN_TRIALS, MIN_BLOCKS = 4, 2
_ROWS_A_COSINE = 5
_MOST_STRETCHES = 24


class Band(NamedTuple):
    """The frequencies to test, in cycles a sample.

    Filtered samples are nearly redundant. A few cosines hold what they have to say.
    """

    low: float
    width: float
    least: int  # the number of cosines in a short window
    high: float = 0.5  # above it, the filters have left nothing

    def cosines(self, n_times: int, n_rows: int) -> Array:
        """Return orthonormal time courses, (n_cosines, n_times)."""
        orders = self._orders(n_times, n_rows)[:, None]
        waves = np.cos(np.pi * orders * (np.arange(n_times) + 0.5) / n_times)
        unit: Array = waves / np.linalg.norm(waves, axis=1, keepdims=True)
        return unit

    def reach(self, n_times: int, n_rows: int) -> float:
        """Return the frequency up to which those cosines cover the band."""
        covered = (self._orders(n_times, n_rows)[-1] + 1) / (2 * n_times)
        return float(min(covered, self.low + self.width, self.high))

    def _orders(self, n_times: int, n_rows: int) -> Array:
        edge = int(2 * self.low * n_times)
        # A short window leaks into the cosine below the band.
        first = max(edge - 1, 0)
        count = max(self.least, round(2 * self.width * n_times)) + edge - first
        count = min(count, n_times, n_rows // _ROWS_A_COSINE)
        first = min(first, n_times - count)
        return np.arange(first, first + count)


class Baseline(NamedTuple):
    """The samples that hold noise alone, and how to cut them."""

    samples: Array  # a mask
    block: int  # the length of a stretch


class Trials(NamedTuple):
    """Trials in the order of time, and the model whose effect is the response."""

    data: Array  # (n_trials, n_rows, n_times)
    model: LinearModel

    def cosines(self, window: slice, band: Band) -> Array:
        """Return a window of each trial, (n_trials, n_rows, n_cosines)."""
        samples = self.data[..., window]
        return np.asarray(samples @ band.cosines(*samples.shape[:0:-1]).T)

    def stretches(self, length: int, band: Band) -> Array:
        """Return the same all over the epoch, (n_trials, n_stretches, n_rows, n)."""
        n_times = self.data.shape[2]
        length = min(length, n_times)
        starts = block_starts(np.ones(n_times, bool), length)
        starts = starts[:: 1 + len(starts) // _MOST_STRETCHES]
        return np.stack([self.cosines(slice(s, s + length), band) for s in starts], 1)


class Arrangement(NamedTuple):
    """How trials count: a model that allows for their noise, and their blocks."""

    model: LinearModel
    blocks: Array  # each trial's; those of one block flip together
    left_over: float = 1  # what dependence between blocks can multiply a variance by

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return int(self.blocks[-1]) + 1


class Channels(NamedTuple):
    """How the channels of a recording, and the eyes, show in some rows."""

    to_rows: Array  # (n_rows, n_channels)
    from_rows: Array  # (n_channels, n_rows)
    types: Array  # each channel's, numbered from 0
    largest_error: Array  # of each channel's forward, as a share of the signal
    eyes: Array | None  # (n_rows, n_fields), whose covariance is that of the eyes

    @property
    def at_sensors(self) -> Array:
        """Like ``from_rows``, with each type of sensor in units of its own noise."""
        powers = np.bincount(self.types, np.sum(self.from_rows**2, axis=1))
        return np.asarray(
            self.from_rows / np.sqrt(powers.clip(1e-300))[self.types, None]
        )

    def seen_through(self, matrix: Array | None) -> "Channels":
        """Return the same for the rows multiplied by a matrix."""
        if matrix is None:
            return self
        eyes = None if self.eyes is None else matrix @ self.eyes
        from_rows = np.linalg.solve(matrix @ matrix.T, matrix @ self.from_rows.T).T
        return self._replace(
            to_rows=matrix @ self.to_rows, from_rows=from_rows, eyes=eyes
        )


class Response(NamedTuple):
    """Whitened data, and all that can tell their noise."""

    data: Array  # (n_rows, n_times)
    windows: list[slice]
    bands: list[Band]  # the usual one, then perhaps a wider one
    baseline: Baseline
    trusted: bool  # whether a covariance of the noise whitened the data
    piece: int = 0  # the samples in each piece of a long window; 0 leaves it whole
    channels: Channels | None = None  # plain arrays have none
    trials: Trials | None = None  # on the rows that sources reach
    blanks: Array | None = None  # (n, n_rows, n_times): averages with the signs mixed


def block_starts(allowed: Array, length: int) -> Array:
    """Spread blocks over each run of allowed samples; they overlap by under a third."""
    edges = np.flatnonzero(np.diff(allowed, prepend=False, append=False))
    runs = [
        np.linspace(start, stop - length, int((stop - start) / length + 1 / 3))
        for start, stop in edges.reshape(-1, 2)
        if stop - start >= length
    ]
    starts: Array = np.rint(np.concatenate([[], *runs])).astype(int)
    return starts
