"""One clustering's multi-task Lasso, and the cross-validation of its penalty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Solver = Callable[[np.ndarray, np.ndarray, float, np.ndarray, float], bool]

# Penalties, as fractions of the smallest one that gives an empty model.
PENALTY_GRID = np.geomspace(1, 0.01, 12)
_N_FOLDS = 5
# So many clusterings are cross-validated. The others take the median of their choices.
N_CROSS_VALIDATED = 5
# The search stops this many penalties past the best one.
_PATIENCE = 2
_FOLD_TOLERANCE, _TOLERANCE = 1e-3, 1e-6
# The share of the rank that a fit may use up. The rest must tell the noise's level.
_MAX_SUPPORT_SHARE = 0.5
_PRUNING = 0.7  # the share of blocks kept before each refit


class LassoFit(NamedTuple):
    """A sparse solution, and what it leaves of the data."""

    support: np.ndarray
    coef: np.ndarray  # (len(support), width, n_tasks)
    residuals: np.ndarray  # (rank, n_tasks)
    dof: float
    converged: bool


def choose_penalty(
    blocks: np.ndarray, data: np.ndarray, solve: Solver
) -> tuple[float, bool]:
    """Return the fraction that cross-validation prefers, and if its fits converged."""
    penalties = PENALTY_GRID * _largest_penalty(blocks, data)
    errors, converged = _cross_validate(blocks, data, penalties, solve)
    return float(PENALTY_GRID[np.argmin(errors)]), converged


def fit_lasso(
    blocks: np.ndarray, data: np.ndarray, fraction: float, solve: Solver
) -> LassoFit:
    """Fit at a fraction of the largest penalty, and prune too large a support."""
    coef, converged = _empty_coef(blocks, data), True
    if fraction < 1:
        penalty = fraction * _largest_penalty(blocks, data)
        converged = solve(blocks, data, penalty, coef, _TOLERANCE)
    support = np.flatnonzero(coef.any(axis=(1, 2)))
    blocks, coef = blocks[support], coef[support]
    if len(support) == 0:
        return LassoFit(support, coef, data, 0.0, converged)

    # Raising the penalty instead would leave signal in the residuals.
    max_dof = _MAX_SUPPORT_SHARE * len(data)
    while (dofs := _degrees_of_freedom(blocks, coef, penalty)).sum() > max_dof:
        strongest = np.argsort(-np.linalg.norm(coef, axis=(1, 2)))
        n_affordable = int(np.sum(np.cumsum(dofs[strongest]) <= max_dof))
        kept = np.sort(strongest[: max(n_affordable, int(_PRUNING * len(coef)))])
        support, blocks, coef = support[kept], blocks[kept], coef[kept]
        converged &= solve(blocks, data, penalty, coef, _TOLERANCE)
    residuals = data - _predict(blocks, coef)
    return LassoFit(support, coef, residuals, dofs.sum(), converged)


def _largest_penalty(blocks: np.ndarray, data: np.ndarray) -> float:
    correlations = (blocks.reshape(-1, len(data)) @ data).reshape(len(blocks), -1)
    # Data have unit scale: a smaller correlation is rounding error.
    return max(float(np.linalg.norm(correlations, axis=1).max()) / len(data), 1e-4)


def _cross_validate(
    blocks: np.ndarray, data: np.ndarray, penalties: np.ndarray, solve: Solver
) -> tuple[list[float], bool]:
    folds, rough = [], blocks.astype(np.float32)
    for fold in range(_N_FOLDS):
        # Interleaved, since the channels are sorted by sensor type.
        held = np.arange(len(data)) % _N_FOLDS == fold
        train = rough.compress(~held, axis=2), data[~held]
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
    return errors, converged


def _empty_coef(blocks: np.ndarray, data: np.ndarray) -> np.ndarray:
    return np.zeros((*blocks.shape[:2], data.shape[1]))


def _predict(blocks: np.ndarray, coef: np.ndarray) -> np.ndarray:
    support = coef.any(axis=(1, 2))
    columns = blocks[support].reshape(-1, blocks.shape[2])
    field: np.ndarray = columns.T @ coef[support].reshape(-1, coef.shape[2])
    return field


def _degrees_of_freedom(
    blocks: np.ndarray, coef: np.ndarray, penalty: float
) -> np.ndarray:
    """Count one a block, and its other orientations as far as they are not shrunk.

    This is Yuan and Lin's estimate; with one orientation it is the support size.
    """
    norms = np.linalg.norm(coef, axis=(1, 2))
    extra_axes = blocks.any(axis=2).sum(axis=1) - 1
    dofs: np.ndarray = (norms > 0) + extra_axes * norms / (norms + penalty)
    return dofs
