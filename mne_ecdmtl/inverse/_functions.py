"""From an evoked response to corrected p-values over its sources."""

from typing import Literal, Unpack, overload

import mne
from mne.utils import logger

from .._docs import fill_doc
from .._inference.parallel import one_blas_thread
from .._inference.settings import (
    EnsembleSettings,
    InferenceSettings,
)
from .._prepare.arguments import obeys_verbose, shows_progress
from .._prepare.labels import labels_of_forward
from .._prepare.sensors import Sensors
from .._prepare.trials import as_recording
from .._prepare.windows import Span
from .._storage import reading
from .._types import (
    Adjacency,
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
from ..result._result import ECDMTLGroupResult, ECDMTLResult
from ._operator import ECDMTLOperator
from ._request import Precision, first_request, prepare_operator

_RESULTS = ECDMTLResult, ECDMTLGroupResult, ECDMTLDesignResult, ECDMTLPopulationResult


@overload
def apply_ecdmtl(
    evoked: mne.Evoked | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    design: DesignTable = None,
    return_result: Literal[False] = False,
    **options: Unpack[Options],
) -> Estimate: ...


@overload
def apply_ecdmtl(
    evoked: mne.Evoked | mne.BaseEpochs,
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
    evoked: mne.Evoked | mne.BaseEpochs,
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
    ``scores="nodewise", noise_model="ar1"`` is the procedure of Chevalier, Gramfort,
    Salmon and Thirion, "Statistical control for spatio-temporal MEG/EEG source
    imaging with desparsified multi-task Lasso", NeurIPS 2020.
    """
    settings = EnsembleSettings(
        n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
    )
    options = InferenceSettings(noise_model, gamma_min)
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
        operator = ECDMTLOperator(
            **prepare_operator(
                sensors, forward, noise_cov, rank, loose, adjacency, settings, rng, jobs
            )
        )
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
