"""The default search, of one response or of an effect over trials or people."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inference import prevalence
from ..._inference.adaptive.courses import Course, LeadField, Origin, fit_courses
from ..._inference.adaptive.detections import MEAN_FIELD, STRENGTH, Detection
from ..._inference.adaptive.effects import (
    OF_RESPONSE,
    measure_effect,
    peak_sample,
    polarity,
)
from ..._inference.adaptive.ensemble import Ensemble
from ..._inference.adaptive.location import Tolerance
from ..._inference.adaptive.procedure import Outcome, infer, join_outcomes
from ..._inference.adaptive.tracks import Joined
from ..._inference.noise.inputs import Response
from ..._inference.strength.areas import Area
from ..._inference.strength.courses import label_courses, strength_course
from ..._inference.strength.filters import Unmixer
from ..._prepare.labels import NamedSources
from ..._prepare.response import find_faster_response
from ..._types import Array, Jobs, Measures
from ...result._findings import Findings
from ..inverse import Inverse
from ..observations import Observations
from .records import Recorder

InWindow = Callable[[Detection], Measures]


def search_adaptive(
    observations: Observations,
    inverse: Inverse,
    tolerance: Tolerance,
    labels: NamedSources,
    jobs: Jobs,
) -> Findings:
    """Find the sources of every window, with their courses and any design's effects."""
    ensemble, windows = inverse.ensemble, observations.windows
    assert isinstance(ensemble, Ensemble)
    space, has_gain = ensemble.space, ensemble.gain.has_gain
    every, seen = [observations, *observations.further], labels.among(has_gain)
    responses = [each.response(space.basis) for each in every]
    outcomes = [infer(ensemble, x, tolerance, jobs, seen) for x in responses]
    outcome = join_outcomes(outcomes, space.geometry)
    diagnostics = outcome.diagnostics(windows.limits, windows.sfreq, observations.nave)
    if outcome.maps.is_empty:
        diagnostics["warnings"] += outcome.noise.limits()
        faster = find_faster_response(responses[0], outcome.band[1], windows.sfreq)
        diagnostics["warnings"] += faster

    recorder = Recorder(outcome.maps, windows, space.geometry, tolerance, has_gain)
    comparisons = [
        _Comparison(*each, recorder, inverse, tolerance)
        for each in zip(every, responses, outcomes, strict=True)
    ]
    for index, track in enumerate(recorder.tracks):
        recorder.add(track, *comparisons[track.detections[0].comparison].measure(index))
    in_labels = comparisons[0].measure_labels(seen)
    diagnostics["movement"] = outcome.noise.moved
    if observations.study:
        tests = MEAN_FIELD, STRENGTH
        diagnostics["tests"] = list(tests[: 1 + any(x.strengths for x in responses)])
    contrast, blocks, weights = observations.contrast, outcome.noise.exchangeable, None
    if contrast and contrast.effect and blocks:
        weights = blocks.model.weights[np.argsort(contrast.order)]
    findings = recorder.findings(inverse.normals, diagnostics, weights)
    rows, times = observations.rows, windows.times
    return replace(findings, rows=rows, label_courses=in_labels, times=times)


class _Comparison:
    """Measures the tracks and the labels in one response."""

    def __init__(
        self,
        observations: Observations,
        response: Response,
        outcome: Outcome,
        recorder: Recorder,
        inverse: Inverse,
        tolerance: Tolerance,
    ) -> None:
        assert isinstance(inverse.ensemble, Ensemble)
        self._observations, self._response = observations, response
        self._outcome, self._recorder, self._inverse = outcome, recorder, inverse
        self._space, self._tolerance = inverse.ensemble.space, tolerance

    def measure(self, index: int) -> tuple[Course, Measures, InWindow]:
        """Return a track's course, what else is known of it, and the same by window."""
        track, contrast = self._recorder.tracks[index], self._observations.contrast
        if track.detections[0].values is not None:
            return self._measure_strength(track, self._origins[index])
        course, shown = self._courses[index], self._recorder.shown[index]
        if not (contrast and contrast.effect):
            return course, self._through(course, track), lambda _: {}

        trials, blocks = self._response.trials, self._outcome.noise.exchangeable
        assert trials and blocks and course.weights is not None
        # The source gets one sign, at its peak.
        courses, model = course.weights @ trials.data, blocks.model
        outward = self._outward(track.location.peak)
        at_peak = courses[:, sample := peak_sample(courses, model, shown)]
        sign, _ = polarity(at_peak, model, course.orientation, outward)
        course = course._replace(
            orientation=sign * course.orientation,
            amplitude=sign * course.amplitude,
            weights=sign * course.weights,
        )
        courses = sign * courses

        def describe(values: Array, _: int) -> tuple[float, tuple[str, str]]:
            return polarity(values, model, course.orientation, outward)

        # Each person is held against the others, so that their own noise has no say.
        during = courses[:, shown]
        others = model.weights @ during - model.weights[:, None] * during
        values = np.vecdot(during, others)
        whole, in_window = self._effects(
            track, course, courses, sample, values, describe
        )
        return course, whole | self._through(course, track), in_window

    def measure_labels(self, labels: Sequence[Array]) -> Array | None:
        """Return each label's course in each response that is measured."""
        if not labels:
            return None
        tested = np.zeros(len(self._observations.windows.times), bool)
        for window in self._response.windows:
            tested[window] = True
        own = (label_courses(self._unmixer, x, self._response, tested) for x in labels)
        return np.array([self._observations.in_rows(each) for each in own])

    @cached_property
    def _origins(self) -> list[Origin]:
        recorder, geometry = self._recorder, self._space.geometry
        return [
            track.origin(geometry, self._tolerance.head_error, shown)
            for track, shown in zip(recorder.tracks, recorder.shown, strict=True)
        ]

    @cached_property
    def _courses(self) -> list[Course]:
        """Those of all tracks in the response under test, as dipoles of one axis."""
        if not self._recorder.tracks:
            return []
        space, indices, inverse = self._space, self._recorder.indices, self._inverse

        def gain(some: Array) -> tuple[Array, Array]:
            fields = space.fields[some, : inverse.directions.shape[1]]
            directions = inverse.directions[indices[some]]
            return fields * space.norms[some, None, None], directions

        errors = self._tolerance.delta, self._observations.scale_error
        others = self._outcome.off_the_map(space)
        lead_field = LeadField(
            gain, inverse.sources.positions[indices], *errors, others
        )
        return fit_courses(self._outcome.noise.whole(), self._origins, lead_field)

    @cached_property
    def _unmixer(self) -> Unmixer:
        """What cancels the tracks, and in a population the areas that are active."""
        space, outcome = self._space, self._outcome
        known = outcome.unmixer or Unmixer.in_noise(space, outcome.noise.whole())
        tracks = zip(self._recorder.tracks, self._origins, self._courses, strict=True)
        return known.beside(
            [
                (
                    Area.of_sources(space, *origin[:2])._replace(
                        middle=np.array([track.location.peak])
                    ),
                    float(np.mean(course.amplitude**2)),
                )
                for track, origin, course in tracks
            ]
        )

    def _through(self, course: Course, track: Joined) -> Measures:
        """Measure each response along a track's one direction."""
        weights, measured = course.weights, self._response.measured
        assert weights is not None and measured is not None
        if self._outcome.unmixer:
            # The conditions also hold sources that have no effect, and so no track.
            area = Area.around(self._space, track.location.peak)
            axes = self._inverse.directions[self._recorder.indices[track.location.peak]]
            weights = axes @ course.orientation @ self._unmixer.weights(area)
        return Measures(measured=self._observations.in_rows(weights @ measured))

    def _measure_strength(
        self, track: Joined, origin: Origin
    ) -> tuple[Course, Measures, InWindow]:
        """Follow each person along their own direction."""
        response, blocks = self._response, self._outcome.noise.exchangeable
        peak, values = track.location.peak, track.detections[0].values
        assert blocks and response.trials and response.measured is not None
        assert values is not None
        asked = origin, peak, response, blocks, self._observations.scale_error
        course, own, sample = strength_course(self._unmixer, *asked)
        axes = self._inverse.directions[self._recorder.indices[peak]]
        course = course._replace(orientation=course.orientation @ axes)

        def describe(_: Array, sample: int) -> tuple[float, tuple[str, str]]:
            return float(np.sign(own.shared[:, sample].mean())), OF_RESPONSE

        courses = own.through(response.trials.data)
        whole, in_window = self._effects(
            track, course, courses, sample, values, describe
        )
        whole["measured"] = self._observations.in_rows(own.through(response.measured))
        return course, whole, in_window

    def _effects(
        self,
        track: Joined,
        course: Course,
        courses: Array,
        peak: int,
        values: Array,
        describe: Callable[[Array, int], tuple[float, tuple[str, str]]],
    ) -> tuple[Measures, InWindow]:
        """Fit the design to the trials' or the people's courses.

        Return the effect at the track's ``peak``, and what measures it at the peak of
        one window. ``values`` say how far each person has the effect.
        """
        observations, blocks = self._observations, self._outcome.noise.exchangeable
        contrast, windows = observations.contrast, observations.windows
        assert contrast and blocks

        def measure(sample: int, found: Sequence[Detection]) -> Measures:
            at_peak = courses[:, sample]
            measured = measure_effect(at_peak, blocks, contrast, course.relative_error)
            positive, words = describe(at_peak, sample)
            measured["direction"] = words[positive * measured["effect"] < 0]
            measured["effect_time"] = float(windows.times[sample])
            if observations.study:
                measured |= Measures(
                    tests=_best_of_tests(found), term=observations.term
                )
            return measured

        def in_window(found: Detection) -> Measures:
            samples = windows.samples[found.window]
            return measure(peak_sample(courses, blocks.model, samples), [found])

        whole = measure(peak, track.detections)
        whole["courses"] = courses[np.argsort(contrast.order)]
        if observations.study:
            whole["prevalence"] = prevalence.of_effect(values, blocks.model)
        return whole, in_window

    def _outward(self, peak: int) -> Array:
        """Return the way from the brain's middle to a source, in the head frame."""
        sources = self._inverse.sources
        positions, to_head = (
            sources.positions[self._recorder.indices],
            sources.mri_to_head,
        )
        outward = positions[peak] - positions.mean(axis=0)
        outward = outward if to_head is None else to_head[:3, :3] @ outward
        return np.asarray(outward / max(np.linalg.norm(outward), 1e-30))


def _best_of_tests(detections: Sequence[Detection]) -> dict[str, float]:
    """Return each test's least log p, among a source's detections."""
    tests: dict[str, float] = {}
    for each in detections:
        for name, excess in each.tests.items():
            tests[name] = min(tests.get(name, 0), each.log_p + excess)
    return tests
