"""The moment of one area in any response, with all other sources cancelled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import constants
from ..adaptive.clusters import Space
from ..noise.inputs import WhiteResponse
from .areas import Area, SharedModel, SharedSource


class MomentFilter(NamedTuple):
    """Wiener's estimate of an area's moment, which is scaled back to a unit gain."""

    weights: Array  # (3, rank)
    shrinkage: float  # what Wiener's own gain was, along the best axis

    @classmethod
    def of(cls, source: SharedSource, total: Array) -> "MomentFilter":
        """Take the covariance of all that the data hold, this source too."""
        fields = source.area.fields
        wiener = source.power * np.linalg.solve(total, fields.T).T
        gains, axes = np.linalg.eigh(wiener @ fields.T)
        best = max(float(gains[-1]), 1e-300)
        # An axis that the sensors hardly see would add only noise.
        return cls(axes / np.maximum(gains, best / 2) @ axes.T @ wiener, best)


class Unmixer(NamedTuple):
    """Gives any area its filter, beside the sources that are known."""

    space: Space
    whitener: Array
    model: SharedModel

    @classmethod
    def in_noise(cls, space: Space, response: WhiteResponse) -> "Unmixer":
        """Know of no source yet. Most of a response's samples are noise."""
        level = max(float(np.median(response.data**2)), 1e-300)
        noise = level * np.eye(len(response.data))
        return cls(space, response.whitener, SharedModel(noise, []))

    def beside(self, sources: Sequence[tuple[Area, float]]) -> "Unmixer":
        """Cancel some more areas, each at a power."""
        more = [SharedSource(x.whitened(self.whitener), power) for x, power in sources]
        model = self.model._replace(sources=self.model.sources + more)
        return self._replace(model=model)

    def weights(self, area: Area) -> Array:
        """Return the filter, (3, rank), of data before they are whitened.

        A known source within the area's reach is taken for that area itself.
        """
        geometry, area = self.space.geometry, area.whitened(self.whitener)
        others, own = self.model.noise.copy(), self.model.noise.trace()
        for each in self.model.sources:
            away = geometry.distances(each.area.middle, area.middle)
            if away.min(initial=np.inf) <= geometry.reach:
                own += each.covariance.trace()
            else:
                others += each.covariance
        source = SharedSource(area, own / max(area.covariance.trace(), 1e-300))
        total = others + source.covariance
        return np.asarray(MomentFilter.of(source, total).weights @ self.whitener)


def own_directions(moments: Array) -> Array:
    """Return each person's main axis, from moments (n_people, 3, n_times).

    Its sign makes their time course agree with the others'.
    """
    sizes = np.linalg.norm(moments, axis=(1, 2), keepdims=True).clip(1e-300)
    course = np.linalg.svd(np.vstack(list(moments / sizes)), False).Vh[0]
    for _ in range(constants.N_ROUNDS):
        axes = moments @ (course * np.sign(course[np.abs(course).argmax()]))
        axes /= np.linalg.norm(axes, axis=1, keepdims=True).clip(1e-300)
        course = np.einsum("pk,pkt->t", axes, moments / sizes)
    return np.asarray(axes)


def main_direction(moments: Array) -> Array:
    """Return the main axis of one moment, (3, n_times), along which its peak is up."""
    return np.asarray(own_directions(moments[None])[0])
