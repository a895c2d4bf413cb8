"""Lower Cholesky factors of small matrices: made, used and updated."""

import numpy as np

from .._types import Array
from .compiled import kernel

_COLLINEAR = 1e-11


@kernel
def factorize(matrix: Array) -> Array:
    """Return the factor, or NaN if rounding has made the matrix indefinite."""
    try:
        return np.linalg.cholesky(matrix)
    except Exception:  # numba catches nothing narrower
        return np.full_like(matrix, np.nan)


@kernel
def invert_factored(factor: Array) -> Array:
    """Return ``inv(L L')``."""
    inverse = np.zeros_like(factor)
    for column in range(len(factor)):
        inverse[column, column] = 1 / factor[column, column]
        for row in range(column + 1, len(factor)):
            weights, known = factor[row, column:row], inverse[column, column:row]
            inverse[column, row] = -_dot(weights, known) / factor[row, row]
    return inverse @ inverse.T


@kernel
def solve_factored(factor: Array, vector: Array) -> None:
    """Overwrite ``vector`` with ``inv(L L') @ vector``."""
    _substitute_forward(factor, vector)
    for row in range(len(vector) - 1, -1, -1):
        value = vector[row] = vector[row] / factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * value


@kernel
def append_column(factor: Array, gram: Array, active: Array, column: int) -> bool:
    """Extend the factor by ``column``, unless the active columns span it."""
    size = len(active)
    row = factor[size, :size]
    for position in range(size):
        row[position] = gram[active[position], column]
    _substitute_forward(factor, row)
    remainder = gram[column, column]
    for position in range(size):
        remainder -= row[position] ** 2
    factor[size, size] = np.sqrt(max(remainder, 0.0))
    return bool(remainder > _COLLINEAR * gram[column, column])


@kernel
def remove_column(factor: Array, size: int, position: int) -> None:
    """Drop one column, and restore the triangle with Givens rotations."""
    for row in range(position, size - 1):
        for column in range(row + 2):
            factor[row, column] = factor[row + 1, column]
    for pivot in range(position, size - 1):
        length = np.sqrt(factor[pivot, pivot] ** 2 + factor[pivot, pivot + 1] ** 2)
        cosine, sine = factor[pivot, pivot] / length, factor[pivot, pivot + 1] / length
        for row in range(pivot, size - 1):
            left, right = factor[row, pivot], factor[row, pivot + 1]
            factor[row, pivot] = cosine * left + sine * right
            factor[row, pivot + 1] = cosine * right - sine * left


@kernel
def _substitute_forward(factor: Array, vector: Array) -> None:
    for row in range(len(vector)):
        known = _dot(vector[:row], factor[row])
        vector[row] = (vector[row] - known) / factor[row, row]


@kernel
def _dot(left: Array, right: Array) -> float:
    """Sum products over the length of ``left``, in four sums that run side by side."""
    a = b = c = d = 0.0
    for four in range(len(left) // 4):
        a += left[4 * four] * right[4 * four]
        b += left[4 * four + 1] * right[4 * four + 1]
        c += left[4 * four + 2] * right[4 * four + 2]
        d += left[4 * four + 3] * right[4 * four + 3]
    for index in range(len(left) // 4 * 4, len(left)):
        a += left[index] * right[index]
    return (a + b) + (c + d)


@kernel
def columns_of(chosen: Array, width: int) -> Array:
    """Return the columns of the blocks that a mask chooses."""
    columns, count = np.empty(len(chosen) * width, np.int64), 0
    for block in range(len(chosen)):
        if chosen[block]:
            for axis in range(width):
                columns[count] = block * width + axis
                count += 1
    return columns[:count]


@kernel
def take_columns(matrix: Array, columns: Array) -> Array:
    """Return ``matrix[:, columns]``."""
    taken = np.empty((len(matrix), len(columns)))
    for row in range(len(matrix)):
        for position in range(len(columns)):
            taken[row, position] = matrix[row, columns[position]]
    return taken


@kernel
def put_columns(matrix: Array, columns: Array, values: Array) -> None:
    """Set ``matrix[:, columns] = values``."""
    for row in range(len(matrix)):
        for position in range(len(columns)):
            matrix[row, columns[position]] = values[row, position]
