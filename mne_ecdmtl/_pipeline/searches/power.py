"""The search for sources whose power in a band changes."""

from collections.abc import Callable

import numpy as np

from ..._inference import constants
from ..._inference.adaptive.courses import Course
from ..._inference.adaptive.detections import Detection
from ..._inference.adaptive.ensemble import Ensemble
from ..._inference.adaptive.location import Tolerance
from ..._inference.adaptive.tracks import Joined
from ..._inference.linear_model import Contrast
from ..._inference.power.generators import Generator
from ..._inference.power.procedure import PowerWindow, infer_power
from ..._inference.power.segments import Segments
from ..._inference.validity import check_few_trials, name_cancelled, name_others
from ..._prepare.labels import NamedSources
from ..._types import Array, Diagnostics, Jobs, Measures
from ...result._findings import Findings
from ..inverse import Inverse
from ..observations import Observations
from .records import Recorder

_DECIBELS = 10 / np.log(10)


def search_power(
    observations: Observations,
    inverse: Inverse,
    tolerance: Tolerance,
    labels: NamedSources,
    jobs: Jobs,
) -> Findings:
    """Find the changes of every window, and measure each source's in dB."""
    ensemble, windows = inverse.ensemble, observations.windows
    contrast, band = observations.contrast, observations.band
    assert isinstance(ensemble, Ensemble) and contrast and band
    space, has_gain = ensemble.space, ensemble.gain.has_gain
    response = observations.response(space.basis)

    def cut(window: slice, weights: Array | None = None) -> Segments:
        assert response.trials is not None
        trials = response.trials.data
        spans = [window, *filter(None, [windows.baseline])]
        data = trials if weights is None else weights[None] @ trials
        return Segments.cut(data, spans, contrast.model, band)

    seen = labels.among(has_gain)
    maps, tested = infer_power(ensemble, response, cut, tolerance, jobs, seen)
    recorder = Recorder(maps, windows, space.geometry, tolerance, has_gain)
    for track in recorder.tracks:
        source = _generator(tested, track.detections[0])
        peak = source.found.location.peak
        axes = inverse.directions[recorder.indices[peak]]
        moment = axes.T @ source.orientation[: len(axes)] / space.norms[peak]
        size = np.linalg.norm(moment)
        outputs = [cut(each, size * source.weights) for each in windows.samples]
        recorder.add(
            track, *_follow(track, moment / size, outputs, tested, observations)
        )

    eyes = np.array([each.test.eyes for each in tested])
    outside = maps.outside <= np.log(constants.LEVEL)
    problems = name_others(eyes, outside, windows.limits)
    problems += name_cancelled([each.cancelled for each in tested], windows.limits)
    diagnostics = Diagnostics(
        noise="trials",
        band=band[:2],
        gain=_DECIBELS * np.array([each.gain for each in tested]),
        eyes=eyes,
        muscles=np.array(["muscles" in each.cancelled for each in tested]),
        warnings=problems + (check_few_trials(contrast.model) if maps.is_empty else []),
    )
    weights = np.zeros(len(next(iter(contrast.conditions.values()))))
    weights[contrast.order] = contrast.model.weights
    return recorder.findings(inverse.normals, diagnostics, weights)


def _generator(tested: list[PowerWindow], found: Detection) -> Generator:
    own = tested[found.window].generators
    return next(x for x in own if x.found.location.peak == found.location.peak)


def _follow(
    track: Joined,
    orientation: Array,
    outputs: list[Segments],
    tested: list[PowerWindow],
    observations: Observations,
) -> tuple[Course, Measures, Callable[[Detection], Measures]]:
    """Measure a source in every window, from the ``outputs`` of its one filter.

    Return a course that is level within each window, the change in the best window, and
    what measures the change in any other.
    """
    windows, contrast = observations.windows, observations.contrast
    assert contrast is not None
    changes, errors, moments = np.transpose([_change(each) for each in outputs])
    shares = np.zeros(len(outputs))
    for found in track.detections:
        shares[found.window] = _generator(tested, found).parts.max()
    covered = np.zeros((len(outputs), len(windows.times)))
    for own, samples in zip(covered, windows.samples, strict=True):
        own[samples] = 1
    covered /= np.where(covered.any(axis=0), covered.sum(axis=0), np.nan)

    def measure(found: Detection) -> Measures:
        index = found.window
        frequencies, spectra = _spectra(outputs[index], contrast)
        level = np.ones(len(windows.times[windows.samples[index]]))
        return Measures(
            moment=np.outer(orientation, moments[index] * level),
            goodness=shares[index] * level,
            change=float(changes[index]),
            change_error=float(errors[index]),
            frequencies=frequencies,
            spectra=spectra,
        )

    moment, goodness = np.nan_to_num([moments, shares] @ covered)
    # Only its windows show by when it has changed.
    no_onset = np.zeros(len(windows.times))
    course = Course(
        orientation, changes @ covered, errors @ covered, goodness, no_onset
    )
    whole = Measures(moment=np.outer(orientation, moment), goodness=goodness)
    return course, measure(track.detections[0]) | whole, measure


def _change(output: Segments) -> tuple[float, float, float]:
    """Return a filter's change in dB, its standard error, and its size in A·m."""
    powers, weights = output.powers(np.ones(1)), output.model.weights
    values = _DECIBELS * np.log(powers + 1e-300) @ output.shares
    moment = np.sqrt(abs(weights @ powers @ output.shares))
    return weights @ values, output.standard_error(values), moment


def _spectra(output: Segments, contrast: Contrast) -> tuple[Array, dict[str, Array]]:
    """Average a filter's power density over each condition, and over its baseline."""
    frequencies, densities = output.spectra(np.ones(1))
    spectra, in_window = {}, output.shares > 0
    for name, mask in contrast.conditions.items():
        if mask[contrast.order].any():
            own = densities[mask[contrast.order]].mean(axis=0)
            spectra[name] = own[in_window].mean(axis=0)
            if not in_window.all():
                spectra[f"{name}, baseline"] = own[~in_window].mean(axis=0)
    return frequencies, spectra
