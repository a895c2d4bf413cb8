"""From a search's tracks and maps to its findings, with one record for each source."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._inference.adaptive.clusters import Geometry
from ..._inference.adaptive.courses import Course
from ..._inference.adaptive.detections import Detection
from ..._inference.adaptive.location import Location, Tolerance, locate
from ..._inference.adaptive.pvalues import Maps
from ..._inference.adaptive.tracks import Joined, join_windows
from ..._prepare.windows import Windows
from ..._types import Array, Diagnostics, Measures
from ...result._findings import (
    Findings,
    FocusRecord,
    SourceRecord,
    keep_moments,
)


class Recorder:
    """Joins the detections into tracks, and keeps what a search measures of them."""

    def __init__(
        self,
        maps: Maps,
        windows: Windows,
        geometry: Geometry,
        tolerance: Tolerance,
        has_gain: Array,
    ) -> None:
        """Take the maps of those of the caller's sources that have a gain."""
        self._maps, self._windows, self._geometry = maps, windows, geometry
        self._tolerance, self._has_gain = tolerance, has_gain
        self._records: list[SourceRecord] = []
        self.indices = np.flatnonzero(has_gain)
        count = len(windows.samples)
        self.tracks = join_windows(maps.detections, count, geometry, tolerance)
        self.shown = [x.shown(windows.samples, len(windows.times)) for x in self.tracks]

    def add(
        self,
        track: Joined,
        course: Course,
        more: Measures,
        in_window: Callable[[Detection], Measures],
    ) -> None:
        """Record a source with its course, and any ``more`` that is measured of it.

        Each focus has the track's place and orientation, and its part of the course.
        ``in_window`` gives what else is measured there.
        """
        windows, moment = self._windows, np.outer(course.orientation, course.amplitude)
        whole = Measures(
            times=windows.times,
            orientation=course.orientation,
            goodness=course.goodness,
            amplitude=course.amplitude,
            standard_error=course.standard_error,
        )
        foci, peak = [], track.location.peak
        for each in track.detections:
            samples, location = windows.samples[each.window], each.location
            own = Measures(
                times=windows.times[samples],
                orientation=course.orientation,
                moment=moment[:, samples],
                goodness=course.goodness[samples],
            )
            if location.peak != peak:
                posterior = location.posterior
                location = locate(posterior, self._geometry, self._tolerance, peak=peak)
            place = self._describe(each, location)
            foci.append(FocusRecord(**place, measures=own | in_window(each)))
        count = len(self.tracks)
        self._records.append(
            SourceRecord(
                **self._describe(track.detections[0], track.location),
                measures=whole | more,
                window_log_p=track.log_p,
                onset_log_p=track.onset_log_p(
                    course.onset_log_p, windows.samples, count
                ),
                foci=foci,
            )
        )

    def findings(
        self, normals: Array | None, diagnostics: Diagnostics, weights: Array | None
    ) -> Findings:
        """Return the maps over all of the caller's sources, and the records."""
        maps = self._maps
        log_p = np.zeros((len(self._has_gain), len(maps.windows)))
        log_p[self._has_gain] = maps.sources
        moments = keep_moments(self._windows, normals)
        tests = maps.windows, maps.labels
        return Findings(log_p, moments, diagnostics, self._records, *tests, weights)

    def _describe(self, found: Detection, location: Location) -> Mapping[str, Any]:
        return {
            "window": found.window,
            "log_p": found.log_p,
            "map_log_p": float(self._maps.sources[found.location.peak, found.window]),
            "peak": int(self.indices[location.peak]),
            "radius": float(location.radius),
            "sources": self.indices[location.region],
            "weights": location.weights,
            "pair_chance": found.pair_chance,
            "alternatives": tuple(self.indices[list(found.alternatives)].tolist()),
        }
