"""One epoch of block coordinate descent for the multi-task Lasso, on a Gram matrix."""

import math

import numpy as np

from .._types import Array
from .compiled import kernel


@kernel
def descend(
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
