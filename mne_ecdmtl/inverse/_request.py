"""One response, checked and whitened once, with what is asked of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import mne
import numpy as np

from .._inference.adaptive import ensemble as adaptive
from .._inference.adaptive.location import Tolerance
from .._inference.design import Design
from .._inference.nodewise import ensemble as nodewise
from .._inference.noise.inputs import Response
from .._inference.settings import (
    EnsembleSettings,
    as_adjacency,
    as_generator,
    check_delta,
    check_head_error,
    check_n_jobs,
    check_rank,
    check_sources,
    check_windows,
)
from .._prepare.agreement import Leeway
from .._prepare.arguments import covariance_kind
from .._prepare.cerebellum import missing_cerebellum
from .._prepare.channels import channel_types
from .._prepare.cortex import is_on_template, is_template
from .._prepare.heads import gain_scale_error, usual_head_error
from .._prepare.layout import head_layout
from .._prepare.movement import at_forward_position, find_movement
from .._prepare.offsets import SUBTRACTED, without_offset
from .._prepare.orientation import loose_gain, looseness, source_gain
from .._prepare.outside import some_dipoles
from .._prepare.recording import Recording
from .._prepare.response import (
    blank_averages,
    check_noise,
    has_trials,
    make_response,
    project_trials,
)
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.trials import name_grand_average
from .._prepare.windows import Span, Windows, make_windows
from .._types import Adjacency, Array, Delta, HeadError, Loose, Picks, Rank, Seed

# The least tolerance, in metres and in head errors: with a helmet of MEG sensors, and
# with any other array, whose own doubt about a place leaves less for the head's.
_HELMET_DELTA, _OTHER_DELTA = (0.025, 3.75), (0.03, 5.0)
_HELMET_CHANNELS = 60
_HEAD_SIZE = 0.25
# The same for nodewise scores, on any array. The first is the paper's.
_NODEWISE_DELTA = 0.04, 6.25


class Precision(NamedTuple):
    """The user's ``delta`` and ``head_error``, either of which may be automatic."""

    delta: Delta = "auto"
    head_error: HeadError = "auto"

    def check(self, scores: str) -> None:
        """Refuse what makes no sense in a head."""
        check_delta(self.delta, scores, _HEAD_SIZE)
        check_head_error(self.head_error, scores)

    def leeway(self, sensors: Sensors, template: bool) -> Leeway:
        """Return the head's error in metres, with the kind of head."""
        if isinstance(self.head_error, str):
            return Leeway(usual_head_error(template, sensors.fitted_array), template)
        return Leeway(self.head_error, template)

    def tolerance(
        self, sensors: Sensors, types: Array, resolution: float, sources: Sources
    ) -> Tolerance:
        """Return the lengths in metres; automatic ones never depend on the data."""
        delta, head_error = self.delta, self.leeway(sensors, is_template(sources))[0]
        if isinstance(delta, str):
            helmet = np.count_nonzero(types != "eeg") >= _HELMET_CHANNELS
            least, in_errors = _HELMET_DELTA if helmet else _OTHER_DELTA
            delta = round(max(least, in_errors * head_error, resolution), 3)
        return Tolerance(float(delta), float(head_error))


@dataclass(frozen=True, eq=False)
class Request:
    """A response that is ready for the statistics."""

    recording: Recording
    sensors: Sensors
    response: Response
    span: Span
    windows: Windows
    precision: Precision
    problems: list[str]
    moment: float  # the usual size of a dipole that gives the data

    def tolerance(self, resolution: float, sources: Sources) -> Tolerance:
        """Return the lengths in metres."""
        return self.precision.tolerance(self.sensors, self._types, resolution, sources)

    def nodewise_tolerance(self, resolution: float, sources: Sources) -> Tolerance:
        """Return the same for the published procedure, which lets the user set none."""
        least, in_errors = _NODEWISE_DELTA
        head_error = usual_head_error(is_template(sources), self.sensors.fitted_array)
        delta = round(max(least, in_errors * head_error, resolution), 3)
        return Tolerance(delta, head_error)

    def scale_error(self, tolerance: Tolerance) -> float:
        """Return how far off the whole gain may be, as a share of it."""
        return gain_scale_error(
            bool(np.all(self._types == "eeg")), tolerance.head_error
        )

    def with_noise(self, basis: Array) -> Response:
        """Return the response with its channels, and its trials on ``basis``."""
        rows = self.sensors.rows(self.recording.evoked.info)
        whitener = self.sensors.whitener
        return self.response._replace(
            channels=self.sensors.channels(self._types),
            trials=project_trials(self.recording, rows, basis @ whitener),
            blanks=blank_averages(self.recording, rows, whitener),
            movement=find_movement(self.recording, self.sensors),
        )

    @property
    def _types(self) -> Array:
        return channel_types(self.recording.evoked.info, self.sensors.names)


class HeadFacts(NamedTuple):
    """What the checks of a response need of the head."""

    n_sources: int
    template: bool
    fields: Callable[[], Array]  # whitened ones of a few sources, (n, n_rows)


def first_request(
    recording: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    channels: tuple[Picks, Rank],
    span: Span,
    precision: Precision,
    scores: str,
) -> Request:
    """Check and whiten a response for which no operator is made yet."""
    info = recording.without_flat_channels()
    sensors = Sensors.from_inputs(info, forward, noise_cov, *channels)
    kind = {"scores": scores, "covariance": covariance_kind(noise_cov)}

    def fields() -> Array:
        gain = np.nan_to_num(
            some_dipoles(forward, sensors.names)[1], posinf=0, neginf=0
        )
        return np.asarray(sensors.whitener @ gain.reshape(len(gain), -1)).T

    head = HeadFacts(forward["nsource"], is_on_template(forward), fields)
    return make_request(recording, sensors, head, span, precision, kind)


def make_request(
    recording: Recording,
    sensors: Sensors,
    head: HeadFacts,
    span: Span,
    precision: Precision,
    settings: Mapping[str, Any],
) -> Request:
    """Check a response against an operator's sensors and settings, and whiten it."""
    precision.check(settings["scores"])
    covariance = settings["covariance"]
    if settings["scores"] == "nodewise":
        _check_for_nodewise(recording, covariance)
    windows = plan_windows(recording.evoked, head.n_sources, span)
    sensors.check_conditions(recording)
    given = at_forward_position(recording, sensors)
    data = sensors.whitener @ sensors.data(given.evoked)
    leeway = precision.leeway(sensors, head.template)
    moment = sensors.check_agreement(given.without_artefacts(), leeway)
    problems = sensors.problems + name_grand_average(given.evoked)
    if (recording := without_offset(given, data, head.fields)) is not given:
        data = sensors.whitener @ sensors.data(recording.evoked)
        problems.append(SUBTRACTED)
    response = make_response(recording, data, windows.samples, covariance)
    check_noise(recording, response, covariance)
    asked = span, windows, precision
    return Request(recording, sensors, response, *asked, problems, moment)


def _check_for_nodewise(recording: Recording, covariance: str) -> None:
    if recording.regression:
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


def plan_windows(
    data: mne.Evoked | mne.BaseEpochs, n_sources: int, span: Span
) -> Windows:
    """Cut the span into windows, unless there would be too many."""
    windows = make_windows(data.times, data.info["sfreq"], *span)
    check_windows(len(windows.samples), n_sources)
    return windows


def prepare_operator(
    sensors: Sensors,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    rank: Rank,
    loose: Loose,
    adjacency: Adjacency,
    settings: EnsembleSettings,
    rng: Seed,
    jobs: tuple[int | None, bool],
) -> dict[str, Any]:
    """Cluster the sources, and return the arguments of an operator."""
    generator = as_generator(rng)
    check_n_jobs(jobs[0])
    covariance = covariance_kind(noise_cov)
    check_rank(len(sensors.whitener))
    check_sources(forward["nsource"], len(sensors.names))
    links = None if adjacency is None else as_adjacency(adjacency, forward["nsource"])
    published, shares = settings.scores == "nodewise", looseness(forward, loose)
    make_gain = source_gain if published else loose_gain
    gain = make_gain(forward, sensors.names, sensors.whitener, loose)
    sources = Sources.from_forward(forward, links)
    design = Design.from_gain(gain.blocks, sources.graph, sensors.group_starts)

    ensemble: adaptive.Ensemble | nodewise.NodewiseEnsemble
    if published:
        ensemble = nodewise.make_ensemble(design, settings, generator, *jobs)
        delta, penalty = _cluster_resolution(sources, ensemble), ensemble.score_penalty
    else:
        outside = missing_cerebellum(
            forward, sensors.names, sensors.whitener, sources, gain
        )
        layout = head_layout(sources, gain.directions, outside, shares < 1)
        ensemble = adaptive.make_ensemble(design, layout, settings, generator, *jobs)
        delta, penalty = ensemble.resolution, None
    n_clusters = int(ensemble.labels[0].max()) + 1
    used = vars(settings) | {
        "n_clusters": n_clusters,
        "n_bootstraps": len(ensemble.labels),
        "score_penalty": penalty,
        "rank": rank,
        "loose": loose,
        "rng": int(rng) if isinstance(rng, Integral) else None,
        "vector": bool(shares.any()),
        "covariance": covariance,
    }
    return {
        "sensors": sensors,
        "sources": sources,
        "directions": gain.directions,
        "ensemble": ensemble,
        "delta": delta,
        "settings": used,
    }


def describe_operator(
    sensors: Sensors, ensemble: adaptive.Ensemble | nodewise.NodewiseEnsemble
) -> dict[str, Any]:
    """Return the diagnostics that need no data."""
    return {
        "rank": ensemble.design.n_rows,
        "channels": list(sensors.names),
        "dropped_channels": list(sensors.dropped),
        "cluster_sizes": np.bincount(ensemble.labels[0]),
        "summed_models": isinstance(ensemble, adaptive.Ensemble),
    }


def _cluster_resolution(sources: Sources, ensemble: nodewise.NodewiseEnsemble) -> float:
    """Take twice the clusters' mean diameter, as the paper advises."""
    diameters = [
        sources.cluster_diameters(ensemble.design.has_gain, labels)
        for labels in ensemble.labels[:3]
    ]
    return 2 * float(np.mean(diameters))
