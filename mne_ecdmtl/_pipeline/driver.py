"""The one way from observations, an inverse and a question to a result.

A call's inputs become the first two in ``analyse_person`` or ``analyse_study``, and
``analyse`` hands them to one of the searches.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import mne
from joblib import parallel_config

from .._inference.adaptive.location import Tolerance
from .._inference.group import group_tolerance
from .._inference.linear_model import Contrast
from .._inference.parallel import one_blas_thread
from .._inference.settings import Settings
from .._prepare.labels import NamedSources, Places, as_labels, locate_labels
from .._prepare.recording import Recording
from .._types import Jobs, PathLike
from ..result._findings import Findings
from ..result._kinds import make_result
from ..result._result import ECDMTLResult
from .inverse import Inverse, make_inverse
from .observations import Observations, observe_through
from .question import Question
from .searches.adaptive import search_adaptive
from .searches.conjunction import search_conjunction
from .searches.power import search_power
from .searches.published import search_published
from .study.checks import check_filters, check_study
from .study.evidence import Cache, with_evidence
from .study.people import Person
from .study.pooling import pool_group, pool_population
from .study.projection import project_people

Search = Callable[[Observations, Inverse, Tolerance, NamedSources, Jobs], Findings]


@one_blas_thread()
def analyse_person(
    recording: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    question: Question,
    settings: Settings,
    jobs: Jobs,
) -> ECDMTLResult:
    """Check one person's inputs, cluster their sources, and test them."""
    observations, sensors = observe_through(
        recording, forward, noise_cov, question, settings
    )
    inverse = make_inverse(sensors, forward, noise_cov, settings, jobs)
    return analyse(observations, inverse, question, jobs)


@one_blas_thread()
def analyse_study(
    people: Sequence[Person],
    contrasts: Sequence[Contrast],
    question: Question,
    settings: Settings,
    space: tuple[str | mne.SourceSpaces | None, PathLike | None],
    jobs: Jobs,
    cache: Cache | None = None,
) -> ECDMTLResult:
    """Test some contrasts over the people, or with none what enough of them share.

    ``space`` has the public ``subject_to`` and ``subjects_dir``.
    """
    question = replace(question, of_population=bool(contrasts))
    study, question, settings = check_study(people, question, settings, *space)
    for model in (models := [each.model for each in contrasts]):
        check_filters(study, model)
    study = with_evidence(study, question, settings, jobs, cache)
    if contrasts:
        projectors, inverse = project_people(study, models, settings)
        observations = pool_population(study, question, contrasts, projectors)
    else:
        observations, inverse = pool_group(study, question, settings)
    # The people were the tasks, and what is left is too little to send to workers.
    with parallel_config("sequential"):
        return analyse(observations, inverse, question, (1, jobs[1]))


@one_blas_thread()
def analyse(
    observations: Observations, inverse: Inverse, question: Question, jobs: Jobs
) -> ECDMTLResult:
    """Run the search that the question calls for, and describe what it found."""
    settings = inverse.settings
    study = observations.study
    windows = observations.windows
    labels = find_labels(question, inverse)
    tolerance = question.tolerance(observations.tolerance, inverse.resolution)
    search = _choose_search(question, settings)
    within = group_tolerance(tolerance) if study else tolerance
    findings = search(observations, inverse, within, labels, jobs)

    given, found = observations.diagnostics, findings.diagnostics
    diagnostics = given | inverse.diagnostics | found
    diagnostics["warnings"] = given["warnings"] + found.get("warnings", [])
    diagnostics["settings"] |= {"window": question.window, "step": question.step}
    if settings.is_published:
        diagnostics["settings"]["noise_model"] = settings.temporal_noise
        diagnostics["settings"]["gamma_min"] = settings.gamma_min
    contrast, baseline = observations.contrast, None
    if windows.baseline:
        baseline = tuple(windows.times[windows.baseline][[0, -1]].tolist())
    described = "design", "effect", "conditions"
    every = observations, *observations.further
    tested = [name for each in every if each.contrast for name in each.contrast.tested]
    return make_result(
        replace(findings, diagnostics=diagnostics),
        geometry=inverse.sources,
        windows=windows.limits,
        sfreq=windows.sfreq,
        comment=observations.comment,
        delta=tolerance.delta,
        head_error=None if settings.is_published else tolerance.head_error,
        label_names=list(labels.names),
        people=[person.name for person in study.people] if study else [],
        min_people=question.min_people,
        band=observations.band and observations.band[:2],
        baseline=baseline,
        tested=list(dict.fromkeys(tested)),
        comparisons=[each.term for each in every if observations.further],
        **{name: getattr(contrast, name) for name in described if contrast},
    )


def _choose_search(question: Question, settings: Settings) -> Search:
    if question.min_people:
        return search_conjunction
    if question.band:
        return search_power
    return search_published if settings.is_published else search_adaptive


def find_labels(question: Question, inverse: Inverse) -> NamedSources:
    """Return the names and the sources of the labels that are asked about."""
    sources = inverse.sources
    listed = as_labels(question.labels, inverse.settings.scores)
    space = Places(sources.subject, sources.space_names, sources.vertices)
    return locate_labels(listed, space)


def warn_of(result: ECDMTLResult) -> ECDMTLResult:
    """Raise a result's warnings, from the user's call."""
    for problem in result.diagnostics["warnings"]:
        # MNE's own warn is silent at log level ERROR.
        warnings.warn(problem, RuntimeWarning, stacklevel=4)
    return result
