"""From a whitened response to the parts of its result: foci, tracks and diagnostics."""

from typing import Any, NamedTuple

import numpy as np

from .._inference import constants
from .._inference.adaptive.courses import Conductor, Course, Origin, fit_courses
from .._inference.adaptive.effects import measure_effect
from .._inference.adaptive.ensemble import Ensemble
from .._inference.adaptive.location import Location, Tolerance
from .._inference.adaptive.procedure import Outcome, infer
from .._inference.adaptive.pvalues import Found
from .._inference.adaptive.tracks import blur, describe_tracks, join_windows
from .._inference.linear_model import Regression
from .._inference.noise.inputs import Response
from .._prepare.labels import NamedRows
from .._prepare.response import find_faster_response
from .._types import Array
from ..result._design import EffectFocusEstimate, EffectTrackEstimate
from ..result._maps import FocusEstimate, TrackEstimate, keep_moments
from ._parts import Parts


class Signal(NamedTuple):
    """A response with its noise, whether of one person or of a population."""

    response: Response
    times: Array
    sfreq: float
    nave: float
    scale_error: float  # how far off the whole gain may be, as a share of it
    regression: Regression | None


class Dipoles(NamedTuple):
    """What the columns of an ensemble's gain stand for, in the head frame."""

    directions: Array  # (n_sources, width, 3)
    vector: bool  # or else each source's last direction is its normal
    mri_to_head: Array | None


def analyse_adaptive(
    ensemble: Ensemble,
    dipoles: Dipoles,
    signal: Signal,
    tolerance: Tolerance,
    labels: NamedRows,
    jobs: tuple[int | None, bool],
) -> Parts:
    """Find the sources of every window, with their moments, tracks and diagnostics."""
    response, times, sfreq, *_ = signal
    has_gain = ensemble.design.has_gain
    seen = labels.among(has_gain)
    outcome = infer(ensemble, response, tolerance, *jobs, seen)
    log_p = np.zeros((len(has_gain), len(response.windows)))
    log_p[has_gain] = outcome.maps.sources
    describer = _Describer(ensemble, dipoles, signal, outcome, tolerance)
    foci = [
        describer.focus(found, index, exists)
        for index, window in enumerate(outcome.windows)
        for found, exists in zip(window.found, outcome.maps.found[index], strict=True)
        if exists < 0
    ]
    normals = None if dipoles.vector else dipoles.directions[:, -1]
    problems = outcome.problems([times[each][[0, -1]] for each in response.windows])
    if outcome.is_empty:
        problems += outcome.limits
        problems += find_faster_response(response, outcome.band[1], sfreq)
    return Parts(
        {
            "log_p": log_p,
            "moments": keep_moments(response.windows, normals),
            "window_log_p": outcome.maps.windows,
            "foci": foci,
            "tracks": describer.tracks(),
            "label_names": labels.names,
            "label_log_p": outcome.label_log_p,
            "delta_along": "line",
            **tolerance._asdict(),
            **_of_design(signal.regression, outcome),
        },
        _diagnostics(outcome, len(ensemble.clusterings), signal.nave)
        | {"band": tuple((sfreq * outcome.band).tolist())},
        problems,
    )


def _of_design(regression: Regression | None, outcome: Outcome) -> dict[str, Any]:
    if regression is None:
        return {}
    _, columns, effect, tested, _, order = regression
    assert outcome.whitening.arrangement
    weights = outcome.whitening.arrangement.model.weights[np.argsort(order)]
    return {"design": columns, "effect": effect, "tested": tested, "weights": weights}


class _Describer:
    """Gives the sources that were found their moments, and a design's their effects."""

    def __init__(
        self,
        ensemble: Ensemble,
        dipoles: Dipoles,
        signal: Signal,
        outcome: Outcome,
        tolerance: Tolerance,
    ) -> None:
        self._space, self._signal, self._outcome = ensemble.space, signal, outcome
        self._rows = np.flatnonzero(ensemble.design.has_gain)
        self._directions, self._mri_to_head = dipoles.directions, dipoles.mri_to_head
        positions = ensemble.space.geometry.positions
        assert positions is not None
        self._positions = positions[: len(self._rows)]
        windows, geometry = signal.response.windows, ensemble.space.geometry
        self._joined = join_windows(
            outcome.sightings, len(windows), geometry, tolerance
        )
        self._origins = [
            Origin(
                *blur(each.location.posterior, geometry, tolerance.head_error),
                each.shown(windows, len(signal.times)),
            )
            for each in self._joined
        ]
        self._courses = self._fit_courses(tolerance.delta) if self._joined else []

    def focus(self, found: Found, window: int, log_p: float) -> FocusEstimate:
        """Refit a dipole at the peak, to the window's samples."""
        samples, peak = self._signal.response.windows[window], found.location.peak
        data, axes = self._outcome.data[:, samples], self._directions[self._rows[peak]]
        coef, norm = found.unmixing @ data, self._space.norms[peak]
        left = np.sum((data - self._space.fields[peak].T @ coef) ** 2, axis=0)
        fields: dict[str, Any] = {
            "window": window,
            "log_p": log_p,
            "first_time": self._signal.times[samples.start],
            "peak": int(self._rows[peak]),
            "radius": found.location.radius,
            "sources": self._rows[found.location.region],
            "weights": found.location.weights,
            "moment": axes.T @ coef[: len(axes)] / norm,
            "goodness": np.clip(1 - left / np.sum(data**2, axis=0).clip(1e-300), 0, 1),
            **found.rivals(self._rows),
        }
        if self._signal.regression is None:
            return FocusEstimate(**fields)
        # The moment has one orientation, and so one filter.
        to_moment = axes.T @ found.unmixing[: len(axes)] / norm
        orientation = np.linalg.svd(to_moment, False).U[:, 0]
        course = self._courses[self._nearest([x.location for x in self._joined], peak)]
        weights, error = orientation @ to_moment, course.relative_error
        effect = self._effect(weights, orientation, peak, samples, error)
        del effect["courses"]
        return EffectFocusEstimate(**fields, **effect)

    def tracks(self) -> list[TrackEstimate]:
        """Describe each source of all windows, with its course over all samples."""
        joined, origins, courses = self._joined, self._origins, self._courses
        windows, start = self._signal.response.windows, float(self._signal.times[0])
        described = describe_tracks(joined, courses, windows, start, self._rows)
        for fields, track in zip(described, joined, strict=True):
            found = self._outcome.windows[fields["window"]].found
            best = self._nearest([x.location for x in found], track.location.peak)
            fields |= found[best].rivals(self._rows)
        if self._signal.regression is None:
            return [TrackEstimate(**each) for each in described]
        for fields, track, origin, course in zip(
            described, joined, origins, courses, strict=True
        ):
            assert course.weights is not None
            axis, peak = course.orientation, track.location.peak
            fields |= self._effect(
                course.weights, axis, peak, origin.shown, course.relative_error
            )
            fields["amplitude"] = (
                np.sign(axis @ fields["orientation"]) * course.amplitude
            )
        return [EffectTrackEstimate(**each) for each in described]

    def _fit_courses(self, delta: float) -> list[Course]:
        space, outcome = self._space, self._outcome

        def gain(some: Array) -> tuple[Array, Array]:
            fields = space.fields[some, : self._directions.shape[1]]
            directions = self._directions[self._rows[some]]
            return fields * space.norms[some, None, None], directions

        errors = delta, self._signal.scale_error
        conductor = Conductor(
            gain, self._positions, *errors, outcome.off_the_map(space)
        )
        return fit_courses(outcome.whitening.whole(), self._origins, conductor)

    def _nearest(self, locations: list[Location], source: int) -> int:
        peaks = np.array([each.peak for each in locations])
        return int(self._space.geometry.distances([source], peaks).argmin())

    def _effect(
        self,
        weights: Array,
        orientation: Array,
        peak: int,
        shown: Array | slice,
        relative_error: float,
    ) -> dict[str, Any]:
        """Pass each trial or person through a source's filter, and fit the design.

        Its place and the head scale all their values alike, by a ``relative_error``.
        """
        trials, regression = self._signal.response.trials, self._signal.regression
        arrangement = self._outcome.whitening.arrangement
        assert trials and regression and arrangement
        outward = self._positions[peak] - self._positions.mean(axis=0)
        if self._mri_to_head is not None:
            outward = self._mri_to_head[:3, :3] @ outward
        axes = orientation, outward / max(np.linalg.norm(outward), 1e-30)
        courses, given = weights @ trials.data, np.argsort(regression.order)
        found = measure_effect(courses, shown, axes, arrangement, regression.others)
        return {
            "effect": found.effect,
            "effect_error": float(
                np.hypot(found.effect_error, relative_error * found.effect)
            ),
            "effect_time": float(self._signal.times[found.sample]),
            "direction": found.direction,
            "orientation": found.sign * orientation,
            "values": found.values[given],
            "adjusted": found.adjusted[given],
            "courses": found.sign * courses[given],
        }


def _diagnostics(outcome: Outcome, n_clusterings: int, nave: float) -> dict[str, Any]:
    fits = outcome.fits
    variances = np.array([fit.noise_variance for fit in fits])
    figures = "explained_variance", "snr", "misfit"
    return {
        "noise": outcome.noise,
        "n_blocks": outcome.n_blocks,
        "trend": outcome.trend,
        "movement": outcome.whitening.moved,
        "eyes": outcome.eyes,
        "noise_level": np.sqrt(variances * max(nave, 0)),
        "n_components": np.array([fit.residuals.shape[1] for fit in fits]),
        "support_sizes": np.array(
            [
                each.support_sizes or [0] * min(n_clusterings, constants.N_SEARCHES)
                for each in outcome.windows
            ]
        ),
        **{name: np.array([getattr(fit, name) for fit in fits]) for name in figures},
        "residuals": [fit.residuals for fit in fits],
    }
