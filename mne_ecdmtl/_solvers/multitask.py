"""The multi-task Lasso with a block penalty, on working sets.

Minimises ``||Y - Z B||^2 / (2 n) + penalty * sum_r ||B_r||``, where block ``r`` is
one to three columns of ``Z`` over all tasks. On each working set, block descent on
the Gram matrix finds the support and Newton steps finish what it would crawl to.
Kernels hold ``B`` and its gradient as (n_tasks, n_columns), to run along memory.
"""

import numpy as np

from .._types import Array
from .columns import columns_of, put_columns, take_columns
from .compiled import kernel
from .descent import descend
from .newton import newton_step

_MAX_WORKING_SETS = 100
_MAX_ROUNDS = 50
_EPOCHS_A_ROUND = 4
_MIN_NEWCOMERS = 24


def solve_multitask(
    design: Array, target: Array, penalty: float, coef: Array, tol: float
) -> bool:
    """Update ``coef`` in place, and say whether it meets the optimality conditions.

    ``design`` is (n_blocks, width, n_rows), ``target`` (n_rows, n_tasks) and ``coef``
    (n_blocks, width, n_tasks). ``tol`` is relative to the penalty; down to 1e-3, the
    design may be in single precision.
    """
    _, width, n_rows = design.shape
    columns, rows = design.reshape(-1, n_rows), coef.reshape(-1, target.shape[1])
    return _solve(columns, target.T.copy(), rows.T, width, penalty, tol)


@kernel
def _solve(
    columns: Array,
    target: Array,
    output: Array,
    width: int,
    penalty: float,
    tol: float,
) -> bool:
    coef, n_rows = output.copy(), target.shape[1]
    for _ in range(_MAX_WORKING_SETS):
        gradient = _gradient(columns, target, coef)
        if _worst_violation(coef, gradient, width, penalty) <= tol:
            return True
        working = _working_columns(coef, gradient, width)
        subset = np.empty((len(working), n_rows), columns.dtype)
        for position, column in enumerate(working):
            for row in range(n_rows):
                subset[position, row] = columns[column, row]
        gram = (subset @ subset.T).astype(np.float64) / n_rows
        solution = take_columns(coef, working)
        _solve_on_gram(
            gram, take_columns(gradient, working), solution, width, penalty, tol / 2
        )
        put_columns(coef, working, solution)
        put_columns(output, working, solution)
    return False


@kernel
def _gradient(columns: Array, target: Array, coef: Array) -> Array:
    """Return the columns' correlations with the residuals."""
    residuals, n_rows = target.copy(), target.shape[1]
    for column in range(len(columns)):
        for task in range(len(coef)):
            weight = coef[task, column]
            if weight != 0:
                for row in range(n_rows):
                    residuals[task, row] -= weight * columns[column, row]
    products: Array = (residuals / n_rows).astype(columns.dtype) @ columns.T
    return products.astype(np.float64)


@kernel
def _block_norms(values: Array, width: int) -> Array:
    squares = np.zeros(values.shape[1])
    for task in range(len(values)):
        for column in range(len(squares)):
            squares[column] += values[task, column] ** 2
    norms = np.zeros(len(squares) // width)
    for axis in range(width):
        for block in range(len(norms)):
            norms[block] += squares[block * width + axis]
    roots: Array = np.sqrt(norms)
    return roots


@kernel
def _worst_violation(coef: Array, gradient: Array, width: int, penalty: float) -> float:
    """Return the largest distance of a block's gradient from its subdifferential."""
    worst, pulls = 0.0, _block_norms(gradient, width)
    for block, norm in enumerate(_block_norms(coef, width)):
        if norm == 0:
            worst = max(worst, pulls[block] - penalty)
            continue
        squares = 0.0
        for column in range(block * width, (block + 1) * width):
            for task in range(len(coef)):
                squares += (
                    gradient[task, column] - penalty / norm * coef[task, column]
                ) ** 2
        worst = max(worst, np.sqrt(squares))
    return worst / penalty


@kernel
def _working_columns(coef: Array, gradient: Array, width: int) -> Array:
    """Pick the support, and about as many of the blocks nearest to entering it."""
    priority, size = _block_norms(gradient, width), _MIN_NEWCOMERS
    low, high = 0.0, priority.max()
    for block, norm in enumerate(_block_norms(coef, width)):
        if norm > 0:
            priority[block] = np.inf
            size += 2
    # Bisecting for the cutoff is quicker than sorting, to run and to compile.
    for _ in range(16):
        middle, count = (low + high) / 2, 0
        for block in range(len(priority)):
            count += priority[block] >= middle
        low, high = (middle, high) if count >= size else (low, middle)
    return columns_of(priority >= low, width)


@kernel
def _solve_on_gram(
    gram: Array,
    gradient: Array,
    coef: Array,
    width: int,
    penalty: float,
    tol: float,
) -> None:
    correlations = gradient + coef @ gram
    curvatures = _block_curvatures(gram, width)
    for _ in range(_MAX_ROUNDS):
        for _ in range(_EPOCHS_A_ROUND):
            descend(gram, curvatures, gradient, coef, penalty)
        if _worst_violation(coef, gradient, width, penalty) <= tol:
            return
        newton_step(gram, correlations, coef, _block_norms(coef, width), penalty)
        gradient = correlations - coef @ gram


@kernel
def _block_curvatures(gram: Array, width: int) -> Array:
    """Bound each diagonal block's largest eigenvalue by its largest row sum."""
    curvatures = np.zeros(len(gram) // width)
    for row in range(len(gram)):
        block, total = row // width, 0.0
        for column in range(block * width, (block + 1) * width):
            total += abs(gram[row, column])
        curvatures[block] = max(curvatures[block], total)
    return curvatures
