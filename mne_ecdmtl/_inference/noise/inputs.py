"""A response with all that can tell its noise, and a window once that is made white."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._types import Array
from .. import constants
from ..linear_model import LinearModel, sum_blocks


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
        count = min(count, n_times, n_rows // constants.RANK_A_SOURCE)
        first = min(first, n_times - count)
        return np.arange(first, first + count)


class Baseline(NamedTuple):
    """The samples that hold noise alone, and how to cut them."""

    samples: Array  # a mask
    stretch: int  # the samples in each


class Trials(NamedTuple):
    """Trials in the order of time, and the model whose effect is the response."""

    data: Array  # (n_trials, n_rows, n_times)
    model: LinearModel
    are_people: bool = False  # if so, they are independent, and their order is no time

    def cosines(self, window: slice, band: Band) -> Array:
        """Return a window of each trial, (n_trials, n_rows, n_cosines)."""
        samples = self.data[..., window]
        return np.asarray(samples @ band.cosines(*samples.shape[:0:-1]).T)

    def stretches(self, length: int, band: Band) -> Array:
        """Return the same all over the epoch, (n_trials, n_stretches, n_rows, n)."""
        n_times = self.data.shape[2]
        length = min(length, n_times)
        starts = stretch_starts(np.ones(n_times, bool), length)
        starts = starts[:: 1 + len(starts) // constants.MAX_STRETCHES]
        return np.stack([self.cosines(slice(s, s + length), band) for s in starts], 1)


class Arrangement(NamedTuple):
    """How trials count: a model that allows for their noise, and their blocks."""

    model: LinearModel
    blocks: Array  # each trial's; those of one block flip together
    inflation: float = 1  # what dependence between blocks can multiply a variance by

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return int(self.blocks[-1]) + 1

    def variance(self, values: Array) -> Array:
        """Return that of the effect on each row's values, from the blocks' spread."""
        terms = sum_blocks(self.model.noise_terms(values), self.blocks)
        worth, spare = self.model.count(self.blocks)
        return np.asarray(self.inflation * worth / spare * np.sum(terms**2, axis=0))


class Channels(NamedTuple):
    """How the channels of a recording, and the eyes, show in some rows."""

    to_rows: Array  # (n_rows, n_channels)
    from_rows: Array  # (n_channels, n_rows)
    types: Array  # each channel's, numbered from 0
    is_eeg: Array
    eyes: Array | None  # (n_rows, n_fields), whose covariance is that of the eyes

    def mean_of_type(self, values: Array) -> Array:
        """Give each channel the mean value of all channels of its type."""
        means = np.bincount(self.types, values) / np.bincount(self.types)
        return np.asarray(means[self.types])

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


class SensorChanges(NamedTuple):
    """Matrices that turn the channels' readings into their change by a movement.

    Each is one standard deviation, times the share of it that reaches the contrast.
    """

    together: Array  # (n, n_channels, n_channels): all channels change by one factor
    apart: Array  # the same, but each channel has a factor of its own

    def between_rows(self, channels: Channels) -> "SensorChanges":
        """Let them take some rows: to the same rows, and ``apart`` to the channels."""
        together = channels.to_rows @ self.together @ channels.from_rows
        return SensorChanges(together, self.apart @ channels.from_rows)


class Movement(NamedTuple):
    """How the sensors may have moved between the conditions of a contrast."""

    changes: SensorChanges
    shared: Array  # (n_rows, n_times), the conditions' mean response
    noise: float  # the variance of that, over the contrast's
    is_certain: bool  # that they were recorded apart; or else the data must show it


class CommonMovement(NamedTuple):
    """What a population's effect gains if all heads move alike during a recording."""

    responses: Array  # (n_ways, n_rows, n_times), each by one standard deviation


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
    movement: Movement | CommonMovement | None = None

    def with_pieces(self, window: slice, n_rows: int) -> list[slice]:
        """Return a window, and its pieces if they reach frequencies that it does not.

        The rows allow only so many cosines, and in a long window they are all slow.
        """
        n_times, band = window.stop - window.start, self.bands[-1]
        count = round(n_times / (self.piece or n_times))
        if count < 2:
            return [window]
        gained = band.reach(n_times // count, n_rows) - band.reach(n_times, n_rows)
        # Cosines lie 1 / (2 n) apart, so less than that is only rounding.
        if 2 * n_times * gained < 1:
            return [window]
        edges = window.start + n_times * np.arange(count + 1) // count
        return [window, *(slice(*pair) for pair in pairwise(edges.tolist()))]


class People(NamedTuple):
    """Each person's part in a window, whitened as their effect is."""

    data: Array  # (n_people, n_rows, n_cosines)
    model: LinearModel
    flips: Array
    least_log_p: float  # what so many people can show at most


class WhiteWindow(NamedTuple):
    """A window's cosines, made as white as what is known of the noise allows."""

    data: Array  # (n_rows, n_cosines)
    whitener: Array | None = None  # what the rows were multiplied by
    prior_rows: float = 0  # rows of noise seen elsewhere, with unit covariance in time
    tail_inflation: float = 1  # how much heavier than in theory the evidence's tail is
    dof: float = np.inf  # with which the noise is known along a source's field
    power_log_p: float | None = None  # for more power than the noise has
    flips: Array | None = None  # draws of the null, (n_flips, n_rows, n_cosines)
    variance: float = 0  # of the noise in any time course, if other data tell it
    people: People | None = None  # if the window is their effect
    # The noise's power in each cosine that the whitener has taken for a movement's. It
    # still counts toward the noise's level, where the window itself must tell that.
    suppressed: float = 0

    def orthogonal_to(self, patterns: Array) -> "WhiteWindow":
        """Keep the rows that are orthogonal to some whitened columns."""
        kept = null_space(patterns.T).T
        whitener = kept if self.whitener is None else kept @ self.whitener
        return self._replace(whitener=whitener).mapped(lambda x: kept @ x)

    def mapped(self, change: Callable[[Array], Array]) -> "WhiteWindow":
        """Apply a linear map to the data, and to the flips and the people alike."""
        flips = None if self.flips is None else change(self.flips)
        people = self.people and self.people._replace(data=change(self.people.data))
        return self._replace(data=change(self.data), flips=flips, people=people)


# Allows for more noise in a window, given its samples and their time courses.
MoreNoise = Callable[[WhiteWindow, slice, Array], WhiteWindow]


class WhiteResponse(NamedTuple):
    """All samples of a response, made white in space by one matrix."""

    data: Array  # (n_rows, n_times)
    whitener: Array
    stretch: int  # the samples over which the noise's level is steady
    baseline: Array  # a mask of the samples that hold noise alone
    tail_inflation: float
    dof: float  # with which the noise is known along a source's field
    # From a filter of the rows as given to its variance at each sample, by the trials.
    of_trials: Callable[[Array], Array] | None = None
    emptied: float = 0.0  # how many rows' worth of noise a movement's term takes out

    def measure(self, weights: Array) -> Array:
        """Return a filter's variance at each sample, as trials or the baseline show."""
        if self.of_trials:
            return self.of_trials(weights @ self.whitener)
        quiet = weights @ self.data[:, self.baseline]
        return np.full(len(self.baseline), quiet @ quiet / max(len(quiet), 1))


class Flipped(NamedTuple):
    """A window under each flip of its trials' signs, with the data themselves first."""

    window: WhiteWindow
    powers: Array  # in standard deviations from their mean
    independent: bool  # or else neighbouring blocks can still share some noise


def stretch_starts(allowed: Array, length: int) -> Array:
    """Spread stretches over each run of allowed samples, overlapping by under 1/3."""
    edges = np.flatnonzero(np.diff(allowed, prepend=False, append=False))
    runs = [
        np.linspace(start, stop - length, int((stop - start) / length + 1 / 3))
        for start, stop in edges.reshape(-1, 2)
        if stop - start >= length
    ]
    starts: Array = np.rint(np.concatenate([[], *runs])).astype(int)
    return starts
