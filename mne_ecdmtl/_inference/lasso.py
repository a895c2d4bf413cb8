"""The cross-validated multi-task Lasso on one compressed design."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._solvers import celer, multitask

Solver = Callable[[np.ndarray, np.ndarray, float, np.ndarray, float], bool]
SOLVERS: dict[str, Solver] = {
    "auto": multitask.solve_multitask,
    "celer": celer.solve_multitask,
}

# Penalties, as fractions of the smallest one that gives an empty model.
PENALTY_GRID = np.geomspace(1, 0.01, 12)
_N_FOLDS = 5
# The search stops this many penalties past the best one.
_PATIENCE = 2
_FOLD_TOLERANCE, _TOLERANCE = 1e-3, 1e-6
# The fit leaves a third of the rows, at least, to the noise estimate.
MAX_DOF_SHARE = 2 / 3


class LassoFit(NamedTuple):
    """A sparse solution, and what it leaves of the data."""

    support: np.ndarray
    coef: np.ndarray  # (len(support), width, n_tasks)
    residuals: np.ndarray  # (n_rows, n_tasks)
    dof: float
    fraction: float  # the penalty chosen from the grid
    saturated: bool  # whether it had to be raised to leave enough residuals
    converged: bool


def fit_lasso(
    blocks: np.ndarray, data: np.ndarray, grid: np.ndarray, solver: str
) -> LassoFit:
    """Fit at the best penalty of ``grid``, cross-validated if there is a choice."""
    solve, n_rows = SOLVERS[solver], len(data)
    correlations = (blocks.reshape(-1, n_rows) @ data).reshape(len(blocks), -1)
    largest = max(np.linalg.norm(correlations, axis=1).max() / n_rows, 1e-12)
    fraction, converged = float(grid[0]), True
    if len(grid) > 1:
        best, converged = _cross_validate(blocks, data, grid * largest, solve)
        fraction = float(grid[best])

    penalty, coef = fraction * largest, _empty_coef(blocks, data)
    saturated = False
    while True:
        if penalty < largest:
            converged &= solve(blocks, data, penalty, coef, _TOLERANCE)
        else:
            coef[:] = 0
        support = np.flatnonzero(coef.any(axis=(1, 2)))
        dof = _degrees_of_freedom(blocks[support], coef[support], penalty)
        if dof <= MAX_DOF_SHARE * n_rows:
            break
        penalty, saturated = penalty / PENALTY_GRID[1], True
    residuals = data - _predict(blocks, coef)
    return LassoFit(
        support, coef[support], residuals, dof, fraction, saturated, converged
    )


def _cross_validate(
    blocks: np.ndarray, data: np.ndarray, penalties: np.ndarray, solve: Solver
) -> tuple[int, bool]:
    folds = []
    for fold in range(_N_FOLDS):
        # Interleaved, since the rows are sorted by sensor type.
        held = np.arange(len(data)) % _N_FOLDS == fold
        train = blocks.compress(~held, axis=2), data[~held]
        test = blocks[:, :, fold::_N_FOLDS], data[held]
        folds.append((train, test, _empty_coef(blocks, data)))

    errors: list[float] = []
    converged = True
    for penalty in penalties:
        errors.append(0.0)
        for train, (test_blocks, test_data), coef in folds:
            converged &= solve(*train, penalty, coef, _FOLD_TOLERANCE)
            errors[-1] += np.sum((test_data - _predict(test_blocks, coef)) ** 2)
        if len(errors) - 1 - np.argmin(errors) >= _PATIENCE:
            break
    return int(np.argmin(errors)), converged


def _empty_coef(blocks: np.ndarray, data: np.ndarray) -> np.ndarray:
    return np.zeros((*blocks.shape[:2], data.shape[1]))


def _predict(blocks: np.ndarray, coef: np.ndarray) -> np.ndarray:
    support = coef.any(axis=(1, 2))
    columns = blocks[support].reshape(-1, blocks.shape[2])
    return columns.T @ coef[support].reshape(-1, coef.shape[2])


def _degrees_of_freedom(blocks: np.ndarray, coef: np.ndarray, penalty: float) -> float:
    """Count one a block, and its other orientations as far as they are not shrunk.

    This is Yuan and Lin's estimate; with one orientation it is the support size.
    """
    norms = np.linalg.norm(coef, axis=(1, 2))
    extra_axes = blocks.any(axis=2).sum(axis=1) - 1
    return float(np.sum(1 + extra_axes * norms / (norms + penalty)))
