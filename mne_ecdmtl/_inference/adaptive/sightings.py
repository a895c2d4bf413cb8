"""Which of the windows' sources are one and the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._solvers.dense import largest
from ..._types import Array
from .. import constants
from .clusters import Geometry


class Sighting(NamedTuple):
    """A source in one window."""

    window: int
    log_p: float  # that it exists, corrected over sources and windows
    posterior: Array  # over the sources


def number_tracks(sightings: Sequence[Sighting], geometry: Geometry) -> Array:
    """Let each sighting join a surer one's track, unless it is shown to lie apart.

    Sources within ``geometry.reach`` count as one, as they do within a window. Two that
    share a window join only if they are more likely than not to be that close.
    """
    likely = [likely_places(each.posterior) for each in sightings]

    def chance_of_one(first: int, second: int) -> float:
        (rows, ours), (columns, theirs) = likely[first], likely[second]
        close = geometry.distances(rows, columns) < geometry.reach
        return float(ours @ close @ theirs)

    def chance_of_joining(index: int, members: list[int]) -> float:
        beside = (k for k in members if sightings[k].window == sightings[index].window)
        chance = chance_of_one(index, members[0])
        apart = chance < 1 / 2 and any(chance_of_one(index, k) < 1 / 2 for k in beside)
        return 0.0 if apart else chance

    tracks: list[list[int]] = []
    for index in np.argsort([x.log_p for x in sightings], kind="stable").tolist():
        chances = [chance_of_joining(index, members) for members in tracks]
        if max(chances, default=0) > constants.LEVEL:
            tracks[int(np.argmax(chances))].append(index)
        else:
            tracks.append([index])
    numbers = np.zeros(len(sightings), int)
    for number, members in enumerate(tracks):
        numbers[members] = number
    return numbers


def likely_places(posterior: Array) -> tuple[Array, Array]:
    """Return the sources that hold nearly all of a posterior, and their chances."""
    rows = largest(posterior, constants.N_SAMPLED)
    rows = rows[posterior[rows] > constants.RIDGE * posterior.max()]
    return rows, posterior[rows] / posterior[rows].sum()
