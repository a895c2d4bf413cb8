"""One response, checked and whitened once, with what is asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne

from .._inference import limits
from .._inference.noise.inputs import Response
from .._inference.settings import check_delta
from .._prepare.arguments import covariance_kind
from .._prepare.response import (
    DIAGONAL,
    blank_averages,
    check_noise,
    has_trials,
    make_response,
    project_trials,
)
from .._prepare.sensors import Sensors
from .._prepare.trials import Recording
from .._prepare.windows import Span, Windows, make_windows
from .._types import Array, Delta, Picks, Rank

# Tolerances in metres: with a helmet of MEG sensors, and with any other array.
_HELMET_DELTA, _OTHER_DELTA = 0.02, 0.03
_HELMET_CHANNELS = 60
_HEAD_SIZE = 0.25


@dataclass(frozen=True, eq=False)
class Request:
    """A response that is ready for the statistics."""

    recording: Recording
    sensors: Sensors
    response: Response
    span: Span
    windows: Windows
    delta: Delta
    problems: list[str]

    def tolerance(self, resolution: float) -> float:
        """Return delta in metres; the automatic one never depends on the data."""
        if not isinstance(self.delta, str):
            return float(self.delta)
        info = self.recording.evoked.info
        types = info.get_channel_types(self.sensors.rows(info))
        helmet = len(types) - types.count("eeg") >= _HELMET_CHANNELS
        return max(_HELMET_DELTA if helmet else _OTHER_DELTA, round(resolution, 3))

    def with_noise(self, basis: Array) -> Response:
        """Return the response with its channels, and its trials on ``basis``."""
        rows = self.sensors.rows(self.recording.evoked.info)
        whitener = self.sensors.whitener
        return self.response._replace(
            channels=whitener,
            trials=project_trials(self.recording, rows, basis @ whitener),
            blanks=blank_averages(self.recording, rows, whitener),
        )


def first_request(
    recording: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    channels: tuple[Picks, Rank],
    span: Span,
    delta: Delta,
    scores: str,
) -> Request:
    """Check and whiten a response for which no operator is made yet."""
    sensors = Sensors.from_inputs(recording.evoked.info, forward, noise_cov, *channels)
    kind = {"scores": scores, "covariance": covariance_kind(noise_cov, scores)}
    return make_request(recording, sensors, forward["nsource"], span, delta, kind)


def make_request(
    recording: Recording,
    sensors: Sensors,
    n_sources: int,
    span: Span,
    delta: Delta,
    settings: Mapping[str, Any],
) -> Request:
    """Check a response against an operator's sensors and settings, and whiten it."""
    check_tolerance(delta, settings["scores"])
    windows = plan_windows(recording.evoked, n_sources, span)
    data, covariance = sensors.whiten(recording.evoked), settings["covariance"]
    response = make_response(recording, data, windows.samples, covariance)
    check_noise(recording, response)
    uncorrected = response.trusted and not has_trials(recording)
    unsafe = (
        covariance == "diagonal" and uncorrected and settings["scores"] == "adaptive"
    )
    return Request(
        recording, sensors, response, span, windows, delta, [DIAGONAL] * unsafe
    )


def check_tolerance(delta: Delta, scores: str) -> None:
    """Refuse a tolerance that makes no sense in a head."""
    check_delta(delta, scores, _HEAD_SIZE)


def plan_windows(
    data: mne.Evoked | mne.BaseEpochs, n_sources: int, span: Span
) -> Windows:
    """Cut the span into windows, unless there would be too many."""
    windows = make_windows(data.times, data.info["sfreq"], *span)
    limits.check_windows(len(windows.samples), n_sources)
    return windows
