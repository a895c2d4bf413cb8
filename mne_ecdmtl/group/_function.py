"""From many people's responses to the sources that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Literal, TypeAlias, Unpack, overload

import mne

from .._docs import fill_doc
from .._prepare.arguments import obeys_verbose, shows_progress
from .._types import (
    Adjacency,
    Contrast,
    Delta,
    HeadError,
    Loose,
    Options,
    PathLike,
    Picks,
    Rank,
    Seed,
    Verbose,
)
from ..result._group import ECDMTLGroupResult
from ..result._maps import Estimate
from ._people import Method, Pooling, as_people
from ._study import run_study

_Response: TypeAlias = mne.Evoked | mne.BaseEpochs
_Cov: TypeAlias = mne.Covariance | None
Responses: TypeAlias = Sequence[_Response] | Mapping[str, _Response]
Forwards: TypeAlias = mne.Forward | Sequence[mne.Forward] | Mapping[str, mne.Forward]
Covariances: TypeAlias = _Cov | Sequence[_Cov] | Mapping[str, _Cov]


class _GroupOptions(Options, total=False):
    min_people: int | None
    subject_to: str | mne.SourceSpaces | None
    subjects_dir: PathLike | None


@overload
def apply_ecdmtl_group(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    return_result: Literal[False] = False,
    **options: Unpack[_GroupOptions],
) -> Estimate: ...


@overload
def apply_ecdmtl_group(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    return_result: Literal[True],
    **options: Unpack[_GroupOptions],
) -> tuple[Estimate, ECDMTLGroupResult]: ...


@obeys_verbose
@fill_doc
def apply_ecdmtl_group(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    min_people: int | None = None,
    subject_to: str | mne.SourceSpaces | None = None,
    subjects_dir: PathLike | None = None,
    contrast: Contrast = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    delta: Delta = "auto",
    head_error: HeadError = "auto",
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
) -> Estimate | tuple[Estimate, ECDMTLGroupResult]:
    """Map where and when the people of a study share a source, as corrected p-values.

    Parameters
    ----------
    {evokeds, forwards, noise_covs, min_people, subject_to, subjects_dir, contrast}
    {tmin, window, step, delta, head_error, picks, rank, loose, adjacency}
    {n_clusters, n_bootstraps, subsample, scores, score_penalty, solver, noise_model}
    {gamma_min, rng, return_result, n_jobs, verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A p-value for each common source and window, corrected over both. A small one
        says that at least ``min_people`` have a source within ``result.delta``.
    result : ECDMTLGroupResult
        Only if ``return_result`` is true.

    Notes
    -----
    In a group, ``delta="auto"`` is at least 0.03, since people's sources scatter;
    ``delta`` and ``head_error`` are the largest of the people's;
    ``n_bootstraps="auto"`` is 2 a person; and nodewise scores cannot be used. The span
    is by default the time that all people have, at the lowest of their sampling rates.

    The claim is about these people, not about a population. It ignores the sign of a
    source: look at each focus's ``moments`` for that.
    """
    given = locals()
    method = Method(**{each.name: given[each.name] for each in fields(Method)})
    pooling = Pooling(min_people, subject_to, subjects_dir, n_jobs)
    people = as_people(evokeds, forwards, noise_covs, contrast)
    result = run_study(people, method, pooling, shows_progress())
    return (result.pvalues, result) if return_result else result.pvalues
