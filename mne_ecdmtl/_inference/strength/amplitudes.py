"""The second stage: each person's amplitude at each area, and the test of an effect.

The amplitude is a length, so it does not depend on which way a current flows. Whatever
else can give it an effect, such as noise or another source, is bounded, and the effect
must stand out from the flips of the people's signs beyond that bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import constants
from ..adaptive.people import flip_log_p
from ..noise.inputs import People
from .areas import SharedModel
from .filters import MomentFilter


class Stretch(NamedTuple):
    """The people's whitened DCT coefficients, each (n_people, rank, n)."""

    shared: Array
    differences: Array | None  # between their conditions, if those are compared
    drifts: Array | None = None  # what each way of moving adds, with an axis for them


class _Amplitudes(NamedTuple):
    """One area's."""

    values: Array  # each person's, or their difference between the conditions
    bias: float  # the most that noise and a moving head add to the effect
    filter: MomentFilter
    shared: Array  # each person's amplitude over all conditions
    in_time: Array  # what weighs the DCT coefficients by the area's time courses


class StrengthTest:
    """Tests each area of one window."""

    def __init__(
        self, model: SharedModel, window: Stretch, baseline: Stretch, people: People
    ) -> None:
        """Take ``people`` for their linear model and its flips."""
        self._model, self._window, self._baseline = model, window, baseline
        self._people, self._weights = people, people.model.weights
        self._total = model.noise + sum(each.covariance for each in model.sources)
        self.amplitudes = [
            self._measure(MomentFilter.of(x, self._total)) for x in model.sources
        ]

    def log_p(self, chosen: Sequence[int], cancelled: Sequence[Array] = ()) -> float:
        """Test the sum of some areas' amplitudes, with more covariances cancelled."""
        sources, own = self._model.sources, [self.amplitudes[k] for k in chosen]
        if cancelled:
            size = constants.RIVAL_POWER * self._total.trace()
            total = self._total + sum(size * x / x.trace() for x in cancelled)
            own = [self._measure(MomentFilter.of(sources[k], total)) for k in chosen]
        values, bias = np.sum([x.values for x in own], axis=0), sum(x.bias for x in own)
        for index, each in zip(chosen, own, strict=True):
            others = (k for k in range(len(sources)) if k not in chosen)
            leaks = [self._leak(other, index, each.filter) for other in others]
            bias += float(np.linalg.norm(leaks))
        if self._window.differences is not None and not self._people.model.compares:
            values *= _precisions(np.sum([each.shared for each in own], axis=0))
        if abs(effect := self._weights @ values) <= bias:
            return 0.0
        values -= np.sign(effect) * bias * self._weights / np.sum(self._weights**2)
        values = values.reshape(-1, 1, 1, 1)
        return flip_log_p(self._people, values, values)

    def showing(self, index: int) -> Array:
        """Return the sum of the people's responses in which an area stands out most."""
        own, (data, differences, _) = self.amplitudes[index], self._window
        if (
            differences is not None
            and (noisy := self._baseline.differences) is not None
        ):
            model, noise = self._people.model, np.sum(noisy**2) + 1e-300
            gains = model.design @ model.coefficients(own.values) / own.shared.mean()
            gains *= np.sum(self._baseline.shared**2) / noise
            data = data + gains[:, None, None] * differences
        return np.asarray(data @ own.in_time)

    def _leak(self, other: int, index: int, through: MomentFilter) -> float:
        """Return how much of another area's effect can reach an area's filter."""
        ours, theirs = (self._model.sources[k].area for k in (index, other))
        seen = self.amplitudes[other]

        def passed(weights: Array, covariance: Array) -> float:
            return max(float(np.vdot(weights @ covariance, weights)), 1e-300)

        modelled = passed(through.weights, theirs.covariance)
        modelled /= passed(seen.filter.weights, theirs.covariance)
        # A wrong forward spreads some of any field over all others.
        stray = theirs.covariance.trace() / ours.covariance.trace()
        share = np.sqrt(modelled + constants.STRAY_FIELD**2 * stray)
        return float(share * seen.filter.shrinkage * (self._weights @ seen.values))

    def _measure(self, through: MomentFilter) -> _Amplitudes:
        window, baseline, weights = self._window, self._baseline, through.weights
        moments, quiet = weights @ window.shared, weights @ baseline.shared
        # The time courses that people share count most, and they are blind too.
        sizes = np.linalg.norm(moments, axis=(1, 2), keepdims=True).clip(1e-300)
        _, powers, courses = np.linalg.svd(np.vstack(list(moments / sizes)), False)
        shares = (powers / max(powers[0], 1e-300)) ** 2
        in_time = courses.T * np.sqrt(shares)
        template = moments @ in_time @ in_time.T
        amplitudes = np.sqrt(np.sum(template * moments, axis=(1, 2))).clip(1e-300)
        # Slow noise is louder in a window than in the baseline that was subtracted.
        scale = constants.BASELINE_DRIFT * shares.sum() / quiet.shape[2]
        if window.differences is None or baseline.differences is None:
            noise = scale * np.sum(quiet**2, axis=(1, 2))
            if self._people.model.follows(np.log(noise + 1e-300)):
                noise *= constants.WORST_DRIFT / constants.BASELINE_DRIFT
            added = amplitudes - np.sqrt(np.maximum(amplitudes**2 - noise, 0))
            side = np.sign(self._weights @ amplitudes)
            bias = max(side * self._weights @ added, 0)
            return _Amplitudes(amplitudes, bias, through, amplitudes, in_time)

        template /= amplitudes[:, None, None]
        values = np.sum(template * (weights @ window.differences), axis=(1, 2))
        # One condition can be noisier than the other at this area alone.
        added = np.sum(quiet * (weights @ baseline.differences), axis=(1, 2))
        added *= scale / amplitudes * np.sign(self._weights @ values)
        error = np.linalg.norm(self._people.model.noise_terms(added))
        bias = max(self._weights @ added - error, 0)
        if window.drifts is not None:
            moved = np.einsum("pkn,pwkn->pw", template, weights @ window.drifts)
            bias += np.linalg.norm(self._weights @ moved)
        return _Amplitudes(values, float(bias), through, amplitudes, in_time)


def _precisions(amplitudes: Array) -> Array:
    """Weigh each person's difference, if it is a share of their amplitude.

    A small one is mostly noise, and a large one varies with that share. They are taken
    to be equally so at the median. The weights leave the mean difference as it is.
    """
    weights = amplitudes / (amplitudes**2 + np.median(amplitudes) ** 2).clip(1e-300)
    return np.asarray(weights * amplitudes.sum() / max(weights @ amplitudes, 1e-300))
