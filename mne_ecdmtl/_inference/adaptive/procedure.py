"""The default path from a response to corrected p-values, as in doc/method.rst.

1. ``noise``: whiten each window, and reduce it to a few cosines.
2. ``clusters``: cluster the sources several times. The caller has done that.
3. ``likelihood``: weigh a source in each cluster, by its Bayes factor.
4. ``nuisance``: remove the eyes, and fit the background and the electrodes' errors.
5. ``selection``: choose the sources, on each clustering.
6. ``location``: give each source a posterior over the sources.
7. ``ensemble``: keep the sources that the clusterings agree on.
8. ``pvalues``: test that each exists, and correct the map.

In a population, ``people`` adds their scatter to steps 6 and 8. Any ``labels`` are
tested on the same models. The caller then takes two more steps.

9. ``tracks``: join the windows' sources.
10. ``courses``: fit each one's time course, and find its onset.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from ..._types import Array
from .. import constants
from ..noise.inputs import Channels, Flipped, Response, WhiteWindow
from ..noise.whitening import Noise
from ..parallel import start_workers
from ..validity import Goodness, check_fits, judge_windows, name_others
from .clusters import Clusters, Ensemble, Geometry, Space
from .ensemble import Candidate, aggregate, count_quorum
from .labels import (
    Claim,
    Hypothesis,
    Suspect,
    agreed,
    best_of_pieces,
    label_log_p,
    weigh_labels,
)
from .likelihood import Likelihood, Observation, evidence_of_flips, log_mean, scan
from .location import Tolerance, locate, posterior, temperatures
from .moments import unmix
from .nuisance import (
    BACKGROUND,
    Component,
    Nuisance,
    evidence_for_eyes,
    remove_eyes,
    shared_terms,
    split_components,
    starting_levels,
)
from .people import Poll, any_effect_log_p
from .pvalues import (
    Found,
    Maps,
    WindowTest,
    background_log_p,
    costs_of_parts,
    existence_log_p,
    join_pieces,
    make_maps,
)
from .selection import Model, select_sources
from .tails import Tail
from .tracks import Sighting


class Outcome(NamedTuple):
    """The p-values, and the sources behind them."""

    maps: Maps
    windows: list[WindowTest]
    fits: list[Goodness]
    data: Array  # the response, in the ensemble's basis
    noise: str  # where the noise came from
    n_blocks: int  # of trials that flip together
    trend: bool  # whether one over the trials was fitted and taken out
    band: Array  # the frequencies that every window was tested between
    limits: list[str]  # what to pass, if the noise can have hidden every source
    label_log_p: Array  # (n_labels, n_windows)
    whitening: Noise

    @property
    def is_empty(self) -> bool:
        """Whether no source is shown to exist."""
        return all(x > np.log(constants.LEVEL) for x in chain(*self.maps.found))

    @property
    def eyes(self) -> Array:
        """Whether the eyes moved in each window, and were removed."""
        return np.array([each.eyes for each in self.windows])

    @property
    def sightings(self) -> list[Sighting]:
        """The sources of all windows."""
        return [
            Sighting(index, log_p, found.location.posterior)
            for index, window in enumerate(self.windows)
            for found, log_p in zip(window.found, self.maps.found[index], strict=True)
        ]

    def off_the_map(self, space: Space) -> list[Array]:
        """Return the fields, (n, n_rows), of the eyes and the cerebellum if active."""
        peaks = sorted({peak for each in self.windows for peak in each.unmapped})
        fields = [np.vstack(list(space.fields[peaks]))] if peaks else []
        channels = self.whitening.channels
        if self.eyes.any() and channels and channels.eyes is not None:
            fields.append(channels.eyes.T)
        return fields

    def problems(self, spans: Sequence[Array]) -> list[str]:
        """Return what the user must know of the fits, given each window's limits."""
        eyes, outside = self.eyes, self.maps.outside <= np.log(constants.LEVEL)
        poor = check_fits(self.fits, spans, eyes | outside)
        return poor + name_others(eyes, outside, spans)


def infer(
    ensemble: Ensemble,
    response: Response,
    tolerance: Tolerance,
    gamma_min: float,
    n_jobs: int | None,
    progress: bool,
    labels: Sequence[Array] = (),
) -> Outcome:
    """Find, test and locate the sources of every window; a label is some sources."""
    design, space, n_rows = ensemble.design, ensemble.space, len(ensemble.space.basis)
    parts = [response.with_pieces(each, n_rows) for each in response.windows]
    count = sum(map(len, parts))
    hypotheses = [Hypothesis.around(each, space.geometry) for each in labels]
    question = _Question(tolerance, gamma_min, hypotheses)
    with start_workers(ensemble, n_jobs, "Testing", count, progress) as workers:
        fields = ensemble.clusterings[0].fields
        noise = Noise(
            response, space.basis, space.variances, design.group_starts, fields
        )
        tasks = (
            (noise.whiten(each), noise.flip(each), noise.channels, question)
            for each in chain(*parts)
        )
        tested = iter(list(workers.map(_test_window, tasks)))
    windows, claims = [], []
    for each in parts:
        tests, by_part = zip(*islice(tested, len(each)), strict=True)
        windows.append(join_pieces(list(tests)))
        claims.append(best_of_pieces(by_part, costs_of_parts(len(each) - 1)))
    maps = make_maps(windows, space.geometry.graph)
    found = [{x.location.peak: x.log_p for x in each.found} for each in windows]
    fits = judge_windows(design, response, found)
    reach = min(
        response.bands[-1].reach(x[-1].stop - x[-1].start, n_rows) for x in parts
    )
    band = np.array([response.bands[0].low, reach])
    of_noise = noise.origin, noise.n_blocks, noise.trend, band, noise.limits()
    return Outcome(
        maps, windows, fits, noise.data, *of_noise, label_log_p(claims), noise
    )


class _Question(NamedTuple):
    """What is asked of every window."""

    tolerance: Tolerance
    gamma_min: float
    hypotheses: list[Hypothesis]


class _Screening(NamedTuple):
    """A window in one band, with its nuisance terms and a scan for a first source."""

    window: WhiteWindow
    clusters: Clusters  # of the first clustering, whitened as the window is
    eyes: bool  # whether they moved, and were removed
    nuisance: Nuisance
    evidences: Array
    first_model: Callable[[], Model] | None = None  # remembers one that was needed

    @property
    def observation(self) -> Observation:
        return Observation(self.window.data, self.window.prior_rows)

    @property
    def evidence(self) -> float:
        """The evidence for a source anywhere."""
        if not self.window.data.size:
            return -np.inf
        return log_mean(self.evidences, self.clusters.prior)

    @property
    def is_empty(self) -> bool:
        """Whether no model would keep a source, with a margin for other clusterings."""
        return self.evidence <= 2 * constants.MIN_EVIDENCE


def _test_window(
    ensemble: Ensemble,
    bands: list[WhiteWindow],
    flipped: list[Flipped],
    channels: Channels | None,
    question: _Question,
) -> tuple[WindowTest, list[Claim]]:
    """Test a window and the labels in its best band, and add the flips' statistics."""
    screenings = [_screen(ensemble, x, channels) for x in bands if x.data.any()]
    test = WindowTest([], 0.0, np.zeros(ensemble.space.geometry.n_mapped))
    claims = [Claim()] * len(question.hypotheses)
    if screenings:
        usual, wider = screenings[0], screenings[-1]
        best = (
            wider if _as_usual_band(wider.evidence) > max(usual.evidence, 0) else usual
        )
        test, fitted = _find_sources(ensemble, best, question)
        if claims and best.window.data.size:
            claims = _test_labels(ensemble, best, fitted, question)
    if not flipped:
        return test, claims
    first = ensemble.clusterings[0]
    draws = [
        _null_evidence(x.window, first.whitened(x.window.whitener)) for x in flipped
    ]
    evidence = np.max([draws[0], *map(_as_usual_band, draws[1:])], axis=0)
    statistics = np.array([evidence, np.max([x.powers for x in flipped], axis=0)])
    test = test._replace(flipped=statistics, independent=flipped[0].independent)
    return test, claims


def place_sources(
    ensemble: Ensemble, window: WhiteWindow, channels: Channels, tolerance: Tolerance
) -> WindowTest:
    """Take steps 3 to 7 on fields that the caller has made white."""
    screening = _screen(ensemble, window, channels)
    return _find_sources(ensemble, screening, _Question(tolerance, 0, []))[0]


def _null_evidence(window: WhiteWindow, clusters: Clusters) -> Array:
    assert window.flips is not None
    flips, prior_rows = window.flips, window.prior_rows
    return evidence_of_flips(flips, prior_rows, clusters.fields, clusters.prior)


def _as_usual_band(evidence: Array | float) -> Array:
    """Halve the evidence of twice as many cosines, all but the search's cost."""
    return np.asarray((evidence - constants.SEARCH_COST) / 2)


def _screen(
    ensemble: Ensemble, window: WhiteWindow, channels: Channels | None
) -> _Screening:
    """Take steps 3 and 4 on the first clustering."""
    first, given = ensemble.clusterings[0], window
    clusters = first.whitened(window.whitener)
    if seen := channels and channels.seen_through(window.whitener):
        window = remove_eyes(window, clusters.fields, seen)
    if eyes := window is not given:
        clusters = first.whitened(window.whitener)
        seen = channels and channels.seen_through(window.whitener)

    def screened(components: list[Component]) -> _Screening:
        nuisance = starting_levels(components, clusters.fields)
        evidences = np.full(len(clusters.prior), -np.inf)
        if components:
            evidences = scan(nuisance.likelihoods, clusters.fields).evidences
        return _Screening(window, clusters, eyes, nuisance, evidences)

    if not window.data.size:
        return screened([])
    background = clusters.background if ensemble.space.is_wide else None
    terms = shared_terms(background, seen, eyes)
    whole = Component(Observation(window.data, window.prior_rows), terms)
    plain = screened([whole])
    if not seen:
        return plain

    @cache
    def first_model() -> Model:
        return _select(ensemble, clusters, plain)

    def first_fit() -> Array | float:
        return 0.0 if plain.is_empty else first_model().nuisance.sources

    components = split_components(
        whole, clusters.fields, window.variance, seen, first_fit
    )
    if components != [whole]:
        return screened(components)
    return plain._replace(first_model=first_model)


def _select(ensemble: Ensemble, clusters: Clusters, screening: _Screening) -> Model:
    """Take step 5 on one clustering."""
    if clusters is screening.clusters and screening.first_model:
        return screening.first_model()
    geometry, data = ensemble.space.geometry, screening.window.data
    return select_sources(clusters, geometry, screening.nuisance, data, ensemble.solver)


class _Fitted(NamedTuple):
    """What one clustering finds in a window."""

    clusters: Clusters
    candidates: list[Candidate]
    leftover: Array  # each cluster's evidence for one source more
    nuisance: Nuisance  # beside all candidates


def _find_sources(
    ensemble: Ensemble, screening: _Screening, question: _Question
) -> tuple[WindowTest, list[_Fitted]]:
    """Take steps 5 to 7, and test that each source exists."""
    space, window, first = ensemble.space, screening.window, screening.clusters
    tolerance, gamma_min, _ = question
    mapped, eyes = slice(space.geometry.n_mapped), screening.eyes
    if screening.is_empty:
        eyes |= screening.nuisance.eye_evidence > evidence_for_eyes()
        faint = _intensity(first, screening.evidences)[mapped]
        return WindowTest([], _widespread_log_p(screening, eyes), faint, eyes), []

    tail, inflation = None, window.tail_inflation
    if window.flips is not None:
        draws = _null_evidence(window, first)
        tail = Tail(np.sort(draws), window.dof)
        inflation = tail.inflation
    # Where a faint source lies, Student's tail is this much heavier again.
    inflation *= 1 + 2 * constants.SEARCH_COST / window.dof

    models, fitted, intensity = [], [], np.zeros(len(first.labels))
    others = (each.whitened(window.whitener) for each in ensemble.clusterings[1:])
    for clusters in chain([first], others):
        model = _select(ensemble, clusters, screening)
        evidences = np.array([each.evidence for each in model.sources])
        heat = temperatures(evidences, inflation, tolerance.head_error > 0)
        candidates = [
            Candidate(
                x.evidence, posterior(x, clusters, space.fields, window.whitener, t), x
            )
            for x, t in zip(model.sources, heat, strict=True)
        ]
        models.append(model)
        fitted.append(_Fitted(clusters, candidates, model.leftover, model.nuisance))
        intensity += _intensity(clusters, model.leftover)
        intensity += sum(expit(x.evidence) * x.weights for x in candidates)

    found, unmapped, outside, observation = [], [], 0.0, screening.observation
    pooled = aggregate([x.candidates for x in fitted], space.geometry, gamma_min)
    clusters_of = {id(y.selected): x.clusters for x in fitted for y in x.candidates}
    # People tell the noise in time, or a moment would turn toward faint cosines.
    known = window.people.data[..., :1].size if window.people else window.prior_rows
    for_moments = Observation(window.data, known)
    for each in pooled:
        log_p = _existence(each.evidence, window, observation.n_rows, tail)
        weights, selected = each.weights, each.selected
        if window.people:
            poll = Poll.beside(window.people, selected.likelihoods)
            own = clusters_of[id(selected)]
            log_p = max(log_p, poll.log_p(own.fields, selected.evidences, len(pooled)))
            weights = poll.widen(weights, own, space.geometry)
        if each.weights[mapped].sum() <= constants.LEVEL:
            outside = min(outside, log_p)
            unmapped.append(each.peak)
            continue
        location = locate(weights, space.geometry, tolerance)
        fields = space.fields[location.peak].astype(float)
        unmixing = unmix(fields, selected, for_moments, window.whitener)
        found.append(Found(log_p, location, unmixing))
    intensity = intensity[mapped] / len(models)
    for_eyes = [x.nuisance.eye_evidence for x in models]
    eyes |= bool(np.median(for_eyes) > evidence_for_eyes())
    widespread, sizes = (
        _widespread_log_p(screening, eyes),
        [x.support_size for x in models],
    )
    test = WindowTest(found, widespread, intensity, eyes, outside, sizes)
    return test._replace(unmapped=tuple(unmapped)), fitted


def _test_labels(
    ensemble: Ensemble,
    screening: _Screening,
    fitted: list[_Fitted],
    question: _Question,
) -> list[Claim]:
    """Weigh in each label the models' sources, and one that is too faint for them."""
    window, first = screening.window, screening.clusters
    tolerance, gamma_min, hypotheses = question
    n_rows, bonferroni = screening.observation.n_rows, np.log(len(hypotheses))
    if not fitted:
        nuisance = screening.nuisance.fit()
        leftover = scan(nuisance.likelihoods, first.fields).evidences
        fitted = [_Fitted(first, [], leftover, nuisance)]

    @cache
    def tail(index: int) -> Tail | None:
        if window.flips is None:
            return None
        touched, shares = hypotheses[index].prior(first.labels)
        fields = first.fields[:, touched]
        draws = evidence_of_flips(window.flips, window.prior_rows, fields, shares)
        return Tail(np.sort(draws), window.dof)

    def existence(index: int, evidence: float) -> float:
        # Flips only ever raise theory's p, so most labels need none.
        if existence_log_p(evidence, n_rows) + bonferroni >= 0:
            return 0.0
        return min(_existence(evidence, window, n_rows, tail(index)) + bonferroni, 0)

    by_model = []
    for each in fitted:
        suspects = _suspects(each, window, ensemble.space.geometry, len(hypotheses))
        by_model.append(
            weigh_labels(hypotheses, suspects, each.clusters, existence, tolerance)
        )
    return agreed(by_model, count_quorum(len(by_model), gamma_min))


def _suspects(
    fitted: _Fitted, window: WhiteWindow, geometry: Geometry, n_labels: int
) -> list[Suspect]:
    """Return a model's sources as labels see them, after one that is too faint."""
    clusters, candidates, leftover, nuisance = fitted

    def suspect(evidences: Array, weights: Array, rest: list[Likelihood]) -> Suspect:
        if not window.people:
            return Suspect(evidences, weights)
        poll, n_tests = Poll.beside(window.people, rest), max(len(candidates), 1)
        return Suspect(
            evidences,
            poll.widen(weights, clusters, geometry),
            lambda x: poll.log_p(
                clusters.fields[:, x], evidences[x], n_labels * n_tests
            ),
        )

    faint = softmax(leftover[clusters.labels])
    suspects = [suspect(leftover, faint, nuisance.likelihoods)]
    for evidence, weights, (_, evidences, _, rest) in candidates:
        # What the nuisance terms took from its evidence, they take everywhere.
        lost = log_mean(evidences, clusters.prior) - evidence
        suspects.append(suspect(evidences - lost, weights, rest))
    return suspects


def _existence(
    evidence: float, window: WhiteWindow, n_rows: float, tail: Tail | None
) -> float:
    """Take the tail from the flips if there are any, but none lighter than theory's."""
    if tail is None:
        return existence_log_p(evidence, n_rows, window.tail_inflation, window.dof)
    return max(existence_log_p(evidence, n_rows), tail.log_p(evidence))


def _widespread_log_p(screening: _Screening, eyes: bool) -> float:
    """Test for a background by its likelihood ratio, or for power by the flips."""
    by_shape = background_log_p(
        screening.nuisance.gain(BACKGROUND), screening.window.dof
    )
    by_power, people = screening.window.power_log_p, screening.window.people
    if people and people.data.size:
        by_power = any_effect_log_p(people)
    if by_power is None:
        return by_shape
    # The eyes add to a window's power, so then it must look like the brain too.
    return max(by_power, by_shape) if eyes else by_power


def _intensity(clusters: Clusters, evidences: Array) -> Array:
    """Return the chance at each source of one more source than a model holds."""
    top = max(evidences.max(), 0)
    odds = np.exp(evidences - top)[clusters.labels] / len(clusters.labels)
    return np.asarray(odds / (np.exp(-top) + odds.sum()))
