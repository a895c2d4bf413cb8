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

    Filtered samples are nearly redundant. A few DCT coefficients hold what they have to
    say.
    """

    low: float
    width: float
    least: int  # the number of DCT coefficients in a short window
    high: float = 0.5  # above it, the filters have left nothing

    def dct_basis(self, n_times: int, rank: int) -> Array:
        """Return orthonormal time courses, (n_dct, n_times)."""
        orders = self._orders(n_times, rank)[:, None]
        waves = np.cos(np.pi * orders * (np.arange(n_times) + 0.5) / n_times)
        unit: Array = waves / np.linalg.norm(waves, axis=1, keepdims=True)
        return unit

    def reach(self, n_times: int, rank: int) -> float:
        """Return the frequency up to which that basis covers the band."""
        covered = (self._orders(n_times, rank)[-1] + 1) / (2 * n_times)
        return float(min(covered, self.low + self.width, self.high))

    def _orders(self, n_times: int, rank: int) -> Array:
        edge = int(2 * self.low * n_times)
        # A short window leaks into the DCT term below the band.
        first = max(edge - 1, 0)
        count = max(self.least, round(2 * self.width * n_times)) + edge - first
        count = min(count, n_times, rank // constants.RANK_A_SOURCE)
        first = min(first, n_times - count)
        return np.arange(first, first + count)


class Baseline(NamedTuple):
    """The samples that hold noise alone, and how to cut them."""

    samples: Array  # a mask
    stretch: int  # the samples in each


class Trials(NamedTuple):
    """Trials in the order of time, and the model whose effect is the response."""

    data: Array  # (n_trials, rank, n_times)
    model: LinearModel
    are_people: bool = False  # if so, they are independent, and their order is no time

    def dct(self, window: slice, band: Band) -> Array:
        """Return a window of each trial, (n_trials, rank, n_dct)."""
        samples = self.data[..., window]
        return np.asarray(samples @ band.dct_basis(*samples.shape[:0:-1]).T)

    def stretches(self, length: int, band: Band) -> Array:
        """Return the same all over the epoch, (n_trials, n_stretches, rank, n)."""
        n_times = self.data.shape[2]
        length = min(length, n_times)
        starts = stretch_starts(np.ones(n_times, bool), length)
        starts = starts[:: 1 + len(starts) // constants.MAX_STRETCHES]
        return np.stack([self.dct(slice(s, s + length), band) for s in starts], 1)


class ExchangeabilityBlocks(NamedTuple):
    """The trials that are resampled together, and a model that allows for them."""

    model: LinearModel
    blocks: Array  # each trial's; those of one block flip together
    inflation: float = 1  # what dependence between blocks can multiply a variance by

    @property
    def n_blocks(self) -> int:
        """The number of blocks."""
        return int(self.blocks[-1]) + 1

    def variance(self, values: Array) -> Array:
        """Return that of the effect on one value a trial, from the blocks' spread."""
        terms = sum_blocks(self.model.noise_terms(values), self.blocks)
        worth, spare = self.model.count(self.blocks)
        return np.asarray(self.inflation * worth / spare * np.sum(terms**2, axis=0))


class Channels(NamedTuple):
    """How the channels of a recording, and the eyes, show in the whitened data."""

    to_white: Array  # (rank, n_channels)
    from_white: Array  # (n_channels, rank)
    types: Array  # each channel's, numbered from 0
    is_eeg: Array
    eyes: Array | None  # (rank, n_fields), whose covariance is that of the eyes

    def mean_of_type(self, values: Array) -> Array:
        """Give each channel the mean value of all channels of its type."""
        means = np.bincount(self.types, values) / np.bincount(self.types)
        return np.asarray(means[self.types])

    @property
    def at_sensors(self) -> Array:
        """Like ``from_white``, with each type of sensor in units of its own noise."""
        powers = np.bincount(self.types, np.sum(self.from_white**2, axis=1))
        return np.asarray(
            self.from_white / np.sqrt(powers.clip(1e-300))[self.types, None]
        )

    def seen_through(self, matrix: Array | None) -> "Channels":
        """Return the same for whitened data that are multiplied by a matrix."""
        if matrix is None:
            return self
        eyes = None if self.eyes is None else matrix @ self.eyes
        from_white = np.linalg.solve(matrix @ matrix.T, matrix @ self.from_white.T).T
        return self._replace(
            to_white=matrix @ self.to_white, from_white=from_white, eyes=eyes
        )


class SensorChanges(NamedTuple):
    """Matrices that turn the channels' readings into their change by a movement.

    Each is one standard deviation, times the share of it that reaches the contrast.
    """

    together: Array  # (n, n_channels, n_channels): all channels change by one factor
    apart: Array  # the same, but each channel has a factor of its own

    def whitened(self, channels: Channels) -> "SensorChanges":
        """Let them act on whitened data. ``apart`` still gives the channels' change."""
        together = channels.to_white @ self.together @ channels.from_white
        return SensorChanges(together, self.apart @ channels.from_white)


class Movement(NamedTuple):
    """How the sensors may have moved between the conditions of a contrast."""

    changes: SensorChanges
    shared: Array  # (rank, n_times), the conditions' mean response
    noise: float  # the variance of that, over the contrast's
    is_certain: bool  # that they were recorded apart; or else the data must show it


class CommonMovement(NamedTuple):
    """What a population's effect gains if all heads move alike during a recording."""

    responses: Array  # (n_ways, rank, n_times), each by one standard deviation


class Strengths(NamedTuple):
    """What the test of strength needs, beside the people's data under test."""

    shared: Array  # (n_people, rank, n_times), each one's response over all conditions
    is_difference: bool  # whether the data under test compare those conditions
    drifts: Array | None  # (n_people, n_ways, rank, n_times), as in a CommonMovement


class Response(NamedTuple):
    """Whitened data, and all that can tell their noise."""

    data: Array  # (rank, n_times)
    windows: list[slice]
    bands: list[Band]  # the usual one, then perhaps a wider one
    baseline: Baseline
    trusted: bool  # whether a covariance of the noise whitened the data
    piece: int = 0  # the samples in each piece of a long window; 0 leaves it whole
    channels: Channels | None = None  # plain arrays have none
    trials: Trials | None = None  # in the directions that sources reach
    plus_minus: Array | None = None  # such averages, (n, rank, n_times)
    movement: Movement | CommonMovement | None = None
    # Whether a population's baseline is only the quietest part of its response.
    is_improvised: bool = False
    strengths: Strengths | None = None  # if a population's are tested
    # What each source is measured in, (..., rank, n_times), in the directions that
    # sources reach: the trials, the averages, or each person's conditions.
    measured: Array | None = None

    def with_pieces(self, window: slice, rank: int) -> list[slice]:
        """Return a window, and its pieces if they reach frequencies that it does not.

        The rank allows only so many DCT coefficients, and in a long window they are all
        slow.
        """
        n_times, band = window.stop - window.start, self.bands[-1]
        count = round(n_times / (self.piece or n_times))
        if count < 2:
            return [window]
        gained = band.reach(n_times // count, rank) - band.reach(n_times, rank)
        # The DCT's frequencies lie 1 / (2 n) apart, so less than that is only rounding.
        if 2 * n_times * gained < 1:
            return [window]
        edges = window.start + n_times * np.arange(count + 1) // count
        return [window, *(slice(*pair) for pair in pairwise(edges.tolist()))]


class People(NamedTuple):
    """Each person's part in a window, whitened as their effect is."""

    data: Array  # (n_people, rank, n_dct)
    model: LinearModel
    flips: Array
    least_log_p: float  # what so many people can show at most
    share: float  # of the level, that the mean field's sources have


class WhiteWindow(NamedTuple):
    """A window's DCT coefficients, as white as what is known of the noise allows."""

    data: Array  # (rank, n_dct)
    whitener: Array | None = None  # what the data were multiplied by
    prior_dof: float = (
        0  # samples of noise seen elsewhere, with unit covariance in time
    )
    tail_inflation: float = 1  # how much heavier than in theory the evidence's tail is
    dof: float = np.inf  # with which the noise is known along a source's field
    power_log_p: float | None = None  # for more power than the noise has
    flips: Array | None = None  # draws of the null, (n_flips, rank, n_dct)
    variance: float = 0  # of the noise in any time course, if other data tell it
    people: People | None = None  # if the window is their effect
    # The noise's power in each DCT coefficient that the whitener has taken for a
    # movement's. It still counts toward the noise's level, where the window itself must
    # tell that.
    suppressed: float = 0

    def orthogonal_to(self, patterns: Array) -> "WhiteWindow":
        """Keep the directions that are orthogonal to some whitened columns."""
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

    data: Array  # (rank, n_times)
    whitener: Array
    stretch: int  # the samples over which the noise's level is steady
    baseline: Array  # a mask of the samples that hold noise alone
    tail_inflation: float
    dof: float  # with which the noise is known along a source's field
    # From a filter of the data as given to its variance at each sample, by the trials.
    of_trials: Callable[[Array], Array] | None = None
    emptied: float = 0.0  # the rank's worth of noise that a movement's term takes out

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
