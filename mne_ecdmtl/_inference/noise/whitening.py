"""Each window made white, by the best model of its noise that a response allows."""

import numpy as np

from ..._solvers.dense import inverse_root
from ..._types import Array
from .. import constants
from ..settings import MIN_RANK
from ..validity import check_baseline, check_blocks, check_people
from .baseline import BaselineNoise
from .dependence import downweight_outliers, find_blocks
from .inputs import (
    Band,
    ExchangeabilityBlocks,
    Flipped,
    Response,
    WhiteResponse,
    WhiteWindow,
)
from .movement import MovementNoise
from .people import PeopleNoise
from .trials import TrialNoise


class Noise:
    """Whitens windows by the trials, the people, or the baseline and covariance."""

    def __init__(
        self,
        response: Response,
        basis: Array,
        variances: Array,
        group_starts: Array,
        fields: Array,
    ) -> None:
        self._response, self._corrected = response, False
        self.data: Array = basis @ response.data
        self.channels = response.channels and response.channels.seen_through(basis)
        parts = smooth_parts(basis, variances, group_starts)
        self._basis, self._group_starts = basis, group_starts
        self._lost = lost_directions(response.data, response.plus_minus, basis)
        self.n_blocks, self.trend = 0, False
        self.exchangeable: ExchangeabilityBlocks | None = None
        self.people: PeopleNoise | None = None
        self._model: BaselineNoise | TrialNoise | PeopleNoise
        if response.trials is None:
            channels = self.channels.to_white if self.channels else basis[:, :0]
            self._model = BaselineNoise(
                self.data, response.baseline, response.trusted, parts, channels, fields
            )
        elif (people := response.trials).are_people:
            apart = np.arange(len(people.data))
            self.exchangeable = ExchangeabilityBlocks(
                downweight_outliers(people), apart
            )
            self._model = self.people = PeopleNoise(response, self.exchangeable, parts)
            self.data = self._model.response
        else:
            trials, stretch = response.trials, response.baseline.stretch
            coefficients = trials.stretches(stretch, response.bands[0])
            self.exchangeable = exchangeable = find_blocks(trials, coefficients, parts)
            self.n_blocks = exchangeable.n_blocks
            self.trend = len(exchangeable.model.effect) > len(trials.model.effect)
            self._model = TrialNoise(trials, exchangeable, stretch, parts, fields)
            self.data = self._model.response
        self._movement: MovementNoise | None = None
        if (movement := response.movement) and self.channels:
            head = self.channels, basis, variances, fields
            self._movement = MovementNoise(movement, *head)

    @property
    def origin(self) -> str:
        """Where the noise of the windows so far came from."""
        if self._response.trials is not None:
            return "people" if self._response.trials.are_people else "trials"
        if not self._response.trusted:
            return "baseline"
        return "covariance" + " corrected from the baseline" * self._corrected

    @property
    def moved(self) -> bool:
        """Whether any window so far had a term for a movement."""
        return self._movement is not None and self._movement.was_needed

    def limits(self) -> list[str]:
        """Return a message if the noise so far was too poorly known to show much."""
        if isinstance(self._model, BaselineNoise):
            return check_baseline(self._model.rhythm)
        if isinstance(self._model, PeopleNoise):
            return check_people(
                self._model.null.least_log_p, len(self._response.windows)
            )
        return check_blocks(self._model.n_blocks, self._model.n_trials)

    def whiten(self, window: slice) -> list[WhiteWindow]:
        """Return the window in each of its bands."""
        noises = [self._model(window, band, self._more) for band in self._bands(window)]
        return [without(each, self._lost) for each in noises if each is not None]

    def flip(self, window: slice) -> list[Flipped]:
        """Return the same under flips, if there are trials enough for an exact test."""
        if not isinstance(self._model, TrialNoise):
            return []
        flipped = [
            self._model.flip(window, band, self._more) for band in self._bands(window)
        ]
        return [x._replace(window=without(x.window, self._lost)) for x in flipped if x]

    def whole(self) -> WhiteResponse:
        """Return all samples, whitened alike."""
        response = self._model.whole(self._response.bands[0])
        white = WhiteWindow(response.data, response.whitener)
        self._corrected |= not np.array_equal(response.whitener, np.eye(len(self.data)))
        if isinstance(self._model, BaselineNoise) and not response.baseline.any():
            white = self._balanced(WhiteWindow(response.data), slice(None))
        if self._movement:
            band = self._response.bands[0]
            white, emptied = self._movement.allow_in_whole(white, band)
            response = response._replace(emptied=emptied)
        white = without(white, self._lost)
        whitener = response.whitener if white.whitener is None else white.whitener
        return response._replace(data=white.data, whitener=whitener)

    def _more(self, noise: WhiteWindow, window: slice, courses: Array) -> WhiteWindow:
        """Allow for what neither a covariance, a baseline nor the trials show."""
        self._corrected |= noise.whitener is not None
        noise = self._balanced(noise, window)
        return (
            self._movement.allow_for(noise, window, courses)
            if self._movement
            else noise
        )

    def _bands(self, window: slice) -> list[Band]:
        """Return each band that has more DCT coefficients than the last."""
        shape = window.stop - window.start, len(self.data)
        bands = {len(x.dct_basis(*shape)): x for x in reversed(self._response.bands)}
        return [bands[count] for count in sorted(bands)]

    def _balanced(self, noise: WhiteWindow, window: slice) -> WhiteWindow:
        """With no baseline, take the sensor types' levels from the window itself."""
        if noise.whitener is not None or self._response.baseline.samples.any():
            return noise
        samples = self._response.data[:, window]
        coefficients = samples @ self._response.bands[0].dct_basis(*samples.T.shape).T
        whitener = balance_types(coefficients, self._basis, self._group_starts)
        if whitener is None:
            return noise
        return noise._replace(data=whitener @ noise.data, whitener=whitener)


def smooth_parts(basis: Array, variances: Array, group_starts: Array) -> Array:
    """Return covariances that add up to most noise: each sensor type's, the brain's."""
    types = np.split(basis, group_starts[1:], axis=1)
    brain = variances / variances.max()
    parts = [each @ each.T for each in types] + [np.diag(brain), np.diag(brain**0.5)]
    return np.array([part for part in parts if part.trace() > constants.ROUNDING])


def lost_directions(data: Array, plus_minus: Array | None, basis: Array) -> Array:
    """Return the directions, as columns in ``basis``, that the data never take.

    ICA and interpolation empty some. The forward still has them, and as they look
    free of noise, they would decide where a source is.
    """
    samples = data if plus_minus is None else np.hstack([data, *plus_minus])
    if samples.shape[1] <= len(samples):
        return basis[:, :0]
    gram = samples @ samples.T
    powers = np.linalg.eigvalsh(gram)
    # An empty direction has only rounding, and far less power than the next.
    count = np.count_nonzero(powers < constants.EMPTY_POWER * powers[-1])
    # More than that, and these are made-up data with little or no noise.
    if (
        not 0 < count < len(powers) / 2
        or constants.NEGLIGIBLE * powers[count] < powers[count - 1]
    ):
        return basis[:, :0]
    empty = np.linalg.eigh(gram).eigenvectors[:, :count]
    axes, lengths, _ = np.linalg.svd(basis @ empty, full_matrices=False)
    lost: Array = axes[:, lengths > constants.MIN_REACH][:, : len(basis) // 2]
    return lost


def without(noise: WhiteWindow, lost: Array) -> WhiteWindow:
    """Keep the directions that owe nothing to the lost ones."""
    if not lost.size:
        return noise
    return noise.orthogonal_to(
        lost if noise.whitener is None else noise.whitener @ lost
    )


def balance_types(data: Array, basis: Array, group_starts: Array) -> Array | None:
    """Return what evens out the sensor types' noise in ``basis``, if it is uneven.

    The levels come from the part of ``data`` that sources do not reach.
    """
    if len(group_starts) < 2:
        return None
    rest = np.eye(len(data)) - basis.T @ basis

    def by_type(values: Array) -> Array:
        return np.add.reduceat(values, group_starts)

    # How much of each type's noise shows in each type's part of the rest.
    leaks = by_type(by_type(rest**2).T)
    if leaks.diagonal().min() < MIN_RANK:
        return None
    levels = np.linalg.solve(leaks, by_type(np.sum((rest @ data) ** 2, axis=1)))
    error = np.sqrt(2 / leaks.diagonal().min() / data.shape[1])
    if levels.max() <= (1 + constants.N_SIGMA * error) * max(levels.min(), 0):
        return None
    levels = np.maximum(levels / levels.max(), constants.RIDGE)
    sizes = np.diff(group_starts, append=len(data))
    return inverse_root(basis * np.repeat(levels, sizes) @ basis.T)
