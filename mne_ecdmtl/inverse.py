"""From an evoked response to corrected p-values over its sources."""

from numbers import Integral
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ._inference import limits
from ._inference.design import Design
from ._inference.ensemble import Ensemble, make_ensemble
from ._inference.parallel import one_blas_thread
from ._inference.scores import nodewise_fraction
from ._inference.settings import (
    EnsembleSettings,
    InferenceSettings,
    as_adjacency,
    as_generator,
    check_n_jobs,
)
from ._operator import ECDMTLOperator, Verbose, plan_windows, shows_progress
from ._prepare.arguments import check_type
from ._prepare.orientation import source_gain
from ._prepare.sensors import Sensors
from ._prepare.sources import Sources
from ._storage import PathLike, reading
from .result import ECDMTLResult

__all__ = ["ECDMTLOperator", "apply_ecdmtl", "make_ecdmtl", "read_ecdmtl"]

# The smallest tolerance, in metres, at which the calibration benchmark shows control.
_MIN_DELTA = 0.04


@mne.verbose
def apply_ecdmtl(
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    picks: Any = None,
    rank: Any = None,
    loose: float | str | dict[str, float] = "auto",
    adjacency: Any = None,
    n_clusters: int | str | None = "auto",
    n_bootstraps: int = 100,
    subsample: float = 0.1,
    scores: str = "adaptive",
    score_penalty: float | str = "auto",
    solver: str = "auto",
    noise_model: str = "auto",
    gamma_min: float = 0.25,
    rng: Any = 0,
    return_result: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Map where and when an evoked response has sources, as corrected p-values.

    This is :func:`make_ecdmtl` followed by :meth:`ECDMTLOperator.apply`.

    Parameters
    ----------
    evoked : mne.Evoked
        The response or contrast, baseline-corrected, at any sampling rate.
    forward : mne.Forward
        The forward solution, on any source space.
    noise_cov : mne.Covariance
        The noise covariance. Its scale does not matter.
    tmin, tmax : float | None
        The span to test, in seconds; by default the whole response.
    window : float | None
        The span is cut into equal windows of about this many seconds, at least
        one. None makes the span one window.
    step : float | None
        If given, windows slide by this many seconds while they fit in the span.
    picks : str | array-like | slice | None
        Channels, as in MNE. Only the good MEG and EEG channels that all three
        inputs share are used.
    rank : None | "info" | "full" | dict
        As in MNE. None and ``"info"`` take the smaller of the header's rank and the
        covariance's, and ``"full"`` the covariance's.
    loose : float | "auto" | dict
        0 fixes sources along the cortical normal. Any value above 0 tests all
        orientations jointly. ``"auto"`` is 0 on surfaces and 1 elsewhere. A dict
        gives a value for each kind of source space, as in MNE.
    adjacency : sparse matrix, shape (n_sources, n_sources) | None
        Which sources are neighbours; by default built from ``forward["src"]``.
    n_clusters : int | "auto" | None
        ``"auto"`` is 1,000, or a third of the sources if that is fewer, but at least
        100. None tests each source on its own (d-MTLasso).
    n_bootstraps : int
        The number of clusterings. With 1, it sees all rows (cd-MTLasso).
    subsample : float
        The share of the whitened rows that each clustering sees; at least 10 rows,
        or half of them if that is fewer.
    scores : "adaptive" | "nodewise"
        Adaptive scores cancel what the data suggest is active. Nodewise scores are
        the published ones, and lose error control on strong responses.
    score_penalty : float | "auto"
        The nodewise penalty as a fraction of its largest useful value. ``"auto"``
        is ``5 / n_clusters``, at most 0.05.
    solver : "auto" | "celer"
        The compiled kernels, or celer, which is much slower.
    noise_model : "auto" | "ar1" | "white"
        ``"auto"`` tests up to 10 cosines a window, with their full covariance. The
        others are the paper's models of the samples, and fail on filtered data.
    gamma_min : float
        The least share of the clusterings that must detect a source.
    rng : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the clusterings.
    return_result : bool
        Whether to return the whole result too.
    n_jobs : int | None
        The number of cores, as in MNE. The map does not depend on it.
    verbose : bool | str | int | None
        The log level, as in MNE. Progress bars show at ``"info"`` and below.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A p-value for each source and window, corrected over both. A small one says
        that a source is active within ``result.delta`` of this one.
    result : ECDMTLResult
        Only if ``return_result`` is true.

    Notes
    -----
    ``scores="nodewise", noise_model="ar1"`` is the procedure of Chevalier, Gramfort,
    Salmon and Thirion, "Statistical control for spatio-temporal MEG/EEG source
    imaging with desparsified multi-task Lasso", NeurIPS 2020.
    """
    # Everything about the data is checked before the clusterings are made.
    check_type("evoked", evoked, mne.Evoked)
    check_type("forward", forward, mne.Forward)
    settings = EnsembleSettings(
        n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
    )
    options = vars(InferenceSettings(noise_model, gamma_min))
    plan_windows(evoked, forward["nsource"], tmin, tmax, window, step)
    with one_blas_thread():
        sensors = Sensors.from_inputs(evoked.info, forward, noise_cov, picks, rank)
        sensors.whiten(evoked)
        operator = _make_operator(
            sensors, forward, loose, adjacency, settings, rng, n_jobs
        )
    result = operator.apply(
        evoked, tmin=tmin, tmax=tmax, window=window, step=step, **options, n_jobs=n_jobs
    )
    return (result.pvalues, result) if return_result else result.pvalues


@mne.verbose
def make_ecdmtl(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    picks: Any = None,
    rank: Any = None,
    loose: float | str | dict[str, float] = "auto",
    adjacency: Any = None,
    n_clusters: int | str | None = "auto",
    n_bootstraps: int = 100,
    subsample: float = 0.1,
    scores: str = "adaptive",
    score_penalty: float | str = "auto",
    solver: str = "auto",
    rng: Any = 0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ECDMTLOperator:
    """Do all the work that needs no data, once for many responses.

    Parameters
    ----------
    info : mne.Info
        The channels, bad channels and projectors of the responses to come.
    forward, noise_cov, picks, rank, loose, adjacency, n_clusters, n_bootstraps
        As in :func:`apply_ecdmtl`.
    subsample, scores, score_penalty, solver, rng, n_jobs, verbose
        As in :func:`apply_ecdmtl`.

    Returns
    -------
    operator : ECDMTLOperator
        The operator.
    """
    settings = EnsembleSettings(
        n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
    )
    with one_blas_thread():
        sensors = Sensors.from_inputs(info, forward, noise_cov, picks, rank)
        return _make_operator(sensors, forward, loose, adjacency, settings, rng, n_jobs)


def read_ecdmtl(fname: PathLike) -> Any:
    """Read a saved result or operator.

    Parameters
    ----------
    fname : path-like
        A file from :meth:`ECDMTLResult.save` or :meth:`ECDMTLOperator.save`.

    Returns
    -------
    saved : ECDMTLResult | ECDMTLOperator
        Whichever the file holds.
    """
    kinds: dict[str, Any] = {"result": ECDMTLResult, "operator": ECDMTLOperator}
    with reading(fname) as (kind, state):
        return kinds[kind]._from_state(state)


def _make_operator(
    sensors: Sensors,
    forward: mne.Forward,
    loose: float | str | dict[str, float],
    adjacency: Any,
    settings: EnsembleSettings,
    rng: Any,
    n_jobs: int | None,
) -> ECDMTLOperator:
    generator = as_generator(rng)
    check_n_jobs(n_jobs)
    limits.check_rank(len(sensors.whitener))
    limits.check_sources(forward["nsource"], len(sensors.names))
    if adjacency is not None:
        adjacency = as_adjacency(adjacency, forward["nsource"])

    gain, directions = source_gain(forward, sensors.names, sensors.whitener, loose)
    sources = Sources.from_forward(forward, adjacency)
    design = Design.from_gain(gain, sources.graph, sensors.group_starts)
    ensemble = make_ensemble(design, settings, generator, n_jobs, shows_progress())
    operator = ECDMTLOperator(
        sensors=sensors,
        sources=sources,
        directions=directions,
        ensemble=ensemble,
        delta=_spatial_tolerance(sources, ensemble),
        settings=_settings_used(settings, ensemble)
        | {"loose": loose, "rng": int(rng) if isinstance(rng, Integral) else None},
    )
    logger.info(f"Made {operator}")
    return operator


def _spatial_tolerance(sources: Sources, ensemble: Ensemble) -> float:
    diameters = [
        sources.cluster_diameters(ensemble.design.audible, clustering.labels)
        for clustering in ensemble.clusterings[:3]
    ]
    return max(2 * float(np.mean(diameters)), _MIN_DELTA)


def _settings_used(settings: EnsembleSettings, ensemble: Ensemble) -> dict[str, Any]:
    """Replace each automatic setting with its value."""
    penalty = nodewise_fraction(settings.score_penalty, ensemble.n_clusters)
    return vars(settings) | {
        "n_clusters": ensemble.n_clusters,
        "n_bootstraps": len(ensemble.clusterings),
        "score_penalty": penalty if settings.scores == "nodewise" else None,
    }
