"""The multi-task Lasso, whose support proposes the sources of a model."""

import numpy as np

from ..._solvers import celer
from ..._solvers.dense import transform
from ..._solvers.multitask import descend
from ..._types import Array

_PENALTY = 0.3  # of the smallest one that gives an empty model
_ROUNDS, _NEWCOMERS, _EPOCHS = 5, 8, 12


def propose(atoms: Array, data: Array, solver: str) -> tuple[Array, Array]:
    """Return the Lasso's clusters, the strongest first, and the norm of each."""
    data = data / np.sqrt(np.mean(data**2))
    penalty = _PENALTY * _pulls(atoms, data).max()
    if solver == "celer":
        support = np.arange(atoms.shape[1])
        coef = np.zeros((len(support), len(atoms), data.shape[1]))
        blocks = np.ascontiguousarray(atoms.swapaxes(0, 1))
        celer.solve_multitask(blocks, data, penalty / len(data), coef, 1e-2)
    else:
        support, coef = solve_roughly(atoms, data, penalty)
    norms = np.sqrt(np.sum(coef**2, axis=(1, 2)))
    order = np.argsort(-norms)[: np.count_nonzero(norms)]
    return support[order], norms[order]


def solve_roughly(atoms: Array, data: Array, penalty: float) -> tuple[Array, Array]:
    """Descend ``||Y - U B||^2 / 2 + penalty * sum_c ||B_c||`` on a few working sets.

    The refit moves every source anyway, so more precision would be wasted.
    """
    width, _, n_rows = atoms.shape
    support, coef = np.zeros(0, int), np.zeros((0, width, data.shape[1]))
    residuals = data
    for _ in range(_ROUNDS):
        pulls = _pulls(atoms, residuals)
        pulls[support] = 0
        newcomers = np.argsort(-pulls)[:_NEWCOMERS]
        newcomers = newcomers[pulls[newcomers] > penalty]
        if not len(newcomers):
            break
        support = np.r_[support, newcomers]
        coef = np.concatenate([coef, np.zeros((len(newcomers), *coef.shape[1:]))])
        columns = atoms[:, support].swapaxes(0, 1).reshape(-1, n_rows).astype(float)
        gram, gradient = columns @ columns.T, residuals.T @ columns.T
        by_task = coef.reshape(len(columns), -1).T.copy()
        # A cluster has unit power, which bounds its curvature.
        curvatures = np.ones(len(support))
        for _ in range(_EPOCHS):
            descend(gram, curvatures, gradient, by_task, penalty)
        residuals = data - (by_task @ columns).T
        coef = by_task.T.reshape(coef.shape)
        kept = coef.any(axis=(1, 2))
        support, coef = support[kept], coef[kept]
    return support, coef


def _pulls(atoms: Array, residuals: Array) -> Array:
    seen = transform(atoms, residuals.T)
    pulls: Array = np.sqrt(np.einsum("fct,fct->c", seen, seen), dtype=float)
    return pulls
