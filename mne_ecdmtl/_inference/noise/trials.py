"""The noise of a window from its own trials, and its null from their sign flips."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._solvers.dense import inverse_root
from ..._types import Array
from .inputs import Band, Trials, block_starts
from .shrinkage import choose_weight, fit_mixture, scatter, shrink, whiten_in_time
from .window import WindowNoise

_N_FOLDS, _N_FLIPS = 4, 200
# A trial with more than this many times the usual power counts for less.
_OUTLYING = 3.0
_KNOWN_ROWS = 3.0  # for each row of the window
_MOST_BLOCKS = 24
# Few trials give a rough covariance, and too few flips to reach the tail.
_DOUBT_OF_A_TRIAL = 3.0


class _Pooled(NamedTuple):
    """The covariance over the whole epoch: of all trials, and without each fold."""

    whole: Array
    folds: list[Array]


def temper_outliers(trials: Trials) -> Array:
    """Return weights in which no trial brings far more noise than is usual.

    They do not depend on a trial's sign, so flipping signs still gives the null.
    """
    powers = np.einsum("knt,knt->k", trials.data, trials.data)
    weights = trials.weights.astype(float)
    for weight in np.unique(trials.weights):
        members = trials.weights == weight
        usual = max(_OUTLYING * float(np.median(powers[members])), 1e-300)
        shares = usual / np.maximum(powers[members], usual)
        weights[members] *= shares / shares.mean()
    return weights


class TrialNoise:
    """Shrinks a window's scatter over trials toward that of the whole epoch."""

    def __init__(self, trials: Trials, block: int, parts: Array) -> None:
        self._data, self._block, self._parts = trials.data, block, parts
        self._weights = temper_outliers(trials)
        conditions = np.unique(trials.weights, return_inverse=True)[1]
        self._alike = conditions[:, None] == np.arange(conditions.max() + 1)
        ranks = np.argsort(np.argsort(conditions, kind="stable"))
        self._held = [ranks % _N_FOLDS == fold for fold in range(_N_FOLDS)]
        self._signs = np.random.default_rng(0).choice([-1, 1], (_N_FLIPS, len(ranks)))
        self._pooled: dict[Band, _Pooled] = {}

    @property
    def response(self) -> Array:
        """The weighted sum of the trials, (n_rows, n_times)."""
        return np.tensordot(self._weights, self._data, 1)

    def __call__(self, window: slice, band: Band) -> WindowNoise | None:
        """Whiten a window, or return None if its trials do not differ."""
        cosines = self._cosines(window, band)
        scatters, halves, residuals = self._split(cosines[None])
        if not residuals.any():
            return None
        pooled = self.learn(band)
        folds = [(t, *pair) for t, pair in zip(pooled.folds, halves, strict=True)]
        weight = choose_weight(folds)[0]
        whitener = inverse_root(shrink(pooled.whole, scatters, weight))
        # A trial looks quiet to a covariance that was fitted to it, so each meets the
        # scores of one that was not.
        white, colourer = residuals[0], np.linalg.inv(whitener).T
        for held, (target, training, _) in zip(self._held, folds, strict=True):
            root = inverse_root(shrink(target, training, weight))
            white[held] = colourer @ root.T @ root @ white[held]
        in_time = whiten_in_time(white, 1e-7) / np.sqrt(len(white))
        data = whitener @ np.tensordot(self._weights, cosines, 1) @ in_time
        flips = np.tensordot(self._signs, white @ in_time, 1)
        n_spare = len(white) - self._alike.shape[1]
        return WindowNoise(
            data,
            whitener,
            known_rows=min(_KNOWN_ROWS, n_spare) * len(data),
            doubt=1 + _DOUBT_OF_A_TRIAL / n_spare,
            excess_log_p=_excess_log_p(data, flips, n_spare),
            flips=flips,
            level=1.0,
        )

    def learn(self, band: Band) -> _Pooled:
        """Estimate the covariance between rows from blocks all over the epoch."""
        if band not in self._pooled:
            n_times = self._data.shape[2]
            length = min(self._block, n_times)
            starts = block_starts(np.ones(n_times, bool), length)
            starts = starts[:: 1 + len(starts) // _MOST_BLOCKS]
            blocks = [self._cosines(slice(s, s + length), band) for s in starts]
            observed, halves, _ = self._split(np.array(blocks))
            target = fit_mixture(observed, self._parts)
            weight = choose_weight([(target, *pair) for pair in halves])[0]
            self._pooled[band] = _Pooled(
                shrink(target, observed, weight),
                [shrink(target, training, weight) for training, _ in halves],
            )
        return self._pooled[band]

    def _cosines(self, window: slice, band: Band) -> Array:
        samples = self._data[..., window]
        cosines: Array = samples @ band.cosines(*samples.shape[:0:-1]).T
        return cosines

    def _split(self, blocks: Array) -> tuple[Array, list[tuple[Array, Array]], Array]:
        """Return the scatter of all trials, of each fold's two parts, and residuals.

        ``blocks`` is (n_blocks, n_trials, n_rows, n_cosines), and so are the residuals,
        each around the mean of the other folds.
        """
        around_all = self._residuals(blocks, np.ones(len(self._weights), bool))
        in_time = np.array([whiten_in_time(each) for each in around_all])[:, None]
        whole, folds = scatter(around_all @ in_time), []
        held_out = np.zeros_like(blocks)
        for held in self._held:
            residuals = self._residuals(blocks, ~held)
            held_out[:, held] = residuals[:, held]
            even = residuals @ in_time
            folds.append((scatter(even[:, ~held]), scatter(even[:, held])))
        return whole, folds, held_out

    def _residuals(self, blocks: Array, training: Array) -> Array:
        """Subtract each condition's mean over the training trials, and weight."""
        shares = self._alike * (training * np.abs(self._weights))[:, None]
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        flat = blocks.reshape(*blocks.shape[:2], -1)
        residuals = flat - self._alike @ (shares.T @ flat)
        # The mean's own noise would count twice in a held-out trial.
        inflation = 1 + ~training * (self._alike @ np.sum(shares**2, axis=0))
        scales = self._weights / np.sqrt(inflation)
        weighted: Array = (residuals * scales[:, None]).reshape(blocks.shape)
        return weighted


def _excess_log_p(data: Array, flips: Array, n_spare: int) -> float:
    """Hold the window's power against an F law with the flips' mean and spread."""
    powers = np.sum(flips**2, axis=(1, 2))
    dof = min(2 * powers.mean() ** 2 / max(powers.var(), 1e-300), data.size) / 2
    ratio = np.sum(data**2) / powers.mean()
    return float(stats.f.logsf(ratio, dof, dof * n_spare))
