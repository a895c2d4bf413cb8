"""The same two Lasso problems, solved by celer as in the paper."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import numpy as np
from scipy import sparse

from .._types import Array

# celer stops on a duality gap, here relative to the cost of an empty model.
_GAP = 1e-12
_ONE_AT_A_TIME = Lock()


def solve_multitask(
    design: Array, target: Array, penalty: float, coef: Array, tol: float
) -> bool:
    """Update ``coef`` as :func:`.multitask.solve_multitask` does."""
    from celer.homotopy import celer_path, mtl_path

    _, width, n_rows = design.shape
    columns, n_tasks = design.reshape(-1, n_rows).T.astype(float), target.shape[1]
    gap = max(_GAP, tol**2)
    with _quietly():
        if width == 1:
            _, path, gaps = mtl_path(
                columns,
                target,
                alphas=[penalty],
                tol=gap,
                coef_init=coef[:, 0].copy().T,
            )
            coef[:, 0] = path[:, :, 0].T
        else:
            # Blocks over all tasks are the groups of a group Lasso on stacked tasks.
            _, path, gaps = celer_path(
                sparse.csc_matrix(sparse.kron(columns, sparse.eye(n_tasks))),
                target.ravel().copy(),
                "grouplasso",
                alphas=[penalty / n_tasks],
                groups=width * n_tasks,
                tol=gap,
                max_iter=100,
            )
            coef[:] = path.reshape(coef.shape)
    return bool(gaps[0] <= gap * np.sum(target**2) / n_rows)


class CelerNodewise:
    """Nodewise regressions with the interface of :class:`.nodewise.Homotopy`."""

    def __init__(self, design: Array) -> None:
        _, self._width, n_rows = design.shape
        self._columns = design.reshape(-1, n_rows)

    def residuals(self, nodes: Array, fraction: float) -> tuple[Array, int]:
        """Return the residuals of ``nodes``, and how many are not optimal."""
        from celer.homotopy import celer_path

        blocks = np.arange(len(self._columns)) // self._width
        residuals, n_failed = self._columns[nodes], 0
        for node, residual in zip(nodes, residuals, strict=True):
            others = self._columns[blocks != blocks[node]].T
            penalty = (
                fraction * np.abs(residual @ others).max(initial=0) / len(residual)
            )
            if penalty == 0:
                continue
            with _quietly():
                _, path, gaps = celer_path(
                    others, residual, "lasso", alphas=[penalty], tol=_GAP, max_iter=200
                )
            n_failed += int(gaps[0] > _GAP * (residual**2).mean())
            residual -= others @ path[:, 0]
        return residuals, n_failed


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back celer's complaints about the gap, on which the callers report.

    Threads that overlap would restore each other's filters. Taking turns costs
    nothing, since celer keeps the GIL.
    """
    from sklearn.exceptions import ConvergenceWarning

    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        yield
