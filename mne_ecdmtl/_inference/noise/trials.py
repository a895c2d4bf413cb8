"""The noise of a window from its own trials, and its null from their sign flips.

A window is whitened in two ways. To ask whether it holds anything, the covariance must
be the same for every flip, and so it includes the response. To find and place sources
it must not, or a strong one would cancel itself.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from ..linear_model import sign_group, sum_blocks
from .covariance import (
    allow_for_rhythms,
    choose_weight,
    fit_mixture,
    sample_covariance,
    shrink,
    whiten_in_time,
)
from .inputs import (
    Band,
    ExchangeabilityBlocks,
    Flipped,
    MoreNoise,
    Trials,
    WhiteResponse,
    WhiteWindow,
)


class _Folded(NamedTuple):
    """A spatial covariance: from all trials, and without each fold."""

    whole: Array
    folds: list[Array]

    def plus(self, other: "_Folded | None") -> "_Folded":
        """Add another, fold by fold."""
        if other is None:
            return self
        pairs = zip(self.folds, other.folds, strict=True)
        return _Folded(self.whole + other.whole, [a + b for a, b in pairs])


class _Pooled(NamedTuple):
    """The covariance over the whole epoch."""

    smooth: Array  # a mixture of a few parts
    close: _Folded
    allowance: _Folded | None  # what few blocks can have missed


class _SampleCovariances(NamedTuple):
    """That of all trials, and of each fold's training and held-out parts."""

    whole: Array
    folds: list[tuple[Array, Array]]

    def shrunk_toward(self, target: _Folded) -> _Folded:
        """Mix them with a target, in the shares that predict the folds best."""
        folds = [(t, *pair) for t, pair in zip(target.folds, self.folds, strict=True)]
        weight = choose_weight(folds)
        return _Folded(
            shrink(target.whole, self.whole, weight),
            [shrink(*fold[:2], weight) for fold in folds],
        )


class TrialNoise:
    """Shrinks a window's covariance over trials toward that of the whole epoch."""

    def __init__(
        self,
        trials: Trials,
        exchangeable: ExchangeabilityBlocks,
        stretch: int,
        parts: Array,
        fields: Array,
    ) -> None:
        self._trials, self._parts, self._fields = trials, parts, fields
        self._model, self._blocks, self._inflation = exchangeable
        model, blocks = self._model, self._blocks
        self._exchangeable, self._stretch = exchangeable, stretch
        self._stretches = cache(partial(trials.stretches, stretch))
        self._pooled: dict[tuple[Band, bool], _Pooled] = {}
        self.n_trials, self.n_blocks = len(blocks), exchangeable.n_blocks
        worth, self._n_spare = model.count(blocks)
        self._is_exact = round(worth) >= constants.MIN_FLIPPED
        # A rhythm has a sine and a cosine in each trial. A drift has one value a block.
        self._dof = self._n_spare * (2 if self.n_blocks == self.n_trials else 1)
        firsts = model.conditions[blocks.searchsorted(np.arange(self.n_blocks))]
        ranks = np.argsort(np.argsort(firsts, kind="stable"))
        self._held = [
            ranks % constants.N_FOLDS == fold for fold in range(constants.N_FOLDS)
        ]
        self._signs, self._flips = sign_group(self.n_blocks), model.flips(blocks)

    @property
    def response(self) -> Array:
        """The weighted sum of the trials, (rank, n_times)."""
        return np.tensordot(self._model.weights, self._trials.data, 1)

    def __call__(
        self, window: slice, band: Band, more: MoreNoise
    ) -> WhiteWindow | None:
        """Whiten a window by its noise alone, or return None if it has none."""
        coefficients = self._trials.dct(window, band)
        terms = self._noise_terms(coefficients[:, None], self._blocks)
        if not terms[0].any():
            return None
        _, pooled, allowance = self._over_epoch(band, null=False)
        covariance = (
            self._sample_covariances(terms).shrunk_toward(pooled).plus(allowance)
        )
        whitener = inverse_root(covariance.whole)
        # A trial looks quiet to a covariance that was fitted to it, so each meets the
        # scores of one that was not.
        white, colourer = np.zeros_like(terms[0][:, 0]), np.linalg.inv(whitener).T
        for held, own, fold in zip(
            self._held, terms[1:], covariance.folds, strict=True
        ):
            root = inverse_root(fold)
            white[held] = colourer @ root.T @ root @ own[held, 0]
        in_time = whiten_in_time(white, constants.ROUNDING) / np.sqrt(len(white))
        flips = np.tensordot(self._signs, white @ in_time, 1)
        in_time /= np.sqrt(self._inflation)
        data = whitener @ np.tensordot(self._model.weights, coefficients, 1) @ in_time
        prior_dof, courses = self._n_spare * len(data), self._courses(window, band)
        noise = WhiteWindow(
            data, whitener, prior_dof, dof=self._dof, flips=flips, variance=1.0
        )
        noise = more(noise, window, courses @ in_time)
        assert noise.flips is not None
        log_p = _power_log_p(noise.data, noise.flips, self._n_spare)
        return noise._replace(power_log_p=log_p)

    def flip(self, window: slice, band: Band, more: MoreNoise) -> Flipped | None:
        """Return a window under every flip, or None if the blocks are too few."""
        terms = self._model.null_terms(self._trials.dct(window, band))
        if not self._is_exact or not terms.any():
            return None
        smooth, pooled, allowance = self._over_epoch(band, null=True)

        def flipped(covariance: Array) -> WhiteWindow:
            whitener = inverse_root(covariance)
            white = whitener @ sum_blocks(terms, self._blocks)
            in_time = whiten_in_time(white, constants.ROUNDING) / np.sqrt(len(white))
            seen = np.tensordot(self._flips, white @ in_time, 1)
            prior_dof = self._n_spare * len(whitener)
            own = WhiteWindow(seen[0], whitener, prior_dof, flips=seen, variance=1.0)
            return more(own, window, self._courses(window, band) @ in_time)

        # The smooth model cannot learn a response, however strong, and so hide it.
        powers = np.sum(np.square(np.asarray(flipped(smooth).flips)), axis=(1, 2))
        powers = (powers - powers.mean()) / max(
            powers.std(), constants.ROUNDING * powers.mean()
        )
        white = flipped(pooled.plus(allowance).whole)
        return Flipped(white, powers, self._inflation == 1)

    def whole(self, band: Band) -> WhiteResponse:
        """Whiten all samples, by the noise of the whole epoch."""
        _, pooled, allowance = self._over_epoch(band, null=False)
        whitener, response = inverse_root(pooled.plus(allowance).whole), self.response
        known = self._stretch, np.zeros(response.shape[1], bool), 1, self._dof
        return WhiteResponse(whitener @ response, whitener, *known, self._variance)

    def _courses(self, window: slice, band: Band) -> Array:
        return band.dct_basis(*self._trials.data[0, :, window].T.shape).T

    def _variance(self, weights: Array) -> Array:
        """Return that of a filter's output at each sample."""
        return self._exchangeable.variance(weights @ self._trials.data)

    def _over_epoch(self, band: Band, *, null: bool) -> _Pooled:
        if (band, null) not in self._pooled:
            terms_of = self._null_terms if null else self._noise_terms
            self._pooled[band, null] = self._pool(band, terms_of)
        return self._pooled[band, null]

    def _pool(
        self, band: Band, terms_of: Callable[[Array, Array], list[Array]]
    ) -> _Pooled:
        """Estimate the spatial covariance from stretches all over the epoch."""
        stretches = self._stretches(band)
        observed = self._sample_covariances(
            terms_of(stretches, np.arange(self.n_trials))
        )
        smooth = fit_mixture(observed.whole, self._parts)
        pooled = observed.shrunk_toward(_Folded(smooth, [smooth] * constants.N_FOLDS))
        if self.n_blocks == self.n_trials:
            return _Pooled(smooth, pooled, None)
        # What neighbours share is louder in their sum than in any one of them.
        terms = terms_of(stretches, self._blocks)
        trainings = [x[~held] for x, held in zip(terms[1:], self._held, strict=True)]
        whole, *folds = (
            allow_for_rhythms(
                [np.moveaxis(own, 2, 0).reshape(len(smooth), -1)],
                of_trials,
                self._fields,
                self._n_spare,
            ).covariance
            for own, of_trials in zip(
                [terms[0], *trainings], [pooled.whole, *pooled.folds], strict=True
            )
        )
        close = self._sample_covariances(terms).shrunk_toward(pooled)
        return _Pooled(smooth, close, _Folded(whole, folds))

    def _null_terms(self, data: Array, blocks: Array) -> list[Array]:
        """Return each block's term of the response: for all trials, then each fold."""
        return [sum_blocks(self._model.null_terms(data), blocks)] * (
            1 + constants.N_FOLDS
        )

    def _noise_terms(self, data: Array, blocks: Array) -> list[Array]:
        """Return the same without the response, which a fold does not help to fit."""
        terms = [sum_blocks(self._model.noise_terms(data), blocks)]
        for held in self._held:
            training = ~held[self._blocks]
            own = sum_blocks(self._model.noise_terms(data, training), blocks)
            inflation = self._model.held_out_inflation(training, blocks)
            out = self._units(held, len(own))
            own[out] /= np.sqrt(inflation[out, None, None, None])
            terms.append(own)
        return terms

    def _sample_covariances(self, terms: list[Array]) -> _SampleCovariances:
        """Compute them with each stretch white in time."""
        in_time = np.array([whiten_in_time(x) for x in terms[0].swapaxes(0, 1)])
        folds = []
        for held, own in zip(self._held, terms[1:], strict=True):
            even, out = own @ in_time, self._units(held, len(own))
            folds.append((sample_covariance(even[~out]), sample_covariance(even[out])))
        return _SampleCovariances(sample_covariance(terms[0] @ in_time), folds)

    def _units(self, held: Array, count: int) -> Array:
        """Mark a fold among the blocks, or among the trials if there are more."""
        return held if count == len(held) else held[self._blocks]


def _power_log_p(data: Array, flips: Array, n_spare: float) -> float:
    """Hold the window's power against an F with the flips' mean and spread."""
    powers = np.sum(flips**2, axis=(1, 2))
    dof = min(2 * powers.mean() ** 2 / max(powers.var(), 1e-300), data.size) / 2
    ratio = np.sum(data**2) / powers.mean()
    return float(stats.f.logsf(ratio, dof, dof * n_spare))
