"""A design's effect at a source: its size, its direction and each trial's value.

The map does not depend on them.
"""

import numpy as np

from ..._types import Array, Measures
from .. import constants
from ..linear_model import Contrast, LinearModel
from ..noise.inputs import ExchangeabilityBlocks

# What a positive and a negative effect are called: beside the mean response, or
# else along the head's radius, or else along an axis of the head frame.
OF_RESPONSE = "stronger", "weaker"
_OF_CURRENT = (
    ("outward", "inward"),
    ("rightward", "leftward"),
    ("forward", "backward"),
    ("upward", "downward"),
)


def peak_sample(courses: Array, model: LinearModel, shown: Array | slice) -> int:
    """Return where an effect on courses, (n, n_times), is largest in some samples."""
    samples = np.arange(courses.shape[1])[shown]
    return int(samples[np.abs(model.weights @ courses[:, shown]).argmax()])


def polarity(
    values: Array, model: LinearModel, orientation: Array, outward: Array
) -> tuple[float, tuple[str, str]]:
    """Return two words for an effect, and the sign of one that gets the first.

    ``values`` are the trials' or people's moments along the ``orientation``.
    """
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    # The first column is the intercept, and its effect is that mean response itself.
    if not model.effect[0] and abs(mean) > constants.N_SIGMA * error:
        return float(np.sign(mean)), OF_RESPONSE
    along = np.r_[orientation @ outward, orientation]
    best = 0 if abs(along[0]) >= 1 / 2 else int(np.abs(along).argmax())
    return float(np.sign(along[best])), _OF_CURRENT[best]


def measure_effect(
    values: Array,
    blocks: ExchangeabilityBlocks,
    contrast: Contrast,
    relative_error: float,
) -> Measures:
    """Fit the model to one moment for each trial or person.

    The source's place and the head scale all of them alike, by a ``relative_error``.
    """
    model, given = blocks.model, np.argsort(contrast.order)
    effect, coef = float(model.weights @ values), model.coefficients(values)
    # A trend over the trials, if one was fitted, comes after the design's own columns.
    n_trends = len(coef) - len(contrast.is_nuisance)
    adjusted = values - model.design @ (
        (contrast.is_nuisance + [True] * n_trends) * coef
    )
    error = np.sqrt(blocks.variance(values) + (relative_error * effect) ** 2)
    return Measures(
        effect=effect,
        effect_error=float(error),
        values=values[given],
        adjusted=adjusted[given],
    )
