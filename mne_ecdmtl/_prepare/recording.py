"""The response under test, with the trials and the design that it was made of."""

from typing import NamedTuple

import mne
import numpy as np

from .._inference.linear_model import LinearModel, Regression
from .._types import Array


class Recording(NamedTuple):
    """A response, and the trials behind it if there are any."""

    evoked: mne.Evoked
    trials: Array | None = None  # (n_epochs, n_channels, n_times), not to be written to
    used: Array | None = None  # the epochs in the contrast, in the order of time
    model: LinearModel | None = None  # with a row for each of those
    regression: Regression | None = None  # if that model is of a design
    # What the model's effect was multiplied by. A design's has any unit, and the checks
    # of a response expect that of an average.
    scale: float = 1


def mix(weights: Array, trials: Array, used: Array) -> Array:
    """Sum the trials in use. They are copied only to leave others out."""
    if len(used) < len(trials):
        return np.tensordot(weights, trials[used], 1)
    return np.tensordot(weights[..., np.argsort(used)], trials, 1)
