"""The noise of an average, from its covariance and its pre-stimulus samples."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._solvers.dense import inverse_root
from ..._types import Array
from .inputs import MIN_BLOCKS, Band, Baseline, block_starts
from .rhythms import allow_for_rhythms
from .shrinkage import (
    add_noisy_channels,
    choose_weight,
    fit_mixture,
    scatter,
    shrink,
    surprise,
    whiten_in_time,
)
from .window import WindowNoise

_MAX_FOLDS = 5
# A given covariance stands unless the baseline predicts itself this much better.
_REAL_GAIN = 0.02
# Slow noise drifts away from the baseline, whose mean was subtracted.
_DRIFT = 3.0
_POWER_DOF = 6
_CORRECTED = 0.2
# Recorded noise drifts and bursts, so its evidence has a heavier tail than theory's. An
# average has too few samples of its noise to tell by how much.
_DOUBT = 1.4
# A covariance that the baseline betters by this much, per entry, is as good as none.
_USELESS = 0.2


class _Learnt(NamedTuple):
    whitener: Array | None
    power: float  # of one whitened cosine
    n_blocks: int
    in_time: Array  # what makes a block's cosines white, and of that power
    share: float = 0  # of the covariance that the baseline has to tell
    dof: float = np.inf  # with which it tells it
    # With no allowance for rhythms: the whitener, over the root of the power it leaves.
    to_unit_power: Array | None = None

    def excess_log_p(self, data: Array) -> float:
        """Return the log chance that the baseline's noise gives a window this power."""
        assert self.to_unit_power is not None
        ratio = np.mean((self.to_unit_power @ data) ** 2) / _DRIFT
        return float(stats.f.logsf(ratio, _POWER_DOF, _POWER_DOF * self.n_blocks / 2))


class BaselineNoise:
    """Learns the covariance between rows from blocks of noise outside the window."""

    def __init__(
        self,
        data: Array,
        baseline: Baseline,
        trusted: bool,
        parts: Array,
        channels: Array,
        atoms: Array,
    ) -> None:
        self._data, (self._baseline, self._block) = data, baseline
        self._trusted, self._parts, self._channels = trusted, parts, channels
        self._atoms, self.rhythm = atoms, 0.0
        self._doubt = _DOUBT if channels.size else 1.0
        self._learnt: dict[tuple[Band, bytes], _Learnt | None] = {}

    def __call__(self, window: slice, band: Band) -> WindowNoise | None:
        """Whiten a window, or return None if nothing tells what its noise is."""
        samples = self._data[:, window]
        data = samples @ band.cosines(*samples.T.shape).T
        learnt = self.learn(window, band)
        if learnt is None:
            return WindowNoise(data, doubt=self._doubt) if self._trusted else None
        excess = learnt.excess_log_p(data) if learnt.share == 1 else None
        if learnt.whitener is not None:
            data = learnt.whitener @ data
        # A longer window has slower cosines than a block; any may hold all its noise.
        alike = data.shape[1] == len(learnt.in_time)
        dof = learnt.dof * self._share_of_band(band, *samples.T.shape)
        return WindowNoise(
            data @ learnt.in_time if alike else data,
            learnt.whitener,
            doubt=self._doubt,
            dof=dof / learnt.share if learnt.share else np.inf,
            excess_log_p=excess,
            level=learnt.power * (1 if alike else data.shape[1]),
        )

    def _share_of_band(self, band: Band, n_times: int, n_rows: int) -> float:
        """Return how much of the baseline's band, and so of its samples, a window has.

        A long one has only the slowest cosines, of which a baseline holds very few.
        """
        short = min(n_times, MIN_BLOCKS * self._block)
        own, usual = (band.reach(n, n_rows) - band.low for n in (n_times, short))
        return min(own / usual, 1) if own > 0 and usual > 0 else 1

    def learn(self, window: slice, band: Band) -> _Learnt | None:
        """Fit the baseline, less the window; if too little is left, all the rest."""
        outside = np.ones(len(self._baseline), bool)
        outside[window] = False
        starts = block_starts(self._baseline & outside, self._block)
        if len(starts) < MIN_BLOCKS <= len(block_starts(self._baseline, self._block)):
            starts = block_starts(outside, self._block)
        key = band, starts.tobytes()
        if key not in self._learnt:
            self._learnt[key] = self._fit(starts, band)
        return self._learnt[key]

    def _fit(self, starts: Array, band: Band) -> _Learnt | None:
        stretches = self._data[:, starts[:, None] + np.arange(self._block)]
        cosines = band.cosines(self._block, len(stretches))
        blocks = stretches.swapaxes(0, 1) @ cosines.T
        if len(blocks) < MIN_BLOCKS or not blocks.any(axis=(1, 2)).all():
            return None
        in_time = whiten_in_time(blocks)
        even = blocks @ in_time
        whole = scatter(even)
        smooth = fit_mixture(whole, self._parts)

        def model(training: Array) -> tuple[Array, Array]:
            observed, count = scatter(training), len(training) * training.shape[2]
            return add_noisy_channels(smooth, observed, self._channels, count), observed

        # Neighbouring samples are alike, so whole stretches are held out.
        held = np.array_split(np.arange(len(even)), min(len(even), _MAX_FOLDS))
        trainings = (_apart(blocks, each) @ in_time for each in held)
        folds = [
            (*model(training), scatter(even[each]))
            for training, each in zip(trainings, held, strict=True)
        ]
        weight, left = choose_weight(folds)
        as_given = np.mean([surprise(np.eye(len(smooth)), fold[2]) for fold in folds])
        if self._trusted and as_given - left < _REAL_GAIN:
            return _Learnt(
                None, float(np.mean(blocks**2)), len(blocks), _evening(blocks)
            )
        gain = surprise(np.eye(len(smooth)), whole) - surprise(smooth, whole)
        share = float(np.clip(gain / _USELESS, 0, 1)) if self._trusted else 1.0
        target, observed = model(even)
        # Blocks can overlap, and a sample must count once.
        once = np.unique(starts[:, None] + np.arange(self._block), return_index=True)[1]
        in_band = np.hstack(list(blocks @ cosines))[:, once]
        # A blink can drown a rhythm, unless all frequencies count alike.
        views = in_band, np.hstack(list(even))
        unseen, largest, dof = allow_for_rhythms(views, target, self._atoms)
        unseen, self.rhythm = share * unseen, max(self.rhythm, share * largest)

        def whiten(allowance: Array | float) -> tuple[Array, float]:
            """Return the whitener, and the power that it leaves to held-out blocks."""
            roots = (inverse_root(shrink(*x[:2], weight) + allowance) for x in folds)
            pairs = zip(roots, held, strict=True)
            power = np.mean([np.mean((root @ blocks[x]) ** 2) for root, x in pairs])
            covariance = shrink(target, observed, weight) + allowance
            return inverse_root(covariance), float(power)

        (whitener, power), (plain, plain_power) = whiten(unseen), whiten(0)
        in_time = _evening(whitener @ blocks)
        # Twice, to undo the bias of `independent_samples`.
        known = share, 2 * dof, plain / np.sqrt(plain_power)
        return _Learnt(whitener, power, len(blocks), in_time, *known)


def _evening(blocks: Array) -> Array:
    """Return what makes the blocks white in time, and keeps their mean power."""
    matrix: Array = whiten_in_time(blocks) * np.sqrt(np.mean(blocks**2))
    return matrix


def _apart(blocks: Array, held: Array) -> Array:
    """Return the other blocks, without what they give away of those held out.

    After a baseline correction, the blocks' means add up to zero.
    """
    training, means = np.delete(blocks, held, axis=0), blocks[..., 0]
    if np.sum(means.sum(axis=0) ** 2) < _CORRECTED * np.sum(means**2):
        training[..., 0] -= training[..., 0].mean(axis=0)
    return training
