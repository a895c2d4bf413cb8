"""The public calls for one person, and the operator that they make, apply or read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import mne
from mne.utils import logger

from ._docs import fill_doc
from ._inference.nodewise.ensemble import NodewiseEnsemble
from ._inference.parallel import one_blas_thread
from ._inference.settings import Settings, check_n_jobs, check_windows, from_keywords
from ._migrations import migrate
from ._pipeline.driver import analyse, analyse_person, find_labels, warn_of
from ._pipeline.inverse import Inverse, make_inverse
from ._pipeline.observations import match_sensors, observe
from ._pipeline.question import Question
from ._prepare.arguments import as_jobs, check_type, obeys_verbose
from ._prepare.oscillations import as_trials
from ._prepare.recording import Recording
from ._prepare.sources import Estimate
from ._prepare.trials import PersonData, as_recording, single_trials
from ._prepare.windows import make_windows
from ._storage import reading, write_state
from ._types import (
    Adjacency,
    Delta,
    DesignTable,
    HeadError,
    Interval,
    Labels,
    Loose,
    PathLike,
    Picks,
    Rank,
    Seed,
    Verbose,
    Weights,
)
from .result._kinds import read_result
from .result._result import ECDMTLResult


class ECDMTLOperator:
    """The whitener, clusterings and scores, to apply to many responses.

    Get one from :func:`make_ecdmtl` or :func:`read_ecdmtl`.
    """

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def __repr__(self) -> str:
        sources, settings = self._inverse.sources, self._inverse.settings
        assert self._inverse.sensors is not None
        rank, n_channels = self._inverse.sensors.whitener.shape
        return (
            f"<ECDMTLOperator | {n_channels} channels of rank {rank}, "
            f"{len(sources.positions)} {sources.kind} sources, {settings.n_bootstraps} "
            f"x {settings.n_clusters} clusters, {settings.scores} scores>"
        )

    @obeys_verbose
    @fill_doc
    def apply(
        self,
        evoked: PersonData,
        *,
        contrast: Weights = None,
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
        question, jobs = from_keywords(Question, locals()), as_jobs(n_jobs)
        inverse = self._with_options(noise_model, gamma_min)
        with one_blas_thread():
            recording = as_recording(evoked, contrast, design)
            observations = observe(recording, inverse, question)
        return warn_of(analyse(observations, inverse, question, jobs))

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
        options = dict(locals())
        del options["self"], options["epochs"], options["return_generator"]
        question = from_keywords(Question, options)
        check_n_jobs(n_jobs)
        find_labels(question, self._with_options(noise_model, gamma_min))
        results = (self.apply(x, **options) for x in self._checked(epochs, question))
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
        write_state(fname, "operator", self._inverse.state(), overwrite)

    def _with_options(self, noise_model: str, gamma_min: float) -> Inverse:
        given = self._inverse.settings
        settings = replace(given, noise_model=noise_model, gamma_min=gamma_min)
        return replace(self._inverse, settings=settings)

    def _checked(self, epochs: Any, question: Question) -> Iterable[mne.Evoked]:
        """Check all responses before the first is computed."""
        inverse = self._inverse
        question.check(inverse.settings)
        if isinstance(epochs, mne.BaseEpochs):
            assert inverse.sensors is not None
            inverse.sensors.check_info(epochs.info)
            windows = make_windows(epochs.times, epochs.info["sfreq"], *question.span)
            check_windows(len(windows.samples), len(inverse.directions))
            return single_trials(epochs)
        if not isinstance(epochs, list | tuple):
            raise TypeError(
                "epochs must be an mne.Epochs or a list of mne.Evoked, got "
                f"{type(epochs).__name__}. For one evoked response, use apply."
            )
        for evoked in epochs:
            check_type("each item of epochs", evoked, mne.Evoked)
            observe(Recording(evoked), inverse, question)
        return epochs


@obeys_verbose
@fill_doc
def apply_ecdmtl(
    evoked: PersonData,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    contrast: Weights = None,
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
    question = from_keywords(Question, locals())
    settings, jobs = from_keywords(Settings, locals()), as_jobs(n_jobs)
    recording = as_recording(evoked, contrast, design)
    result = analyse_person(recording, forward, noise_cov, question, settings, jobs)
    warn_of(result)
    return (result.pvalues, result) if return_result else result.pvalues


@obeys_verbose
@fill_doc
def apply_ecdmtl_power(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    *,
    fmin: float,
    fmax: float,
    baseline: Interval = None,
    contrast: Weights = None,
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
) -> Estimate | tuple[Estimate, ECDMTLResult]:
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
        Only if ``return_result`` is true. Its sources each have a ``change``, in dB.
    """
    question = from_keywords(Question, locals() | {"band": (fmin, fmax)})
    settings, jobs = from_keywords(Settings, locals()), as_jobs(n_jobs)
    recording = as_trials(epochs, contrast, design, baseline)
    result = analyse_person(recording, forward, None, question, settings, jobs)
    warn_of(result)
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
    settings, jobs = from_keywords(Settings, locals()), as_jobs(n_jobs)
    with one_blas_thread():
        sensors = match_sensors(info, forward, noise_cov, settings)
        inverse = make_inverse(sensors, forward, noise_cov, settings, jobs)
    # Without a full covariance, the scores must wait for each response's trials.
    if isinstance(inverse.ensemble, NodewiseEnsemble) and inverse.covariance == "full":
        inverse = replace(inverse, ensemble=inverse.ensemble.with_scores(jobs))
    operator = ECDMTLOperator(inverse)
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
    with reading(fname) as (version, kind, saved), one_blas_thread():
        state = migrate(version, kind, saved)
        if kind == "operator":
            return ECDMTLOperator(Inverse.from_state(state))
        return read_result(state)
