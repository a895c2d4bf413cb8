"""The default search, of one response or of an effect over trials or people."""

from collections.abc import Callable

import numpy as np

from ..._inference.adaptive.courses import Course, LeadField, fit_courses
from ..._inference.adaptive.detections import Detection
from ..._inference.adaptive.effects import measure_effect, peak_sample, polarity
from ..._inference.adaptive.ensemble import Ensemble
from ..._inference.adaptive.location import Tolerance
from ..._inference.adaptive.procedure import Outcome, infer
from ..._inference.noise.inputs import ExchangeabilityBlocks, Trials
from ..._prepare.labels import NamedSources
from ..._prepare.response import find_faster_response
from ..._types import Array, Jobs, Measures
from ...result._findings import Findings
from ..inverse import Inverse
from ..observations import Observations
from .records import Recorder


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
    response = observations.response(space.basis)
    outcome = infer(ensemble, response, tolerance, jobs, labels.among(has_gain))
    diagnostics = outcome.diagnostics(windows.limits, windows.sfreq, observations.nave)
    if outcome.maps.is_empty:
        diagnostics["warnings"] += outcome.noise.limits()
        faster = find_faster_response(response, outcome.band[1], windows.sfreq)
        diagnostics["warnings"] += faster

    recorder = Recorder(outcome.maps, windows, space.geometry, tolerance, has_gain)
    courses = _fit_courses(recorder, outcome, inverse, observations, tolerance)
    diagnostics["movement"] = outcome.noise.moved
    contrast, blocks = observations.contrast, outcome.noise.exchangeable
    if not (contrast and contrast.effect):
        for track, course in zip(recorder.tracks, courses, strict=True):
            recorder.add(track, course, {}, lambda _: {})
        return recorder.findings(inverse.normals, diagnostics, None)

    assert response.trials and blocks
    for track, course, shown in zip(
        recorder.tracks, courses, recorder.shown, strict=True
    ):
        outward = _outward(inverse, recorder.indices, track.location.peak)
        data = observations, response.trials, blocks
        recorder.add(track, *_measure_effects(course, shown, outward, *data))
    weights = blocks.model.weights[np.argsort(contrast.order)]
    return recorder.findings(inverse.normals, diagnostics, weights)


def _fit_courses(
    recorder: Recorder,
    outcome: Outcome,
    inverse: Inverse,
    observations: Observations,
    tolerance: Tolerance,
) -> list[Course]:
    if not recorder.tracks:
        return []
    assert isinstance(inverse.ensemble, Ensemble)
    space, indices = inverse.ensemble.space, recorder.indices

    def gain(some: Array) -> tuple[Array, Array]:
        fields = space.fields[some, : inverse.directions.shape[1]]
        return fields * space.norms[some, None, None], inverse.directions[indices[some]]

    origins = [
        track.origin(space.geometry, tolerance.head_error, shown)
        for track, shown in zip(recorder.tracks, recorder.shown, strict=True)
    ]
    errors = tolerance.delta, observations.scale_error
    positions, others = inverse.sources.positions[indices], outcome.off_the_map(space)
    lead_field = LeadField(gain, positions, *errors, others)
    return fit_courses(outcome.noise.whole(), origins, lead_field)


def _outward(inverse: Inverse, indices: Array, peak: int) -> Array:
    """Return the way from the middle of the brain to a source, in the head frame."""
    positions, to_head = inverse.sources.positions[indices], inverse.sources.mri_to_head
    outward = positions[peak] - positions.mean(axis=0)
    outward = outward if to_head is None else to_head[:3, :3] @ outward
    return np.asarray(outward / max(np.linalg.norm(outward), 1e-30))


def _measure_effects(
    course: Course,
    shown: Array,
    outward: Array,
    observations: Observations,
    trials: Trials,
    blocks: ExchangeabilityBlocks,
) -> tuple[Course, Measures, Callable[[Detection], Measures]]:
    """Pass each trial or person through a source's filter, and fit the design.

    The source gets one sign, at its peak. Return its course with that sign, its effect
    there, and what measures the effect at the peak of one window.
    """
    contrast, windows, model = observations.contrast, observations.windows, blocks.model
    assert contrast and course.weights is not None
    courses = course.weights @ trials.data
    at_peak = courses[:, peak_sample(courses, model, shown)]
    sign, _ = polarity(at_peak, model, course.orientation, outward)
    courses, orientation = sign * courses, sign * course.orientation

    def measure(samples: Array | slice) -> Measures:
        sample = peak_sample(courses, model, samples)
        values = courses[:, sample]
        measured = measure_effect(values, blocks, contrast, course.relative_error)
        positive, words = polarity(values, model, orientation, outward)
        measured["direction"] = words[positive * measured["effect"] < 0]
        measured["effect_time"] = float(windows.times[sample])
        return measured

    return (
        course._replace(orientation=orientation, amplitude=sign * course.amplitude),
        measure(shown) | Measures(courses=courses[np.argsort(contrast.order)]),
        lambda found: measure(windows.samples[found.window]),
    )
