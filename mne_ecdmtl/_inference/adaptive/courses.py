"""Step 10: each track's time course over the whole response, its error and its onset.

One spatial filter serves all samples of a track, so its course has no seams. The filter
passes the track's field, and cancels the noise and the other tracks. Its standard error
adds up all that it lets through, at the level that each has at that sample.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, ndimage, special

from ..._solvers.dense import inverse_root, transform
from ..._types import Array
from .. import constants
from ..gain import subsample
from ..noise.inputs import WhiteResponse


class Origin(NamedTuple):
    """Where a track's field may come from, and when it was found."""

    sources: Array
    weights: Array  # their chances
    shown: Array  # a mask of the samples


class LeadField(NamedTuple):
    """A forward, for a response before its last whitening."""

    # From some sources to their fields, (n, width, rank), and the moments in the head
    # frame that give those, (n, width, 3).
    gain: Callable[[Array], tuple[Array, Array]]
    positions: Array
    delta: float
    scale_error: float  # the standard deviation of the whole gain, as a share of it
    others: Sequence[Array]  # the fields, (n, rank), of each source off the map

    def of_dipole(self, origin: Origin, orientation: Array) -> Array:
        """Return the field of a unit moment at an origin's likeliest place."""
        (fields,), (axes,) = self.gain(origin.sources[[origin.weights.argmax()]])
        squares = np.sum(axes**2, axis=1).clip(1e-60)
        return np.asarray(axes @ orientation / squares @ fields)


class Course(NamedTuple):
    """A track's moment along one direction."""

    orientation: Array
    amplitude: Array
    standard_error: Array
    goodness: Array  # its share of the whitened power
    onset_log_p: Array  # that it is active by each sample, corrected over the samples
    relative_error: float = 0  # what its place and the head add, as a share of it
    weights: Array | None = None  # its filter, before the response's last whitening


def fit_courses(
    response: WhiteResponse, origins: Sequence[Origin], lead_field: LeadField
) -> list[Course]:
    """Return the course of each origin; the surest come first."""
    data, whitener, positions = response.data, response.whitener, lead_field.positions
    dipoles = [_Dipole.of_track(x, lead_field, whitener) for x in origins]
    dipoles += [_Dipole.of_fields(x @ whitener.T) for x in lead_field.others]
    some = np.arange(len(positions))[subsample(len(positions))]
    brain = transform(lead_field.gain(some)[0].astype(float), whitener)
    brain /= np.linalg.norm(brain, axis=(1, 2), keepdims=True).clip(1e-300)
    fit = _Fit(response, dipoles, brain)

    courses = []
    for index, origin in enumerate(origins):
        moment, amplitude = fit.moments[index], fit.amplitudes[index]
        center = origin.weights @ positions[origin.sources]
        far = np.linalg.norm(positions[some] - center, axis=1) > lead_field.delta
        filters = fit.filters_without(index, brain[far])
        variances = fit.variances(index, filters)
        # Its own field's error grows with it, and so cannot make an onset early.
        relative = filters[0] @ moment.errors @ filters[0] + lead_field.scale_error**2
        sign = np.sign(amplitude[np.abs(amplitude).argmax()]) or 1
        orientation = moment.axis @ dipoles[index].axes
        at_peak = whitener @ lead_field.of_dipole(origin, orientation)
        courses.append(
            Course(
                sign * orientation,
                sign * amplitude,
                np.sqrt(variances[0] + relative * amplitude**2),
                _goodness(data, [moment.field, at_peak], amplitude),
                _onset_log_p(filters @ data / np.sqrt(variances), response),
                float(np.sqrt(relative)),
                sign * filters[0] @ whitener,
            )
        )
    return courses


def _goodness(data: Array, fields: list[Array], amplitude: Array) -> Array:
    """Return the share of each sample's power that the best of some fields explains.

    The mean field over all likely places is blurred, so the likeliest can fit better.
    """
    left = [np.sum((data - np.outer(x, amplitude)) ** 2, axis=0) for x in fields]
    total = np.sum(data**2, axis=0).clip(1e-300)
    return np.asarray(np.clip(1 - min(left, key=np.sum) / total, 0, 1))


class _Dipole(NamedTuple):
    """A source whose place is uncertain, in the whitened channels."""

    axes: Array  # (n_axes, 3): the directions that the sensors see, in the head frame
    fields: Array  # (n_axes, rank): those of a unit moment along each, on average
    errors: Array  # (n_places, n_axes, rank): their squares add up to the covariance
    shown: Array | slice

    @classmethod
    def of_track(cls, origin: Origin, lead_field: LeadField, whitener: Array) -> Self:
        """Fit one dipole to the fields of all the places that it may have."""
        gain, directions = lead_field.gain(origin.sources)
        lengths = np.linalg.norm(directions, axis=2, keepdims=True).clip(1e-30)
        gain, directions = transform(gain / lengths, whitener), directions / lengths
        roots = np.sqrt(origin.weights)[:, None, None]
        # Sources that are fixed span only the directions that their normals take.
        mean = np.linalg.lstsq(
            np.vstack(list(roots * directions)),
            np.vstack(list(roots * gain)),
            rcond=constants.WEAK_ORIENTATION,
        )[0]
        axes, sizes, _ = np.linalg.svd(mean, full_matrices=False)
        axes = axes.T[sizes > constants.WEAK_ORIENTATION * sizes[0]]
        along = roots * axes @ directions.mT
        along /= np.linalg.norm(along, axis=(0, 2))[:, None]
        return cls(axes, axes @ mean, along @ (gain - directions @ mean), origin.shown)

    @classmethod
    def of_fields(cls, fields: Array) -> Self:
        """Take the leading fields of what is only cancelled, such as the eyes."""
        _, sizes, right = np.linalg.svd(fields, full_matrices=False)
        right = right[sizes > constants.NEGLIGIBLE * sizes[0]]
        right = right[: max(right.shape[1] // constants.RANK_A_SOURCE, 1)]
        return cls(np.eye(len(right)), right, 0 * right[None], slice(None))


class _Moment(NamedTuple):
    """A dipole along one of its principal axes."""

    axis: Array  # among the dipole's own
    field: Array
    errors: Array  # the covariance of that field
    power: float  # its mean square over the response

    @property
    def covariance(self) -> Array:
        return np.asarray(self.power * (np.outer(self.field, self.field) + self.errors))


class _Fit:
    """All dipoles' filters, and what else the data hold at each sample.

    ``moments`` starts with each dipole's main axis, and goes on with the other axes.
    """

    def __init__(
        self, response: WhiteResponse, dipoles: list[_Dipole], brain: Array
    ) -> None:
        self._response, data = response, response.data
        columns = brain.reshape(-1, len(data))
        self._background = columns.T @ columns / len(brain)
        fields = np.vstack([each.fields for each in dipoles])
        self._levels = _residual_levels(response, fields, self._background)
        white, spread = self._levels.mean(axis=1)
        noise = white * np.eye(len(data)) + spread * self._background

        by_dipole: list[list[_Moment]] = [[] for _ in dipoles]
        covariances = np.zeros((len(dipoles), *noise.shape))
        for index in [*range(len(dipoles))] * constants.N_ROUNDS:
            covariances[index] = 0
            others = noise + covariances.sum(axis=0)
            by_dipole[index] = _principal_moments(dipoles[index], data, others)
            covariances[index] = sum(each.covariance for each in by_dipole[index])
        self.moments = [own[0] for own in by_dipole]
        self.moments += [each for own in by_dipole for each in own[1:]]
        self._total = noise + covariances.sum(axis=0)
        self._fields = np.array([each.field for each in self.moments])
        scores = np.linalg.solve(self._total, self._fields.T).T
        self._filters = scores / np.sum(scores * self._fields, axis=1, keepdims=True)
        self.amplitudes = self._filters @ data

    def filters_without(self, index: int, rivals: Array) -> Array:
        """Return a moment's filter, and then the same with each rival cancelled too.

        ``rivals`` are fields, (n_rivals, width, rank).
        """
        moment = self.moments[index]
        root = inverse_root(
            self._total - moment.power * np.outer(moment.field, moment.field)
        )
        own, white = root @ moment.field, transform(rivals, root)
        gram = white @ white.mT
        # An orientation that the sensors hardly see would take a huge moment.
        ridge = constants.WEAK_ORIENTATION**2 / 4 * np.trace(gram, axis1=1, axis2=2)
        gram += (ridge + 1e-300)[:, None, None] * np.eye(white.shape[1])
        fitted = white.mT @ np.linalg.solve(gram, (white @ own)[..., None])
        return np.vstack([self._filters[index], (own - fitted[..., 0]) @ root])

    def variances(self, index: int, filters: Array) -> Array:
        """Return each filter's variance at each sample, if one moment is silent.

        The first filter is that moment's own. If the trials or the baseline show more
        noise in it than the residuals do, all are raised alike.
        """
        gains = np.sum(filters * [filters, filters @ self._background], axis=2)
        noise = gains.T @ self._levels
        measured = _smooth(self._response.measure(filters[0]), self._response.stretch)
        leaks = (self._fields @ filters.T) ** 2
        leaks += [np.sum(filters @ x.errors * filters, axis=1) for x in self.moments]
        leaks[index] = 0
        raised = noise * np.maximum(measured / noise[0], 1)
        return np.asarray(raised + leaks.T @ self.amplitudes**2)


def _residual_levels(
    response: WhiteResponse, fields: Array, background: Array
) -> Array:
    """Return the levels of white noise and of the background, (2, n_times).

    They are the most likely ones in what the dipoles' fields leave, and so they include
    a wrong forward, and sources that were not found.
    """
    data = response.data
    kept = fields[: len(data) // 2]
    rest = linalg.null_space(kept / np.linalg.norm(kept, axis=1, keepdims=True))
    variances, axes = np.linalg.eigh(rest.T @ background @ rest)
    parts = np.c_[np.ones(len(axes)), variances.clip(0) + constants.ROUNDING]
    powers = _smooth(((rest @ axes).T @ data) ** 2, response.stretch)
    # Made-up data can be free of noise.
    powers += constants.ROUNDING * np.mean(data**2)
    levels = np.outer(1 / parts.sum(axis=0), powers.sum(axis=0) / 2)
    for _ in range(constants.N_ROUNDS * constants.N_STEPS):
        precisions = 1 / (parts @ levels)
        levels *= parts.T @ (powers * precisions * precisions) / (parts.T @ precisions)
    return np.asarray(levels)


def _principal_moments(dipole: _Dipole, data: Array, others: Array) -> list[_Moment]:
    """Fit a dipole beside all else, whose covariance is given, and find its axes."""
    root = inverse_root(others)
    # On these axes, the fit's noise is white.
    turn, sizes, right = np.linalg.svd(dipole.fields @ root.T, full_matrices=False)
    seen = right @ root @ data
    shown = seen[:, dipole.shown]
    principal = np.linalg.eigh(shown @ shown.T).eigenvectors.T[::-1]
    axes = np.linalg.qr((principal / sizes @ turn.T).T).Q.T
    solver = axes @ turn / sizes
    powers = np.mean((solver @ seen) ** 2, axis=1)
    # To cancel a minor axis costs noise, so it counts only by its excess over that.
    powers[1:] -= np.sum(solver[1:] ** 2, axis=1)
    errors = (axes @ dipole.errors).swapaxes(0, 1)
    return [
        _Moment(axis, axis @ dipole.fields, own.T @ own, max(power, 0))
        for axis, own, power in zip(axes, errors, powers, strict=True)
    ]


def _smooth(values: Array, stretch: int) -> Array:
    """Average along the last axis, over a stretch around each sample."""
    taper = np.hanning(2 * stretch + 1)
    return np.asarray(ndimage.convolve1d(values, taper / taper.sum()))


def _onset_log_p(scores: Array, response: WhiteResponse) -> Array:
    """Test that a source is active by each sample, from its filters' z-scores.

    Its own filter must pass, corrected over all samples. At the same sample, so must
    each filter that also cancels a rival: a source that was not found. Those are
    corrected over the samples so far at which the first passed.
    """
    own = np.abs(scores[0])
    wary = np.min(scores * np.sign(scores[0]), axis=0).clip(0)
    # The median step is that of the noise, whatever the response.
    steps = np.diff(scores[0], prepend=0) ** 2
    angle = min(np.sqrt(np.median(steps) / special.chdtri(1, 1 / 2)), np.pi)
    by_own = np.log(2) + crossing_log_p(own, angle * len(own), response)
    passed = by_own <= np.log(constants.LEVEL)
    by_wary = crossing_log_p(wary, angle * (np.cumsum(passed) - passed), response)
    return np.asarray(np.minimum.accumulate(np.maximum(by_own, by_wary)).clip(max=0))


def crossing_log_p(
    heights: Array, length: Array | float, response: WhiteResponse
) -> Array:
    """Return a bound on the log chance that smooth noise rises above each height.

    It starts above, or else crosses upward, as often as Rice's formula says for
    Student's t. ``length`` adds up the angles between successive samples.
    """
    dof = min(response.dof, 1 / constants.ROUNDING)
    squares = heights**2 / response.tail_inflation
    crossings = length / (2 * np.pi) * np.exp((1 - dof) / 2 * np.log1p(squares / dof))
    above = special.stdtr(dof, -np.sqrt(squares))
    return np.asarray(np.log(above + crossings + 1e-300))
