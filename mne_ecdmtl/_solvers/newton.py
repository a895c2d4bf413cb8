"""A Newton step on the support of the multi-task Lasso.

Since ``||B_r|| = min (||B_r||^2 / s_r + s_r) / 2`` over ``s_r >= 0``, the Lasso is a
ridge regression with the best block sizes ``s``. Its cost is smooth and convex in
``s``, which has one entry a block however many tasks there are.
"""

import numpy as np

from .compiled import kernel

_MAX_HALVINGS = 6
_DAMPING = 1e-10


@kernel
def newton_step(
    gram: np.ndarray,
    correlations: np.ndarray,
    coef: np.ndarray,
    norms: np.ndarray,
    penalty: float,
) -> None:
    """Improve ``coef``, whose block norms are ``norms``, in place."""
    width = len(gram) // len(norms)
    support = np.flatnonzero(np.repeat(norms > 0, width))
    if len(support) == 0:
        return
    gram, correlations = gram[support][:, support].copy(), correlations[support]
    sizes = norms[norms > 0]

    system, roots = _ridge_system(gram, sizes, penalty)
    inverse = np.linalg.inv(system) * roots * roots.T
    best = inverse @ correlations
    cost = _cost(correlations, best, sizes, penalty)
    step = _bounded_step(*_derivatives(inverse, best, sizes, penalty), sizes)
    for _ in range(_MAX_HALVINGS):
        trial_sizes = np.maximum(sizes + step, 0.0)
        system, roots = _ridge_system(gram, trial_sizes, penalty)
        trial = np.linalg.solve(system, correlations * roots) * roots
        if _cost(correlations, trial, trial_sizes, penalty) <= cost:
            best = np.ascontiguousarray(trial)
            break
        step /= 2
    for position, column in enumerate(support):
        for task in range(coef.shape[1]):
            coef[column, task] = best[position, task]


@kernel
def _ridge_system(
    gram: np.ndarray, sizes: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Scale ``gram + penalty / sizes`` by the sizes' roots, as sizes may be zero."""
    roots = np.sqrt(np.repeat(sizes, len(gram) // len(sizes))).reshape(-1, 1)
    system = np.empty_like(gram)
    for row in range(len(gram)):
        for column in range(len(gram)):
            system[row, column] = gram[row, column] * roots[row, 0] * roots[column, 0]
        system[row, row] += penalty
    return system, roots


@kernel
def _cost(
    correlations: np.ndarray, ridge: np.ndarray, sizes: np.ndarray, penalty: float
) -> float:
    return penalty * sizes.sum() - (correlations * ridge).sum()


@kernel
def _derivatives(
    inverse: np.ndarray, ridge: np.ndarray, sizes: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost's gradient and Hessian, both over twice the penalty."""
    blocks = np.arange(len(ridge)) // (len(ridge) // len(sizes))
    scaled = ridge / (sizes[blocks] ** 2).reshape(-1, 1)
    products = scaled @ scaled.T
    gradient = np.full(len(sizes), 0.5)
    hessian = np.zeros((len(sizes), len(sizes)))
    for row, block in enumerate(blocks):
        gradient[block] -= products[row, row] * sizes[block] ** 2 / 2
        hessian[block, block] += products[row, row] * sizes[block] * (1 + _DAMPING)
        for column, other in enumerate(blocks):
            hessian[block, other] -= (
                penalty * inverse[row, column] * products[row, column]
            )
    return gradient, hessian


@kernel
def _bounded_step(
    gradient: np.ndarray, hessian: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Descend the quadratic model, pinning each size that reaches zero."""
    try:
        inverse = np.linalg.inv(hessian)
    except Exception:  # numba catches nothing narrower
        return np.zeros_like(sizes)
    step, optimum = np.zeros_like(sizes), -(inverse @ gradient)
    free = np.ones(len(sizes), np.bool_)
    while True:
        pinned, share = -1, 1.0
        for block in range(len(sizes)):
            if free[block] and sizes[block] + optimum[block] < 0:
                room = (sizes[block] + step[block]) / (step[block] - optimum[block])
                if room < share:
                    pinned, share = block, room
        if pinned < 0:
            return optimum
        free[pinned] = False
        pivot = inverse[pinned] / inverse[pinned, pinned]
        overshoot, row = sizes[pinned] + optimum[pinned], inverse[pinned].copy()
        for block in range(len(sizes)):
            step[block] += share * (optimum[block] - step[block])
            optimum[block] -= pivot[block] * overshoot
            for other in range(len(sizes)):
                inverse[block, other] -= pivot[block] * row[other]
