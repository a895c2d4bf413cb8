"""The evidence for one more source, with all else cancelled.

The data are ``Y ~ N(0, S x C)``: ``S`` holds the noise, the other terms and the known
sources in space, and ``C``, between cosines, is unknown and integrated out. A cluster
with fields ``U`` and power ``s`` adds ``s U U'`` to ``S``, and ``inv(S) U`` is its
desparsifying score. doc/method.rst has the equations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import transform
from ..._solvers.scan import average_over_powers
from ..._types import Array
from .canceller import Canceller

# The powers that a source may have, in units of the noise; all are equally likely.
POWERS = np.geomspace(3, 1e6, 12)
# A source stays while its log evidence, averaged over the cortex, is above this.
KEEP = -1.0


class Scan(NamedTuple):
    """For each cluster, the log Bayes factor of a source there, and its power."""

    log_evidence: Array
    powers: Array


def scan(cancellers: Sequence[Canceller], atoms: Array) -> Scan:
    """Weigh a source in each cluster, averaged over its possible powers."""
    seen = ((transform(atoms, x.whitener), x.data, x.filled_rows) for x in cancellers)
    return Scan(*average_over_powers(seen, POWERS))


class Finding(NamedTuple):
    """A source of a model, seen with only the others cancelled."""

    log_evidence: float  # that it exists, anywhere
    log_evidences: Array  # that it lies in each cluster
    power: float
    cancellers: list[Canceller]  # one for each component of the window


def log_mean(log_values: Array, weights: Array) -> float:
    """Return the logarithm of a weighted mean of exponentials."""
    top = log_values.max()
    return float(top + np.log(weights @ np.exp(log_values - top)))
