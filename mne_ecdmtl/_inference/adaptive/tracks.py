"""Step 9: the sources of all windows, joined into one track for each place."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Array
from .. import constants
from .clusters import Geometry
from .courses import Origin
from .detections import Detection, likely_places, number_tracks
from .location import Location, Tolerance, locate


class Joined(NamedTuple):
    """One source, over all windows."""

    location: Location
    detections: list[Detection]  # the best of each window that has any, surest first
    log_p: Array  # that it exists, in each window
    near_log_p: Array  # the same for a source within delta of its peak

    def shown(self, windows: Sequence[slice], n_times: int) -> Array:
        """Mark the samples of the windows in which it is shown, or else of its best."""
        mask, most = np.zeros(n_times, bool), np.log(constants.LEVEL)
        for index in np.flatnonzero(self.log_p <= max(most, self.log_p.min())).tolist():
            mask[windows[index]] = True
        return mask

    def origin(self, geometry: Geometry, head_error: float, shown: Array) -> Origin:
        """Return the sources that its field may come from, and their chances.

        The head's error widens its posterior, and so does a patch, by half an extent.
        """
        spread = np.hypot(head_error, geometry.extent / 2)
        mapped = np.arange(geometry.n_mapped)
        likely, weights = likely_places(self.location.posterior[mapped] + 1e-300)
        away = geometry.distances(likely, mapped) / max(spread, 1e-30)
        near = np.flatnonzero(away.min(axis=0) < constants.KERNEL_REACH)
        kernels = np.exp(-(away[:, near] ** 2) / 2)
        kept, weights = likely_places(weights / kernels.sum(axis=1) @ kernels)
        return Origin(near[kept], weights, shown)

    def onset_log_p(self, by_samples: Array, windows: Sequence[slice], n: int) -> Array:
        """Test that it is active by each sample, corrected over ``n`` tracks.

        Its course has half of the level, and the windows that place it the other half.
        By the end of its best window, it is as sure as the track itself.
        """
        log_p = by_samples + np.log(2 * n)
        of_windows = self.near_log_p + np.log(2)
        of_windows[self.log_p.argmin()] = self.log_p.min()
        np.minimum.at(log_p, [each.stop - 1 for each in windows], of_windows)
        return np.asarray(np.minimum.accumulate(log_p).clip(max=0))


def join_windows(
    detections: Sequence[Detection],
    n_windows: int,
    geometry: Geometry,
    tolerance: Tolerance,
) -> list[Joined]:
    """Return the tracks, the surest first, of the detections whose p is below 1."""
    shown = sorted((x for x in detections if x.log_p < 0), key=lambda each: each.log_p)
    tracks, numbers = [], number_tracks(shown, geometry)
    for own in numbers == np.unique(numbers)[:, None]:
        members = list(compress(shown, own))
        location = locate(_pool(members), geometry, tolerance)
        far = geometry.distances([location.peak])[0] > tolerance.delta
        log_p, near_log_p = np.zeros((2, n_windows))
        best = {each.window: each for each in members[::-1]}
        for window, each in best.items():
            risk = np.log(each.location.posterior @ far + 1e-300)
            log_p[window], near_log_p[window] = each.log_p, max(each.log_p, risk)
        kept = [each for each in members if each is best[each.window]]
        tracks.append(Joined(location, kept, log_p, near_log_p.clip(max=0)))
    return tracks


def _pool(detections: list[Detection]) -> Array:
    """Take the posteriors' geometric mean, in which surer windows count for more.

    Their product would count a forward's error, which all share, once for each.
    """
    weights = np.array([each.log_p for each in detections])
    logs = np.log([each.location.posterior.clip(1e-300) for each in detections])
    return np.asarray(special.softmax(weights @ logs / weights.sum()))
