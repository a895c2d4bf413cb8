"""Indexing by columns, as loops: numba takes seconds to compile NumPy's own."""

import numpy as np

from .._types import Array
from .compiled import kernel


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
