"""One white window, taken through steps 3 to 8."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from ..._types import Array
from .. import constants
from ..noise.inputs import Channels, Flipped, WhiteWindow
from .candidates import Faults
from .clusters import Clusters, Space
from .components import make_components
from .conditional import Conditional, Model, Scanner, Source
from .detections import Detection
from .ensemble import Ensemble
from .eyes import evidence_for_eyes, remove_eyes, without_eyes
from .forward_error import SensorErrors, WindowErrors
from .labels import CandidateSource, Claim, Hypothesis, weigh_labels
from .lasso import first_sources
from .likelihood import Observation, evidence_of_flips, log_mean, scan
from .location import Tolerance, locate
from .models import add_draws, search
from .moments import unmix
from .nuisance import (
    BACKGROUND,
    EYES,
    Component,
    Nuisance,
    shared_terms,
    starting_levels,
)
from .people import SignFlipTest, any_effect_log_p
from .pooling import PooledSource, pool_models
from .pvalues import WindowTest, background_log_p, existence_log_p
from .tails import Tail


class WindowSearch(NamedTuple):
    """What the search of every window starts from, and each worker gets once."""

    ensemble: Ensemble
    tolerance: Tolerance
    hypotheses: Sequence[Hypothesis]
    sensors: SensorErrors | None
    unmixes: bool = False  # whether each detection gets its unmixing

    @classmethod
    def about(
        cls,
        ensemble: Ensemble,
        channels: Channels | None,
        tolerance: Tolerance,
        hypotheses: Sequence[Hypothesis] = (),
    ) -> Self:
        """Take channels in the ensemble's basis; plain arrays have none."""
        head = ensemble.space, ensemble.clusterings[0], ensemble.gradients
        sensors = channels and SensorErrors.of_head(
            *head, channels, tolerance.head_error
        )
        return cls(ensemble, tolerance, hypotheses, sensors)

    def nothing_found(self, eyes: bool = False) -> WindowTest:
        """Return the test of a window that has no data left to search."""
        nowhere = np.zeros(self.ensemble.space.geometry.n_mapped)
        return WindowTest([], 0, nowhere, eyes, claims=[Claim()] * len(self.hypotheses))

    def seen_through(self, whitener: Array | None) -> Channels | None:
        """Return the channels as a window's whitener leaves them."""
        return self.sensors.channels.seen_through(whitener) if self.sensors else None


class _Screening(NamedTuple):
    """A window in one band, with a scan for a first source under an exact forward."""

    window: WhiteWindow
    clusters: Clusters  # of the first clustering, whitened as the window is
    channels: Channels | None
    eyes: bool  # whether they moved, and were removed
    nuisance: Nuisance
    evidences: Array

    @property
    def rank(self) -> float:
        return len(self.window.data) + self.window.prior_dof

    @property
    def evidence(self) -> float:
        """The evidence for a source anywhere."""
        if not self.window.data.size:
            return -np.inf
        return log_mean(self.evidences, self.clusters.prior)

    @property
    def prominence(self) -> float:
        """The power of its strongest time course, over that of the noise."""
        first, *others = np.linalg.svd(self.window.data, compute_uv=False) ** 2
        known = self.window.variance * len(self.window.data)
        return float(
            first / max(np.median(others or 0), known, constants.ROUNDING * first)
        )

    @property
    def may_be_distorted(self) -> bool:
        """Whether it may hold a response, which a wrong forward hides from a scan."""
        stands_out = self.prominence > constants.LEAST_PROMINENCE
        return stands_out or self.evidence > constants.CLEAR_EVIDENCE

    def moving_eyes(self, best: Nuisance) -> Array | None:
        """Return the eyes' part of the window, if they move beside a model's sources.

        The forward's error flatters them, so their evidence without it counts alike.
        """
        if (evidence := best.eye_evidence(self.clusters)) <= evidence_for_eyes():
            return None
        exact = self.nuisance.beside(best.sources.sum(axis=0, keepdims=True)).fit()
        plain = exact.eye_evidence(self.clusters)
        if (
            plain <= constants.SEARCH_COST
            or (evidence + plain) / 2 <= evidence_for_eyes()
        ):
            return None
        scores = np.linalg.solve(exact.likelihoods[0].covariance, self.window.data)
        return np.asarray(exact.components[0].terms.covariances[EYES] @ scores)

    @property
    def is_clear(self) -> bool:
        """Whether the scan shows a source, or else flips will have to."""
        by_flips = self.window.flips is not None or self.window.people is not None
        return by_flips or self.evidence > constants.CLEAR_EVIDENCE

    def most_evidence(self, misled: bool) -> float:
        """Return the most that any source may have.

        A burst of a rhythm is made of sources too, and with errors and broad candidates
        it fits them. Only the scan's null is known. So where the scan is not clear, it
        has the last word, unless sensors are seen to have ``misled`` it.
        """
        if self.is_clear:
            return np.inf
        return constants.MAX_HIDDEN_EVIDENCE if misled else self.evidence


class _Faint(NamedTuple):
    """One source more than the likeliest model has."""

    evidence: float
    weights: Array
    nuisance: Nuisance  # beside that model's sources
    bad_sensors: bool = False  # whether that model has rough electrodes or a faulty one


def test_window(
    setup: WindowSearch, bands: list[WhiteWindow], flipped: list[Flipped]
) -> WindowTest:
    """Test a window and the labels in its best band, and add the flips' statistics."""
    if screenings := [_screen(x, setup) for x in bands if x.data.any()]:
        usual, wider = screenings[0], screenings[-1]
        is_wider = _as_usual_band(wider.evidence) > max(usual.evidence, 0)
        test = _find_sources(wider if is_wider else usual, setup)
    else:
        test = setup.nothing_found()
    if not flipped:
        return test
    first = setup.ensemble.clusterings[0]
    draws = [
        _null_evidence(x.window, first.whitened(x.window.whitener)) for x in flipped
    ]
    evidence = np.max([draws[0], *map(_as_usual_band, draws[1:])], axis=0)
    statistics = np.array([evidence, np.max([x.powers for x in flipped], axis=0)])
    return test._replace(flipped=statistics, independent=flipped[0].independent)


def _null_evidence(window: WhiteWindow, clusters: Clusters) -> Array:
    assert window.flips is not None
    flips, prior_dof = window.flips, window.prior_dof
    return evidence_of_flips(flips, prior_dof, clusters.fields, clusters.prior)


def _as_usual_band(evidence: Array | float) -> Array:
    """Halve the evidence of twice the DCT coefficients, all but the search's cost."""
    return np.asarray((evidence - constants.SEARCH_COST) / 2)


def _screen(window: WhiteWindow, setup: WindowSearch, eyes: bool = False) -> _Screening:
    """Remove the eyes, unless they are gone, and scan the first clustering."""
    clusters = setup.ensemble.clusterings[0].whitened(window.whitener)
    seen, space = setup.seen_through(window.whitener), setup.ensemble.space
    if seen and not eyes:
        cleaned = remove_eyes(window, clusters.fields, seen)
        if cleaned is not window:
            return _screen(cleaned, setup, eyes=True)
    components, evidences = [], np.full(len(clusters.prior), -np.inf)
    if window.data.size:
        background = clusters.background if space.is_wide else None
        observation = Observation(window.data, window.prior_dof, 1, window.suppressed)
        components = [Component(observation, shared_terms(background, seen, eyes))]
    nuisance = starting_levels(components, clusters.fields)
    if components:
        evidences = scan(nuisance.likelihoods, clusters.fields)
    return _Screening(window, clusters, seen, eyes, nuisance, evidences)


def _find_sources(screening: _Screening, setup: WindowSearch) -> WindowTest:
    """Sum over the window's models, and test its sources and the labels."""
    space, window, first = setup.ensemble.space, screening.window, screening.clusters
    mapped, pooled, sizes = slice(space.geometry.n_mapped), list[PooledSource](), None
    if not window.data.size:
        return setup.nothing_found(screening.eyes)
    if screening.evidence <= constants.MIN_EVIDENCE and not screening.may_be_distorted:
        faint = _faint_source(screening, space, refit=bool(setup.hypotheses))
    else:
        models, faint, sizes = _explore(screening, setup)
        if (
            not screening.eyes
            and (seen := screening.moving_eyes(faint.nuisance)) is not None
        ):
            # A source's time course had hidden theirs.
            again = _screen(without_eyes(window, seen), setup, eyes=True)
            return _find_sources(again, setup)
        pooled = pool_models(models, space, window.whitener, bool(window.people))
        most = screening.most_evidence(faint.bad_sensors)
        pooled = [x._replace(evidence=min(x.evidence, most)) for x in pooled]
    eyes = screening.eyes or screening.moving_eyes(faint.nuisance) is not None
    inclusion = expit(faint.evidence) * faint.weights
    inclusion += sum(each.chance * each.weights for each in pooled)

    shown = [each for each in pooled if each.evidence > constants.MIN_EVIDENCE]
    tail, found, unmapped, outside = None, [], [], 0.0
    if window.flips is not None and shown:
        tail = Tail(np.sort(_null_evidence(window, first)), window.dof)
    for each in shown:
        log_p, weights = _existence(each.evidence, screening, tail), each.weights
        beside = None
        if window.people:
            # Left and right fields are nearly the same, so a pair is tested as one.
            sign_flips = SignFlipTest.beside(
                window.people, each.others(None, space.geometry).likelihoods
            )
            asked = first, weights, len(shown)
            log_p = log_p and max(log_p, sign_flips.log_p(*asked))
            beside = partial(_log_p_beside, sign_flips, asked, window.whitener)
            weights = sign_flips.widen(weights, first, space.geometry)
        if each.weights[mapped].sum() <= constants.LEAST_MAPPED:
            outside = min(outside, log_p)
            unmapped.append(int(each.weights.argmax()))
            continue
        location = locate(weights, space.geometry, setup.tolerance)
        rivals = float(each.mirrored.sum()), each.alternatives(space.geometry)
        found.append(Detection(log_p, location, *rivals, beside=beside))
        if setup.unmixes:
            unmixing = _unmixing(each, location.peak, space, window, first)
            found[-1] = found[-1]._replace(unmixing=unmixing)
    widespread = _widespread_log_p(screening, eyes)
    test = WindowTest(found, widespread, inclusion[mapped], eyes, outside, sizes)
    claims = _test_labels(space, screening, pooled, faint, setup)
    channels = screening.channels
    is_rough = faint.bad_sensors and bool(channels and channels.is_eeg.any())
    return test._replace(unmapped=tuple(unmapped), is_rough=is_rough, claims=claims)


def _log_p_beside(
    sign_flips: SignFlipTest,
    asked: tuple[Clusters, Array, int],
    whitener: Array | None,
    covariance: Array,
) -> float:
    """Test the people's agreement again, with the fields of a covariance cancelled."""
    assert whitener is not None
    return sign_flips.without(whitener @ covariance @ whitener.T).log_p(*asked)


def _explore(
    screening: _Screening, setup: WindowSearch
) -> tuple[list[Model], _Faint, list[int]]:
    """Return all clusterings' models, a further source, and the Lassos' sizes."""
    ensemble, window, channels = setup.ensemble, screening.window, screening.channels
    space = ensemble.space
    errors = WindowErrors(
        space, ensemble.clusterings[0], setup.sensors, window.whitener
    )
    start = screening.nuisance
    # Without a response there is no error, and one made of noise would mislead.
    if screening.may_be_distorted:
        components = make_components(window, start.components[0].terms, errors)
        start = starting_levels(components, screening.clusters.fields)
    faults = channels and Faults(channels, errors.doubtful(window.data, channels))
    scanners = [
        Scanner(each.whitened(window.whitener, faults), space.geometry)
        for each in ensemble.candidates
    ]
    searches, sizes = list[tuple[list[Model], Conditional]](), []
    for scanner in scanners[: constants.N_SEARCHES]:
        candidates, count = scanner.candidates, len(start.components)
        powers, size = first_sources(
            candidates.clusters, space.geometry, window.data, ensemble.solver
        )
        sources = [
            Source.at(candidates, k, np.full(count, x)) for k, x in powers.items()
        ]
        searches.append(search(scanner, sources, start, down_to_none=not searches))
        sizes.append(size)
    # Where errors dwarf the noise, no source shows until they are taken for errors.
    if other := _likeliest(searches)[0].nuisance.with_errors_for_noise():
        sources = [scanners[0].given([], other).best()[0]]
        searches.append(search(scanners[0], sources, other, down_to_none=False))
    best, further = _likeliest(searches)
    models = [each for own, _ in searches for each in own]
    chances = further.chances[: len(further.candidates.clusters.prior)] + 1e-300
    weights = further.candidates.clusters.on_sources(
        chances / chances.sum(), space.prior
    )
    # A model that has that source as well holds its chance already.
    has_more = any(len(x.sources) > len(best.sources) for x in models)
    evidence = further.evidence + np.log(chances.sum()) if not has_more else -np.inf
    has_fault = any(not each.places.size for each in best.sources)
    faint = _Faint(
        evidence, weights, best.nuisance, has_fault or best.nuisance.is_rough
    )
    return add_draws(models, scanners), faint, sizes


def _likeliest(
    searches: list[tuple[list[Model], Conditional]],
) -> tuple[Model, Conditional]:
    """Return the best model of any search, and the next source beside it."""
    bests = [(max(own, key=lambda x: x.log_mass), more) for own, more in searches]
    return max(bests, key=lambda pair: pair[0].log_mass)


def _faint_source(screening: _Screening, space: Space, refit: bool) -> _Faint:
    """Return the first source of a window that shows none."""
    clusters = screening.clusters
    nuisance = screening.nuisance
    evidences = screening.evidences
    if refit:
        nuisance = nuisance.fit()
        evidences = scan(nuisance.likelihoods, clusters.fields)
    evidence = log_mean(evidences, clusters.prior)
    chances = clusters.prior * np.exp(evidences - evidence)
    return _Faint(evidence, clusters.on_sources(chances, space.prior), nuisance)


def _unmixing(
    source: PooledSource, peak: int, space: Space, window: WhiteWindow, first: Clusters
) -> Array:
    """Fit a dipole at the peak, with the other sources and any twin cancelled."""
    fields, power = space.fields[peak].astype(float), source.source.powers.max()
    others = source.others(first, space.geometry).likelihoods
    observation = Observation(window.data, window.prior_dof)
    return unmix(fields, power, others, observation, window.whitener)


def _test_labels(
    space: Space,
    screening: _Screening,
    pooled: list[PooledSource],
    faint: _Faint,
    setup: WindowSearch,
) -> list[Claim]:
    """Weigh in each label the window's sources, and one that is too faint for them."""
    window = screening.window
    first = screening.clusters
    hypotheses = setup.hypotheses
    if not hypotheses:
        return []
    n_shown = sum(each.evidence > constants.MIN_EVIDENCE for each in pooled)
    bonferroni, n_tests = np.log(len(hypotheses)), len(hypotheses) * max(n_shown, 1)

    @cache
    def tail(index: int) -> Tail | None:
        if window.flips is None:
            return None
        touched, shares = hypotheses[index].prior(first.labels)
        fields = first.fields[:, touched]
        draws = evidence_of_flips(window.flips, window.prior_dof, fields, shares)
        return Tail(np.sort(draws), window.dof)

    def existence(index: int, evidence: float) -> float:
        # Flips only ever raise theory's p, so most labels need none.
        if existence_log_p(evidence, screening.rank) + bonferroni >= 0:
            return 0.0
        return min(_existence(evidence, screening, tail(index)) + bonferroni, 0)

    def as_candidate(
        evidences: Array, weights: Array, others: Nuisance
    ) -> CandidateSource:
        if not window.people:
            return CandidateSource(evidences[first.labels], weights)
        sign_flips = SignFlipTest.beside(window.people, others.likelihoods)
        agreed = partial(sign_flips.log_p, first, weights, n_tests)
        widened = sign_flips.widen(weights, first, space.geometry)
        return CandidateSource(evidences[first.labels], widened, agreed)

    evidence, weights, nuisance, bad_sensors = faint
    shares = np.bincount(first.labels, weights) / first.prior
    contenders = [
        as_candidate(evidence + np.log(shares.clip(1e-300)), weights, nuisance)
    ]
    for each in pooled:
        is_half = each.mirrored.sum() > 1 / 2
        if is_half and each.evidence < -np.log(constants.TWIN_COST):
            continue
        others, weights = each.others(first, space.geometry), each.weights
        evidences = scan(others.likelihoods, first.fields)
        own = log_mean(evidences, first.prior)
        # What the other models took from its evidence, they take everywhere.
        kept = each.evidence
        if is_half:
            # The label stands in for the other half, in telling where to look.
            kept = min(
                max(kept, own - others.gain()), screening.most_evidence(bad_sensors)
            )
            alone = first.on_sources(first.prior * np.exp(evidences - own), space.prior)
            weights = (weights + alone) / 2
        whole = each.others(None, space.geometry) if window.people else others
        contenders.append(as_candidate(evidences - own + kept, weights, whole))
    return weigh_labels(hypotheses, contenders, existence, setup.tolerance)


def _existence(evidence: float, screening: _Screening, tail: Tail | None) -> float:
    """Take the tail from the flips if there are any, but none lighter than theory's."""
    window, rank = screening.window, screening.rank
    if tail is None:
        return existence_log_p(evidence, rank, window.tail_inflation, window.dof)
    return max(existence_log_p(evidence, rank), tail.log_p(evidence))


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
