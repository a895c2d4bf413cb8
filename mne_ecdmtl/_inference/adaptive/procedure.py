"""The default path from a whitened response to corrected p-values."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from ..._types import Array
from ..noise.inputs import Response
from ..noise.response import Noise
from ..noise.window import WindowNoise
from ..parallel import start_workers
from ..validity import Goodness
from .dictionary import Dictionary
from .ensemble import Ensemble, Space
from .evidence import Observation
from .existence import calibrate, existence_log_p
from .findings import Findings, Found
from .goodness import judge_windows
from .maps import Maps, make_maps
from .model import KEEP, Model, Screening
from .placement import place
from .pooling import Candidate, locate, pool
from .proposal import propose
from .unmixing import unmix

# A source that fewer of the clusterings find is an accident of those.
_LEAST_AGREEMENT = 0.5
# More cosines cost power, so a wider band must bring this much more evidence.
_WIDER_BY, _WIDER_TIMES = 5.0, 1.5
# A covariance is never quite right about how brain-like the noise is.
_WIDESPREAD_TEMPERING = 3.0


class Outcome(NamedTuple):
    """The p-values, and the sources behind them."""

    maps: Maps
    windows: list[Findings]
    fits: list[Goodness]
    data: Array  # the response, in the ensemble's basis
    noise: str  # where the noise came from


class _Look(NamedTuple):
    noise: WindowNoise
    observation: Observation
    screening: Screening


def infer(
    ensemble: Ensemble,
    response: Response,
    delta: float,
    gamma_min: float,
    n_jobs: int | None,
    progress: bool,
) -> Outcome:
    """Find, test and place the sources of every window."""
    agreement, count = max(gamma_min, _LEAST_AGREEMENT), len(response.windows)
    design, space = ensemble.design, ensemble.space
    with start_workers(ensemble, n_jobs, "Testing", count, progress) as workers:
        noise = Noise(response, space.basis, space.variances, design.group_starts)
        tasks = ((noise.whiten(each), delta, agreement) for each in response.windows)
        windows = list(workers.map(_examine, tasks))
    maps = make_maps(windows, space.geometry)
    fits = judge_windows(design, response, [each.found for each in windows])
    return Outcome(maps, windows, fits, noise.data, noise.origin)


def _examine(
    ensemble: Ensemble, bands: list[WindowNoise], delta: float, agreement: float
) -> Findings:
    """Fit each clustering to a window, in its best band, and pool their sources."""
    space, first = ensemble.space, ensemble.dictionaries[0]
    looks = [_look(first, space, noise) for noise in bands if noise.data.any()]
    if not looks:
        return Findings([], 0.0, np.zeros(len(first.labels)))
    noise, observation, screening = _best(looks)
    widespread = _widespread_log_p(noise, screening)
    if screening.log_evidence <= KEEP - 1:
        faint = _intensity(first, screening.log_evidences)
        return Findings([], widespread, faint)

    models, sizes, intensity = [], [], np.zeros(len(first.labels))
    for dictionary in ensemble.dictionaries:
        white = dictionary.whitened(noise.whitener)
        model = Model(white, space.geometry, observation, space.is_wide)
        support, norms = propose(white.atoms, observation.data, ensemble.solver)
        fit = model.fit(support, norms)
        placed = locate(fit.findings, white, space.fields, space.geometry, noise)
        models.append(placed)
        sizes.append(len(support))
        intensity += _intensity(white, fit.leftover)
        intensity += sum(expit(x.finding.log_evidence) * x.weights for x in placed)

    found = [
        _describe(each, observation, space, noise, delta)
        for each in pool(models, space.geometry, agreement)
    ]
    return Findings(found, widespread, intensity / len(models), sizes)


def _look(dictionary: Dictionary, space: Space, noise: WindowNoise) -> _Look:
    white = dictionary.whitened(noise.whitener)
    observation = calibrate(noise, white)
    model = Model(white, space.geometry, observation, space.is_wide)
    return _Look(noise, observation, model.screen())


def _best(looks: list[_Look]) -> _Look:
    needed = max(looks[0].screening.log_evidence, 0) * _WIDER_TIMES + _WIDER_BY
    return looks[-1] if looks[-1].screening.log_evidence > needed else looks[0]


def _widespread_log_p(noise: WindowNoise, screening: Screening) -> float:
    if noise.excess_log_p is not None:
        return noise.excess_log_p
    if screening.widespread <= 0:
        return 0.0
    return float(log_ndtr(-np.sqrt(2 * screening.widespread / _WIDESPREAD_TEMPERING)))


def _intensity(dictionary: Dictionary, log_evidences: Array) -> Array:
    """Return the chance at each source of one more source than a model holds."""
    top = max(log_evidences.max(), 0)
    odds = np.exp(log_evidences - top)[dictionary.labels] / len(dictionary.labels)
    chances: Array = odds / (np.exp(-top) + odds.sum())
    return chances


def _describe(
    candidate: Candidate,
    observation: Observation,
    space: Space,
    noise: WindowNoise,
    delta: float,
) -> Found:
    log_p = existence_log_p(candidate.log_evidence, observation.n_rows, noise.doubt)
    placement = place(candidate.weights, candidate.absent, space.geometry, delta)
    fields = space.fields[placement.peak].astype(float)
    unmixing = unmix(fields, candidate.typical.finding, noise.whitener)
    return Found(log_p, placement, candidate.weights[placement.region], unmixing)
