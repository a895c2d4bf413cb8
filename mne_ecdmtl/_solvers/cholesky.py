"""Lower Cholesky factors of small matrices: made, used and updated."""

import numpy as np

from .compiled import kernel

_COLLINEAR = 1e-11


@kernel
def factorize(matrix: np.ndarray) -> np.ndarray:
    """Return the factor, or NaN if rounding has made the matrix indefinite."""
    try:
        return np.linalg.cholesky(matrix)
    except Exception:  # numba catches nothing narrower
        return np.full_like(matrix, np.nan)


@kernel
def invert_factored(factor: np.ndarray) -> np.ndarray:
    """Return ``inv(L L')``."""
    inverse = np.zeros_like(factor)
    for column in range(len(factor)):
        inverse[column, column] = 1 / factor[column, column]
        for row in range(column + 1, len(factor)):
            weights, known = factor[row, column:row], inverse[column, column:row]
            total = 0.0
            for position in range(len(weights)):
                total -= weights[position] * known[position]
            inverse[column, row] = total / factor[row, row]
    return inverse @ inverse.T


@kernel
def solve_factored(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite ``vector`` with ``inv(L L') @ vector``."""
    _substitute_forward(factor, vector)
    for row in range(len(vector) - 1, -1, -1):
        value = vector[row] = vector[row] / factor[row, row]
        for column in range(row):
            vector[column] -= factor[row, column] * value


@kernel
def append_column(
    factor: np.ndarray, gram: np.ndarray, active: np.ndarray, column: int
) -> bool:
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
    return remainder > _COLLINEAR * gram[column, column]


@kernel
def remove_column(factor: np.ndarray, size: int, position: int) -> None:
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
def _substitute_forward(factor: np.ndarray, vector: np.ndarray) -> None:
    for row in range(len(vector)):
        total = vector[row]
        for column in range(row):
            total -= factor[row, column] * vector[column]
        vector[row] = total / factor[row, row]
