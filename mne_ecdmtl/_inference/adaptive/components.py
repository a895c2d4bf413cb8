"""Which terms each of a window's time courses may have.

An error follows the time course of the signal that it distorts, and the eyes follow
their own. So a strong time course can have its own spatial covariance, and the rest of
the window shares one.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from ..noise.inputs import Channels
from .canceller import Observation
from .nuisance import BACKGROUND, EYES, SENSOR_ERROR, Component, Nuisance
from .sensor_errors import error_limit, fit_sensor_errors

# A time course is strong with this many times the median power of the weaker ones.
_STRONG, _MOST_STRONG = 4.0, 3
# Errors that cannot reach this share of the noise's power are not worth a term.
_NEGLIGIBLE_ERROR = 0.5
# The log prior odds against errors, with the cost of fitting their level.
_ERRORS_COST = 1.0
# Beside errors, one time course cannot tell its own level of noise. The weaker courses
# do, and count as this many more rows for each row.
_KNOWN_ROWS = 0.25
# Once the eyes are known to move, lids and muscles add to the weaker of their fields:
# the amplitudes of all are raised to this power.
_MOVING_EYES = 0.25


def shared_terms(
    background: Array | None, channels: Channels | None, eyes_moved: bool
) -> dict[int, Array]:
    """Return the covariances that any time course may have."""
    terms = {} if background is None else {BACKGROUND: background}
    if channels is not None and channels.eyes is not None:
        axes, sizes, _ = np.linalg.svd(channels.eyes, full_matrices=False)
        variances = sizes ** (2 * (_MOVING_EYES if eyes_moved else 1))
        terms[EYES] = axes * variances / variances.sum() @ axes.T
    return terms


def split(
    whole: Component,
    level: float,
    channels: Channels,
    pilot: Callable[[], Array | float],
) -> list[Component]:
    """Give a component to each strong time course that shows errors or the eyes.

    The last component has the rest. ``level`` is the noise's variance, or 0 if unknown.
    ``pilot`` returns the covariance of the sources that a first fit finds. A term must
    show beside these, or it would take a weak source's place.
    """
    observation, terms = whole.observation, whole.terms
    axes, sizes, _ = np.linalg.svd(observation.data, full_matrices=False)
    patterns, variances = axes * sizes, np.maximum(sizes**2 / len(axes), level)
    count = _count_strong(variances, level)
    noise = variances[count] if count < len(sizes) else level
    own = {
        index: component
        for index, pattern in enumerate(patterns.T[:count])
        if (
            component := _with_errors(pattern, noise, terms, channels, pilot)
            or _with_eyes(pattern, terms, pilot)
        )
    }
    if not own:
        return [whole]
    rest = np.delete(patterns, list(own), axis=1)
    shared = [Component(observation._replace(data=rest), terms)] if rest.size else []
    return [*own.values(), *shared]


def _with_errors(
    pattern: Array,
    noise: float,
    terms: dict[int, Array],
    channels: Channels,
    pilot: Callable[[], Array | float],
) -> Component | None:
    n_rows = len(pattern)
    if error_limit(pattern, channels) <= _NEGLIGIBLE_ERROR * n_rows * noise:
        return None
    errors = fit_sensor_errors(pattern, channels, terms.get(BACKGROUND))
    terms = terms | {SENSOR_ERROR: errors.covariance}
    free = Component(Observation(pattern[:, None]), terms, errors.power, errors.limit)
    exact = Nuisance.absent([free]).beside(pilot()).fit([BACKGROUND, EYES])
    if exact.fit().log_likelihood - exact.log_likelihood <= errors.cost + _ERRORS_COST:
        return None
    if not noise:
        return free
    known = Observation(pattern[:, None], _KNOWN_ROWS * n_rows, noise)
    return Component(known, terms, errors.power, errors.limit)


def _with_eyes(
    pattern: Array, terms: dict[int, Array], pilot: Callable[[], Array | float]
) -> Component | None:
    alone = Component(Observation(pattern[:, None]), terms)
    still = Nuisance.absent([alone])
    # The first test is cheap, and spares most windows the pilot.
    moved = still.fit([EYES]).has_eyes and still.beside(pilot()).fit().has_eyes
    return alone if moved else None


def _count_strong(variances: Array, level: float) -> int:
    """Count the principal time courses that stand out from the weaker ones."""
    if len(variances) == 1:
        return int(variances[0] > _STRONG * level)
    most = min(_MOST_STRONG, len(variances) - 1)
    strong = [
        variances[k] > _STRONG * np.median(variances[k + 1 :]) for k in range(most)
    ]
    return int(np.flatnonzero(strong).max(initial=-1)) + 1
