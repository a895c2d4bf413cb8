"""The default's compiled kernels, beside batched NumPy for the same work."""

import sys
from functools import partial

import numpy as np

from mne_ecdmtl._inference.adaptive.likelihood import (
    gram_matrices,
    mean_over_powers,
    source_powers,
)
from mne_ecdmtl._solvers.principal import principal_fields
from mne_ecdmtl._solvers.scan import log_factors, scan_draws

from .timings import Figures, report, seconds

_POWERS = source_powers()
_N_CLUSTERS, _N_MEMBERS, _N_ROWS, _N_COSINES, _REPEATS = 1000, 8, 96, 4, 21


def _evidences(
    fields: np.ndarray, data: np.ndarray, n_rows: int, powers: np.ndarray
) -> np.ndarray:
    seen = np.moveaxis(fields @ data, 2, 0)
    return mean_over_powers(log_factors(gram_matrices(fields), seen, 0, n_rows, powers))


def scan() -> Figures:
    """Time the evidence of all clusters, from their whitened fields."""
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((3, _N_CLUSTERS, _N_ROWS), np.float32) / 17
    data = np.linalg.qr(rng.standard_normal((_N_ROWS, _N_COSINES), np.float32)).Q

    def with_numpy() -> np.ndarray:
        blocks = fields.swapaxes(0, 1)
        gram, seen = blocks @ blocks.mT, blocks @ data
        whole, left = (
            np.log1p(np.multiply.outer(_POWERS, np.linalg.eigvalsh(each))).sum(axis=2)
            for each in (gram, gram - seen @ seen.mT)
        )
        return np.exp((_N_ROWS - _N_COSINES) / 2 * whole - _N_ROWS / 2 * left).mean(0)

    compiled = partial(_evidences, fields, data, _N_ROWS, _POWERS)
    return {"numpy": seconds(with_numpy, _REPEATS), "ours": seconds(compiled, _REPEATS)}


def draws() -> Figures:
    """Time the evidence of 256 flips, against a scan of each in turn."""
    rng, powers = np.random.default_rng(0), _POWERS[:5]
    fields = rng.standard_normal((3, _N_CLUSTERS // 2, _N_ROWS), np.float32) / 17
    flips = rng.standard_normal((256, _N_COSINES, _N_ROWS), np.float32) / 20
    prior = np.ones(fields.shape[1])

    def in_turn() -> None:
        for each in flips:
            _evidences(fields, each.T, 4 * _N_ROWS, powers)

    together = partial(scan_draws, fields, flips, 4 * _N_ROWS, powers, prior)
    return {"in turn": seconds(in_turn, _REPEATS), "ours": seconds(together, _REPEATS)}


def principal() -> Figures:
    """Time the three principal fields of all clusters."""
    shape = _N_CLUSTERS * _N_MEMBERS, 3, _N_ROWS
    fields = np.random.default_rng(0).standard_normal(shape, np.float32)

    def with_numpy() -> np.ndarray:
        stacks = fields.reshape(_N_CLUSTERS, -1, _N_ROWS)
        return np.linalg.eigh(stacks @ stacks.mT).eigenvectors[..., -3:].mT @ stacks

    compiled = partial(principal_fields, fields, np.arange(len(fields)) // _N_MEMBERS)
    return {"numpy": seconds(with_numpy, _REPEATS), "ours": seconds(compiled, _REPEATS)}


if __name__ == "__main__":
    report(globals()[sys.argv[1]], sys.argv[2])
