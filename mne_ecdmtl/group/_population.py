"""From many people's responses to the sources of an effect in their population.

People are checked and weighed as for a group. Their responses are then carried to
common rows, and are the rows of a linear model, as one person's trials are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Unpack, overload

import mne
import numpy as np
from joblib import parallel_config

from .._docs import fill_doc
from .._inference.adaptive.ensemble import Ensemble, make_ensemble
from .._inference.design import Design
from .._inference.group import group_tolerance
from .._inference.linear_model import LinearModel, Regression
from .._inference.noise.inputs import Baseline, CommonMovement, Response, Trials
from .._inference.parallel import one_blas_thread
from .._inference.settings import as_generator
from .._prepare.arguments import obeys_verbose, shows_progress
from .._prepare.columns import Rows
from .._prepare.filters import FilterEdges, as_text, filters_differ, relevant_edges
from .._prepare.identity import names_of_responses, rows_for_people
from .._prepare.labels import as_labels
from .._prepare.layout import head_layout
from .._prepare.regression import make_regression
from .._prepare.response import choose_bands, stretch_samples
from .._prepare.sources import Sources
from .._types import (
    Array,
    Contrast,
    Delta,
    DesignTable,
    HeadError,
    Labels,
    PathLike,
    Picks,
    PopulationOptions,
    Rank,
    Seed,
    Verbose,
)
from ..inverse._analysis import Dipoles, Signal, analyse_adaptive
from ..result._design import ECDMTLPopulationResult
from ..result._maps import Estimate
from ._carrying import Carried, carry
from ._evidence import Journal, weigh_everyone
from ._people import Covariances, Forwards, Person, Responses, as_people
from ._plan import Evidence, Method, Plan, Pooling, make_plan
from ._summary import common_parts, common_tolerance, summarize, warn_of

_CONFOUNDED = (
    "The people's sensors or heads differ with the design, so that a response which "
    "all share could pass for the effect. {} of the {} common rows were left out for "
    "that, and sources are placed less well."
)


@overload
def apply_ecdmtl_population(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    return_result: Literal[False] = False,
    **options: Unpack[PopulationOptions],
) -> Estimate: ...


@overload
def apply_ecdmtl_population(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    return_result: Literal[True],
    **options: Unpack[PopulationOptions],
) -> tuple[Estimate, ECDMTLPopulationResult]: ...


@obeys_verbose
@fill_doc
def apply_ecdmtl_population(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    design: DesignTable = None,
    effect: Contrast = None,
    contrast: Contrast = None,
    subject_to: str | mne.SourceSpaces | None = None,
    subjects_dir: PathLike | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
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
) -> Estimate | tuple[Estimate, ECDMTLPopulationResult]:
    """Map where and when a population has an effect, as corrected p-values.

    The effect is the people's mean response, a difference between groups, the slope
    along a covariate, or an interaction. People are the unit of the test.

    Parameters
    ----------
    {evokeds, forwards, noise_covs}
    design : pandas.DataFrame | dict | None
        A table with a row for each person. If its index or a column such as
        ``participant_id`` names them, rows are matched to the keys of ``evokeds``, or
        else to the names in the headers or of the files. With no names they go in
        order. Columns are numbers, booleans or categories. All are fitted, with an
        intercept. None tests the mean.
    effect : dict | None
        A weight for each term under test, at the mean of the other columns. ``"age"``
        is a slope, or true less false. ``"group[patient]"``, or ``"patient"`` alone, is
        that level less the mean of the levels that are not named, and
        ``"group[T.patient]"`` is that level less the first. ``"patient:age"`` is an
        interaction, which joins the model; weights on several cells compare those
        cells. ``"intercept"`` is the mean response. None tests the only column.
    {contrast, subject_to, subjects_dir, tmin, window, step, delta, head_error}
    {labels, picks, rank, rng, return_result, n_jobs, verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        A p-value for each common source and window, corrected over both. A small one
        says that the population's moment has the effect within ``result.delta``.
    result : ECDMTLPopulationResult
        Only if ``return_result`` is true.

    Notes
    -----
    Moments are vectors in the common subject's frame, so currents that flow in
    opposite ways in different people cancel. The span, ``delta``, ``head_error`` and
    ``labels`` are as in :func:`apply_ecdmtl_group`.
    """
    span = tmin, tmax, window, step
    method = Method(*span, delta, head_error, picks, rank, rng=rng)
    listed_labels = as_labels(labels, method.scores)
    pooling = Pooling(None, subject_to, subjects_dir, n_jobs, listed_labels)
    people = as_people(evokeds, forwards, noise_covs, contrast)
    names = [person.name for person in people]
    if design is not None:
        keyed = isinstance(evokeds, Mapping)
        responses = list(evokeds.values() if isinstance(evokeds, Mapping) else evokeds)
        design = rows_for_people(design, names * keyed, names_of_responses(responses))
    regression = make_regression(design, effect, Rows(names, "people", "effect"))
    result = run_population(regression, people, method, pooling, shows_progress())
    return (result.pvalues, result) if return_result else result.pvalues


def run_population(
    regression: Regression,
    people: Sequence[Person],
    method: Method,
    pooling: Pooling,
    progress: bool,
    journal: Journal | None = None,
) -> ECDMTLPopulationResult:
    """Find the sources of an effect over the people."""
    method, jobs = method.checked(), (pooling.n_jobs, progress)
    with one_blas_thread():
        plan = make_plan(people, method, pooling)
        _check_filters(people, plan, regression.model)
        known = {
            index: own._replace(intensity=np.empty(0))
            for index, own in weigh_everyone(people, plan, method, *jobs, journal)
        }
        evidence = [known[index] for index in range(len(people))]
        common = prepare_population(people, plan, evidence, regression, method)
        result = infer_population(common, evidence, progress)
    warn_of(result)
    return result


def _check_filters(people: Sequence[Person], plan: Plan, model: LinearModel) -> None:
    """Refuse filters that differ with the effect, by more than chance makes them."""
    filters = np.array([each.filters for each in plan.people])
    for edges in relevant_edges(filters).T[filters_differ(filters)]:
        if any(model.follows(edges >= each) for each in np.unique(edges)[1:]):
            ours, theirs = (
                f"{people[k].name} has {as_text(plan.people[k].filters)}"
                for k in (edges.argmin(), edges.argmax())
            )
            raise ValueError(
                f"The people's filters differ with the design ({ours}, and {theirs}), "
                "so a response that all share would pass for the effect. Filter all "
                "recordings alike, before they are cut into epochs."
            )


class Common(NamedTuple):
    """All that a population's test needs but the people's data."""

    names: list[str]
    plan: Plan
    regression: Regression
    method: Method
    carried: Carried
    ensemble: Ensemble


def prepare_population(
    people: Sequence[Person],
    plan: Plan,
    evidence: Sequence[Evidence],
    regression: Regression,
    method: Method,
) -> Common:
    """Carry the people's forwards to common rows, and cluster the common sources."""
    carried, sources = carry(people, plan, evidence, regression.model), plan.sources
    gain = carried.gain.astype(np.float32)
    design = Design.from_gain(gain, sources.graph, np.zeros(1, int))
    layout = head_layout(sources, _common_axes(sources), carried.outside)
    # One response stands for all people, so it gets as many clusterings as one would.
    settings = replace(method.ensemble, n_bootstraps="auto")
    ensemble = make_ensemble(
        design, layout, settings, as_generator(method.rng), 1, False
    )
    names = [person.name for person in people]
    return Common(names, plan, regression, method, carried, ensemble)


def infer_population(
    common: Common, evidence: Sequence[Evidence], progress: bool
) -> ECDMTLPopulationResult:
    """Test the effect on the people's data, with them as the trials."""
    names, plan, _, method, carried, ensemble = common
    tolerance, sources = common_tolerance(evidence, method), plan.sources
    with parallel_config("sequential"):
        parts = analyse_adaptive(
            ensemble,
            Dipoles(_common_axes(sources), True, sources.mri_to_head),
            _signal(common, evidence),
            group_tolerance(tolerance),
            plan.labels,
            (1, progress),
        )
    facts = summarize(
        dict(zip(names, (x.facts for x in evidence), strict=True)), method
    )
    rank, lost = ensemble.design.n_rows, carried.n_confounded
    # Any two groups' heads differ a little, which costs a few rows.
    problems = parts.problems + [_CONFOUNDED.format(lost, rank + lost)] * (
        4 * lost > rank
    )
    settings: dict[str, Any] = {
        "n_clusters": int(ensemble.labels[0].max()) + 1,
        "n_bootstraps": len(ensemble.labels),
        "loose": 1.0,
        "vector": True,
    }
    diagnostics = facts | parts.diagnostics
    diagnostics |= {
        "rank": rank,
        "n_confounded": lost,
        "cluster_sizes": np.bincount(ensemble.labels[0]),
        "warnings": facts["warnings"] + problems,
        "settings": facts["settings"] | settings,
    }
    # The people's noise has no covariance that predicts its level.
    del diagnostics["noise_level"]
    arguments = parts.arguments | tolerance._asdict() | common_parts(plan)
    return ECDMTLPopulationResult(people=names, diagnostics=diagnostics, **arguments)


def _common_axes(sources: Sources) -> Array:
    """Return what the common gain's columns stand for: the MRI's axes."""
    assert sources.mri_to_head is not None
    return np.broadcast_to(
        sources.mri_to_head[:3, :3].T, (len(sources.positions), 3, 3)
    )


def _signal(common: Common, evidence: Sequence[Evidence]) -> Signal:
    """Stack the people's responses in the common rows."""
    (times, sfreq, windows), carried = common.plan.timing, common.carried
    data = np.array(
        [x @ own.data for x, own in zip(carried.matrices, evidence, strict=True)]
    )
    # Folds and flips go by row, and no result may depend on how people are listed.
    order = np.argsort(np.einsum("knt,knt->k", data, data), kind="stable")
    data, regression = data[order], common.regression.sorted(order)
    model, stretch = regression.model, stretch_samples(sfreq)
    lows, highs = zip(*(each.filters for each in common.plan.people), strict=True)
    response = Response(
        np.tensordot(model.weights, data, 1),
        windows.samples,
        choose_bands(FilterEdges(max(lows), min(highs)), sfreq),
        Baseline(
            np.all([each.noise["baseline"] for each in evidence], axis=0), stretch
        ),
        trusted=False,
        piece=stretch,
        channels=carried.channels,
        trials=Trials(common.ensemble.space.basis @ data, model, are_people=True),
        blanks=np.tensordot(model.blanks(), data, 1),
        movement=_common_movement(common, evidence),
    )
    scale_error = max(each.scale_error for each in evidence)
    return Signal(response, times, sfreq, 1, scale_error, regression)


def _common_movement(
    common: Common, evidence: Sequence[Evidence]
) -> CommonMovement | None:
    """Weigh what the people's drifting heads would add, as their responses are."""
    people = common.regression.model.weights, common.carried.matrices, evidence
    parts = [
        weight * matrix @ own.drifts
        for weight, matrix, own in zip(*people, strict=True)
        if own.drifts is not None
    ]
    return CommonMovement(np.sum(parts, axis=0)) if parts else None
