"""The sources of single windows, and which of them are one and the same."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import largest
from ..._types import Array
from .. import constants
from .clusters import Geometry
from .location import Location

MEAN_FIELD, STRENGTH = "mean field", "strength"


class Detection(NamedTuple):
    """A source in one window."""

    # That it exists, corrected over sources; in ``Maps``, over the windows too.
    log_p: float
    location: Location
    pair_chance: float = 0  # that it is one half of a mirrored pair
    # If a single source and a pair both fit and lie apart, the best place of each.
    alternatives: tuple[int, ...] = ()
    # For band power, what turns data into the coefficients at its peak.
    unmixing: Array = np.empty(0)
    evidence: Array = np.empty(0)  # in a group, each person's log Bayes factor
    window: int = 0  # its number, in ``Maps``
    # In a population: each test that shows it, with what its log p has over ``log_p``;
    # the comparison that shows it; each person's part in a difference of strength; and
    # what gives the mean field's log p with the fields of a covariance cancelled.
    tests: Mapping[str, float] = {MEAN_FIELD: 0}
    comparison: int = 0
    values: Array | None = None
    beside: Callable[[Array], float] | None = None


def number_tracks(detections: Sequence[Detection], geometry: Geometry) -> Array:
    """Let each detection join a surer one's track, unless it is shown to lie apart.

    Sources within ``geometry.reach`` count as one, as they do within a window. Two that
    share a window join only if they are more likely than not to be that close.
    """
    likely = [likely_places(each.location.posterior) for each in detections]

    def chance_of_one(first: int, second: int) -> float:
        (indices, ours), (columns, theirs) = likely[first], likely[second]
        close = geometry.distances(indices, columns) < geometry.reach
        return float(ours @ close @ theirs)

    def chance_of_joining(index: int, members: list[int]) -> float:
        beside = (
            k for k in members if detections[k].window == detections[index].window
        )
        chance = chance_of_one(index, members[0])
        apart = chance < 1 / 2 and any(chance_of_one(index, k) < 1 / 2 for k in beside)
        return 0.0 if apart else chance

    tracks: list[list[int]] = []
    for index in np.argsort([x.log_p for x in detections], kind="stable").tolist():
        chances = [chance_of_joining(index, members) for members in tracks]
        if max(chances, default=0) > constants.LEAST_SAME_SOURCE:
            tracks[int(np.argmax(chances))].append(index)
        else:
            tracks.append([index])
    numbers = np.zeros(len(detections), int)
    for number, members in enumerate(tracks):
        numbers[members] = number
    return numbers


def likely_places(posterior: Array) -> tuple[Array, Array]:
    """Return the sources that hold nearly all of a posterior, and their chances."""
    indices = largest(posterior, constants.N_LIKELY)
    indices = indices[posterior[indices] > constants.NEGLIGIBLE * posterior.max()]
    return indices, posterior[indices] / posterior[indices].sum()
