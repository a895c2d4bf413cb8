"""The public call for a change of band power, and the parts of its result."""

import warnings
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, Unpack, overload

import mne
import numpy as np

from .._docs import fill_doc
from .._inference import constants
from .._inference.adaptive.ensemble import Ensemble
from .._inference.noise.movement import separation
from .._inference.noise.whitening import lost_directions
from .._inference.parallel import one_blas_thread
from .._inference.power.band import Passband
from .._inference.power.generators import Generator
from .._inference.power.procedure import Oscillations, PowerOutcome, infer_power
from .._inference.power.segments import Segments
from .._inference.settings import EnsembleSettings, check_windows
from .._inference.validity import (
    check_few_trials,
    name_cancelled,
    name_others,
)
from .._prepare.arguments import obeys_verbose, shows_progress
from .._prepare.channels import channel_types
from .._prepare.cortex import is_on_template
from .._prepare.labels import NamedRows, labels_of_forward
from .._prepare.movement import sensor_changes
from .._prepare.oscillations import (
    as_passband,
    as_trials,
    check_band_is_left,
    name_conditions,
    plan_spans,
    without_bad_trials,
)
from .._prepare.recording import Recording
from .._prepare.response import blank_averages, project_trials
from .._prepare.sensors import Sensors
from .._prepare.windows import Span, Windows
from .._types import (
    Array,
    Contrast,
    Delta,
    DesignTable,
    HeadError,
    Interval,
    Labels,
    Picks,
    PowerOptions,
    Rank,
    Seed,
    Verbose,
)
from ..result._maps import Estimate, keep_moments
from ..result._power import ECDMTLPowerResult, PowerFocusEstimate
from ._request import Precision, describe_operator, prepare_operator

_DECIBELS = 10 / np.log(10)


@overload
def apply_ecdmtl_power(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    return_result: Literal[False] = False,
    **options: Unpack[PowerOptions],
) -> Estimate: ...


@overload
def apply_ecdmtl_power(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    return_result: Literal[True],
    **options: Unpack[PowerOptions],
) -> tuple[Estimate, ECDMTLPowerResult]: ...


@obeys_verbose
@fill_doc
def apply_ecdmtl_power(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    fmin: float,
    fmax: float,
    baseline: Interval = None,
    contrast: Contrast = None,
    design: DesignTable = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    delta: Delta = "auto",
    head_error: HeadError = "auto",
    labels: Labels = None,
    picks: Picks = None,
    rank: Rank = None,
    rng: Seed = 0,
    return_result: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | tuple[Estimate, ECDMTLPowerResult]:
    """Map where the power in a band changes, up or down, as corrected p-values.

    The power need not be locked to the event. It is compared between conditions, along
    a design's column, or with a baseline span of the same trials.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials, at least nine. Do not filter them to the band: what lies above it
        tells the muscles from the cortex.
    {forward}
    fmin, fmax : float
        The band, in Hz. A window and the baseline must each last at least
        ``2 / (fmax - fmin)`` seconds, and a cycle of ``fmin``.
    baseline : tuple | None
        The span that each trial's power is compared with, in seconds, such as
        ``(-1.5, 0)``. None for either limit is that end of the epochs. With a
        ``contrast`` too, the conditions' changes from their baselines are compared.
    contrast : dict | None
        A weight for each condition's log power, such as ``{"closed": 1, "open": -1}``.
        With no ``baseline`` they must add up to 0. None takes all trials.
    {design}
    tmin, tmax : float | None
        The span to test, in seconds; by default all of the epochs beside the baseline.
    {window, step, delta, head_error, labels, picks, rank, rng, return_result, n_jobs}
    {verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A p-value for each source and window, corrected over both. A small one says
        that the power of a source within ``result.delta`` of this one changes.
    result : mne_ecdmtl.result.ECDMTLPowerResult
        Only if ``return_result`` is true. Its foci have each ``change``, in dB.
    """
    jobs = n_jobs, shows_progress()
    with one_blas_thread():
        # Everything about the data is checked before the clusterings are made.
        question = PowerQuestion.about(
            epochs,
            (fmin, fmax),
            Span(tmin, tmax, window, step),
            Precision(delta, head_error),
            baseline=baseline,
            contrast=contrast,
            design=design,
        )
        recording = question.recording
        info = recording.without_flat_channels()
        sensors = Sensors.from_inputs(info, forward, None, picks, rank)
        sensors.data(recording.evoked)
        leeway = question.precision.leeway(sensors, is_on_template(forward))
        sensors.check_agreement(recording.without_artefacts(), leeway)
        check_windows(len(question.windows.samples), forward["nsource"])
        named = labels_of_forward(labels, forward, "adaptive")
        operator = prepare_power(sensors, forward, rank, rng, jobs)
        result = question.answer(operator, named, jobs)
    for problem in result.diagnostics["warnings"]:
        # MNE's own warn is silent at log level ERROR.
        warnings.warn(problem, RuntimeWarning, stacklevel=3)
    return (result.pvalues, result) if return_result else result.pvalues


def prepare_power(
    sensors: Sensors,
    forward: mne.Forward,
    rank: Rank,
    rng: Seed,
    jobs: tuple[int | None, bool],
) -> dict[str, Any]:
    """Cluster the sources as the default does, and return an operator's arguments."""
    settings = EnsembleSettings("auto", "auto", 0.1, "adaptive", "auto", "auto")
    return prepare_operator(
        sensors, forward, None, rank, "auto", None, settings, rng, jobs
    )


@dataclass(frozen=True, eq=False)
class PowerQuestion:
    """Trials, with all that is asked of their power."""

    recording: Recording
    conditions: dict[str, Array]  # masks over the epochs
    band: Passband
    span: Span
    windows: Windows
    baseline: slice | None
    precision: Precision

    @classmethod
    def about(
        cls,
        epochs: mne.BaseEpochs,
        band: tuple[float, float],
        span: Span,
        precision: Precision,
        *,
        baseline: Interval = None,
        contrast: Contrast = None,
        design: DesignTable = None,
    ) -> "PowerQuestion":
        """Check all that needs no forward."""
        precision.check("adaptive")
        epochs, recording = as_trials(epochs, contrast, design, baseline)
        passband = as_passband(*band, epochs.info, recording.samples)
        windows, reference = plan_spans(epochs.times, passband, span, baseline)
        tested = [*windows.samples, *filter(None, [reference])]
        recording = without_bad_trials(recording, passband, tested)
        check_band_is_left(recording, passband, tested)
        conditions = name_conditions(epochs, contrast, recording.regression)
        return cls(recording, conditions, passband, span, windows, reference, precision)

    def answer(
        self, operator: dict[str, Any], labels: NamedRows, jobs: tuple[int | None, bool]
    ) -> ECDMTLPowerResult:
        """Run the statistics, with the arguments of an operator."""
        sensors, ensemble = operator["sensors"], operator["ensemble"]
        evoked, trials, used, model, regression, *_ = self.recording
        assert trials is not None and used is not None and model is not None
        types = channel_types(evoked.info, sensors.names)
        tolerance = self.precision.tolerance(
            sensors, types, operator["delta"], operator["sources"]
        )
        data = self._project(sensors, types, ensemble)
        has_gain = ensemble.design.has_gain
        outcome = infer_power(ensemble, data, tolerance, labels.among(has_gain), jobs)
        maps, windows, of_labels = outcome
        foci = []
        for index, (own, samples) in enumerate(zip(windows, data.windows, strict=True)):
            segments = data.segments(samples)
            foci += [
                self._focus(each, operator, segments, index, log_p)
                for each, log_p in zip(own.generators, maps.found[index], strict=True)
                if log_p < 0
            ]
        log_p, weights = np.zeros((len(has_gain), len(windows))), np.zeros(len(trials))
        log_p[has_gain], weights[used] = maps.sources, model.weights
        vector, directions = operator["settings"]["vector"], operator["directions"]
        normals = None if vector else directions[:, -1]
        return ECDMTLPowerResult(
            sources=operator["sources"],
            log_p=log_p,
            windows=self.windows.limits,
            moments=keep_moments(data.windows, normals),
            first_time=float(evoked.times[data.windows[0].start]),
            sfreq=self.band.sfreq,
            comment=str(evoked.comment or ""),
            delta_along="line",
            **tolerance._asdict(),
            window_log_p=maps.windows,
            foci=foci,
            label_names=labels.names,
            label_log_p=of_labels,
            baseline=self.baseline and evoked.times[self.baseline][[0, -1]].tolist(),
            condition_names=list(self.conditions),
            condition_masks=np.array(list(self.conditions.values())),
            weights=weights,
            design=regression.columns if regression else {},
            diagnostics=self._diagnostics(outcome, operator),
        )

    def _diagnostics(
        self, outcome: PowerOutcome, operator: dict[str, Any]
    ) -> dict[str, Any]:
        (maps, windows, _), sensors = outcome, operator["sensors"]
        assert self.recording.model is not None
        eyes = np.array([each.test.eyes for each in windows])
        muscles = np.array(["muscles" in each.cancelled for each in windows])
        level, limits = np.log(constants.LEVEL), list(self.windows.limits)
        problems = sensors.problems + name_others(eyes, maps.outside <= level, limits)
        problems += name_cancelled([each.cancelled for each in windows], limits)
        if all(log_p > level for log_p in chain(*maps.found)):
            problems += check_few_trials(self.recording.model)
        options = {"window": self.span.window, "step": self.span.step}
        return describe_operator(sensors, operator["ensemble"]) | {
            "noise": "trials",
            "band": self.band[:2],
            "gain": _DECIBELS * np.array([each.gain for each in windows]),
            "eyes": eyes,
            "muscles": muscles,
            "warnings": problems,
            "settings": operator["settings"] | options,
        }

    def _project(
        self, sensors: Sensors, types: Array, ensemble: Ensemble
    ) -> Oscillations:
        evoked, basis = self.recording.evoked, ensemble.space.basis
        rows, whitener = sensors.rows(evoked.info), sensors.whitener
        trials = project_trials(self.recording, rows, basis @ whitener)
        assert trials is not None
        blanks = blank_averages(self.recording, rows, whitener)
        lost = lost_directions(whitener @ evoked.data[rows], blanks, basis)
        channels = sensors.channels(types).seen_through(basis)
        spans = self.windows.samples, self.baseline
        movement = None
        if size := separation(trials.model.weights):
            # An interpolated electrode loses its noise, which is a change of its own.
            changes = sensor_changes(evoked.info, sensors, size, size, False)
            movement = changes.between_rows(channels)
        return Oscillations(trials, channels, lost, self.band, *spans, movement)

    def _focus(
        self,
        source: Generator,
        operator: dict[str, Any],
        segments: Segments,
        window: int,
        log_p: float,
    ) -> PowerFocusEstimate:
        """Pass each trial through a source's filter, and fit the model to its power."""
        ensemble, location = operator["ensemble"], source.found.location
        rows, model = np.flatnonzero(ensemble.design.has_gain), segments.model
        samples, peak = self.windows.samples[window], location.peak
        axes = operator["directions"][rows[peak]]
        moment = axes.T @ source.orientation[: len(axes)] / ensemble.space.norms[peak]
        size = float(np.linalg.norm(moment))
        powers = segments.powers(size * source.weights)
        values = _DECIBELS * np.log(powers + 1e-300) @ segments.shares
        moment *= np.sqrt(abs(model.weights @ powers @ segments.shares)) / size
        frequencies, densities = segments.spectra(size * source.weights)
        spectra = self._by_condition(densities, segments.shares > 0)
        steady = np.ones(samples.stop - samples.start)
        return PowerFocusEstimate(
            window=window,
            log_p=log_p,
            first_time=self.recording.evoked.times[samples.start],
            peak=int(rows[peak]),
            radius=location.radius,
            sources=rows[location.region],
            weights=location.weights,
            moment=np.outer(moment, steady),
            goodness=source.parts.max() * steady,
            change=float(model.weights @ values),
            change_error=segments.standard_error(values),
            frequencies=frequencies,
            densities=np.array(list(spectra.values())),
            spectrum_names=list(spectra),
            **source.found.rivals(rows),
        )

    def _by_condition(self, densities: Array, in_window: Array) -> dict[str, Array]:
        """Average (n_trials, n_segments, n) over each condition, and its baseline."""
        spectra = {}
        for name, mask in self.conditions.items():
            if not mask[self.recording.used].any():
                continue
            own = densities[mask[self.recording.used]].mean(axis=0)
            spectra[name] = own[in_window].mean(axis=0)
            if self.baseline:
                spectra[f"{name}, baseline"] = own[~in_window].mean(axis=0)
        return spectra
