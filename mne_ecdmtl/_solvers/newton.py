"""A Newton step on the support of the multi-task Lasso.

Since ``||B_r|| = min (||B_r||^2 / s_r + s_r) / 2`` over ``s_r >= 0``, the Lasso is a
ridge regression with the best block sizes ``s``. Its cost is smooth and convex in
``s``, which has one entry a block however many tasks there are.
"""

import numpy as np

from .._types import Array
from .cholesky import factorize, invert_factored, solve_factored
from .columns import columns_of, put_columns, take_columns
from .compiled import kernel

_MAX_HALVINGS = 6
_DAMPING = 1e-10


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
