"""The public calls for many people: what they share, and a population's effect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import mne

from ._docs import fill_doc
from ._inference.settings import Settings, from_keywords
from ._pipeline.driver import analyse_study, warn_of
from ._pipeline.question import Question, least_people
from ._pipeline.study.people import Covariances, Forwards, Responses, as_people
from ._prepare.arguments import as_jobs, obeys_verbose
from ._prepare.columns import Rows
from ._prepare.identity import names_of_responses, rows_for_people
from ._prepare.regression import make_regressions
from ._prepare.sources import Estimate
from ._prepare.weights import comparisons
from ._types import (
    Adjacency,
    Delta,
    DesignTable,
    HeadError,
    Labels,
    Loose,
    PathLike,
    Picks,
    Rank,
    Seed,
    Verbose,
    Weights,
)
from .result._result import ECDMTLResult
from .result._rows import GroupFocus, GroupTrack

__all__ = ["GroupFocus", "GroupTrack", "apply_ecdmtl_group", "apply_ecdmtl_population"]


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
    contrast: Weights = None,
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
    solver: str = "auto",
    rng: Seed = 0,
    return_result: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Estimate | tuple[Estimate, ECDMTLResult]:
    """Map where and when the people of a study share a source, as corrected p-values.

    Parameters
    ----------
    {evokeds, forwards, noise_covs, min_people, subject_to, subjects_dir, contrast}
    {tmin, window, step, delta, head_error, labels, picks, rank, loose, adjacency}
    {n_clusters, n_bootstraps, subsample, solver, rng, return_result, n_jobs, verbose}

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
    ``delta`` and ``head_error`` are the largest of the people's; and
    ``n_bootstraps="auto"`` is 2 for each person. The span is by default the time that
    all people have, at the lowest of their sampling rates. ``labels`` are those of the
    common subject.

    The claim is about these people, not about a population. It ignores the sign of a
    source. For a claim about the population, use :func:`apply_ecdmtl_population`.
    """
    question = from_keywords(Question, locals())
    settings, jobs = from_keywords(Settings, locals()), as_jobs(n_jobs)
    people = as_people(evokeds, forwards, noise_covs, contrast)
    question = replace(question, min_people=least_people(len(people), min_people))
    space = subject_to, subjects_dir
    result = warn_of(analyse_study(people, [], question, settings, space, jobs))
    return (result.pvalues, result) if return_result else result.pvalues


@obeys_verbose
@fill_doc
def apply_ecdmtl_population(
    evokeds: Responses,
    forwards: Forwards,
    noise_covs: Covariances = None,
    *,
    design: DesignTable = None,
    effect: Weights | Sequence[Weights] = None,
    contrast: Weights | Sequence[Weights] = None,
    regressors: str | Sequence[str] | None = None,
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
) -> Estimate | tuple[Estimate, ECDMTLResult]:
    """Map where and when a population has an effect, as corrected p-values.

    The effect is the people's mean response, a difference between groups, the slope
    along a covariate, or an interaction. It can be of one response, of a contrast of
    each person's conditions, or of a slope over their trials. People are the unit of
    the test.

    Parameters
    ----------
    {evokeds, forwards, noise_covs}
    design : pandas.DataFrame | dict | None
        A table with a row for each person. If its index or a column such as
        ``participant_id`` names them, rows are matched to the keys of ``evokeds``, or
        else to the names in the headers or of the files. With no names they go in
        order. Columns are numbers, booleans or categories. All are fitted, with an
        intercept. None tests the mean.
    effect : dict | list of dict | None
        A weight for each term under test, at the mean of the other columns. ``"age"``
        is a slope, or true less false. ``"group[patient]"``, or ``"patient"`` alone, is
        that level less the mean of the levels that are not named, and
        ``"group[T.patient]"`` is that level less the first. ``"patient:age"`` is an
        interaction, which joins the model; weights on several cells compare those
        cells. ``"intercept"`` is the mean response. None tests the only column.
        A list asks whether any of its items differs from zero.
    contrast : dict | list of dict | None
        A weight for each of a person's conditions, such as ``{"faces": 1, "cars":
        -1}``, or for each of the ``regressors``. A list asks whether any of its items
        differs from zero, as an F test does. With a ``design``, the effect over people
        is that of this contrast, so a difference between groups is an interaction.
    regressors : list of str | None
        Columns of each person's ``epochs.metadata``. They are fitted within the person,
        with an intercept, and ``contrast`` names them as ``effect`` does.
    {subject_to, subjects_dir, tmin, window, step, delta, head_error}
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
    Two tests share the level, and each source's ``shown_by`` names those that show it.
    That of the mean field takes moments as vectors, so currents that flow in opposite
    ways in different people cancel. That of strength takes the size of each person's
    moment. It runs when conditions or people are compared, so pass each person's
    conditions, and not their difference.

    People's spread is the noise, so averages need neither a covariance nor samples
    before 0. The span, ``delta``, ``head_error`` and ``labels`` are as in
    :func:`apply_ecdmtl_group`.
    """
    question = from_keywords(Question, locals())
    settings, jobs = from_keywords(Settings, locals()), as_jobs(n_jobs)
    columns = [regressors] if isinstance(regressors, str) else regressors
    columns = [] if columns is None else list(columns)
    comparisons(contrast, "contrast")
    people = as_people(evokeds, forwards, noise_covs, contrast, columns)
    names = [person.name for person in people]
    if design is not None:
        keyed = isinstance(evokeds, Mapping)
        responses = list(evokeds.values() if isinstance(evokeds, Mapping) else evokeds)
        design = rows_for_people(design, names * keyed, names_of_responses(responses))
    over_people = make_regressions(design, effect, Rows(names, "people", "effect"))
    space = subject_to, subjects_dir
    result = warn_of(
        analyse_study(people, over_people, question, settings, space, jobs)
    )
    return (result.pvalues, result) if return_result else result.pvalues
