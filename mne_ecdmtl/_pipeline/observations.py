"""An average, trials or people, checked and whitened once, with their noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._inference.adaptive.location import Tolerance
from .._inference.gain import subsample
from .._inference.linear_model import Contrast
from .._inference.noise.inputs import Response
from .._inference.power.band import Passband
from .._inference.settings import Settings, check_rank, check_sources, check_windows
from .._prepare.agreement import Leeway
from .._prepare.arguments import covariance_kind
from .._prepare.channels import channel_types
from .._prepare.cortex import is_on_template, is_template
from .._prepare.heads import gain_scale_error, usual_head_error
from .._prepare.labels import labels_of_forward
from .._prepare.movement import at_forward_position, find_movement
from .._prepare.offsets import SUBTRACTED, without_offset
from .._prepare.oscillations import (
    as_passband,
    check_band_is_left,
    plan_spans,
    without_bad_trials,
)
from .._prepare.outside import some_dipoles
from .._prepare.recording import Conditions, Recording
from .._prepare.response import (
    as_trials,
    check_noise,
    has_trials,
    make_response,
    plus_minus_averages,
    project_parts,
)
from .._prepare.sensors import Sensors
from .._prepare.trials import name_grand_average
from .._prepare.windows import Windows, make_windows
from .._types import Array, Diagnostics
from .inverse import Inverse
from .question import Question
from .study.people import Study


@dataclass(frozen=True, eq=False)
class Observations:
    """What a search tests, whether it is of one person or of many."""

    windows: Windows
    comment: str
    tolerance: Tolerance  # the least that the sensors and the head allow
    diagnostics: Diagnostics
    # Gives the whitened response, with its trials or people in a basis of the inverse.
    # A group has no one response.
    response_in: Callable[[Array], Response] | None = None
    contrast: Contrast | None = None
    conditions: Conditions | None = None  # of one person
    scale_error: float = 0  # how far off the whole gain may be, as a share of it
    # Of one person.
    band: Passband | None = None
    nave: float | None = None
    moment: float = np.nan  # the usual size of a dipole that gives the data
    # Of a group or a population.
    study: Study | None = None
    # If a list of contrasts or of effects is tested, the further comparisons.
    further: Sequence["Observations"] = ()
    term: str = ""  # the name of its own comparison

    def response(self, basis: Array) -> Response:
        """Return the response, with all that can tell its noise."""
        assert self.response_in is not None
        return self.response_in(basis)

    def in_rows(self, courses: Array) -> Array:
        """Turn a source's courses in the measured responses into those of ``rows``."""
        if self.contrast:
            in_order = courses[np.argsort(self.contrast.order)]
            return np.asarray(in_order.reshape(-1, courses.shape[-1]), np.float32)
        assert self.conditions
        return np.asarray(self.conditions.means @ courses, np.float32)

    @property
    def rows(self) -> dict[str, list[Any]]:
        """The person or the trial, and the condition, of each response to measure."""
        if self.study:
            pairs = zip(self.study.people, self.study.evidence, strict=True)
            named = [(x.name, name) for x, own in pairs for name in own.condition_names]
            people, conditions = map(list, zip(*named, strict=True))
            return {"person": people, "condition": conditions}
        assert self.conditions
        if not self.contrast:
            return {"condition": self.conditions.names}
        trials = np.sort(self.contrast.order)
        names = self.conditions.of_epochs[trials].tolist()
        return {"trial": trials.tolist(), "condition": names}


def observe_through(
    recording: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    question: Question,
    settings: Settings,
) -> tuple[Observations, Sensors]:
    """Check all of a person's inputs, before any time is spent on an inverse."""
    recording, windows = cut_windows(recording, question, settings)
    info = recording.without_flat_channels()
    sensors = match_sensors(info, forward, noise_cov, settings)
    check_windows(len(windows.samples), forward["nsource"])

    def fields() -> Array:
        gain = some_dipoles(forward, sensors.names)[1]
        gain = np.nan_to_num(gain, posinf=0, neginf=0).reshape(len(gain), -1)
        return np.asarray(sensors.whitener @ gain).T

    head = is_on_template(forward), fields
    noise = sensors, covariance_kind(noise_cov)
    observations = _whiten(recording, windows, question, settings, *noise, *head)
    labels_of_forward(question.labels, forward, settings.scores)
    return observations, sensors


def observe(recording: Recording, inverse: Inverse, question: Question) -> Observations:
    """Check a recording against an inverse that is made already."""
    assert inverse.sensors and inverse.covariance and inverse.ensemble
    recording, windows = cut_windows(recording, question, inverse.settings)
    check_windows(len(windows.samples), len(inverse.directions))
    blocks = inverse.ensemble.gain.blocks

    def fields() -> Array:
        return np.vstack(list(blocks[subsample(len(blocks))]), dtype=float)

    head = is_template(inverse.sources), fields
    noise = inverse.sensors, inverse.covariance
    return _whiten(recording, windows, question, inverse.settings, *noise, *head)


def match_sensors(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    settings: Settings,
) -> Sensors:
    """Align the three inputs, unless their sizes do not suit the method."""
    picks, rank = settings.picks, settings.rank
    sensors = Sensors.from_inputs(info, forward, noise_cov, picks, rank)
    check_rank(len(sensors.whitener))
    check_sources(forward["nsource"], len(sensors.names))
    return sensors


def cut_windows(
    recording: Recording, question: Question, settings: Settings
) -> tuple[Recording, Windows]:
    """Check the question against a recording; for band power, drop bad trials."""
    question.check(settings)
    times, info = recording.evoked.times, recording.evoked.info
    if question.band is None:
        return recording, make_windows(times, info["sfreq"], *question.span)
    band = as_passband(*question.band, info, recording.samples)
    windows = plan_spans(times, band, question.span, question.baseline)
    spans = [*windows.samples, *filter(None, [windows.baseline])]
    recording = without_bad_trials(recording, band, spans)
    check_band_is_left(recording, band, spans)
    return recording._replace(band=band), windows


def _whiten(
    given: Recording,
    windows: Windows,
    question: Question,
    settings: Settings,
    sensors: Sensors,
    covariance: str,
    on_template: bool,
    fields: Callable[[], Array],
) -> Observations:
    """Compare a recording with the sensors; ``fields`` gives a few sources' own."""
    if settings.is_published:
        _check_for_nodewise(given, covariance)
    sensors.check_conditions(given)
    recording = at_forward_position(given, sensors)
    data = sensors.whitener @ sensors.data(recording.evoked)
    head_error = question.head_error
    if isinstance(head_error, str):
        head_error = usual_head_error(on_template, sensors.fitted_array)
    leeway = Leeway(float(head_error), on_template)
    moment = sensors.check_agreement(recording.without_artefacts(), leeway)
    problems = sensors.problems + name_grand_average(recording.evoked)
    # No offset reaches the power of a band.
    corrected = recording if recording.band else without_offset(recording, data, fields)
    if corrected is not recording:
        recording, data = corrected, sensors.whitener @ sensors.data(corrected.evoked)
        problems.append(SUBTRACTED)
    response = make_response(recording, data, windows.samples, covariance)
    if not question.of_population:
        check_noise(recording, response, covariance)
    evoked = recording.evoked
    types, picks = channel_types(evoked.info, sensors.names), sensors.picks(evoked.info)

    def response_in(basis: Array) -> Response:
        parts = project_parts(recording, picks, basis @ sensors.whitener)
        trials = as_trials(recording, parts)
        # In a population, only a steady drift over the trials does not average out.
        may_move = trials or not question.of_population
        return response._replace(
            channels=sensors.channels(types),
            trials=trials,
            plus_minus=plus_minus_averages(recording, picks, sensors.whitener),
            movement=find_movement(recording, sensors) if may_move else None,
            measured=parts,
        )

    return Observations(
        windows,
        str(evoked.comment or ""),
        question.least_tolerance(settings, types, leeway.head_error),
        Diagnostics(
            channels=list(sensors.names),
            dropped_channels=list(sensors.dropped),
            warnings=problems,
        ),
        response_in,
        recording.contrast,
        recording.conditions or Conditions.of_average(evoked),
        gain_scale_error(bool(np.all(types == "eeg")), leeway.head_error),
        recording.band,
        max(evoked.nave, 0),
        moment,
    )


def _check_for_nodewise(recording: Recording, covariance: str) -> None:
    if recording.contrast and recording.contrast.effect:
        raise ValueError(
            "Nodewise scores cannot test a design, since they give no source an effect "
            "size. Use scores='adaptive', or a contrast of conditions."
        )
    if covariance != "full" and not has_trials(recording):
        raise ValueError(
            "With an average, nodewise scores need a full noise_cov: its baseline "
            "alone tells the noise too poorly for them. Pass the epochs, or a "
            "covariance from mne.compute_covariance, or use scores='adaptive'."
        )
