"""The principal fields of each cluster, by subspace iteration."""

import numpy as np

from .._types import Array
from .compiled import outer_kernel

N_FIELDS = 3
_STEPS = 3
# What is left of a vector, in squared length, that the earlier ones span.
_SPANNED = 1e-12


def principal_fields(fields: Array, labels: Array, count: int = N_FIELDS) -> Array:
    """Mix each cluster's rows into the few that keep most of their covariance.

    It takes (n_sources, width, n_rows), and returns (count, n_clusters, n_rows).
    """
    _, width, n_rows = fields.shape
    sizes = width * np.bincount(labels)
    atoms = np.empty((count, len(sizes), n_rows), np.float32)
    # Starting from fields, not from members, leaves the sources' axes no say.
    atoms[:] = np.random.default_rng(0).standard_normal((n_rows, count)).T[:, None]
    members = np.argsort(labels, kind="stable")
    _iterate(
        np.ascontiguousarray(fields, np.float32).reshape(-1, n_rows),
        (width * members[:, None] + np.arange(width)).ravel(),
        np.r_[0, np.cumsum(sizes)],
        np.empty((count, sizes.max())),
        atoms,
    )
    return atoms


@outer_kernel
def _iterate(
    rows: Array, order: Array, starts: Array, mixing: Array, atoms: Array
) -> None:
    for cluster in range(atoms.shape[1]):
        start, size = starts[cluster], starts[cluster + 1] - starts[cluster]
        for _ in range(_STEPS):
            for field in range(len(atoms)):
                before = after = 0.0
                for member in range(size):
                    row, product = order[start + member], np.float32(0)
                    for k in range(rows.shape[1]):
                        product += rows[row, k] * atoms[field, cluster, k]
                    mixing[field, member] = product
                    before += mixing[field, member] * product

                for earlier in range(field):
                    shared = 0.0
                    for member in range(size):
                        shared += mixing[field, member] * mixing[earlier, member]
                    for member in range(size):
                        mixing[field, member] -= shared * mixing[earlier, member]
                for member in range(size):
                    after += mixing[field, member] * mixing[field, member]
                scale = 1 / np.sqrt(after) if after > _SPANNED * before else 0.0

                for k in range(rows.shape[1]):
                    atoms[field, cluster, k] = 0
                for member in range(size):
                    mixing[field, member] *= scale
                    row = order[start + member]
                    share = np.float32(mixing[field, member])
                    for k in range(rows.shape[1]):
                        atoms[field, cluster, k] += share * rows[row, k]
