"""From the evidence for a source anywhere to a p-value that there is one."""

import numpy as np

from ..._solvers.dense import transform
from ..._types import Array
from ..noise.window import WindowNoise
from .dictionary import Dictionary
from .evidence import POWERS

_LOG_RANGE = np.log(POWERS[-1] / POWERS[0])
# What the search over clusters takes from a source's log evidence, at the least.
_SEARCH = 4.0
# The flips are held against Gaussian noise in this upper share of their draws.
_UPPER_SHARE = 0.15
_FLIP_CLUSTERS = 400


def existence_log_p(log_evidence: float, n_rows: float, doubt: float = 1) -> float:
    """Return the log chance that noise alone gives this much evidence.

    It is ``exp(-evidence)`` times the density of that evidence when there is a source,
    and a source's power is uniform on a log scale. Noise that is known only roughly
    has a tail that is heavier by the factor ``doubt``.
    """
    excess = (log_evidence + _SEARCH) / doubt
    if excess <= 1:
        return 0.0
    slope = -n_rows / 2 * np.expm1(-2 * excess / n_rows)
    return min(float(_SEARCH - excess - np.log(_LOG_RANGE * slope)), 0.0)


def calibrate(noise: WindowNoise, dictionary: Dictionary) -> WindowNoise:
    """Scale the data so that the flips' largest statistic is that of unit noise."""
    if noise.flips is None:
        return noise
    atoms = dictionary.atoms[:, :: 1 + len(dictionary.sizes) // _FLIP_CLUSTERS]
    scores = _orthogonal_scores(atoms)
    gaussian = np.random.default_rng(0).standard_normal(noise.flips.shape)
    inflation = _upper_mean(scores, noise.flips) / _upper_mean(scores, gaussian)
    return noise._replace(data=noise.data / np.sqrt(max(inflation, 1)))


def _orthogonal_scores(atoms: Array) -> Array:
    """Return what turns data into each cluster's statistic, for a faint source."""
    gram = np.einsum("fcn,gcn->cfg", atoms, atoms)
    factors = np.linalg.cholesky(gram + np.eye(len(atoms)) / POWERS[1])
    scores = np.linalg.inv(factors).astype(atoms.dtype) @ atoms.swapaxes(0, 1)
    return np.ascontiguousarray(scores.swapaxes(0, 1))


def _upper_mean(scores: Array, draws: Array) -> float:
    seen = transform(scores, draws.transpose(2, 0, 1).reshape(-1, draws.shape[1]))
    seen = seen.reshape(*scores.shape[:2], -1, len(draws))
    largest = np.sort(np.einsum("fctd,fctd->cd", seen, seen).max(axis=0))
    return float(largest[-round(_UPPER_SHARE * len(largest)) :].mean())
