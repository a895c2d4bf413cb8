"""The multi-task Lasso, which says roughly where a window's fields come from."""

import numpy as np

from ..._solvers import celer
from ..._solvers.dense import transform
from ..._solvers.multitask import descend
from ..._types import Array
from .. import constants
from .clusters import Clusters, Geometry


def first_sources(
    clusters: Clusters, geometry: Geometry, data: Array, solver: str
) -> tuple[dict[int, float], int]:
    """Return a cluster and a power for each group of neighbours in the Lasso's support.

    The size of that support comes second.
    """
    support, norms = propose(clusters.fields, data, constants.LASSO_PENALTY, solver)
    places, most = clusters.centers[support], len(data) // constants.RANK_A_SOURCE
    apart, totals = geometry.distances(places, places), dict[int, float]()
    for index, norm in enumerate(norms):
        nearest = min(totals, key=apart[index].__getitem__, default=index)
        if apart[index, nearest] >= geometry.reach:
            nearest = index
        if nearest in totals or len(totals) < most:
            totals[nearest] = totals.get(nearest, 0) + norm
    # The Lasso saw data of unit mean square, and most of their channels are noise.
    noise = np.median(np.mean(data**2, axis=1)) / np.mean(data**2)
    scale = 1 / (1 - constants.LASSO_PENALTY) ** 2 / data.shape[1]
    scale /= max(noise, constants.RIDGE)
    powers = {int(support[k]): scale * x**2 for k, x in totals.items()}
    # The search adds a faint source faster than it drops one.
    least = constants.CLEAR_POWER / data.shape[1]
    return {k: x for k, x in powers.items() if x > least}, len(support)


def propose(
    fields: Array, data: Array, share: float, solver: str = "auto"
) -> tuple[Array, Array]:
    """Return the Lasso's clusters, the strongest first, and the norm of each.

    Its penalty is this ``share`` of the least that proposes none.
    """
    data = data / np.sqrt(np.mean(data**2))
    penalty = share * _correlations(fields, data).max()
    if solver == "celer":
        support = np.arange(fields.shape[1])
        coef = np.zeros((len(support), len(fields), data.shape[1]))
        blocks = np.ascontiguousarray(fields.swapaxes(0, 1))
        celer.solve_multitask(
            blocks, data, penalty / len(data), coef, constants.PRECISION
        )
    else:
        support, coef = solve_roughly(fields, data, penalty)
    norms = np.sqrt(np.sum(coef**2, axis=(1, 2)))
    order = np.argsort(-norms)[: np.count_nonzero(norms)]
    return support[order], norms[order]


def solve_roughly(fields: Array, data: Array, penalty: float) -> tuple[Array, Array]:
    """Descend ``||Y - U B||^2 / 2 + penalty * sum_c ||B_c||`` on a few working sets.

    The search moves every source anyway, so more precision would be wasted.
    """
    width, _, rank = fields.shape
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
        columns = fields[:, support].swapaxes(0, 1).reshape(-1, rank).astype(float)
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
