"""The noise of an average, from its covariance and its pre-stimulus samples."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from .covariance import (
    add_noisy_channels,
    allow_for_rhythms,
    choose_weight,
    fit_mixture,
    held_out_loss,
    sample_covariance,
    shrink,
    whiten_in_time,
)
from .inputs import (
    Band,
    Baseline,
    MoreNoise,
    WhiteResponse,
    WhiteWindow,
    stretch_starts,
)


class _Estimate(NamedTuple):
    """What the baseline tells of the noise."""

    whitener: Array | None  # None if the given covariance stands
    variance: float  # of one whitened DCT coefficient
    in_time: Array  # what makes a stretch white in time, and of that variance
    dof: float = np.inf  # with which the noise is known
    n_spare: int = 0  # stretches that tell the noise's power, if no covariance does


class BaselineNoise:
    """Estimates the spatial covariance from stretches outside the window."""

    def __init__(
        self,
        data: Array,
        baseline: Baseline,
        trusted: bool,
        parts: Array,
        channels: Array,
        fields: Array,
    ) -> None:
        self._data, (self._baseline, self._stretch) = data, baseline
        self._trusted, self._parts, self._channels = trusted, parts, channels
        self._fields, self.rhythm = fields, 0.0
        # Plain arrays have no channels, and their noise is taken to be Gaussian.
        self._inflation = constants.TAIL_INFLATION if channels.size else 1.0
        self._estimates: dict[tuple[Band, bytes], _Estimate | None] = {}

    def __call__(
        self, window: slice, band: Band, more: MoreNoise
    ) -> WhiteWindow | None:
        """Whiten a window, or return None if nothing tells what its noise is."""
        samples = self._data[:, window]
        courses = band.dct_basis(*samples.T.shape).T
        white = WhiteWindow(data := samples @ courses, tail_inflation=self._inflation)
        if (estimate := self._estimate(window, band)) is None:
            return more(white, window, courses) if self._trusted else None
        if estimate.whitener is not None:
            data = estimate.whitener @ data
        # A longer window has slower terms than a stretch; any may hold all its noise.
        alike = data.shape[1] == len(estimate.in_time)
        in_time = estimate.in_time if alike else np.eye(data.shape[1])
        white = white._replace(
            data=data @ in_time,
            whitener=estimate.whitener,
            dof=estimate.dof * self._share_of_band(band, *samples.T.shape),
            variance=estimate.variance * (1 if alike else data.shape[1]),
        )
        white = more(white, window, courses @ in_time)
        if not estimate.n_spare:
            return white
        assert white.whitener is not None
        data = white.whitener @ samples @ courses
        return white._replace(power_log_p=_power_log_p(data, estimate))

    def whole(self, band: Band) -> WhiteResponse:
        """Whiten all samples, by the whole baseline if it betters the covariance."""
        estimate = self._estimate(slice(0), band)
        whitener, dof = np.eye(len(self._data)), np.inf
        if estimate and estimate.whitener is not None:
            whitener, dof = estimate.whitener, estimate.dof
        known = self._stretch, self._baseline, self._inflation, dof
        return WhiteResponse(whitener @ self._data, whitener, *known)

    def _share_of_band(self, band: Band, n_times: int, rank: int) -> float:
        """Return how much of the baseline's band, and so of its samples, a window has.

        A long one has only the slowest DCT terms, of which a baseline holds very few.
        """
        short = min(n_times, constants.MIN_STRETCHES * self._stretch)
        own, usual = (band.reach(n, rank) - band.low for n in (n_times, short))
        return min(own / usual, 1) if own > 0 and usual > 0 else 1

    def _estimate(self, window: slice, band: Band) -> _Estimate | None:
        """Fit the baseline, less the window; if too little is left, all the rest."""
        outside = np.ones(len(self._baseline), bool)
        outside[window] = False
        starts = stretch_starts(self._baseline & outside, self._stretch)
        in_all = len(stretch_starts(self._baseline, self._stretch))
        if len(starts) < constants.MIN_STRETCHES <= in_all:
            starts = stretch_starts(outside, self._stretch)
        if (key := (band, starts.tobytes())) not in self._estimates:
            self._estimates[key] = self._fit(starts, band)
        return self._estimates[key]

    def _fit(self, starts: Array, band: Band) -> _Estimate | None:
        samples = starts[:, None] + np.arange(self._stretch)
        dct_basis = band.dct_basis(self._stretch, len(self._data))
        stretches = self._data[:, samples].swapaxes(0, 1) @ dct_basis.T
        if (
            len(starts) < constants.MIN_STRETCHES
            or not stretches.any(axis=(1, 2)).all()
        ):
            return None
        in_time = whiten_in_time(stretches)
        even, identity = stretches @ in_time, np.eye(len(self._data))
        observed = sample_covariance(even)
        smooth = fit_mixture(observed, self._parts)
        # The share of the covariance that the baseline has to tell.
        gain = held_out_loss(identity, observed) - held_out_loss(smooth, observed)
        share = (
            np.clip(gain / constants.USELESS_COVARIANCE, 0, 1) if self._trusted else 1
        )

        # Neighbouring samples are alike, so whole stretches are held out.
        held = np.array_split(np.arange(len(even)), min(len(even), constants.N_FOLDS))
        folds = []
        for each in held:
            count = (len(even) - len(each)) * len(dct_basis)
            training = sample_covariance(_training(stretches, each) @ in_time)
            target = add_noisy_channels(smooth, training, self._channels, count)
            folds.append((target, training, sample_covariance(even[each])))
        weight = choose_weight(folds)
        gains = [
            held_out_loss(identity, x[2]) - held_out_loss(shrink(*x[:2], weight), x[2])
            for x in folds
        ]
        # A given covariance stands unless the baseline betters it by a standard error.
        if (
            self._trusted
            and np.mean(gains) <= np.std(gains, ddof=1) / len(gains) ** 0.5
        ):
            return _Estimate(None, float(np.mean(stretches**2)), _evening(stretches))

        target = add_noisy_channels(smooth, observed, self._channels, even[:, 0].size)
        # Stretches can overlap, and a sample must count once.
        once = np.unique(samples, return_index=True)[1]
        # A blink can drown a rhythm, unless all frequencies count alike.
        views = np.hstack(list(stretches @ dct_basis))[:, once], np.hstack(list(even))
        allowance, largest, dof = allow_for_rhythms(views, target, self._fields)
        allowance, self.rhythm = share * allowance, max(self.rhythm, share * largest)
        whitener = inverse_root(shrink(target, observed, weight) + allowance)
        variances = [
            np.mean(
                (inverse_root(shrink(*x[:2], weight) + allowance) @ stretches[k]) ** 2
            )
            for x, k in zip(folds, held, strict=True)
        ]
        # Twice, to undo the bias of `independent_samples`.
        dof = 2 * dof / share if share else np.inf
        in_time = _evening(whitener @ stretches)
        n_spare = len(starts) - 1 if share == 1 else 0
        return _Estimate(whitener, float(np.mean(variances)), in_time, dof, n_spare)


def _power_log_p(data: Array, estimate: _Estimate) -> float:
    """Hold a white window's power against the baseline's, by an F test.

    Slow noise drifts away from the baseline, and all of it can lie in one pattern.
    """
    ratio = np.mean(data**2) / estimate.variance / constants.BASELINE_DRIFT
    dof = len(estimate.in_time)
    return float(stats.f.logsf(ratio, dof, dof * estimate.n_spare))


def _evening(stretches: Array) -> Array:
    """Return what makes the stretches white in time, and keeps their mean power."""
    return np.asarray(whiten_in_time(stretches) * np.sqrt(np.mean(stretches**2)))


def _training(stretches: Array, held: Array) -> Array:
    """Return the other stretches, without what they give away of those held out.

    After a baseline correction, the stretches' means add up to zero.
    """
    training = np.delete(stretches, held, axis=0)
    training[..., 0] -= training[..., 0].mean(axis=0)
    return training
