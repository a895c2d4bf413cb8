"""What a call asks: when, in which band, how precisely, and of which labels."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import mne
import numpy as np

from .._inference.adaptive.location import Tolerance
from .._inference.settings import Settings, check_delta, check_head_error
from .._types import Array, Delta, HeadError, Interval, Labels

# The least tolerance, in metres and in head errors: with a helmet of MEG sensors, and
# with any other array, whose own doubt about a place leaves less for the head's.
_HELMET_DELTA, _OTHER_DELTA = (0.025, 3.75), (0.03, 5.0)
# The same for nodewise scores, on any array. The first is the paper's.
_NODEWISE_DELTA = 0.04, 6.25
_HELMET_CHANNELS = 60
_HEAD_SIZE = 0.25
_DEFAULT_SHARE = 4  # a group's detection speaks for one in so many people


@dataclass(frozen=True)
class Question:
    """Its fields are the public keywords of the same names."""

    tmin: float | None = None
    tmax: float | None = None
    window: float | None = 0.05
    step: float | None = None
    delta: Delta = "auto"
    head_error: HeadError = "auto"
    # In a study they can be a function of the common sources, which the people decide.
    labels: Labels | Callable[[mne.SourceSpaces], Labels] = None
    band: tuple[float, float] | None = None  # if its power is tested
    baseline: Interval = None  # what that power is compared with
    min_people: int | None = None  # if people are pooled by a conjunction
    of_population: bool = False  # if so, the people's spread is the noise

    @property
    def span(self) -> tuple[float | None, float | None, float | None, float | None]:
        """The time to test, and how to cut it."""
        return self.tmin, self.tmax, self.window, self.step

    def check(self, settings: Settings) -> None:
        """Refuse lengths that make no sense in a head, or that the method ignores."""
        check_delta(self.delta, settings.scores, _HEAD_SIZE)
        check_head_error(self.head_error, settings.scores)

    def least_tolerance(
        self, settings: Settings, types: Array, head_error: float
    ) -> Tolerance:
        """Return the lengths that sensors of these types allow, whatever the data."""
        if not isinstance(self.delta, str):
            return Tolerance(float(self.delta), head_error)
        is_helmet = np.count_nonzero(types != "eeg") >= _HELMET_CHANNELS
        usual = _HELMET_DELTA if is_helmet else _OTHER_DELTA
        least, in_errors = _NODEWISE_DELTA if settings.is_published else usual
        return Tolerance(max(least, in_errors * head_error), head_error)

    def tolerance(self, least: Tolerance, resolution: float) -> Tolerance:
        """Widen an automatic ``delta`` as far as coarse sources or clusters need."""
        if not isinstance(self.delta, str):
            return least
        return least._replace(delta=float(round(max(least.delta, resolution), 3)))


def least_people(n_people: int, asked: Any) -> int:
    """Return ``min_people`` for a group of this size."""
    if n_people < 2:
        raise ValueError(
            f"A group needs at least 2 people, got {n_people}. For one person, use "
            "apply_ecdmtl."
        )
    if asked is None:
        return max(-(-n_people // _DEFAULT_SHARE), 2)
    if not (isinstance(asked, Integral) and 2 <= int(asked) <= n_people):
        raise ValueError(
            f"min_people must be a whole number from 2 to the {n_people} people of "
            f"the group, or None; got {asked!r}."
        )
    return int(asked)
