"""Log Bayes factors of a source at each candidate, from small determinants.

For whitened fields ``U``, orthonormal data ``Y`` and a power ``s``, the factor is
``|I + s U U'|^((n - T) / 2) / |I + s U (I - Y Y') U'|^(n / 2)``. The factors of a
window's components multiply.
"""

import numpy as np

from .._types import Array
from .compiled import kernel, outer_kernel

# The entries of a symmetric matrix, in the order that `_cubic` takes them.
_ENTRIES = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)


def log_factors(
    grams: Array, seen: Array, n_cancelled: int, n_rows: float, powers: Array
) -> Array:
    """Return the log factor at each power and candidate, (n_powers, n_candidates).

    ``grams``, (width, width, n_candidates), holds the products of each one's fields.
    ``seen``, (n, width, n_candidates), holds their products with what is cancelled, and
    then with the data, which stand for ``n_rows`` rows.
    """
    table = np.empty((2, len(powers), grams.shape[2]), np.float32)
    _fill_determinants(grams, np.ascontiguousarray(seen), n_cancelled, powers, table)
    # NumPy's logarithm is vectorised, and numba's is not.
    volumes, ratios = np.log(table, out=table)
    ratios *= np.float32(-n_rows / 2)
    ratios -= np.float32((len(seen) - n_cancelled) / 2) * volumes
    return np.asarray(ratios)


def scan_draws(
    fields: Array, draws: Array, n_rows: float, powers: Array, prior: Array
) -> Array:
    """Return each draw's log factor, summed over the powers and the weighted clusters.

    ``draws`` is (n_draws, n_dct, n). Side by side, they share one matrix product.
    """
    n_draws, n_dct, width = draws.shape
    by_cluster = np.ascontiguousarray(fields.swapaxes(0, 1), np.float32)
    courses = np.ascontiguousarray(draws.swapaxes(0, 1), np.float32).reshape(-1, width)
    seen = (by_cluster.reshape(-1, width) @ courses.T).reshape(-1, 3, n_dct, n_draws)
    ratios = np.empty((len(seen), len(powers), n_draws), np.float32)
    volumes = np.empty(ratios.shape[:2])
    _fill_ratios(by_cluster @ by_cluster.mT, seen, powers, ratios, volumes)
    offsets = np.log(prior)[:, None] - n_dct / 2 * np.log(volumes)
    table = np.log(ratios, out=ratios).reshape(-1, n_draws)
    table *= np.float32(n_rows / 2)
    table += offsets.reshape(-1, 1).astype(np.float32)
    best = table.max(axis=0)
    table -= best
    return np.asarray(best + np.log(np.exp(table, out=table).sum(axis=0), dtype=float))


@outer_kernel
def _fill_ratios(
    grams: Array, seen: Array, powers: Array, ratios: Array, volumes: Array
) -> None:
    n_draws = seen.shape[3]
    left = np.empty((6, n_draws))
    for cluster, gram in enumerate(grams):
        for entry, (i, j) in enumerate(_ENTRIES):
            left[entry] = gram[i, j]
            for order in range(seen.shape[2]):
                x, y = seen[cluster, i, order], seen[cluster, j, order]
                for draw in range(n_draws):
                    left[entry, draw] -= x[draw] * y[draw]
        for draw in range(n_draws):
            a, b, c = left[0, draw], left[1, draw], left[2, draw]
            terms = _cubic(a, b, c, left[3, draw], left[4, draw], left[5, draw])
            left[0, draw], left[1, draw], left[2, draw] = terms
        g = gram.astype(np.float64)
        whole = _cubic(g[0, 0], g[1, 1], g[2, 2], g[1, 2], g[0, 2], g[0, 1])
        for k, s in enumerate(powers):
            volume = 1 + s * (whole[0] + s * (whole[1] + s * whole[2]))
            volumes[cluster, k] = volume
            for draw in range(n_draws):
                rest = left[0, draw] + s * (left[1, draw] + s * left[2, draw])
                ratios[cluster, k, draw] = volume / (1 + s * rest)


@outer_kernel
def _fill_determinants(
    grams: Array, seen: Array, n_cancelled: int, powers: Array, out: Array
) -> None:
    """Write ``|I + s G|`` into ``out[0]``, and the same less the data over it."""
    width, count = grams.shape[1:]
    left, work = np.empty(grams.shape), np.empty(grams.shape)
    totals, inverse = np.empty((len(powers), count)), np.empty(count)
    for i in range(width):
        for j in range(i + 1):
            for c in range(count):
                left[i, j, c] = grams[i, j, c]
    for stage in range(2):
        for k in range(stage * n_cancelled, len(seen) if stage else n_cancelled):
            for i in range(width):
                for j in range(i + 1):
                    for c in range(count):
                        left[i, j, c] -= np.float64(seen[k, i, c]) * seen[k, j, c]
        for k in range(len(powers)):
            # Cholesky's elimination, on all candidates side by side.
            for i in range(width):
                for j in range(i + 1):
                    for c in range(count):
                        work[i, j, c] = powers[k] * left[i, j, c]
            for c in range(count):
                totals[k, c] = 1 / totals[k, c] if stage else 1.0
            for p in range(width):
                for c in range(count):
                    pivot = 1 + max(work[p, p, c], 0.0)
                    totals[k, c] *= pivot
                    inverse[c] = 1 / pivot
                for i in range(p + 1, width):
                    for j in range(p + 1, i + 1):
                        for c in range(count):
                            work[i, j, c] -= work[i, p, c] * work[j, p, c] * inverse[c]
            for c in range(count):
                out[stage, k, c] = totals[k, c]


@kernel
def _cubic(
    a: float, b: float, c: float, bc: float, ac: float, ab: float
) -> tuple[float, float, float]:
    """Return what multiplies s, s² and s³ in ``det(I + s G)``, from G's entries."""
    minor = b * c - bc * bc
    return (
        max(a + b + c, 0.0),
        max(minor + a * (b + c) - ab * ab - ac * ac, 0.0),
        max(a * minor + 2 * ab * ac * bc - b * ac * ac - c * ab * ab, 0.0),
    )
