"""Patches of activity on the true cortex."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from .heads import Cortex, patch_members

_PAIR_DISTANCES = 0.02, 0.03
_DEEP_SHARE = _FRONTAL_SHARE = 0.2


@dataclass(frozen=True)
class Patches:
    """Patches with a random sign, each a Gaussian bump in time by default."""

    moment: float = 50  # at the peak, in nA·m, summed over a patch
    count: int = 3
    radius: float = 0.01  # along the cortex
    places: str = "anywhere"  # or "deep", "frontal", "pair"
    course: str = "bumps"  # or "one bump", "cycle", "constant"
    first_factor: float = 1  # on the first patch's moment
    each_dipole: bool = False  # whether every dipole has the whole moment


class Truth(NamedTuple):
    """Where the sources are, in the head frame."""

    centers: np.ndarray  # (n_patches, 3)
    active: np.ndarray  # (n_active, 3)


NO_PATCHES = Patches(count=0)
NO_TRUTH = Truth(np.empty((0, 3)), np.empty((0, 3)))


class Planter:
    """Draws patches on one cortex."""

    def __init__(self, patches: Patches, cortex: Cortex) -> None:
        self._patches, self._cortex = patches, cortex
        self._members = patch_members(patches.radius)[cortex.rows][:, cortex.rows]
        self._allowed = np.arange(len(cortex.rows))
        if patches.places == "deep":
            order = np.argsort(_depths(cortex.positions))
            self._allowed = order[-round(_DEEP_SHARE * len(order)) :]
        elif patches.places == "frontal":
            order = np.argsort(cortex.positions[:, 1])
            self._allowed = order[-round(_FRONTAL_SHARE * len(order)) :]

    def draw(self, n_times: int, rng: np.random.Generator) -> tuple[np.ndarray, Truth]:
        """Return the signal at the sensors, (n_channels, n_times), and the truth."""
        patches, cortex = self._patches, self._cortex
        if not patches.count:
            return np.zeros((len(cortex.ch_names), n_times)), NO_TRUTH
        centers, starts = self._centers(rng), self._members.indptr
        members = [self._members.indices[starts[c] : starts[c + 1]] for c in centers]
        combine = np.sum if patches.each_dipole else np.mean
        fields = np.array([combine(cortex.fields[each], axis=0) for each in members])
        moments = 1e-9 * patches.moment * rng.choice([-1.0, 1.0], patches.count)
        moments[0] *= patches.first_factor
        truth = Truth(
            cortex.positions[centers], cortex.positions[np.concatenate(members)]
        )
        return fields.T * moments @ self._courses(n_times, rng), truth

    def _centers(self, rng: np.random.Generator) -> np.ndarray:
        centers = rng.choice(self._allowed, self._patches.count, replace=False)
        if self._patches.places == "pair":
            positions, (least, most) = self._cortex.positions, _PAIR_DISTANCES
            away = np.linalg.norm(positions - positions[centers[0]], axis=1)
            centers[1] = rng.choice(np.flatnonzero((away >= least) & (away <= most)))
        return centers

    def _courses(self, n_times: int, rng: np.random.Generator) -> np.ndarray:
        phase = (np.arange(n_times) + 0.5) / n_times
        peaks = rng.uniform(0.25, 0.75, (self._patches.count, 1))
        bumps = np.exp(-0.5 * ((phase - peaks) / 0.2) ** 2)
        courses = {
            "bumps": bumps,
            "one bump": bumps[0],
            "cycle": np.sin(2 * np.pi * phase),
            "constant": 1.0,
        }
        return np.broadcast_to(courses[self._patches.course], bumps.shape)


def _depths(positions: np.ndarray) -> np.ndarray:
    """Return each source's distance below the cortex's envelope."""
    planes = ConvexHull(positions).equations
    return -(positions @ planes[:, :3].T + planes[:, 3]).max(axis=1)
