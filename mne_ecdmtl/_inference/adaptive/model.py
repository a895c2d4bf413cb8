"""A pruned, unshrunk model of one window, on one clustering."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .dictionary import Dictionary
from .evidence import Canceller, Finding, Observation, log_mean
from .geometry import Geometry

# A source stays while its log evidence, averaged over the cortex, is above this.
KEEP = -1.0
_HALO_POWER, _HALO_WIDTH = 0.6, 1.2
# The share of the sources' power that a wrong forward spreads over all fields.
# Unbounded, it would drown the noise, and false sources would fit what is left.
_MODEL_ERROR, _MOST_ERROR = 0.025, 30.0
_STEP, _LEAST_BACKGROUND, _MOST_BACKGROUND = 2.0, 2.0, 1e7
_MAX_PROPOSALS, _MAX_SWEEPS, _ROWS_A_SOURCE, _MAX_SOURCES = 10, 5, 4, 16
_N_NEARBY = 120
_JOIN = 2.5  # halos within which two sources are one


class Source(NamedTuple):
    """An active cluster, and the covariance that it adds."""

    cluster: int
    power: float
    covariance: Array


class Fit(NamedTuple):
    """What a model found, and the evidence that it leaves for one source more."""

    findings: list[Finding]
    leftover: Array


class Screening(NamedTuple):
    """A first look at a window, which is all that an empty one needs."""

    log_evidence: float
    log_evidences: Array
    widespread: float  # the log likelihood that activity all over the brain gains


class Model:
    """Adds, moves and drops sources, each in the presence of the others."""

    def __init__(
        self,
        dictionary: Dictionary,
        geometry: Geometry,
        observation: Observation,
        fits_background: bool,
    ) -> None:
        self._dictionary, self._geometry = dictionary, geometry
        self._observation, self._fits_background = observation, fits_background
        self._identity = np.eye(len(observation.data))
        self._sources: list[Source] = []
        self._background = 0.0
        self._shapes: dict[int, Array] = {}
        self._apart: dict[int, Array] = {}
        self._tried: set[int] = set()
        self._leftover = np.zeros(len(dictionary.sizes))

    def fit(self, support: Array, norms: Array) -> Fit:
        """Start from the Lasso's support, and improve it until it is steady."""
        self._start(support, norms)
        most = min(len(self._identity) // _ROWS_A_SOURCE, _MAX_SOURCES)
        for _ in range(2):
            self._sweep(nearby=True)
            self._refit_background()
        for _ in range(_MAX_SWEEPS):
            while len(self._sources) < most and self._add():
                self._sweep(nearby=True)
                self._refit_background()
            findings, moved = self._sweep(nearby=False)
            if not moved:
                break
            self._refit_background()
        return Fit(self._join_flankers(findings), self._leftover)

    def screen(self) -> Screening:
        """Weigh a first source and a background, each against noise alone."""
        bare = self._canceller([], 0)
        _, top = self._climb([], 0, bare.log_likelihood, [1])
        scan = bare.scan(self._dictionary.atoms).log_evidence
        evidence = log_mean(scan, self._dictionary.prior)
        return Screening(evidence, scan, top - bare.log_likelihood)

    def _start(self, clusters: Array, norms: Array) -> None:
        """Take one source for each group of neighbours in the Lasso's support."""
        data = self._observation.data
        totals: dict[int, float] = {}
        for cluster, norm in zip(clusters.tolist(), norms, strict=True):
            apart = {each: self._distances(each)[cluster] for each in totals}
            if apart and min(apart.values()) <= _JOIN * self._geometry.halo:
                totals[min(apart, key=apart.__getitem__)] += norm
            elif len(totals) < min(_MAX_PROPOSALS, len(data) // _ROWS_A_SOURCE):
                totals[cluster] = norm
        # The Lasso saw data of unit mean square; most of their rows are noise.
        noise = np.median(np.mean(data**2, axis=1)) / np.mean(data**2)
        scale = 2 / max(noise, 1e-4) / data.shape[1]
        self._sources = [self._source(c, scale * n**2) for c, n in totals.items()]

    def _sweep(self, *, nearby: bool) -> tuple[list[Finding], bool]:
        """Move or drop each source, the weakest first; say if the model changed."""
        dictionary, findings, moved = self._dictionary, [], False
        for source in sorted(self._sources, key=lambda each: each.power):
            others = [each for each in self._sources if each is not source]
            canceller = self._canceller(others, self._level(self._sources))
            clusters = self._near(source.cluster) if nearby else slice(None)
            scan = canceller.scan(dictionary.atoms[:, clusters])
            evidence = log_mean(scan.log_evidence, dictionary.prior[clusters])
            if not nearby:
                evidence -= self._gain_of_background(others, canceller)
            if evidence <= KEEP:
                self._sources, moved = others, True
                continue
            best = int(scan.log_evidence.argmax())
            cluster = int(np.arange(len(dictionary.prior))[clusters][best])
            if not nearby:
                gain = scan.log_evidence[best] - scan.log_evidence[source.cluster]
                moved |= bool(gain > 1)
            self._sources = [*others, self._source(cluster, scan.powers[best])]
            findings.append(
                Finding(evidence, scan.log_evidence, scan.powers[best], canceller)
            )
        return findings, moved

    def _join_flankers(self, findings: list[Finding]) -> list[Finding]:
        """Weigh close sources as one, since each would cancel the other's evidence."""
        joined, sources = [], self._sources
        places = self._dictionary.centers[[each.cluster for each in sources]]
        apart = self._geometry.distances_between(places, places)
        free = np.ones(len(sources), bool)
        for index in np.argsort([-each.power for each in sources]):
            members = free & (apart[index] <= _JOIN * self._geometry.halo)
            if free[index]:
                others = [x for x, own in zip(sources, members, strict=True) if not own]
                lone = members.sum() == 1
                joined.append(findings[index] if lone else self._weigh(others))
                free &= ~members
        return joined

    def _weigh(self, others: list[Source]) -> Finding:
        """Scan all clusters for one source beside the others."""
        canceller = self._canceller(others, self._level(self._sources))
        scan = canceller.scan(self._dictionary.atoms)
        evidence = log_mean(scan.log_evidence, self._dictionary.prior)
        evidence -= self._gain_of_background(others, canceller)
        power = scan.powers[scan.log_evidence.argmax()]
        return Finding(evidence, scan.log_evidence, power, canceller)

    def _add(self) -> bool:
        canceller = self._canceller(self._sources, self._level(self._sources))
        scan = canceller.scan(self._dictionary.atoms)
        self._leftover = scan.log_evidence
        best = int(scan.log_evidence.argmax())
        if (
            best in self._tried
            or log_mean(scan.log_evidence, self._dictionary.prior) <= KEEP
        ):
            return False
        self._tried.add(best)
        self._sources.append(self._source(best, scan.powers[best]))
        return True

    def _gain_of_background(self, others: list[Source], without: Canceller) -> float:
        """Return how much of a source's evidence a stronger background would take."""
        if not self._fits_background:
            return 0.0
        start = without.log_likelihood
        return self._climb(others, self._level(self._sources), start, [1])[1] - start

    def _refit_background(self) -> None:
        if self._fits_background:
            level = self._level(self._sources)
            start = self._canceller(self._sources, level).log_likelihood
            self._background = self._climb(self._sources, level, start, [1, -1])[0]

    def _climb(
        self, sources: list[Source], level: float, best: float, directions: list[int]
    ) -> tuple[float, float]:
        """Step the background's level for as long as the likelihood rises."""
        floor, start = _floor(sources), level
        for direction in directions:
            while direction > 0 or level > floor:
                trial = max(level, _LEAST_BACKGROUND / _STEP) * _STEP**direction
                trial = max(trial if trial >= _LEAST_BACKGROUND else 0.0, floor)
                likelihood = self._canceller(sources, trial).log_likelihood
                if likelihood <= best or trial > _MOST_BACKGROUND:
                    break
                level, best = trial, likelihood
            if level != start:
                break
        return (level if level > floor else 0.0), best

    def _level(self, sources: list[Source]) -> float:
        return max(self._background, _floor(sources))

    def _canceller(self, sources: list[Source], background: float) -> Canceller:
        return Canceller(self._covariance(sources, background), self._observation)

    def _covariance(self, sources: list[Source], background: float) -> Array:
        covariance: Array = self._identity + background * self._dictionary.background
        # Keep the noise's volume, or the background would grow just to dwarf the halos.
        covariance /= np.exp(np.log1p(background * self._dictionary.spectrum).mean())
        for source in sources:
            covariance += source.covariance
        return covariance

    def _source(self, cluster: int, power: float) -> Source:
        """Give a source a halo, without which a wrong forward grows false flankers."""
        if cluster not in self._shapes:
            width = max(_HALO_WIDTH * self._geometry.halo, 1e-30)
            reach = self._distances(cluster) / width
            near = np.flatnonzero(reach < 2.2)
            shares = self._dictionary.sizes[near] * np.exp(-(reach[near] ** 2) / 2)
            powers = _HALO_POWER * shares / shares.sum() + (near == cluster)
            self._shapes[cluster] = self._dictionary.covariance(near, powers)
        return Source(cluster, float(power), power * self._shapes[cluster])

    def _near(self, cluster: int) -> Array:
        distances = self._distances(cluster)
        return np.argpartition(distances, min(_N_NEARBY, len(distances)) - 1)[
            :_N_NEARBY
        ]

    def _distances(self, cluster: int) -> Array:
        if cluster not in self._apart:
            places = self._dictionary.centers
            self._apart[cluster] = self._geometry.distances_to(places[cluster], places)
        return self._apart[cluster]


def _floor(sources: list[Source]) -> float:
    return min(_MODEL_ERROR * sum(source.power for source in sources), _MOST_ERROR)
