"""How wrong each sensor's forward may be, for one field.

A wrong gain, a misplaced electrode or a thin spot in the skull errs at one sensor, in
proportion to the signal. No brain field looks like that, so whitening magnifies it.
Most sensors are nearly right and a few are far off, as under Student's law. The
conductor that errs at single sensors also errs smoothly, by a field like the brain's.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..noise.inputs import Channels
from .canceller import Canceller, Observation

_DEGREES_OF_FREEDOM, _N_STEPS = 4.0, 12
# The power of the smooth errors at the sensors, over that of the others.
_SMOOTH_RATIO = 1.0


class SensorErrors(NamedTuple):
    """The covariance of the errors, of unit trace, and how strong they are."""

    covariance: Array
    power: float  # the likeliest beside a field from anywhere, in units of the noise
    limit: float  # as error_limit
    cost: float  # the log prior against sensors that differ this much


def error_limit(pattern: Array, channels: Channels) -> float:
    """Return the most power that errors can credibly have in a whitened pattern.

    Without a bound, they could stand in for the signal itself.
    """
    return float(_largest_variances(pattern, channels) @ _reach(channels))


def fit_sensor_errors(
    pattern: Array, channels: Channels, background: Array | None
) -> SensorErrors:
    """Fit a whitened pattern as noise, a field from the ``background``, and errors.

    Each step is one of expectation maximisation for the sensors' variances, and one of
    MacKay's fixed point for their common scale and for the field's power.
    """
    to_rows, n_rows, dof = channels.to_rows, len(pattern), _DEGREES_OF_FREEDOM
    largest = _largest_variances(pattern, channels)
    limit = error_limit(pattern, channels)
    brain = np.zeros((n_rows, n_rows)) if background is None else background
    ratios, scale, power = np.ones(len(largest)), n_rows / limit, float(n_rows)
    for _ in range(_N_STEPS):
        variances = scale * ratios * largest
        covariance = np.eye(n_rows) + power * brain + to_rows * variances @ to_rows.T
        fit = Canceller(covariance, Observation(pattern[:, None]))
        precision = fit.whitener.T @ fit.whitener
        pull = np.sqrt(n_rows) * fit.whitener.T @ fit.data[:, 0]
        # What the pattern shows of each sensor's error, and what it should show.
        shown, due = (pull @ to_rows) ** 2, np.sum(to_rows * (precision @ to_rows), 0)
        ratios = (dof + ratios * (1 + variances * (shown - due))) / (dof + 1)
        power *= pull @ brain @ pull / max(np.sum(precision * brain), 1e-300)
        most = limit / fit.level / ((ratios * largest) @ _reach(channels))
        scale = np.clip(
            scale * (variances @ shown) / (variances @ due), 1e-9 * most, most
        )
    errors = to_rows * (scale * ratios * largest) @ to_rows.T
    if background is not None:
        at_sensors = channels.at_sensors
        smooth, rough = (np.sum(at_sensors @ x * at_sensors) for x in (brain, errors))
        errors += _SMOOTH_RATIO * rough / smooth * brain
    cost = dof / 2 * np.sum(1 / ratios - 1 + np.log(ratios))
    return SensorErrors(errors / errors.trace(), errors.trace(), limit, cost)


def _largest_variances(pattern: Array, channels: Channels) -> Array:
    """Let a gain err with the sensor's own signal, and a place with all its type's."""
    squares = (channels.from_rows @ pattern) ** 2
    means = np.bincount(channels.types, squares) / np.bincount(channels.types)
    variances: Array = channels.largest_error**2 * (squares + means[channels.types]) / 2
    return variances


def _reach(channels: Channels) -> Array:
    """Return the whitened power of a unit error at each sensor."""
    return np.asarray(np.sum(channels.to_rows**2, axis=0))
