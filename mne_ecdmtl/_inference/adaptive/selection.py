"""Step 5: the sources of one window, on one clustering.

A multi-task Lasso proposes them. A stepwise search then moves, drops and adds them by
their evidence, each with the others cancelled, and so undoes the Lasso's shrinkage.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._solvers import celer
from ..._solvers.dense import largest, transform
from ..._solvers.multitask import descend
from ..._types import Array
from .. import constants
from .clusters import Clusters, Geometry
from .likelihood import Selected, log_mean, scan
from .nuisance import Nuisance


class Model(NamedTuple):
    """The sources that one clustering gives a window."""

    sources: list[Selected]
    leftover: Array  # each cluster's evidence for one source more
    nuisance: Nuisance  # beside all its sources
    support_size: int  # of the Lasso that it started from


def select_sources(
    clusters: Clusters, geometry: Geometry, nuisance: Nuisance, data: Array, solver: str
) -> Model:
    """Start from the support of a Lasso, and improve it until it is steady."""
    support, norms = propose(clusters.fields, data, solver)
    search = _Stepwise(clusters, geometry, nuisance)
    search.start(data, support, norms)
    return Model(*search.run(), len(support))


def propose(fields: Array, data: Array, solver: str) -> tuple[Array, Array]:
    """Return the Lasso's clusters, the strongest first, and the norm of each."""
    data = data / np.sqrt(np.mean(data**2))
    penalty = constants.LASSO_PENALTY * _correlations(fields, data).max()
    if solver == "celer":
        support = np.arange(fields.shape[1])
        coef = np.zeros((len(support), len(fields), data.shape[1]))
        blocks = np.ascontiguousarray(fields.swapaxes(0, 1))
        celer.solve_multitask(blocks, data, penalty / len(data), coef, constants.RIDGE)
    else:
        support, coef = solve_roughly(fields, data, penalty)
    norms = np.sqrt(np.sum(coef**2, axis=(1, 2)))
    order = np.argsort(-norms)[: np.count_nonzero(norms)]
    return support[order], norms[order]


def solve_roughly(fields: Array, data: Array, penalty: float) -> tuple[Array, Array]:
    """Descend ``||Y - U B||^2 / 2 + penalty * sum_c ||B_c||`` on a few working sets.

    The search moves every source anyway, so more precision would be wasted.
    """
    width, _, n_rows = fields.shape
    support, coef = np.zeros(0, int), np.zeros((0, width, data.shape[1]))
    residuals = data
    for _ in range(constants.N_ROUNDS):
        correlations = _correlations(fields, residuals)
        correlations[support] = 0
        added = np.argsort(-correlations)[: constants.N_ADDED]
        added = added[correlations[added] > penalty]
        if not len(added):
            break
        support = np.concatenate([support, added])
        coef = np.concatenate([coef, np.zeros((len(added), *coef.shape[1:]))])
        columns = fields[:, support].swapaxes(0, 1).reshape(-1, n_rows).astype(float)
        gram, gradient = columns @ columns.T, residuals.T @ columns.T
        by_task = coef.reshape(len(columns), -1).T.copy()
        # A cluster has unit power, which bounds its curvature.
        curvatures = np.ones(len(support))
        for _ in range(constants.N_STEPS):
            descend(gram, curvatures, gradient, by_task, penalty)
        residuals = data - (by_task @ columns).T
        coef = by_task.T.reshape(coef.shape)
        kept = coef.any(axis=(1, 2))
        support, coef = support[kept], coef[kept]
    return support, coef


def _correlations(fields: Array, residuals: Array) -> Array:
    seen = transform(fields, residuals.T)
    return np.asarray(np.sqrt(np.einsum("fct,fct->c", seen, seen), dtype=float))


class _Source(NamedTuple):
    """An active cluster, and the covariance that it adds."""

    cluster: int
    power: float
    covariance: Array


class _Stepwise:
    """Adds, moves and drops sources, each in the presence of the others."""

    def __init__(
        self, clusters: Clusters, geometry: Geometry, nuisance: Nuisance
    ) -> None:
        self._clusters, self._geometry, self._nuisance = clusters, geometry, nuisance
        self._sources: list[_Source] = []
        self._neighbourhoods: dict[int, tuple[Array, Array]] = {}
        self._most = clusters.fields.shape[2] // constants.ROWS_A_DIMENSION

    def start(self, data: Array, support: Array, norms: Array) -> None:
        """Take one source for each group of neighbours in the Lasso's support."""
        places = self._clusters.centers[support]
        apart, totals = self._geometry.distances(places, places), dict[int, float]()
        for index, norm in enumerate(norms):
            nearest = min(totals, key=apart[index].__getitem__, default=index)
            if apart[index, nearest] >= self._geometry.reach:
                nearest = index
            if nearest in totals or len(totals) < self._most:
                totals[nearest] = totals.get(nearest, 0) + norm
        # The Lasso saw data of unit mean square, and most of their rows are noise.
        noise = np.median(np.mean(data**2, axis=1)) / np.mean(data**2)
        scale = 1 / (1 - constants.LASSO_PENALTY) ** 2 / data.shape[1]
        scale /= max(noise, constants.RIDGE)
        self._sources = [
            self._source(support[k], scale * x**2) for k, x in totals.items()
        ]

    def run(self) -> tuple[list[Selected], Array, Nuisance]:
        """Search until the model is steady, and return all but its support's size."""
        fields, prior, tried = self._clusters.fields, self._clusters.prior, set()
        self._settle()
        self._settle()
        for _ in range(constants.N_ROUNDS):
            while True:
                leftover, powers = scan(self._nuisance.likelihoods, fields)
                best = int(leftover.argmax())
                shown = log_mean(leftover, prior) > constants.MIN_EVIDENCE
                if not shown or best in tried or len(self._sources) >= self._most:
                    break
                tried.add(best)
                self._sources.append(self._source(best, powers[best]))
                self._settle()
            selected, changed = self._sweep(nearby=False)
            if not changed:
                break
            self._nuisance = self._beside(self._sources).fit()
        return self._joined(selected), leftover, self._nuisance

    def _joined(self, selected: list[Selected]) -> list[Selected]:
        """Weigh close sources as one, since each would cancel the other's evidence."""
        clusters, sources, joined = self._clusters, self._sources, []
        places = clusters.centers[[each.cluster for each in sources]]
        close = self._geometry.distances(places, places) < self._geometry.reach
        free = np.ones(len(sources), bool)
        for index in np.argsort([-each.power for each in sources]):
            members = free & close[index]
            if free[index] and members.sum() > 1:
                rest = self._beside(list(compress(sources, ~members)))
                evidences, powers = scan(rest.likelihoods, clusters.fields)
                evidence = log_mean(evidences, clusters.prior) - rest.gain()
                power = powers[evidences.argmax()]
                joined.append(Selected(evidence, evidences, power, rest.likelihoods))
            elif free[index]:
                joined.append(selected[index])
            free &= ~members | ~free[index]
        return joined

    def _settle(self) -> None:
        """Move each source to the best cluster nearby, and refit the nuisance."""
        self._sweep(nearby=True)
        self._nuisance = self._beside(self._sources).fit()

    def _sweep(self, *, nearby: bool) -> tuple[list[Selected], bool]:
        """Move or drop each source, the weakest first; say if the model changed."""
        clusters, selected, changed = self._clusters, [], False
        for source in sorted(self._sources, key=lambda each: each.power):
            self._sources = [each for each in self._sources if each is not source]
            rest, near = self._beside(self._sources), self._around(source.cluster)[0]
            chosen = near if nearby else slice(None)
            evidences, powers = scan(rest.likelihoods, clusters.fields[:, chosen])
            evidence = log_mean(evidences, clusters.prior[chosen])
            if not nearby:
                # Once it is gone, the nuisance terms take some of its evidence.
                evidence -= rest.gain()
            if evidence <= constants.MIN_EVIDENCE:
                changed = True
                continue
            best = int(evidences.argmax())
            if not nearby:
                gain = evidences[best] - evidences[source.cluster]
                changed |= bool(gain > abs(constants.MIN_EVIDENCE))
            self._sources.append(
                self._source(near[best] if nearby else best, powers[best])
            )
            selected.append(
                Selected(evidence, evidences, powers[best], rest.likelihoods)
            )
        return selected, changed

    def _beside(self, sources: list[_Source]) -> Nuisance:
        return self._nuisance.beside(sum((x.covariance for x in sources), 0.0))

    def _source(self, cluster: int, power: float) -> _Source:
        return _Source(cluster, float(power), power * self._around(cluster)[1])

    def _around(self, cluster: int) -> tuple[Array, Array]:
        """Return the nearest clusters, and the covariance of a source of unit power.

        Some more power is spread around it, by a Gaussian of its extent. Without
        that spatial prior, a wrong forward grows false sources on either side.
        """
        if cluster not in self._neighbourhoods:
            clusters, center = self._clusters, self._clusters.centers[cluster]
            away = self._geometry.distances([center], clusters.centers)[0]
            away /= self._geometry.extent_of(center)
            near = np.flatnonzero(away < constants.N_SIGMA)
            spread = clusters.prior[near] * np.exp(-(away[near] ** 2) / 2)
            spread *= constants.SPREAD_POWER / spread.sum()
            shape = clusters.covariance(near, spread + (near == cluster))
            self._neighbourhoods[cluster] = largest(-away, constants.N_NEARBY), shape
        return self._neighbourhoods[cluster]
