"""From many people's responses to the sources that they share."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Literal, Unpack, overload

import mne
import numpy as np

from .._docs import fill_doc
from .._inference.adaptive.clusters import Geometry
from .._inference.group import Chances, Sites, infer_group
from .._inference.parallel import one_blas_thread
from .._prepare.arguments import obeys_verbose, shows_progress
from .._prepare.labels import as_labels
from .._types import (
    Adjacency,
    Contrast,
    Delta,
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
from ..result._maps import Estimate, keep_moments
from ..result._result import ECDMTLGroupResult
from ._evidence import Journal, weigh_everyone
from ._moments import fit_people
from ._people import Covariances, Forwards, Person, Responses, as_people
from ._plan import Evidence, Method, Plan, Pooling, make_plan
from ._summary import common_parts, common_tolerance, summarize, warn_of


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
) -> Estimate | tuple[Estimate, ECDMTLGroupResult]:
    """Map where and when the people of a study share a source, as corrected p-values.

    Parameters
    ----------
    {evokeds, forwards, noise_covs, min_people, subject_to, subjects_dir, contrast}
    {tmin, window, step, delta, head_error, labels, picks, rank, loose, adjacency}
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
    ``labels`` are those of the common subject.

    The claim is about these people, not about a population. It ignores the sign of a
    source. For a claim about the population, use :func:`apply_ecdmtl_population`.
    """
    given = locals()
    method = Method(**{each.name: given[each.name] for each in fields(Method)})
    listed = as_labels(labels, scores)
    pooling = Pooling(min_people, subject_to, subjects_dir, n_jobs, listed)
    people = as_people(evokeds, forwards, noise_covs, contrast)
    result = run_study(people, method, pooling, shows_progress())
    return (result.pvalues, result) if return_result else result.pvalues


def run_study(
    people: Sequence[Person],
    method: Method,
    pooling: Pooling,
    progress: bool,
    journal: Journal | None = None,
) -> ECDMTLGroupResult:
    """Find the sources that the people share."""
    method = method.checked()
    with one_blas_thread():
        plan = make_plan(people, method, pooling)
        sites = Sites.from_sources(plan.sources.positions)
        known: dict[int, tuple[Chances, Evidence]] = {}
        jobs = pooling.n_jobs, progress
        for index, own in weigh_everyone(people, plan, method, *jobs, journal):
            positions = plan.positions[plan.people[index].head]
            chances = sites.gather(positions, own.intensity)
            known[index] = chances, own._replace(intensity=np.empty(0))
        ordered = [known[index] for index in range(len(people))]
        result = _pool(people, plan, sites, ordered, method)
    warn_of(result)
    return result


def _pool(
    people: Sequence[Person],
    plan: Plan,
    sites: Sites,
    weighed: list[tuple[Chances, Evidence]],
    method: Method,
) -> ECDMTLGroupResult:
    chances, evidence = [x[0] for x in weighed], [x[1] for x in weighed]
    tolerance = common_tolerance(evidence, method)
    sources, windows = plan.sources, plan.timing.windows
    geometry = Geometry(sources.positions, sources.graph)
    own_log_p = np.array([each.window_log_p for each in evidence])
    maps, shared, label_log_p = infer_group(
        sites,
        geometry,
        chances,
        own_log_p,
        plan.min_people,
        tolerance,
        plan.labels.rows,
    )
    passed = [
        [x._replace(log_p=p) for x, p in zip(*pair, strict=True) if p < 0]
        for pair in zip(shared, maps.found, strict=True)
    ]
    foci, tracks = fit_people(people, plan, evidence, passed, tolerance)

    names = [person.name for person in people]
    facts = {name: each.facts for name, each in zip(names, evidence, strict=True)}
    diagnostics = summarize(facts, method)
    normals = None if diagnostics["settings"]["vector"] else plan.normals
    return ECDMTLGroupResult(
        **common_parts(plan),
        people=names,
        min_people=plan.min_people,
        log_p=maps.sources,
        moments=keep_moments(windows.samples, normals),
        delta=tolerance.delta,
        head_error=tolerance.head_error,
        delta_along="line",
        diagnostics=diagnostics,
        window_log_p=maps.windows,
        foci=foci,
        tracks=tracks,
        label_names=plan.labels.names,
        label_log_p=label_log_p,
    )
