"""Step 3: the forward's error, as a covariance that follows the measured field.

The true head differs from the forward's by a small random distortion, which is nearly
linear. So the error of a field is known in covariance from that field itself, whichever
sources made it (compare Kaipio and Somersalo's approximation error).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._solvers.dense import inverse_root, largest, transform
from ..._types import Array
from .. import constants
from ..design import subsample
from ..noise.inputs import Channels
from .clusters import Clusters, Space
from .lasso import propose


def field_gradients(space: Space) -> Array | None:
    """Return what turns any field into its change as all its sources move by a metre.

    There is a matrix for each axis. They are regressed on neighbouring sources' fields.
    """
    positions, count = space.geometry.positions, space.geometry.n_mapped
    if space.directions is None or positions is None or not space.is_wide:
        return None
    firsts = np.arange(count)[:: 1 + count // (4 * constants.N_SAMPLED)]
    n_near = min(constants.N_MEMBERS, count)
    near = KDTree(positions[:count]).query(positions[firsts], n_near)[1]
    # The nearest lie in one sheet, and say nothing of a step out of it.
    seconds = near[np.arange(len(near)), -1 - np.arange(len(near)) % (n_near // 2)]
    ours, theirs = space.vector_fields(firsts), space.vector_fields(seconds)
    sizes = np.linalg.norm(np.hstack([ours, theirs]), axis=(1, 2), keepdims=True)
    means, changes = (ours + theirs) / 2 / sizes, (theirs - ours) / sizes
    steps = positions[seconds] - positions[firsts]
    terms = (steps[:, None, :, None] * means[:, :, None]).reshape(3 * len(steps), -1)
    gram = terms.T @ terms
    gram += (constants.RIDGE * gram.trace() / len(gram) + 1e-300) * np.eye(len(gram))
    coef = np.linalg.solve(gram, terms.T @ changes.reshape(len(terms), -1))
    return np.asarray(coef.reshape(3, len(space.basis), -1).mT)


@dataclass(frozen=True, eq=False)
class SensorErrors:
    """How far off each sensor may be, in gain and in where it sees the sources."""

    channels: Channels
    gains: Array  # each one's standard deviation, as a share of its signal
    shifts: Array  # the covariance between them of a shift along one axis, in m²
    gradients: Array  # (3, n_channels, n_rows)

    @classmethod
    def of_head(
        cls,
        space: Space,
        clusters: Clusters,
        gradients: Array | None,
        channels: Channels,
        head_error: float,
    ) -> Self:
        """Let sensors that see the same sources shift alike."""
        eeg, some = channels.is_eeg, subsample(len(clusters.prior))
        assert space.geometry.positions is not None
        seen = clusters.fields[:, some] @ channels.from_rows.T
        weights = np.sum(seen**2, axis=0)
        weights = (weights / weights.max(axis=0).clip(1e-300)) ** 4 + 1e-300
        places = weights.T @ space.geometry.positions[clusters.centers[some]]
        places /= weights.sum(axis=0)[:, None]
        apart = cdist(places, places, "sqeuclidean") / constants.WARP_WIDTH**2
        warps = np.where(eeg, constants.EEG_WARP, constants.MEG_WARP)
        shifts = np.outer(warps, warps) * np.exp(-apart / 2) * (eeg[:, None] == eeg)
        shifts += np.diag(eeg * constants.ELECTRODE_SLIP**2)
        if gradients is None:
            gradients = np.zeros((0, *2 * [len(space.basis)]))
        gains = np.where(eeg, constants.EEG_GAIN, constants.MEG_GAIN)
        return cls(
            channels, gains, head_error**2 * shifts, channels.from_rows @ gradients
        )

    def covariance(self, field: Array) -> Array:
        """Return that of a field's error at the channels."""
        changes = self.gradients @ field
        squares = (self.channels.from_rows @ field) ** 2
        # The reference, and any signal that was projected out, add to a channel's own.
        squares += self.channels.mean_of_type(squares) / 4
        return changes.T @ changes * self.shifts + np.diag(self.gains**2 * squares)


class WindowErrors:
    """The errors of a window's fields, in its white rows."""

    def __init__(
        self,
        space: Space,
        clusters: Clusters,
        sensors: SensorErrors | None,
        whitener: Array | None,
    ) -> None:
        """Take clusters and sensors in the ensemble's rows."""
        identity = np.eye(len(space.basis))
        self._clusters, self._sensors = clusters, sensors
        self._whitener = whitener = identity if whitener is None else whitener
        brain = whitener @ clusters.background @ whitener.T
        self._brain = brain
        if sensors and (ch := sensors.channels).is_eeg.any():
            own, back = whitener @ ch.to_rows[:, ch.is_eeg], ch.from_rows[ch.is_eeg]
            brain = brain + constants.RHO**2 * np.vdot(back @ clusters.background, back) / len(back) * own @ own.T
        variances, self._axes = np.linalg.eigh(brain)
        self._variances, self._quiet = variances.clip(0), self._axes.T[: len(brain) // 2]
        self._geometry = space.geometry
        self._to_rows = sensors and whitener @ sensors.channels.to_rows

    def noise_variance(self, patterns: Array) -> float:
        """Return that of the weaker time courses, in the rows that sources reach least."""
        return float(np.quantile(np.mean((self._quiet @ patterns) ** 2, axis=0), 1 / 3))

    def suspects(self, data: Array, channels: Channels) -> Array:
        """Return the channels that explain most of the rows which sources reach least."""
        own = self._quiet @ channels.to_rows
        shown = np.sum((own.T @ self._quiet @ data) ** 2, axis=1)
        return largest(shown / np.sum(own**2, axis=0).clip(1e-300), constants.N_SUSPECTS)

    def of(self, pattern: Array) -> Array:
        """Return the covariance of a pattern's error, if its noise has unit variance.

        Only what the brain made is distorted, so that part is first told from the noise
        by Wiener's filter, at the brain's most likely power.
        """
        seen, variances = pattern @ self._axes, self._variances
        step = constants.POWER_STEP**0.5
        powers = step ** np.arange(3 * constants.N_POWERS)[:, None] / variances.sum()
        totals = 1 + powers * variances
        best = np.sum(seen**2 / totals + np.log(totals), axis=1).argmin()
        error = np.zeros((len(seen), len(seen)))
        if np.sum((seen - seen / totals[best]) ** 2) < constants.LEAST_POWER:
            return error, None
        roughest = None
        if self._sensors:
            score = self._axes @ (powers[best] * seen / totals[best]) @ self._whitener
            field = self._clusters.background @ score
            channels = self._sensors.channels
            error += self._to_rows @ self._sensors.covariance(field) @ self._to_rows.T
            metric = channels.at_sensors.T @ channels.at_sensors
            brain = self._brain.copy()
            brain *= field @ metric @ field / np.vdot(metric, self._clusters.background)
            error += constants.BRAIN**2 * brain
            if channels.is_eeg.any():
                own = self._to_rows[:, channels.is_eeg]
                level = np.mean((channels.from_rows[channels.is_eeg] @ field) ** 2)
                roughest = constants.MAX_EEG_ERROR**2 * (level * own @ own.T + constants.RS * brain)
        error += self._shape_error(pattern, error)
        return _without_amplitude(error, self._axes @ (seen - seen / totals[best])), roughest

    def _shape_error(self, pattern: Array, known: Array) -> Array:
        clusters, root = self._clusters, inverse_root(np.eye(len(known)) + known)
        white = transform(clusters.fields, root @ self._whitener)
        lengths = np.sqrt(np.einsum("fcn,fcn->c", white, white)).clip(1e-30)
        data = root @ pattern
        support, norms = propose(white / lengths[:, None], data[:, None], "auto", constants.LP)
        norms = norms * np.sqrt(np.mean(data**2)) / (1 - constants.LP)
        away = self._geometry.distances(clusters.centers[support], clusters.centers) / self._geometry.extent
        sizes = norms / lengths[support]
        variances = sizes * ((away[:, support] < constants.N_SIGMA) @ sizes)
        near = np.argsort(away, axis=1)[:, :constants.N_MEMBERS]
        weights = clusters.prior[near] * np.exp(-np.take_along_axis(away, near, 1) ** 2 / 2 / constants.SW**2)
        weights *= (variances / weights.sum(axis=1))[:, None]
        around = clusters.fields[:, near] * np.sqrt(weights)[..., None]
        around = np.concatenate(list(around), axis=1) @ self._whitener.T
        own = np.linalg.qr((clusters.fields[:, support].swapaxes(0, 1) @ self._whitener.T).mT).Q
        around = np.vstack(list(around - around @ own @ own.mT))
        return np.asarray(constants.SPREAD**2 * around.T @ around)


def _without_amplitude(error: Array, field: Array) -> Array:
    """Take out of an error what only scales its field.

    A source's amplitude is free anyway, and as an error it could stand in for the
    source itself. The amplitude is read by a filter that avoids the largest errors.
    """
    identity = np.eye(len(field))
    reader = np.linalg.solve(identity + constants.PA * error, field)
    projector = identity - np.outer(field, reader) / (field @ reader)
    return np.asarray(projector @ error @ projector.T)
