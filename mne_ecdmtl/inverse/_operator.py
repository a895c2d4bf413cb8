"""The public calls for one person, and the operator that they make, apply or read."""

import copy
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, Unpack, overload

import mne
import numpy as np
from mne.utils import logger

from .._docs import fill_doc
from .._inference.adaptive import ensemble as adaptive
from .._inference.design import Design, Outside
from .._inference.design import subsample as some_sources
from .._inference.nodewise import ensemble as nodewise
from .._inference.nodewise.ensemble import Clustering
from .._inference.options import InferenceSettings
from .._inference.parallel import one_blas_thread
from .._inference.settings import EnsembleSettings, check_n_jobs
from .._prepare.arguments import check_type, obeys_verbose, shows_progress
from .._prepare.cortex import is_template
from .._prepare.labels import (
    NamedRows,
    Places,
    as_labels,
    labels_of_forward,
    locate_labels,
)
from .._prepare.layout import head_layout
from .._prepare.recording import Recording
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.trials import PersonData, as_recording, single_trials
from .._prepare.windows import Span
from .._storage import reading, write_state
from .._types import (
    Adjacency,
    ApplyOptions,
    Array,
    Contrast,
    Delta,
    DesignTable,
    HeadError,
    Labels,
    Loose,
    Options,
    PathLike,
    Picks,
    Rank,
    Seed,
    Verbose,
)
from ..result._design import ECDMTLDesignResult, ECDMTLPopulationResult
from ..result._maps import Estimate
from ..result._power import ECDMTLPowerResult
from ..result._result import ECDMTLGroupResult, ECDMTLResult
from ._analysis import Dipoles, Signal, analyse_adaptive
from ._published import analyse_nodewise
from ._request import (
    HeadFacts,
    Precision,
    Request,
    describe_operator,
    first_request,
    make_request,
    plan_windows,
    prepare_operator,
)


def operator_state(
    sensors: Sensors,
    sources: Sources,
    directions: Array,
    ensemble: adaptive.Ensemble | nodewise.NodewiseEnsemble,
    delta: float,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """Keep what is slow to compute or random; the rest is rebuilt on reading."""
    scores = (
        ensemble.scores if isinstance(ensemble, nodewise.NodewiseEnsemble) else None
    )
    outside = (
        ensemble.space.outside if isinstance(ensemble, adaptive.Ensemble) else None
    )
    return {
        "sensors": vars(sensors),
        "sources": vars(sources),
        "directions": directions,
        "blocks": ensemble.design.blocks,
        "scales": ensemble.design.scales,
        "audible": ensemble.design.has_gain,
        "labels": np.array(ensemble.labels),
        "nodewise_scores": scores,
        "outside": outside and outside._asdict(),
        "delta": delta,
        "settings": settings,
    }


def operator_arguments(state: dict[str, Any]) -> dict[str, Any]:
    """Rebuild an operator's parts; one of format 1 gets today's default scores."""
    sensors, sources = Sensors(**state["sensors"]), Sources(**state["sources"])
    has_gain, directions, labels = (
        state["audible"],
        state["directions"],
        state["labels"],
    )
    of_format_1 = {"vector": directions.shape[1] > 1, "covariance": "full"}
    settings, delta = of_format_1 | state["settings"], state["delta"]
    graph, solver = sources.graph[has_gain][:, has_gain], settings["solver"]
    design = Design(
        state["blocks"], state["scales"], has_gain, graph, sensors.group_starts
    )
    ensemble: adaptive.Ensemble | nodewise.NodewiseEnsemble
    if settings["scores"] == "adaptive":
        # Formats 1 and 2 have no sources outside the map.
        outside = Outside(**state["outside"]) if state.get("outside") else None
        layout = head_layout(sources, directions, outside)
        with one_blas_thread():
            ensemble = adaptive.Ensemble.from_labels(
                design, layout, list(labels), solver
            )
        delta = ensemble.resolution
    else:
        clusterings = [Clustering.from_labels(design, each) for each in labels]
        ensemble = nodewise.NodewiseEnsemble(
            design,
            clusterings,
            settings["score_penalty"],
            solver,
            state["nodewise_scores"],
        )
    return {
        "sensors": sensors,
        "sources": sources,
        "directions": directions,
        "ensemble": ensemble,
        "delta": delta,
        "settings": settings,
    }


_RESULTS = (
    ECDMTLResult,
    ECDMTLGroupResult,
    ECDMTLDesignResult,
    ECDMTLPopulationResult,
    ECDMTLPowerResult,
)


class ECDMTLOperator:
    """The whitener, clusterings and scores, to apply to many responses.

    Get one from :func:`make_ecdmtl` or :func:`read_ecdmtl`.
    """

    def __init__(
        self,
        *,
        sensors: Sensors,
        sources: Sources,
        directions: Array,
        ensemble: adaptive.Ensemble | nodewise.NodewiseEnsemble,
        delta: float,
        settings: dict[str, Any],
    ) -> None:
        self._sensors, self._sources, self._directions = sensors, sources, directions
        self._ensemble, self._delta = ensemble, delta
        self._settings = copy.deepcopy(settings)

    def __repr__(self) -> str:
        ensemble = self._ensemble
        return (
            f"<ECDMTLOperator | {len(self._sensors.names)} channels of rank "
            f"{ensemble.design.n_rows}, {len(self._directions)} {self._sources.kind} "
            f"sources, {len(ensemble.labels)} x {self._settings['n_clusters']} "
            f"clusters, {self._settings['scores']} scores>"
        )

    @obeys_verbose
    @fill_doc
    def apply(
        self,
        evoked: PersonData,
        *,
        contrast: Contrast = None,
        design: DesignTable = None,
        tmin: float | None = None,
        tmax: float | None = None,
        window: float | None = 0.05,
        step: float | None = None,
        delta: Delta = "auto",
        head_error: HeadError = "auto",
        labels: Labels = None,
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> ECDMTLResult:
        """Test every source in every window of a response.

        It must have the channels and projectors that the operator was made for.

        Parameters
        ----------
        {evoked, contrast, design, tmin, window, step, delta, head_error, labels}
        {noise_model, gamma_min, n_jobs, verbose}

        Returns
        -------
        result : ECDMTLResult
            The p-values, with tracks, foci and diagnostics.
        """
        settings = self._inference_settings(noise_model, gamma_min)
        check_n_jobs(n_jobs)
        span = Span(tmin, tmax, window, step)
        with one_blas_thread():
            recording = as_recording(evoked, contrast, design)
            request = self._request(recording, span, Precision(delta, head_error))
            return self._answer(request, self._locate(labels), settings, n_jobs)

    @overload
    def apply_epochs(
        self,
        epochs: mne.BaseEpochs | Sequence[mne.Evoked],
        *,
        return_generator: Literal[False] = False,
        **options: Unpack[ApplyOptions],
    ) -> list[ECDMTLResult]: ...

    @overload
    def apply_epochs(
        self,
        epochs: mne.BaseEpochs | Sequence[mne.Evoked],
        *,
        return_generator: Literal[True],
        **options: Unpack[ApplyOptions],
    ) -> Iterator[ECDMTLResult]: ...

    @fill_doc
    def apply_epochs(
        self,
        epochs: mne.BaseEpochs | Sequence[mne.Evoked],
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        window: float | None = 0.05,
        step: float | None = None,
        delta: Delta = "auto",
        head_error: HeadError = "auto",
        labels: Labels = None,
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        return_generator: bool = False,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> list[ECDMTLResult] | Iterator[ECDMTLResult]:
        """Test each epoch, or each of several evoked responses, on its own.

        P-values are not corrected across the responses.

        Parameters
        ----------
        epochs : mne.Epochs | list of mne.Evoked
            The responses.
        {tmin, window, step, delta, head_error, labels, noise_model, gamma_min}
        return_generator : bool
            Whether to compute each result only when it is asked for.
        {n_jobs, verbose}

        Returns
        -------
        results : list of ECDMTLResult | generator of ECDMTLResult
            One for each response, in order.
        """
        check_n_jobs(n_jobs)
        span, precision = Span(tmin, tmax, window, step), Precision(delta, head_error)
        options = span._asdict() | precision._asdict()
        options |= vars(self._inference_settings(noise_model, gamma_min))
        self._locate(labels)
        results = (
            self.apply(evoked, **options, labels=labels, n_jobs=n_jobs, verbose=verbose)
            for evoked in self._checked_responses(epochs, span, precision)
        )
        return results if return_generator else list(results)

    @fill_doc
    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Save the operator, for :func:`read_ecdmtl`.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ``*-ecdmtl.h5``.
        {overwrite}
        """
        arguments = {name[1:]: value for name, value in vars(self).items()}
        write_state(fname, "operator", operator_state(**arguments), overwrite)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "ECDMTLOperator":
        return cls(**operator_arguments(state))

    def _inference_settings(
        self, noise_model: str, gamma_min: float
    ) -> InferenceSettings:
        scores = self._settings["scores"]
        settings = InferenceSettings.for_scores(scores, noise_model, gamma_min)
        settings.check_count(len(self._ensemble.labels))
        return settings

    def _request(
        self, recording: Recording, span: Span, precision: Precision
    ) -> Request:
        def fields() -> Array:
            blocks = self._ensemble.design.blocks
            return np.vstack(list(blocks[some_sources(len(blocks))]), dtype=float)

        head = HeadFacts(len(self._directions), is_template(self._sources), fields)
        sensors, settings = self._sensors, self._settings
        return make_request(recording, sensors, head, span, precision, settings)

    def _locate(self, labels: Labels) -> NamedRows:
        sources, listed = self._sources, as_labels(labels, self._settings["scores"])
        space = Places(sources.subject, sources.space_names, sources.vertices)
        return locate_labels(listed, space)

    def _answer(
        self,
        request: Request,
        labels: NamedRows,
        settings: InferenceSettings,
        n_jobs: int | None,
    ) -> ECDMTLResult:
        """Run the statistics on data that are checked and whitened."""
        evoked, windows = request.recording.evoked, request.windows
        ensemble, jobs = self._ensemble, (n_jobs, shows_progress())
        regression = request.recording.regression
        if isinstance(ensemble, nodewise.NodewiseEnsemble):
            tolerance = request.nodewise_tolerance(self._delta, self._sources)
            parts = analyse_nodewise(
                ensemble, self._directions, request, tolerance, settings, jobs
            )
        else:
            tolerance = request.tolerance(self._delta, self._sources)
            signal = Signal(
                request.with_noise(ensemble.space.basis),
                evoked.times,
                evoked.info["sfreq"],
                evoked.nave,
                request.scale_error(tolerance),
                regression,
            )
            frame = self._settings["vector"], self._sources.mri_to_head
            dipoles = Dipoles(self._directions, *frame)
            parts = analyse_adaptive(ensemble, dipoles, signal, tolerance, labels, jobs)
        problems = request.problems + parts.problems
        for problem in problems:
            # MNE's own warn is silent at log level ERROR.
            warnings.warn(problem, RuntimeWarning, stacklevel=4)
        options = {"window": request.span.window, "step": request.span.step}
        return (ECDMTLResult if regression is None else ECDMTLDesignResult)(
            **parts.arguments,
            sources=self._sources,
            windows=windows.limits,
            first_time=float(evoked.times[windows.samples[0].start]),
            sfreq=float(evoked.info["sfreq"]),
            comment=str(evoked.comment or ""),
            diagnostics={
                **describe_operator(self._sensors, ensemble),
                **parts.diagnostics,
                "warnings": problems,
                "settings": copy.deepcopy(self._settings) | options | vars(settings),
            },
        )

    def _checked_responses(
        self, epochs: Any, span: Span, precision: Precision
    ) -> Iterable[mne.Evoked]:
        """Check all responses before the first is computed."""
        precision.check(self._settings["scores"])
        if isinstance(epochs, mne.BaseEpochs):
            self._sensors.check_info(epochs.info)
            plan_windows(epochs, len(self._directions), span)
            return single_trials(epochs)
        if not isinstance(epochs, list | tuple):
            raise TypeError(
                "epochs must be an mne.Epochs or a list of mne.Evoked, got "
                f"{type(epochs).__name__}. For one evoked response, use apply."
            )
        for evoked in epochs:
            check_type("each item of epochs", evoked, mne.Evoked)
            self._request(Recording(evoked), span, precision)
        return epochs


@overload
def apply_ecdmtl(
    evoked: PersonData,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    design: DesignTable = None,
    return_result: Literal[False] = False,
    **options: Unpack[Options],
) -> Estimate: ...


@overload
def apply_ecdmtl(
    evoked: PersonData,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    design: DesignTable = None,
    return_result: Literal[True],
    **options: Unpack[Options],
) -> tuple[Estimate, ECDMTLResult]: ...


@obeys_verbose
@fill_doc
def apply_ecdmtl(
    evoked: PersonData,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    contrast: Contrast = None,
    design: DesignTable = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    delta: Delta = "auto",
    head_error: HeadError = "auto",
    labels: Labels = None,
    picks: Picks = None,
    rank: Rank = None,
    loose: Loose = "auto",
    adjacency: Adjacency = None,
    n_clusters: int | str | None = "auto",
    n_bootstraps: int | str = "auto",
    subsample: float = 0.1,
    scores: str = "adaptive",
    score_penalty: float | str = "auto",
    solver: str = "auto",
    noise_model: str = "auto",
    gamma_min: float = 0.25,
    rng: Seed = 0,
    return_result: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | tuple[Estimate, ECDMTLResult]:
    """Map where and when an evoked response has sources, as corrected p-values.

    This is :func:`make_ecdmtl` followed by :meth:`ECDMTLOperator.apply`.

    Parameters
    ----------
    {evoked, forward, noise_cov, contrast, design, tmin, window, step, delta}
    {head_error, labels, picks, rank, loose, adjacency, n_clusters, n_bootstraps}
    {subsample, scores, score_penalty, solver, noise_model, gamma_min, rng}
    {return_result, n_jobs, verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A p-value for each source and window, corrected over both. A small one says
        that a source is active within ``result.delta`` of this one.
    result : ECDMTLResult
        Only if ``return_result`` is true. With a ``design`` it is an
        :class:`~mne_ecdmtl.result.ECDMTLDesignResult`.

    Notes
    -----
    ``scores="nodewise"`` is the procedure of Chevalier, Gramfort, Salmon and Thirion,
    "Statistical control for spatio-temporal MEG/EEG source imaging with desparsified
    multi-task Lasso", NeurIPS 2020. The default is another test, which their proofs
    do not cover. ``result.method`` names the one that was used.
    """
    settings = EnsembleSettings(
        n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
    )
    options = InferenceSettings.for_scores(scores, noise_model, gamma_min)
    span, jobs = Span(tmin, tmax, window, step), (n_jobs, shows_progress())
    with one_blas_thread():
        # Everything about the data is checked before the clusterings are made.
        recording = as_recording(evoked, contrast, design)
        request = first_request(
            recording,
            forward,
            noise_cov,
            (picks, rank),
            span,
            Precision(delta, head_error),
            scores,
        )
        sensors, named = request.sensors, labels_of_forward(labels, forward, scores)
        operator = ECDMTLOperator(
            **prepare_operator(
                sensors, forward, noise_cov, rank, loose, adjacency, settings, rng, jobs
            )
        )
        options.check_count(len(operator._ensemble.labels))
        result = operator._answer(request, named, options, n_jobs)
    return (result.pvalues, result) if return_result else result.pvalues


@obeys_verbose
@fill_doc
def make_ecdmtl(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    picks: Picks = None,
    rank: Rank = None,
    loose: Loose = "auto",
    adjacency: Adjacency = None,
    n_clusters: int | str | None = "auto",
    n_bootstraps: int | str = "auto",
    subsample: float = 0.1,
    scores: str = "adaptive",
    score_penalty: float | str = "auto",
    solver: str = "auto",
    rng: Seed = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ECDMTLOperator:
    """Do all the work that needs no data, once for many responses.

    Parameters
    ----------
    info : mne.Info
        The channels, bad channels and projectors of the responses to come.
    {forward, noise_cov, picks, rank, loose, adjacency, n_clusters, n_bootstraps}
    {subsample, scores, score_penalty, solver, rng, n_jobs, verbose}

    Returns
    -------
    operator : ECDMTLOperator
        The operator.
    """
    settings = EnsembleSettings(
        n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
    )
    jobs = n_jobs, shows_progress()
    with one_blas_thread():
        sensors = Sensors.from_inputs(info, forward, noise_cov, picks, rank)
        parts = prepare_operator(
            sensors, forward, noise_cov, rank, loose, adjacency, settings, rng, jobs
        )
        # Without a full covariance, the scores must wait for each response's trials.
        if scores == "nodewise" and parts["settings"]["covariance"] == "full":
            parts["ensemble"] = parts["ensemble"].with_scores(*jobs)
        operator = ECDMTLOperator(**parts)
    logger.info(f"Made {operator}")
    return operator


def read_ecdmtl(fname: PathLike) -> ECDMTLResult | ECDMTLOperator:
    """Read a saved result or operator.

    Parameters
    ----------
    fname : path-like
        A file from :meth:`ECDMTLResult.save` or :meth:`ECDMTLOperator.save`.

    Returns
    -------
    saved : ECDMTLResult | ECDMTLOperator
        Whichever the file holds. A result is of the class that it was saved from.
    """
    with reading(fname) as (kind, state):
        if kind == "operator":
            return ECDMTLOperator._from_state(state)
        return {each._file_kind: each for each in _RESULTS}[kind]._from_state(state)
