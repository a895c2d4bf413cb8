"""The multi-task Lasso with a block penalty, on working sets.

Minimises ``||Y - Z B||^2 / (2 n) + penalty * sum_r ||B_r||``, where block ``r`` is
one to three columns of ``Z`` over all tasks. On each working set, block descent on
the Gram matrix finds the support and Newton steps finish what it would crawl to.
Kernels hold ``B`` and its gradient as (n_tasks, n_columns), to run along memory.

Since ``||B_r|| = min (||B_r||^2 / s_r + s_r) / 2`` over ``s_r >= 0``, the Lasso is a
ridge regression with the best block sizes ``s``. Its cost is smooth and convex in
``s``, which has one entry a block however many tasks there are.
"""

import math

import numpy as np

from .._types import Array
from .cholesky import (
    columns_of,
    factorize,
    invert_factored,
    put_columns,
    solve_factored,
    take_columns,
)
from .compiled import exact_outer_kernel, kernel

_MAX_HALVINGS = 6
_DAMPING = 1e-10
_MAX_WORKING_SETS = 100
_MAX_ROUNDS = 50
_EPOCHS_A_ROUND = 4
_MIN_NEWCOMERS = 24


def _sweep(
    gram: Array, curvatures: Array, gradient: Array, coef: Array, penalty: float
) -> None:
    """Take one proximal step on each block, updating ``gradient`` and ``coef``.

    Both are (n_tasks, n_columns), and ``gradient`` holds the columns' correlations
    with the residuals. ``curvatures`` bounds each diagonal block's eigenvalues.
    """
    n_tasks, n_columns = gradient.shape
    width = n_columns // len(curvatures)
    proposal = np.empty((width, n_tasks))
    for block in range(len(curvatures)):
        curvature, first, squares = curvatures[block], block * width, 0.0
        if curvature == 0:
            continue
        for axis in range(width):
            for task in range(n_tasks):
                pull = gradient[task, first + axis] / curvature
                proposal[axis, task] = value = coef[task, first + axis] + pull
                squares += value * value
        shrunk = penalty / (curvature * math.sqrt(squares))
        kept = 1 - shrunk if shrunk < 1 else 0.0
        for axis in range(width):
            for task in range(n_tasks):
                change = kept * proposal[axis, task] - coef[task, first + axis]
                if change != 0:
                    coef[task, first + axis] = kept * proposal[axis, task]
                    for column in range(n_columns):
                        gradient[task, column] -= change * gram[first + axis, column]


# Python calls the first, and other kernels the second.
descend, _descend = exact_outer_kernel(_sweep), kernel(_sweep)


@kernel
def newton_step(
    gram: Array,
    correlations: Array,
    coef: Array,
    norms: Array,
    penalty: float,
) -> None:
    """Improve ``coef``, whose block norms are ``norms``, in place."""
    width = len(gram) // len(norms)
    support = columns_of(norms > 0, width)
    if len(support) == 0:
        return
    correlations = take_columns(correlations, support)
    sizes = np.array([norm for norm in norms if norm > 0])

    factor, roots = _factor_ridge(gram, support, sizes, penalty)
    best = _solve_ridge(factor, roots, correlations)
    cost = _cost(correlations, best, sizes, penalty)
    gradient, hessian = _derivatives(invert_factored(factor), best, sizes, penalty)
    step = _bounded_step(gradient, hessian, sizes)
    for _ in range(_MAX_HALVINGS):
        trial_sizes = np.maximum(sizes + step, 0.0)
        factor, roots = _factor_ridge(gram, support, trial_sizes, penalty)
        trial = _solve_ridge(factor, roots, correlations)
        if _cost(correlations, trial, trial_sizes, penalty) <= cost:
            best = trial
            break
        step = step / 2
    if np.isfinite(best.sum()):
        put_columns(coef, support, best)


@kernel
def _factor_ridge(
    gram: Array, support: Array, sizes: Array, penalty: float
) -> tuple[Array, Array]:
    """Factor ``gram + penalty / sizes``, scaled by the sizes' roots, which may be 0."""
    roots, width = np.empty(len(support)), len(support) // len(sizes)
    system = np.empty((len(support), len(support)))
    for row in range(len(support)):
        roots[row] = np.sqrt(sizes[row // width])
        for column in range(row + 1):
            product = gram[support[row], support[column]] * roots[row] * roots[column]
            system[row, column] = system[column, row] = product
        system[row, row] += penalty
    return factorize(system), roots


@kernel
def _solve_ridge(factor: Array, roots: Array, correlations: Array) -> Array:
    ridge = np.empty_like(correlations)
    for task in range(len(ridge)):
        for column in range(len(roots)):
            ridge[task, column] = correlations[task, column] * roots[column]
        solve_factored(factor, ridge[task])
        for column in range(len(roots)):
            ridge[task, column] *= roots[column]
    return ridge


@kernel
def _cost(correlations: Array, ridge: Array, sizes: Array, penalty: float) -> float:
    return float(penalty * sizes.sum() - (correlations * ridge).sum())


@kernel
def _derivatives(
    inverse: Array, ridge: Array, sizes: Array, penalty: float
) -> tuple[Array, Array]:
    """Return the cost's gradient and Hessian, both over twice the penalty."""
    width, products = len(inverse) // len(sizes), ridge.T @ ridge
    gradient, hessian = np.full(len(sizes), 0.5), np.zeros((len(sizes), len(sizes)))
    scales = 1 / (sizes * np.sqrt(sizes))
    for row in range(len(inverse)):
        block = row // width
        gradient[block] -= products[row, row] / sizes[block] ** 2 / 2
        hessian[block, block] += (
            products[row, row] * scales[block] ** 2 * (1 + _DAMPING)
        )
        for axis in range(width):
            for other in range(len(sizes)):
                column = other * width + axis
                coupling = penalty * inverse[row, column] * products[row, column]
                hessian[block, other] -= coupling * scales[block] * scales[other]
    return gradient, hessian


@kernel
def _bounded_step(gradient: Array, hessian: Array, sizes: Array) -> Array:
    """Descend the quadratic model, pinning each size that reaches zero."""
    factor, step, optimum = factorize(hessian), np.zeros_like(sizes), -gradient
    solve_factored(factor, optimum)
    free = np.ones(len(sizes), np.bool_)
    # How the optimum moves when each pinned size is pushed.
    responses = np.zeros_like(hessian)
    for n_pinned in range(len(sizes)):
        pinned, share = -1, 1.0
        for block in range(len(sizes)):
            if free[block] and sizes[block] + optimum[block] < 0:
                room = (sizes[block] + step[block]) / (step[block] - optimum[block])
                if room < share:
                    pinned, share = block, room
        if pinned < 0:
            break
        free[pinned] = False
        response = responses[n_pinned]
        response[pinned] = 1
        solve_factored(factor, response)
        for earlier in range(n_pinned):
            for block in range(len(sizes)):
                response[block] -= (
                    responses[earlier, pinned] * responses[earlier, block]
                )
        overshoot, root = sizes[pinned] + optimum[pinned], np.sqrt(response[pinned])
        for block in range(len(sizes)):
            response[block] /= root
            step[block] += share * (optimum[block] - step[block])
            optimum[block] -= response[block] * overshoot / root
    return optimum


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


@exact_outer_kernel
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
            _descend(gram, curvatures, gradient, coef, penalty)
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
