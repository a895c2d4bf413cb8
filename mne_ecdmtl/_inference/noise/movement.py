"""A head or a cap that moves between conditions, as noise in their contrast.

A small movement changes every field in nearly the same linear way. So it adds to the
contrast a distorted copy of the response that the conditions share, with its time
course and in proportion to it.
"""

import numpy as np
from scipy import fft

from ..._solvers.dense import inverse_root, transform
from ..._types import Array
from .. import constants
from ..linear_model import LinearModel
from .covariance import likeliest_power
from .inputs import Band, Channels, CommonMovement, Movement, SensorChanges, WhiteWindow


def separation(weights: Array) -> float:
    """Return how much of a movement reaches an effect, if two long runs get 1.

    The position is a random walk over the trials, whose weights are in the order of
    time. What a random order of them would give is in their variance already.
    """
    centred = weights - weights.mean()
    felt, by_chance = np.mean(np.cumsum(centred) ** 2), centred @ centred / (2 * 3)
    excess = felt - constants.CHANCE_SEPARATION * by_chance
    is_real = excess > constants.ROUNDING * weights @ weights
    return float(np.sqrt(3 * excess)) if is_real else 0.0


def head_responses(
    movement: Movement, channels: Channels, model: LinearModel, effects: Array
) -> Array:
    """Return what each of a head's six steady drifts adds to some effects over trials.

    People sink and nod alike, so this does not average out over them.
    """
    order = np.linspace(-1, 1, len(model.weights))
    shares = effects @ model.coefficients(order) / separation(model.weights)
    fields = movement.changes.together[: 2 * 3] @ channels.from_white @ movement.shared
    return np.asarray(np.multiply.outer(shares, channels.to_white @ fields))


class MovementNoise:
    """Adds to each window what a movement would make of the shared response."""

    def __init__(
        self,
        movement: Movement | CommonMovement,
        channels: Channels,
        basis: Array,
        brain: Array,
        clusters: Array,
    ) -> None:
        """Take the directions that sources reach, the brain's variances, and fields."""
        self._movement, self._basis, self._to_white = movement, basis, channels.to_white
        self._brain, self._clusters = brain, clusters
        self._from_white, self.was_needed = channels.from_white, False
        if isinstance(movement, Movement):
            self._changes = movement.changes.whitened(channels)

    def allow_for(
        self, window: WhiteWindow, samples: slice, courses: Array
    ) -> WhiteWindow:
        """Whiten the movement too; ``courses`` took the samples to the window."""
        variance = window.variance or _usual_variance(window.data)
        whitener = np.eye(len(self._to_white))
        whitener = whitener if window.whitener is None else window.whitener
        movement, to_white = self._movement, whitener @ self._to_white
        if isinstance(movement, Movement):
            shared = self._basis @ movement.shared[:, samples] @ courses
            field = _brain_field(
                shared, movement.noise * variance, self._brain, whitener
            )
            together, apart = (each @ field for each in self._changes)
        else:
            together = self._basis @ movement.responses[..., samples] @ courses
            apart = constants.HEAD_REMAINDER * self._from_white @ together[:3]
        together = whitener @ together
        error = _covariance(together, apart, to_white) / variance
        if error.trace() < constants.NEGLIGIBLE_MOVEMENT:
            return window
        if isinstance(movement, Movement) and not movement.is_certain:
            course = np.linalg.svd(np.vstack([*together, *apart]), False).Vh[0]
            pattern = window.data @ course / np.sqrt(variance)
            if not _has_moved(pattern, error, transform(self._clusters, whitener)):
                return window
        self.was_needed = True
        if (flips := window.flips) is not None:
            # The data have one movement, so each draw of the null needs one too.
            rng, flips = np.random.default_rng(0), flips.copy()
            shape = len(flips) - 1, *apart.shape[:2]
            flips[1:] += np.tensordot(
                rng.normal(size=(shape[0], len(together))), together, 1
            )
            flips[1:] += to_white @ np.einsum(
                "fkc,kct->fct", rng.normal(size=shape), apart
            )
        root = inverse_root(np.eye(len(error)) + error)
        lost = 0 if window.prior_dof else variance * (len(root) - np.sum(root**2))
        moved = window._replace(whitener=root @ whitener, flips=flips, suppressed=lost)
        return moved.mapped(lambda x: root @ x)

    def allow_in_whole(
        self, response: WhiteWindow, band: Band
    ) -> tuple[WhiteWindow, float]:
        """Do the same for all samples, and count the directions that it empties."""
        n_times = response.data.shape[1]
        first, count = (int(2 * n_times * x) for x in (band.low, band.width))
        orders = np.arange(n_times)[first:][: max(count, band.least)]
        courses = fft.idct(np.arange(n_times) == orders[:, None], norm="ortho").T
        given = WhiteWindow(response.data @ courses, response.whitener)
        whitener = self.allow_for(given, slice(None), courses).whitener
        if whitener is None or whitener is given.whitener:
            return response, 0
        root = whitener
        if given.whitener is not None:
            root = np.linalg.solve(given.whitener.T, whitener.T).T
        return WhiteWindow(root @ response.data, whitener), len(root) - np.sum(root**2)


def _brain_field(shared: Array, noise: float, brain: Array, whitener: Array) -> Array:
    """Return the shared response without its noise, which no movement copies."""
    variances, axes = np.linalg.eigh(whitener * brain @ whitener.T)
    variances, white = variances.clip(0), axes.T @ whitener @ shared
    courses = np.linalg.svd(white, full_matrices=False).Vh
    patterns = courses @ white.T
    powers = likeliest_power(patterns / np.sqrt(noise), variances)[:, None] * variances
    edge = noise * (np.sqrt(len(white)) + np.sqrt(len(courses))) ** 2
    shares = np.sqrt(1 - edge / np.maximum(np.sum(patterns**2, axis=1), edge))
    signal = (shares[:, None] * patterns * powers / (1 + powers)).T @ courses
    return np.asarray(np.linalg.solve(whitener, axes @ signal))


def change_error(
    changes: SensorChanges, to_white: Array, shared: Array, axis: Array
) -> Array:
    """Return the covariance of what a movement adds to a change of power's field.

    It turns the ``shared`` covariance C into (I + D) C (I + D)', and the field is that
    change along a filter.
    """
    seen = shared @ axis
    together = changes.together @ seen + axis @ changes.together @ shared
    spread = changes.apart @ shared * (axis @ to_white)[:, None]
    spread = (spread + (changes.apart @ seen)[..., None] * to_white.T).reshape(
        -1, len(axis)
    )
    return np.asarray(together.T @ together + spread.T @ spread)


def _covariance(together: Array, apart: Array, to_white: Array) -> Array:
    """Add up the errors of all time courses."""
    columns = together.swapaxes(0, 1).reshape(len(to_white), -1)
    own = to_white * np.sum(apart**2, axis=(0, 2)) @ to_white.T
    return np.asarray(columns @ columns.T + own)


def _usual_variance(data: Array) -> float:
    return max(float(np.median(np.linalg.svdvals(data) ** 2)) / max(data.shape), 1e-300)


def _has_moved(pattern: Array, error: Array, clusters: Array) -> bool:
    """Say whether a movement of any size explains a white pattern better than a source.

    Both are Gaussian, and the noise's level is left free.
    """
    count = len(pattern)
    variances, axes = np.linalg.eigh(error)
    totals = 1 + np.outer(constants.POWER_STEP ** -np.arange(3.0), variances.clip(0))
    left = np.sum((pattern @ axes) ** 2 / totals, axis=1)
    moved = np.max(-count * np.log(left) - np.log(totals).sum(axis=1))
    bases = np.linalg.qr(clusters.transpose(1, 2, 0)).Q
    fitted = np.sum((pattern @ bases) ** 2, axis=1).max()
    rest = max(pattern @ pattern - fitted, constants.ROUNDING * fitted) / (count - 3)
    still = -count * np.log(count * rest) - 3 * np.log(max(fitted / 3 / rest, 1))
    return bool(moved > still - 2 * constants.SEARCH_COST)
