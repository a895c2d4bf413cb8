"""The default path from a whitened response to corrected p-values."""

from collections.abc import Sequence
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from ..._types import Array
from ..noise.inputs import Channels, Response
from ..noise.response import Noise
from ..noise.window import Flipped, WindowNoise
from ..parallel import start_workers
from ..validity import Goodness, check_fits, name_others
from .canceller import Observation
from .components import shared_terms, split
from .dictionary import Dictionary
from .ensemble import Ensemble, Space
from .existence import Tail, existence_log_p, heaviness
from .eyes import cancel_eyes
from .findings import Findings, Found
from .flips import evidence_of_flips
from .goodness import judge_windows
from .maps import Maps, make_maps
from .model import Fit, Model
from .nuisance import Component
from .pieces import join, with_pieces
from .placement import CONFIDENCE, Tolerance, place
from .pooling import Candidate, locate, pool
from .proposal import propose
from .screening import Look, screen
from .unmixing import unmix

# A source that fewer of the clusterings find is an accident of those.
_LEAST_AGREEMENT = 0.5
# More cosines cost power, so a wider band must bring this much more evidence.
_WIDER_BY, _WIDER_TIMES = 5.0, 1.5
# A covariance is never quite right about how brain-like the noise is.
_WIDESPREAD_TEMPERING = 3.0
# A source outside the map is named, and an empty map is explained, at this level.
_NAMED = 0.05


class Outcome(NamedTuple):
    """The p-values, and the sources behind them."""

    maps: Maps
    windows: list[Findings]
    fits: list[Goodness]
    data: Array  # the response, in the ensemble's basis
    noise: str  # where the noise came from
    n_blocks: int  # of trials that flip together
    trend: bool  # whether one over the trials was fitted and taken out
    band: Array  # the frequencies that every window was tested between
    limits: list[str]  # what to pass, if the noise can have hidden every source

    @property
    def is_empty(self) -> bool:
        """Whether no source is shown to exist."""
        return all(log_p > np.log(_NAMED) for log_p in chain(*self.maps.found))

    @property
    def eyes(self) -> Array:
        """Whether the eyes moved in each window, and were cancelled."""
        return np.array([each.eyes for each in self.windows])

    def problems(self, spans: Sequence[Array]) -> list[str]:
        """Return what the user must know of the fits, given each window's limits."""
        eyes, outside = self.eyes, self.maps.outside <= np.log(_NAMED)
        poor = check_fits(self.fits, spans, eyes | outside)
        return poor + name_others(eyes, outside, spans)


def infer(
    ensemble: Ensemble,
    response: Response,
    tolerance: Tolerance,
    gamma_min: float,
    n_jobs: int | None,
    progress: bool,
) -> Outcome:
    """Find, test and place the sources of every window."""
    design, space = ensemble.design, ensemble.space
    parts = [with_pieces(each, response, len(space.basis)) for each in response.windows]
    agreement, count = max(gamma_min, _LEAST_AGREEMENT), sum(map(len, parts))
    with start_workers(ensemble, n_jobs, "Testing", count, progress) as workers:
        atoms = ensemble.dictionaries[0].atoms
        noise = Noise(
            response, space.basis, space.variances, design.group_starts, atoms
        )
        tasks = (
            (noise.whiten(each), noise.flip(each), noise.channels, tolerance, agreement)
            for each in chain(*parts)
        )
        tested = iter(list(workers.map(_test, tasks)))
    windows = [join(list(islice(tested, len(each)))) for each in parts]
    maps = make_maps(windows, space.geometry)
    fits = judge_windows(design, response, [each.found for each in windows])
    lengths = (each[-1].stop - each[-1].start for each in parts)
    reach = min(response.bands[-1].reach(n, len(space.basis)) for n in lengths)
    band = np.array([response.bands[0].low, reach])
    of_noise = noise.origin, noise.n_blocks, noise.trend, band, noise.limits()
    return Outcome(maps, windows, fits, noise.data, *of_noise)


def _test(
    ensemble: Ensemble,
    bands: list[WindowNoise],
    flipped: list[Flipped],
    channels: Channels | None,
    tolerance: Tolerance,
    agreement: float,
) -> Findings:
    """Find a window's sources, and the statistics of its flips if it has any."""
    findings = _examine(ensemble, bands, channels, tolerance, agreement)
    if not flipped:
        return findings
    first = ensemble.dictionaries[0]
    usual, *wider = (
        evidence_of_flips(x.noise, first.whitened(x.noise.whitener)) for x in flipped
    )
    evidence = np.max([usual, *map(_worth, wider)], axis=0)
    powers = np.max([each.powers for each in flipped], axis=0)
    return findings._replace(
        flipped=np.array([evidence, powers]), independent=flipped[0].independent
    )


def _examine(
    ensemble: Ensemble,
    bands: list[WindowNoise],
    channels: Channels | None,
    tolerance: Tolerance,
    agreement: float,
) -> Findings:
    """Fit each clustering to a window, in its best band, and pool their sources."""
    space, first = ensemble.space, ensemble.dictionaries[0]
    mapped = slice(space.geometry.n_mapped)
    looks = [_look(ensemble, x, channels) for x in bands if x.data.any()]
    if not looks:
        return Findings([], 0.0, np.zeros(mapped.stop))
    look = _best(looks)
    noise, _, _, screening = look
    if look.is_empty:
        faint = _intensity(first, screening.log_evidences)[mapped]
        moved = look.shows_eyes(screening.eyes)
        return Findings([], _widespread_log_p(look, moved), faint, moved)

    tail = None
    if noise.flips is not None:
        draws = evidence_of_flips(noise, first.whitened(noise.whitener))
        tail = Tail(np.sort(draws), noise.dof)
    doubt = heaviness(tail.scale if tail else noise.doubt, noise.dof)

    models, sizes, gains, intensity = [], [], [], np.zeros(len(first.labels))
    for dictionary in ensemble.dictionaries:
        white = dictionary.whitened(noise.whitener)
        fit, size = _fit(ensemble, white, look)
        placed = locate(
            fit.findings,
            white,
            space.fields,
            space.geometry,
            noise.whitener,
            doubt,
            tolerance.head_error > 0,
        )
        models.append(placed)
        sizes.append(size)
        gains.append(fit.eyes)
        intensity += _intensity(white, fit.leftover)
        intensity += sum(expit(x.finding.log_evidence) * x.weights for x in placed)

    found, outside = [], 0.0
    for each in pool(models, space.geometry, agreement):
        log_p = _existence(each.log_evidence, look, tail)
        if each.weights[mapped].sum() > 1 - CONFIDENCE:
            found.append(_describe(each, log_p, look, space, tolerance))
        else:
            outside = min(outside, log_p)
    moved = look.shows_eyes(float(np.median(gains)))
    widespread = _widespread_log_p(look, moved)
    return Findings(
        found, widespread, intensity[mapped] / len(models), moved, outside, sizes
    )


def _look(ensemble: Ensemble, noise: WindowNoise, channels: Channels | None) -> Look:
    """Cancel the eyes, choose the terms of the covariance, and screen for a source."""
    first = ensemble.dictionaries[0]
    white = first.whitened(noise.whitener)
    seen = channels and channels.seen_through(noise.whitener)
    still = cancel_eyes(noise, white.atoms, seen)
    if cancelled := still is not noise:
        noise, white = still, first.whitened(still.whitener)
        seen = channels and channels.seen_through(noise.whitener)
    observation = Observation(noise.data, noise.known_rows)
    if not noise.data.size:
        return Look(noise, observation, cancelled, screen(white, []))
    background = white.background if ensemble.space.is_wide else None
    terms = shared_terms(background, seen, cancelled)
    whole = Component(observation, terms)
    look = Look(noise, observation, cancelled, screen(white, [whole]))

    @cache
    def pilot() -> Array | float:
        return 0.0 if look.is_empty else _fit(ensemble, white, look)[0].covariance

    if seen is None:
        return look
    parts = split(whole, noise.level, seen, pilot)
    return look if parts == [whole] else look._replace(screening=screen(white, parts))


def _fit(ensemble: Ensemble, white: Dictionary, look: Look) -> tuple[Fit, int]:
    """Return one clustering's model, and the size of the Lasso's support."""
    data = look.observation.data
    support, norms = propose(white.atoms, data, ensemble.solver)
    model = Model(white, ensemble.space.geometry, look.screening.nuisance)
    return model.fit(data, support, norms), len(support)


def _best(looks: list[Look]) -> Look:
    usual, wider = (looks[k].screening.log_evidence for k in (0, -1))
    return looks[-1] if _worth(wider) > max(usual, 0) else looks[0]


def _worth(wider: Array | float) -> Array:
    """Return the log evidence in the usual band that is as good as a wider band's."""
    return np.asarray((wider - _WIDER_BY) / _WIDER_TIMES)


def _existence(log_evidence: float, look: Look, tail: Tail | None) -> float:
    """Take the tail from the flips if there are any, but none lighter than theory's."""
    n_rows, noise = look.observation.n_rows, look.noise
    if tail is None:
        return existence_log_p(log_evidence, n_rows, noise.doubt, noise.dof)
    return max(existence_log_p(log_evidence, n_rows), tail.log_p(log_evidence))


def _widespread_log_p(look: Look, eyes_moved: bool) -> float:
    gain, excess = look.screening.widespread, look.noise.excess_log_p
    by_shape = log_ndtr(-np.sqrt(2 * gain / _WIDESPREAD_TEMPERING)) if gain > 0 else 0
    if excess is None:
        return float(by_shape)
    # The eyes add to a window's power, so then it must look like the brain too.
    return float(max(excess, by_shape)) if eyes_moved else excess


def _intensity(dictionary: Dictionary, log_evidences: Array) -> Array:
    """Return the chance at each source of one more source than a model holds."""
    top = max(log_evidences.max(), 0)
    odds = np.exp(log_evidences - top)[dictionary.labels] / len(dictionary.labels)
    chances: Array = odds / (np.exp(-top) + odds.sum())
    return chances


def _describe(
    candidate: Candidate, log_p: float, look: Look, space: Space, tolerance: Tolerance
) -> Found:
    placement = place(candidate.weights, candidate.absent, space.geometry, tolerance)
    fields = space.fields[placement.peak].astype(float)
    finding, whitener = candidate.typical.finding, look.noise.whitener
    unmixing = unmix(fields, finding, look.observation, whitener)
    return Found(log_p, placement, candidate.weights[placement.region], unmixing)
