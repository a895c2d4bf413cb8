"""A pruned, unshrunk model of one window, on one clustering."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .dictionary import Dictionary
from .evidence import KEEP, Finding, log_mean, scan
from .geometry import Geometry
from .nuisance import BACKGROUND, SENSOR_ERROR, Nuisance

_HALO_POWER, _HALO_WIDTH = 0.6, 1.2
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
    covariance: Array | float  # of all its sources
    eyes: float  # the log likelihood that the eyes gain, beside its sources


class Model:
    """Adds, moves and drops sources, each in the presence of the others."""

    def __init__(
        self,
        dictionary: Dictionary,
        geometry: Geometry,
        nuisance: Nuisance,
    ) -> None:
        self._dictionary, self._geometry = dictionary, geometry
        self._nuisance = nuisance
        self._sources: list[Source] = []
        self._shapes: dict[int, Array] = {}
        self._apart: dict[int, Array] = {}
        self._tried: set[int] = set()
        self._leftover = np.zeros(len(dictionary.sizes))

    def fit(self, data: Array, support: Array, norms: Array) -> Fit:
        """Start from the support of a Lasso, and improve it until steady."""
        self._start(data, support, norms)
        most = min(len(data) // _ROWS_A_SOURCE, _MAX_SOURCES)
        for _ in range(2):
            self._sweep(nearby=True)
            self._refit_levels()
        for _ in range(_MAX_SWEEPS):
            while len(self._sources) < most and self._add():
                self._sweep(nearby=True)
                self._refit_levels()
            findings, moved = self._sweep(nearby=False)
            if not moved:
                break
            self._refit_levels()
        fitted = self._beside(self._sources)
        joined = self._join_flankers(findings)
        return Fit(joined, self._leftover, fitted.sources, _gain_of_eyes(fitted))

    def _start(self, data: Array, clusters: Array, norms: Array) -> None:
        """Take one source for each group of neighbours in the Lasso's support."""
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
            rest = self._beside(others)
            clusters = self._near(source.cluster) if nearby else slice(None)
            evidences, powers = scan(rest.cancellers, dictionary.atoms[:, clusters])
            evidence = log_mean(evidences, dictionary.prior[clusters])
            if not nearby:
                evidence -= _gain_of_terms(rest)
            if evidence <= KEEP:
                self._sources, moved = others, True
                continue
            best = int(evidences.argmax())
            cluster = int(np.arange(len(dictionary.prior))[clusters][best])
            if not nearby:
                moved |= bool(evidences[best] - evidences[source.cluster] > 1)
            self._sources = [*others, self._source(cluster, powers[best])]
            findings.append(Finding(evidence, evidences, powers[best], rest.cancellers))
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
        rest = self._beside(others)
        evidences, powers = scan(rest.cancellers, self._dictionary.atoms)
        evidence = log_mean(evidences, self._dictionary.prior)
        evidence -= _gain_of_terms(rest)
        return Finding(evidence, evidences, powers[evidences.argmax()], rest.cancellers)

    def _add(self) -> bool:
        atoms, prior = self._dictionary.atoms, self._dictionary.prior
        self._leftover, powers = scan(self._beside(self._sources).cancellers, atoms)
        best = int(self._leftover.argmax())
        if best in self._tried or log_mean(self._leftover, prior) <= KEEP:
            return False
        self._tried.add(best)
        self._sources.append(self._source(best, powers[best]))
        return True

    def _refit_levels(self) -> None:
        self._nuisance = self._beside(self._sources).fit()

    def _beside(self, sources: list[Source]) -> Nuisance:
        return self._nuisance.beside(sum((x.covariance for x in sources), 0.0))

    def _source(self, cluster: int, power: float) -> Source:
        """Give a source a halo, without which a wrong forward grows false flankers."""
        if cluster not in self._shapes:
            halo = self._geometry.halo_at(self._dictionary.centers[cluster])
            width = max(_HALO_WIDTH * halo, 1e-30)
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


def _gain_of_terms(without: Nuisance) -> float:
    """Return how much of a source's evidence the other terms take, once it is gone."""
    return without.fit().log_likelihood - without.log_likelihood


def _gain_of_eyes(fitted: Nuisance) -> float:
    if not fitted.has_eyes:
        return 0.0
    still = fitted.without_eyes().fit([BACKGROUND, SENSOR_ERROR])
    return fitted.log_likelihood - still.log_likelihood
