"""Time courses through an area's filter: of a source of strength, and of any response.

The map does not depend on them.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..adaptive.courses import Course, Origin
from ..noise.inputs import ExchangeabilityBlocks, Response
from .areas import Area, moment_fields
from .filters import Unmixer, main_direction, own_directions


class OwnCourses(NamedTuple):
    """An area's moment in each person, along that person's own direction."""

    weights: Array  # (n_people, rank): each one's filter
    directions: Array  # (n_people, 3)
    shared: Array  # (n_people, n_times): their response over all conditions

    @classmethod
    def fit(cls, weights: Array, shared: Array, shown: Array) -> "OwnCourses":
        """Take an area's filter, and choose directions that no effect has a say in."""
        moments = weights @ shared
        directions = own_directions(moments[..., shown])
        courses = np.einsum("pk,pkt->pt", directions, moments)
        return cls(directions @ weights, directions, courses)

    def through(self, data: Array) -> Array:
        """Filter each person's responses, (n_people, ..., rank, n_times)."""
        return np.asarray(np.einsum("pr,p...rt->p...t", self.weights, data))


def strength_course(
    unmixer: Unmixer,
    origin: Origin,
    peak: int,
    response: Response,
    blocks: ExchangeabilityBlocks,
    scale_error: float,
) -> tuple[Course, OwnCourses, int]:
    """Return the effect's course at a source of strength, and the people's filters.

    Last comes the sample at which the effect adds most to their response, or takes most
    from it. The response is positive there. The orientation is in the sources' frame.
    """
    assert response.strengths and response.trials
    area, data = Area.around(unmixer.space, peak), response.trials.data
    weights = unmixer.weights(area)
    own = OwnCourses.fit(weights, response.strengths.shared, origin.shown)
    mean = own.shared.mean(axis=0)
    adds = blocks.model.weights @ own.through(data) * mean * origin.shown
    sample = int(np.where(origin.shown, np.sign(adds.sum()) * adds, -np.inf).argmax())
    sign = np.sign(mean[sample]) or 1
    own = OwnCourses(*(sign * each for each in own))
    effect = blocks.model.weights @ (courses := own.through(data))

    # How far the filter's gain is from 1, over the places that the source may have.
    gains = moment_fields(unmixer.space, origin.sources) @ weights.T
    gains = np.einsum("pk,skl,pl->s", own.directions, gains, own.directions) / len(data)
    relative = np.sqrt(origin.weights @ (gains - 1) ** 2 + scale_error**2)
    error = np.sqrt(blocks.variance(courses) + (relative * effect) ** 2)
    white = unmixer.whitener @ data
    fields = own.directions @ area.fields @ unmixer.whitener.T
    left = np.sum((white - fields[..., None] * courses[:, None]) ** 2, axis=(0, 1))
    goodness = (1 - left / np.sum(white**2, axis=(0, 1)).clip(1e-300)).clip(0, 1)
    axis = np.linalg.svd(own.directions, full_matrices=False).Vh[0]
    axis *= np.sign(own.directions.sum(axis=0) @ axis) or 1
    # Only its windows show by when the effect has begun.
    no_onset = np.zeros(len(effect))
    return Course(axis, effect, error, goodness, no_onset, float(relative)), own, sample


def label_courses(
    unmixer: Unmixer, members: Array, response: Response, tested: Array
) -> Array:
    """Return a label's moment in each measured response, along a blind direction."""
    assert response.measured is not None
    area = Area.of_sources(unmixer.space, members, np.ones(len(members)))
    weights, measured = unmixer.weights(area), response.measured
    if response.strengths:
        return OwnCourses.fit(weights, response.strengths.shared, tested).through(
            measured
        )
    mean = measured[..., tested].mean(axis=tuple(range(measured.ndim - 2)))
    return np.asarray(main_direction(weights @ mean) @ weights @ measured)
