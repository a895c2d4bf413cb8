"""From many people's responses to the sources that they share."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal, Protocol, TypeAlias, Unpack, overload

import joblib
import mne
import numpy as np
from tqdm.auto import tqdm

from .._docs import fill_doc
from .._inference.adaptive.clusters import Geometry
from .._inference.adaptive.location import Tolerance
from .._inference.group import Chances, Sites, infer_group
from .._inference.parallel import one_blas_thread
from .._prepare.arguments import obeys_verbose, shows_progress
from .._prepare.labels import as_labels
from .._storage import FORMAT_VERSION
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
from ..result._result import ECDMTLGroupResult, ECDMTLResult
from ._evidence import weigh_people
from ._moments import fit_people
from ._people import Person, as_people
from ._plan import LEAST_AUTO_DELTA, Evidence, Method, Plan, Pooling, make_plan

_Response: TypeAlias = mne.Evoked | mne.BaseEpochs
_Cov: TypeAlias = mne.Covariance | None
Responses: TypeAlias = Sequence[_Response] | Mapping[str, _Response]
Forwards: TypeAlias = mne.Forward | Sequence[mne.Forward] | Mapping[str, mne.Forward]
Covariances: TypeAlias = _Cov | Sequence[_Cov] | Mapping[str, _Cov]
_BY_WINDOW = "explained_variance", "misfit"
_OWN = "rank", "channels", "dropped_channels", "noise", "eyes", *_BY_WINDOW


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


def summarize(facts: Mapping[str, dict[str, Any]], method: Method) -> dict[str, Any]:
    """Merge each person's facts, which are given by name."""
    everyone = list(facts.values())
    first, common = (
        everyone[0],
        set.intersection(*(set(x["channels"]) for x in everyone)),
    )
    options = ("window", "step", "noise_model", "gamma_min")
    settings = first["settings"] | {name: getattr(method, name) for name in options}
    settings["vector"] = any(each["settings"]["vector"] for each in everyone)
    # It is not the same for all; their noise models say more.
    del settings["covariance"]
    lows, highs = zip(*(each["band"] for each in everyone), strict=True)
    return {
        "people": [{key: each[key] for key in _OWN} for each in everyone],
        "rank": min(each["rank"] for each in everyone),
        "channels": [name for name in first["channels"] if name in common],
        "dropped_channels": sorted(
            {x for y in everyone for x in y["dropped_channels"]}
        ),
        "cluster_sizes": first["cluster_sizes"],
        "noise": "; ".join(sorted({each["noise"] for each in everyone})),
        **{key: np.median([x[key] for x in everyone], axis=0) for key in _BY_WINDOW},
        "eyes": np.any([each["eyes"] for each in everyone], axis=0),
        "band": (float(max(lows)), float(min(highs))),
        "warnings": _named_warnings(facts),
        "settings": settings,
    }


def _named_warnings(facts: Mapping[str, dict[str, Any]]) -> list[str]:
    concerned: dict[str, list[str]] = {}
    for name, own in facts.items():
        for message in own["warnings"]:
            concerned.setdefault(message, []).append(name)
    return [f"{', '.join(names)}: {message}" for message, names in concerned.items()]


class Journal(Protocol):
    """Keeps finished people, under a key for the options, the times and their data."""

    def recall(self, name: str, key: str) -> Evidence | None:
        """Return a person's evidence, if it is known."""

    def keep(self, name: str, key: str, evidence: Evidence) -> None:
        """Take note of a person who is finished."""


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


def warn_of(result: ECDMTLResult) -> None:
    """Raise a result's warnings, from the user's call."""
    for problem in result.diagnostics["warnings"]:
        warnings.warn(problem, RuntimeWarning, stacklevel=5)


def weigh_everyone(
    people: Sequence[Person],
    plan: Plan,
    method: Method,
    n_jobs: int | None,
    progress: bool,
    journal: Journal | None,
) -> Iterator[tuple[int, Evidence]]:
    """Yield each person's index and evidence, from the journal or else the workers."""
    finished = _everyone(people, plan, method, n_jobs, journal)
    yield from tqdm(finished, "People", len(people), disable=not progress)


def _everyone(
    people: Sequence[Person],
    plan: Plan,
    method: Method,
    n_jobs: int | None,
    journal: Journal | None,
) -> Iterator[tuple[int, Evidence]]:
    timing, wanted = plan.timing, []
    shared = joblib.hash((FORMAT_VERSION, method, timing.times, timing.windows.limits))
    # The samples as they were read, from whichever further files a data file names.
    keys = [shared + each.response + each.trials for each in plan.people]
    for index, person in enumerate(people):
        if journal is not None and (
            evidence := journal.recall(person.name, keys[index])
        ):
            yield index, evidence
        else:
            wanted.append(index)
    for index, evidence in weigh_people(people, wanted, plan, method, n_jobs):
        if journal is not None:
            journal.keep(people[index].name, keys[index], evidence)
        yield index, evidence


def common_tolerance(evidence: Sequence[Evidence], method: Method) -> Tolerance:
    """Return the widest of the people's lengths."""
    delta = max(each.delta for each in evidence)
    if isinstance(method.delta, str):
        delta = max(delta, LEAST_AUTO_DELTA)
    return Tolerance(delta, max(each.head_error for each in evidence))


def common_parts(plan: Plan) -> dict[str, Any]:
    """Return the arguments of a result that the plan decides."""
    times, sfreq, windows = plan.timing
    comments = {each.comment for each in plan.people}
    return {
        "sources": plan.sources,
        "windows": windows.limits,
        "first_time": float(times[windows.samples[0].start]),
        "sfreq": sfreq,
        "comment": comments.pop() if len(comments) == 1 else "",
    }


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
