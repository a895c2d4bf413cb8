"""The noise of a population's effect, whose observations are people.

People differ most along their sources' own fields, in size, fold and place. Whitened by
that covariance, as trials are, a source would cancel much of itself and be misplaced.
So only the baseline whitens them, and ``adaptive/people.py`` then holds each source
against the people's spread.
"""

from functools import cache

import numpy as np

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from ..linear_model import many_signs
from .covariance import (
    choose_weight,
    fit_mixture,
    sample_covariance,
    shrink,
    whiten_in_time,
)
from .inputs import (
    Band,
    ExchangeabilityBlocks,
    MoreNoise,
    People,
    Response,
    WhiteResponse,
    WhiteWindow,
    stretch_starts,
)


class PeopleNoise:
    """Whitens every window by how the people differ before the stimulus."""

    def __init__(
        self, response: Response, exchangeable: ExchangeabilityBlocks, parts: Array
    ) -> None:
        assert response.trials
        people, self._is_improvised = response.trials, response.is_improvised
        self._people, self._baseline, self._parts = people, response.baseline, parts
        self._exchangeable, self._model = exchangeable, exchangeable.model
        flips = self._model.flips(exchangeable.blocks, many_signs(len(people.data)))
        self.whitener = cache(self._fit)
        # No p is below the chance that all signs agree, once the nuisance is fitted.
        n_free = len(people.data) - self._model.nuisance.shape[1]
        least_log_p = float((1 - n_free) * np.log(2))
        share = constants.FOCAL_SHARE
        share = constants.MEAN_FIELD_SHARE if response.strengths else share
        self.null = People(np.empty(0), self._model, flips, least_log_p, share)

    @property
    def response(self) -> Array:
        """The effect, (rank, n_times)."""
        return np.tensordot(self._model.weights, self._people.data, 1)

    def __call__(
        self, window: slice, band: Band, more: MoreNoise
    ) -> WhiteWindow | None:
        """Whiten a window, or return None if the people are all alike in it."""
        whitener = self.whitener(band)
        white = whitener @ self._people.dct(window, band)
        if not (noise := self._model.noise_terms(white)).any():
            return None
        in_time = whiten_in_time(noise) / np.sqrt(len(white))
        people = self.null._replace(data=white @ in_time)
        effect = np.tensordot(self._model.weights, people.data, 1)
        dct_basis = band.dct_basis(window.stop - window.start, len(effect))
        own = WhiteWindow(effect, whitener, variance=1, people=people)
        return more(own, window, dct_basis.T @ in_time)

    def whole(self, band: Band) -> WhiteResponse:
        """Whiten all samples alike."""
        whitener, response = self.whitener(band), self.response
        spare = self._model.count(self._exchangeable.blocks)[1]
        known = self._baseline.stretch, np.zeros(response.shape[1], bool), 1, spare
        return WhiteResponse(whitener @ response, whitener, *known, self._variance)

    def _variance(self, weights: Array) -> Array:
        """Return that of a filter's output at each sample."""
        return self._exchangeable.variance(weights @ self._people.data)

    def _fit(self, band: Band) -> Array:
        """Shrink the baseline's sample covariance, which no flip of signs changes."""
        samples, length = self._baseline
        stretches = [
            self._model.null_terms(self._people.dct(slice(x, x + length), band))
            for x in stretch_starts(samples, length)
        ]
        if self._is_improvised:
            # It may hold the very sources, most of all in its slower DCT terms.
            stretches = [each[..., each.shape[2] // 2 :] for each in stretches]
        if not np.any(stretches):
            return np.eye(self._people.data.shape[1])
        terms = np.stack([each @ whiten_in_time(each) for each in stretches], axis=1)
        smooth = fit_mixture(observed := sample_covariance(terms), self._parts)
        folds = np.arange(len(terms)) % constants.N_FOLDS
        splits = [
            (
                smooth,
                sample_covariance(terms[folds != fold]),
                sample_covariance(terms[folds == fold]),
            )
            for fold in range(constants.N_FOLDS)
        ]
        return inverse_root(shrink(smooth, observed, choose_weight(splits)))
