"""What the stages of a study hand to each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib
import numpy as np

from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.windows import Windows
from .._types import Array


class Timing(NamedTuple):
    """The group's samples and windows."""

    times: Array
    sfreq: float
    windows: Windows

    def samples_in(self, times: Array) -> list[slice]:
        """Return the windows in a recording that is sampled at least as fast."""
        ends = np.array([[x.start, x.stop - 1] for x in self.windows.samples])
        # Shifted a little, so that rounding never decides for a sample on an edge.
        edges = self.times[ends] + np.array([-0.501, 0.499]) / self.sfreq
        starts, stops = np.searchsorted(times, edges).T
        starts = starts.clip(max=len(times) - 1)
        return list(map(slice, starts.tolist(), np.maximum(stops, starts + 1).tolist()))


class Checked(NamedTuple):
    """What is kept of a person's inputs once they have passed."""

    head: str  # the same for equal forwards
    sensors: str  # the same if an operator can be shared too
    response: str
    trials: str  # like the response, a digest
    times: Array
    sfreq: float
    comment: str


@dataclass(frozen=True, eq=False)
class Plan:
    """The common windows and sources, and how each person maps onto them."""

    people: list[Checked]
    timing: Timing
    sources: Sources
    normals: Array  # of the common sources, in the first person's head frame
    positions: dict[str, Array]  # of each head's sources, on the common subject


class Evidence(NamedTuple):
    """All that the group needs of one person; it is small beside an operator."""

    intensity: Array  # the chance of a source, (n_windows, n_sources)
    window_log_p: Array  # not corrected over the windows
    peaks: list[list[int]]  # each window's own sources
    whitener: Array  # (n_rows, n_channels)
    data: Array  # whitened, at the group's times
    delta: float
    head_error: float
    facts: dict[str, Any]


def sensors_key(sensors: Sensors) -> str:
    """Return a text that is the same for people who can share an operator."""
    return str(joblib.hash(("\n".join(sensors.names), sensors.whitener)))
