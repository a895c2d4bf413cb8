"""Step 9: the sources of all windows, joined into one track for each place."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._types import Array
from .. import constants
from .clusters import Geometry
from .courses import Course
from .location import Location, Tolerance, locate
from .sightings import Sighting, likely_places, number_tracks

_NOT_KEPT = "relative_error", "weights"


class Joined(NamedTuple):
    """One source, over all windows."""

    location: Location
    log_p: Array  # that it exists, in each window
    near_log_p: Array  # the same for a source within delta of its peak

    def shown(self, windows: Sequence[slice], n_times: int) -> Array:
        """Mark the samples of the windows in which it is shown, or else of its best."""
        mask, most = np.zeros(n_times, bool), np.log(constants.LEVEL)
        for index in np.flatnonzero(self.log_p <= max(most, self.log_p.min())).tolist():
            mask[windows[index]] = True
        return mask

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
    sightings: Sequence[Sighting],
    n_windows: int,
    geometry: Geometry,
    tolerance: Tolerance,
) -> list[Joined]:
    """Return the tracks, the surest first, of the sightings whose p is below 1."""
    shown = sorted((x for x in sightings if x.log_p < 0), key=lambda each: each.log_p)
    tracks, numbers = [], number_tracks(shown, geometry)
    for own in numbers == np.unique(numbers)[:, None]:
        members = list(compress(shown, own))
        location = locate(_pool(members), geometry, tolerance)
        far = geometry.distances([location.peak])[0] > tolerance.delta
        log_p, near_log_p = np.zeros((2, n_windows))
        for window, exists, posterior in members[::-1]:
            log_p[window] = exists
            near_log_p[window] = max(exists, np.log(posterior @ far + 1e-300))
        tracks.append(Joined(location, log_p, near_log_p.clip(max=0)))
    return tracks


def _pool(sightings: list[Sighting]) -> Array:
    """Take the posteriors' geometric mean, in which surer windows count for more.

    Their product would count a forward's error, which all share, once for each.
    """
    weights = np.array([each.log_p for each in sightings])
    logs = np.log([each.posterior.clip(1e-300) for each in sightings])
    return np.asarray(special.softmax(weights @ logs / weights.sum()))


def blur(
    posterior: Array, geometry: Geometry, head_error: float
) -> tuple[Array, Array]:
    """Return the sources that a track's field may come from, and their chances.

    The head's error widens its posterior, and so does a patch, by half an extent.
    """
    spread = np.hypot(head_error, geometry.extent / 2)
    mapped = np.arange(geometry.n_mapped)
    rows, weights = likely_places(posterior[mapped] + 1e-300)
    away = geometry.distances(rows, mapped) / max(spread, 1e-30)
    near = np.flatnonzero(away.min(axis=0) < constants.N_SIGMA)
    kernels = np.exp(-(away[:, near] ** 2) / 2)
    kept, weights = likely_places(weights / kernels.sum(axis=1) @ kernels)
    return near[kept], weights


def describe_tracks(
    joined: Sequence[Joined],
    courses: Sequence[Course],
    windows: Sequence[slice],
    first_time: float,
    rows: Array,
) -> list[dict[str, Any]]:
    """Return what a result keeps of each track; ``rows`` are the sources' in it."""
    return [
        {key: x for key, x in course._asdict().items() if key not in _NOT_KEPT}
        | {
            "window": int(track.log_p.argmin()),
            "log_p": float(track.log_p.min()),
            "window_log_p": track.log_p,
            "peak": int(rows[track.location.peak]),
            "radius": track.location.radius,
            "sources": rows[track.location.region],
            "weights": track.location.weights,
            "first_time": first_time,
            "onset_log_p": track.onset_log_p(course.onset_log_p, windows, len(joined)),
        }
        for track, course in zip(joined, courses, strict=True)
    ]
