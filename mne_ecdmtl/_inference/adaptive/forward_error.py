"""Step 3: the forward's error, as a covariance that follows the measured field.

The true head differs from the forward's by a small random distortion, which is nearly
linear. So a field itself tells the covariance of its error, whichever sources made it.
Kaipio and Somersalo call that the approximation error.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ..._solvers.dense import inverse_root, largest, transform
from ..._types import Array
from .. import constants
from ..gain import subsample
from ..noise.covariance import likeliest_power
from ..noise.inputs import Channels
from .clusters import Clusters, Space
from .lasso import propose


@dataclass(frozen=True, eq=False)
class SensorErrors:
    """How far off each sensor may be, in its gain and in where it sees the sources."""

    channels: Channels  # in the ensemble's basis
    gains: Array  # each one's standard deviation, as a share of its signal
    shifts: Array  # the covariance between them of a shift along one axis, in m²
    gradients: Array  # (n_axes, n_channels, rank)

    @classmethod
    def of_head(
        cls,
        space: Space,
        clusters: Clusters,
        gradients: Array,
        channels: Channels,
        head_error: float,
    ) -> Self:
        """Let sensors shift alike if they see the same sources."""
        eeg, some = channels.is_eeg, subsample(len(clusters.prior))
        assert space.geometry.positions is not None
        seen = np.sum((clusters.fields[:, some] @ channels.from_white.T) ** 2, axis=0)
        weights = (seen / seen.max(axis=0).clip(1e-300)) ** 4 + 1e-300
        places = weights.T @ space.geometry.positions[clusters.centers[some]]
        places /= weights.sum(axis=0)[:, None]
        apart = cdist(places, places, "sqeuclidean") / constants.WARP_WIDTH**2
        warps = np.where(eeg, constants.EEG_WARP * head_error, constants.MEG_WARP)
        shifts = np.outer(warps, warps) * np.exp(-apart / 2) * (eeg[:, None] == eeg)
        shifts += np.diag(eeg * (constants.ELECTRODE_SLIP * head_error) ** 2)
        gains = np.where(eeg, constants.EEG_GAIN_ERROR, constants.MEG_GAIN_ERROR)
        at_channels = channels.from_white @ gradients
        return cls(channels, gains, shifts, at_channels)

    def covariance(self, field: Array) -> Array:
        """Return that of a field's error, at the channels."""
        changes = self.gradients @ field
        squares = (self.channels.from_white @ field) ** 2
        # A gain also acts on what the reference and the projectors have taken away.
        squares += self.channels.mean_of_type(squares) / 4
        shifted = changes.T @ changes * self.shifts
        return np.asarray(shifted + np.diag(self.gains**2 * squares))


class WindowErrors:
    """The errors of a window's patterns, once they are whitened."""

    def __init__(
        self,
        space: Space,
        clusters: Clusters,
        sensors: SensorErrors | None,
        whitener: Array | None,
    ) -> None:
        """Take the clusters and the sensors in the ensemble's basis."""
        self._space, self._clusters, self._sensors = space, clusters, sensors
        self._whitener = np.eye(len(space.basis)) if whitener is None else whitener
        self._brain = self._whitener @ clusters.background @ self._whitener.T
        # What the electrodes add at their worst, if the brain's field has unit power.
        self._rough = 0 * self._brain
        if sensors:
            channels, eeg = sensors.channels, sensors.channels.is_eeg
            self._to_white = self._whitener @ channels.to_white
            self._at_sensors = channels.at_sensors.T @ channels.at_sensors
            usual = np.vdot(
                channels.from_white[eeg] @ clusters.background, channels.from_white[eeg]
            )
            own = constants.MAX_ROUGHNESS * self._to_white[:, eeg]
            self._rough = usual / max(eeg.sum(), 1) * own @ own.T
        variances, self._axes = np.linalg.eigh(self._brain + self._rough)
        self._variances = variances.clip(0)
        self._quiet = self._axes.T[: len(variances) // 2]

    def noise_variance(self, patterns: Array) -> float:
        """Return that of the weaker patterns, where sources reach least."""
        return float(np.quantile(np.mean((self._quiet @ patterns) ** 2, axis=0), 1 / 3))

    def doubtful(self, data: Array, channels: Channels) -> Array:
        """Return the white channels that explain most of those directions."""
        own = self._quiet @ channels.to_white
        shown = np.sum((own.T @ self._quiet @ data) ** 2, axis=1)
        shown /= np.sum(own**2, axis=0).clip(1e-300)
        return np.sort(largest(shown, constants.N_FAULTY))

    def of(self, pattern: Array) -> tuple[Array, Array | None]:
        """Return the covariance of a pattern's error, if its noise has unit variance.

        That of the electrodes' greatest roughness comes second, if there are any.
        """
        signal, score = self._wiener(pattern)
        error, roughest = np.zeros_like(self._brain), None
        is_exact = (
            not self._space.in_head and self._clusters.loss < constants.NEGLIGIBLE
        )
        if is_exact or signal @ signal < constants.LEAST_SIGNAL:
            return error, roughest
        if self._sensors:
            background = self._clusters.background
            field = background @ score
            power = (
                field @ self._at_sensors @ field / np.vdot(self._at_sensors, background)
            )
            error += self._to_white @ self._sensors.covariance(field) @ self._to_white.T
            error += constants.CONDUCTOR_ERROR**2 * power * self._brain
            if self._rough.any():
                smooth = constants.ROUGH_CONDUCTOR_ERROR**2 * self._brain
                roughest = power * (self._rough + smooth)
        error += self._shape_error(pattern, error)
        return _without_amplitude(error, signal), roughest

    def _wiener(self, pattern: Array) -> tuple[Array, Array]:
        """Tell the signal from the noise, which no head distorts.

        Second comes what the background turns into the brain's own field.
        """
        seen, variances = pattern @ self._axes, self._variances
        power = likeliest_power(seen, variances)
        noise = self._axes @ (seen / (1 + power * variances))
        return pattern - noise, power * noise @ self._whitener

    def _shape_error(self, pattern: Array, known: Array) -> Array:
        """Return the covariance of what a patch's field has, and a cluster's lack.

        That is the part of its neighbours' fields which its own do not span. A Lasso
        tells where the pattern comes from, and how strongly.
        """
        clusters, geometry = self._clusters, self._space.geometry
        root = inverse_root(np.eye(len(known)) + known)
        white, data = transform(clusters.fields, root @ self._whitener), root @ pattern
        lengths = np.sqrt(np.einsum("fcn,fcn->c", white, white)).clip(1e-30)
        white /= lengths[:, None]
        support, sizes = propose(white, data[:, None], constants.SHAPE_PENALTY)
        support, sizes = support[: constants.N_SHAPED], sizes[: constants.N_SHAPED]
        sizes *= (
            np.sqrt(np.mean(data**2)) / (1 - constants.SHAPE_PENALTY) / lengths[support]
        )
        away = geometry.distances(clusters.centers[support], clusters.centers)
        # The Lasso shares one source among neighbours.
        powers = sizes * ((away[:, support] < geometry.reach) @ sizes)
        outside = clusters.centers[support] >= geometry.n_mapped
        roughness = np.where(outside, constants.OUTSIDE_EXTENT, 1)
        if self._space.in_head:
            # On a coarse mesh, the neighbours lie farther off than a source reaches.
            powers *= constants.SOURCE_EXTENT / geometry.extent
        away /= max(geometry.extent, 1e-30) * roughness[:, None]
        near = np.array([largest(-each, constants.N_MEMBERS) for each in away])
        weights = clusters.prior[near] * np.exp(
            -(np.take_along_axis(away, near, 1) ** 2) / 2
        )
        weights *= (powers * roughness**2 / weights.sum(axis=1))[:, None]
        around = np.hstack(list(clusters.fields[:, near] * np.sqrt(weights)[..., None]))
        around = transform(around, self._whitener)
        own = clusters.fields[:, support].swapaxes(0, 1) @ self._whitener.T
        axes = np.linalg.qr(own.mT).Q
        lacking = np.vstack(list(around - around @ axes @ axes.mT))
        return np.asarray(constants.SHAPE_ERROR**2 * (lacking.T @ lacking))


def _without_amplitude(error: Array, signal: Array) -> Array:
    """Take out of an error what only scales its signal.

    A source's amplitude is free anyway, and as an error it could stand in for the
    source itself. The amplitude is read by a filter that avoids the largest errors.
    """
    identity = np.eye(len(signal))
    reader = np.linalg.solve(identity + constants.AVOIDED_ERROR * error, signal)
    projector = identity - np.outer(signal, reader) / (signal @ reader)
    # With none left, single precision would lose every direction but the signal's.
    least = constants.LEAST_AMPLITUDE_ERROR**2 * np.outer(signal, signal)
    return np.asarray(projector @ error @ projector.T + least)
