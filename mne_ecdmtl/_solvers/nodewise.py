"""Nodewise Lasso residuals, by an exact homotopy on a shared Gram matrix.

Column ``j`` is regressed on those outside its block, minimising
``||z_j - Z b||^2 / (2 n) + penalty * ||b||_1``. The solution is piecewise linear in
the penalty; the homotopy follows it from kink to kink with a Cholesky factor of the
active Gram matrix. Kinks are found in single precision. The end point is then
checked in double precision, and the path is redone in it if the check fails.
"""

import numpy as np

from .._types import Array
from .cholesky import append_column, remove_column, solve_factored
from .compiled import exact_outer_kernel, kernel

_TOLERANCE = 1e-6
_MAX_KINKS_A_ROW = 20
_LINE = 16  # single-precision numbers in a cache line


class Homotopy:
    """Nodewise regressions on a design of shape (n_blocks, width, n_rows)."""

    def __init__(self, design: Array) -> None:
        _, self._width, n_rows = design.shape
        self._columns = design.reshape(-1, n_rows)
        self._gram = self._columns @ self._columns.T
        self._gram /= n_rows
        self._rough_gram = _aligned_float32(self._gram)

    def residuals(self, nodes: Array, fraction: float) -> tuple[Array, int]:
        """Regress ``nodes`` at a fraction of their largest useful penalties.

        Returns the residuals, (len(nodes), n_rows), and how many are not optimal.
        """
        problem = self._columns, self._gram, self._width, fraction
        residuals, optimal = _regress(nodes, self._rough_gram, *problem)
        residuals[~optimal], optimal = _regress(nodes[~optimal], self._gram, *problem)
        return residuals, int((~optimal).sum())


def _aligned_float32(matrix: Array) -> Array:
    """Copy with zeros after each row, so that no load straddles a cache line."""
    shape = len(matrix), -(-matrix.shape[1] // _LINE) * _LINE
    buffer = np.zeros(shape[0] * shape[1] + _LINE, np.float32)
    start = -buffer.ctypes.data // 4 % _LINE
    aligned = buffer[start : start - _LINE].reshape(shape)
    aligned[:, : matrix.shape[1]] = matrix
    return aligned


@exact_outer_kernel
def _regress(
    nodes: Array,
    path_gram: Array,
    columns: Array,
    gram: Array,
    width: int,
    fraction: float,
) -> tuple[Array, Array]:
    n_rows = columns.shape[1]
    residuals, optimal = columns[nodes], np.ones(len(nodes), np.bool_)
    factor = np.empty((n_rows, n_rows))
    for index, node in enumerate(nodes):
        allowed = np.zeros_like(path_gram[node])
        allowed[: len(gram)] = 1
        allowed[node - node % width : node - node % width + width] = 0
        others = allowed.copy()
        largest = _largest_magnitude(gram[node], others)
        if largest == 0:
            continue
        penalty = fraction * largest
        active, signs = _follow_path(
            path_gram, gram, node, allowed, largest, penalty, factor
        )
        coef = gram[node][active] - penalty * signs
        solve_factored(factor, coef)
        correlations = gram[node].copy()
        _add_rows(correlations, gram, active, -coef)
        _add_rows(residuals[index], columns, active, -coef)
        optimal[index] = (coef * signs >= 0).all() and _largest_magnitude(
            correlations, others
        ) <= penalty * (1 + _TOLERANCE)
    return residuals, optimal


@kernel
def _follow_path(
    path_gram: Array,
    gram: Array,
    node: int,
    allowed: Array,
    penalty: float,
    final_penalty: float,
    factor: Array,
) -> tuple[Array, Array]:
    """Return the final active columns and their signs, and fill in their factor."""
    capacity, size = len(factor), 0
    active = np.empty(capacity, np.int64)
    signs, coef, direction = np.empty(capacity), np.empty(capacity), np.empty(capacity)
    correlations = path_gram[node].copy()
    slopes, urgency = np.zeros_like(correlations), np.empty_like(correlations)
    step = 0.0
    for _ in range(_MAX_KINKS_A_ROW * capacity):
        for column in range(len(slopes)):
            correlations[column] -= slopes.dtype.type(step) * slopes[column]
            slopes[column] = 0
        for position in range(size):
            direction[position] = signs[position]
        solve_factored(factor, direction[:size])
        _add_rows(slopes, path_gram, active[:size], direction[:size])

        joining, step = _next_to_join(correlations, slopes, allowed, penalty, urgency)
        leaving = -1
        for position in range(size):
            if direction[position] * signs[position] < 0:
                to_zero = -coef[position] / direction[position]
                if to_zero < step:
                    leaving, step = position, to_zero
        if penalty - step <= final_penalty:
            break
        penalty -= step
        for position in range(size):
            coef[position] += step * direction[position]

        if leaving >= 0:
            allowed[active[leaving]] = 1
            remove_column(factor, size, leaving)
            size -= 1
            for position in range(leaving, size):
                active[position] = active[position + 1]
                signs[position], coef[position] = (
                    signs[position + 1],
                    coef[position + 1],
                )
        else:
            # A column in the span of the active ones has nothing to add.
            allowed[joining] = 0
            if size < capacity and append_column(factor, gram, active[:size], joining):
                active[size], coef[size] = joining, 0.0
                signs[size] = np.sign(correlations[joining] - step * slopes[joining])
                size += 1
    return active[:size], signs[:size]


@kernel
def _next_to_join(
    correlations: Array,
    slopes: Array,
    allowed: Array,
    penalty: float,
    urgency: Array,
) -> tuple[int, float]:
    """Find the column whose correlation first meets the falling penalty, and when."""
    real = slopes.dtype.type
    level, least_gap, one, zero = real(penalty), real(1e-12 * penalty), real(1), real(0)
    for column in range(len(slopes)):
        # A correlation can only meet the bound on the side where it would end at 0.
        side = one if correlations[column] > level * slopes[column] else -one
        gap = max(level - side * correlations[column], least_gap)
        urgency[column] = max(one - side * slopes[column], zero) * allowed[column] / gap
    column = _argmax_positive(urgency)
    return column, 1 / urgency[column]


@kernel
def _argmax_positive(values: Array) -> int:
    # Positive floats sort as their bits do, and integer reductions vectorise.
    words = values.view(np.int32)
    if len(words) != len(values):
        return int(np.argmax(values))
    top, where = np.int32(0), np.int32(0)
    for index in range(len(words)):
        top = max(top, words[index])
    for index in range(len(words)):
        where = max(where, np.int32(index) if words[index] == top else np.int32(0))
    return int(where)


@kernel
def _largest_magnitude(values: Array, mask: Array) -> float:
    largest = 0.0
    for index in range(len(values)):
        largest = max(largest, abs(values[index]) * mask[index])
    return largest


@kernel
def _add_rows(total: Array, matrix: Array, rows: Array, weights: Array) -> None:
    """Add ``weights @ matrix[rows]``, four rows to each pass over ``total``."""
    real, in_fours = total.dtype.type, len(rows) - len(rows) % 4
    for k in range(0, in_fours, 4):
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        wa, wb = real(weights[k]), real(weights[k + 1])
        wc, wd = real(weights[k + 2]), real(weights[k + 3])
        for i in range(len(total)):
            total[i] += (wa * matrix[a, i] + wb * matrix[b, i]) + (
                wc * matrix[c, i] + wd * matrix[d, i]
            )
    for k in range(in_fours, len(rows)):
        row, weight = rows[k], real(weights[k])
        for i in range(len(total)):
            total[i] += weight * matrix[row, i]
