"""The size and the direction of a design's effect at a source, and each row's value.

The map does not depend on them.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import constants
from ..noise.inputs import Arrangement

# What a positive and a negative effect are called: beside the rows' mean response, or
# else along the head's radius, or else along an axis of the head frame.
_OF_RESPONSE = "stronger", "weaker"
_OF_CURRENT = (
    ("outward", "inward"),
    ("rightward", "leftward"),
    ("forward", "backward"),
    ("upward", "downward"),
)


class Measured(NamedTuple):
    """An effect at its peak."""

    sign: float  # what the source's orientation was multiplied by
    sample: int
    effect: float
    effect_error: float
    direction: str
    values: Array
    adjusted: Array


def measure_effect(
    courses: Array,
    shown: Array | slice,
    axes: tuple[Array, Array],
    arrangement: Arrangement,
    others: Array,
) -> Measured:
    """Fit the model to a source's moment in each row, (n_rows, n_times).

    The peak is sought in the samples ``shown``. ``axes`` are the moment's orientation,
    and the way outward from there. ``others`` marks the model's columns that values
    are adjusted for.
    """
    model, samples = arrangement.model, np.arange(courses.shape[1])[shown]
    sample = int(samples[np.abs(model.weights @ courses[:, shown]).argmax()])
    values = courses[:, sample]
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    # The first column is the intercept, and its effect is that mean response itself.
    if not model.effect[0] and abs(mean) > constants.N_SIGMA * error:
        sign, words = np.sign(mean), _OF_RESPONSE
    else:
        cosines = np.r_[axes[0] @ axes[1], axes[0]]
        best = 0 if abs(cosines[0]) >= 1 / 2 else int(np.abs(cosines).argmax())
        sign, words = np.sign(cosines[best]), _OF_CURRENT[best]
    values = sign * values
    effect, coef = float(model.weights @ values), model.coefficients(values)
    # A trend over the trials, if one was fitted, comes after the design's own columns.
    removed = np.r_[others, np.ones(len(coef) - len(others), bool)]
    return Measured(
        float(sign),
        sample,
        effect,
        float(np.sqrt(arrangement.variance(values))),
        words[effect < 0],
        values,
        values - model.design @ (removed * coef),
    )
