"""The multi-task Lasso with a block penalty, on working sets.

Minimises ``||Y - Z B||^2 / (2 n) + penalty * sum_r ||B_r||``, where block ``r`` is
one to three columns of ``Z`` over all tasks. On each working set, block descent on
the Gram matrix finds the support and Newton steps finish what it would crawl to.
"""

import numpy as np

from .compiled import kernel
from .newton import newton_step

_MAX_WORKING_SETS = 100
_MAX_ROUNDS = 50
_EPOCHS_A_ROUND = 12
_MIN_NEWCOMERS = 20


@kernel
def solve_multitask(
    design: np.ndarray, target: np.ndarray, penalty: float, coef: np.ndarray, tol: float
) -> bool:
    """Update ``coef`` in place, and say whether it meets the optimality conditions.

    ``design`` is (n_blocks, width, n_rows), ``target`` (n_rows, n_tasks) and ``coef``
    (n_blocks, width, n_tasks). ``tol`` is relative to the penalty.
    """
    n_blocks, width, n_rows = design.shape
    columns = design.reshape(n_blocks * width, n_rows)
    rows = coef.reshape(n_blocks * width, -1)
    for _ in range(_MAX_WORKING_SETS):
        gradient = columns @ _scaled_residuals(columns, target, rows)
        if _worst_violation(rows, gradient, width, penalty) <= tol:
            return True
        working = _working_columns(rows, gradient, width)
        subset, solution = columns[working], rows[working]
        gram = subset @ subset.T
        gram /= n_rows
        _solve_on_gram(gram, gradient[working], solution, width, penalty, tol / 2)
        for position, column in enumerate(working):
            for task in range(rows.shape[1]):
                rows[column, task] = solution[position, task]
    return False


@kernel
def _scaled_residuals(
    columns: np.ndarray, target: np.ndarray, coef: np.ndarray
) -> np.ndarray:
    residuals = target.T.copy()
    for column in range(len(coef)):
        for task in range(coef.shape[1]):
            weight = coef[column, task]
            if weight != 0:
                for row in range(len(target)):
                    residuals[task, row] -= weight * columns[column, row]
    residuals /= len(target)
    return residuals.T


@kernel
def _block_norms(values: np.ndarray, width: int) -> np.ndarray:
    norms = np.zeros(len(values) // width)
    for block in range(len(norms)):
        for row in range(block * width, (block + 1) * width):
            for task in range(values.shape[1]):
                norms[block] += values[row, task] ** 2
        norms[block] = np.sqrt(norms[block])
    return norms


@kernel
def _worst_violation(
    coef: np.ndarray, gradient: np.ndarray, width: int, penalty: float
) -> float:
    """Return the largest distance of a block's gradient from its subdifferential."""
    worst = 0.0
    for block, norm in enumerate(_block_norms(coef, width)):
        pull = penalty / norm if norm > 0 else 0.0
        squares = 0.0
        for row in range(block * width, (block + 1) * width):
            for task in range(coef.shape[1]):
                squares += (gradient[row, task] - pull * coef[row, task]) ** 2
        worst = max(worst, np.sqrt(squares) / penalty - (norm == 0))
    return worst


@kernel
def _working_columns(coef: np.ndarray, gradient: np.ndarray, width: int) -> np.ndarray:
    """Pick the support, and the blocks nearest to entering it."""
    priority = _block_norms(gradient, width)
    size = _MIN_NEWCOMERS
    for block, norm in enumerate(_block_norms(coef, width)):
        if norm > 0:
            priority[block] = np.inf
            size += 2
    cutoff = np.partition(priority, max(len(priority) - size, 0))[-size:].min()
    return np.flatnonzero(np.repeat(priority >= cutoff, width))


@kernel
def _solve_on_gram(
    gram: np.ndarray,
    gradient: np.ndarray,
    coef: np.ndarray,
    width: int,
    penalty: float,
    tol: float,
) -> None:
    correlations = gradient + gram @ coef
    curvatures = _block_curvatures(gram, width)
    for _ in range(_MAX_ROUNDS):
        # Tasks first, so that each update runs along memory.
        by_task = (correlations - gram @ coef).T.copy()
        for _ in range(_EPOCHS_A_ROUND):
            _descend(gram, curvatures, by_task, coef, penalty)
        if _worst_violation(coef, by_task.T.copy(), width, penalty) <= tol:
            return
        newton_step(gram, correlations, coef, _block_norms(coef, width), penalty)


@kernel
def _block_curvatures(gram: np.ndarray, width: int) -> np.ndarray:
    """Bound each diagonal block's largest eigenvalue by its largest row sum."""
    curvatures = np.zeros(len(gram) // width)
    for row in range(len(gram)):
        block, total = row // width, 0.0
        for column in range(block * width, (block + 1) * width):
            total += abs(gram[row, column])
        curvatures[block] = max(curvatures[block], total)
    return curvatures


@kernel
def _descend(
    gram: np.ndarray,
    curvatures: np.ndarray,
    gradient: np.ndarray,
    coef: np.ndarray,
    penalty: float,
) -> None:
    """Take one proximal step on each block; ``gradient`` is (n_tasks, n_columns)."""
    width, n_tasks = len(gram) // len(curvatures), len(gradient)
    proposal = np.empty((width, n_tasks))
    for block, curvature in enumerate(curvatures):
        if curvature == 0:
            continue
        first, squares = block * width, 0.0
        for axis in range(width):
            for task in range(n_tasks):
                proposal[axis, task] = (
                    coef[first + axis, task] + gradient[task, first + axis] / curvature
                )
                squares += proposal[axis, task] ** 2
        kept = max(0.0, 1 - penalty / (curvature * np.sqrt(squares)))
        for axis in range(width):
            for task in range(n_tasks):
                change = kept * proposal[axis, task] - coef[first + axis, task]
                if change != 0:
                    coef[first + axis, task] = kept * proposal[axis, task]
                    for column in range(len(gram)):
                        gradient[task, column] -= change * gram[first + axis, column]
