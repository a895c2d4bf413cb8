"""Score vectors: each sees one cluster, and as little as it can of the others."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._solvers.celer import CelerNodewise
from .._solvers.nodewise import Homotopy
from .clustering import Clustering
from .design import Design
from .lasso import LassoFit

NodewiseSolver = Homotopy | CelerNodewise
NODEWISE_SOLVERS: dict[str, type[NodewiseSolver]] = {
    "auto": Homotopy,
    "celer": CelerNodewise,
}

# The adaptive rule's constants; doc/method.rst has the equations.
_SPREAD = 0.012  # metres of cortex over which a fitted source may really lie
_NEARBY = 7.0  # how hard scores cancel fitted power near where it was fitted
_ANYWHERE = 0.25  # how hard they cancel it as if it were anywhere
_MODEL_ERROR = 0.035  # the share of fitted power that counts as noise


class Canceller(NamedTuple):
    """What turns any clustering's columns into adaptive scores, for one window."""

    precision: np.ndarray  # scores are columns @ precision
    error_root: np.ndarray  # model error adds ||score @ error_root||^2 to the variance


def nodewise_fraction(score_penalty: float | str, n_clusters: int) -> float:
    """Return the paper's c: 0.5 % at 1,000 clusters, and inversely proportional."""
    if isinstance(score_penalty, str):
        return min(5 / n_clusters, 0.05)
    return score_penalty


def fitted_power(
    clustering: Clustering, fit: LassoFit, covariance: np.ndarray
) -> np.ndarray:
    """Return each cluster's mean squared coefficient in noise units, per source."""
    whitened = fit.coef @ np.linalg.inv(covariance)
    power = np.zeros(len(clustering.mixing))
    power[fit.support] = np.sum(whitened * fit.coef, axis=(1, 2)) / len(covariance)
    return power / clustering.sizes


def make_canceller(design: Design, power: np.ndarray) -> Canceller:
    """Build the scores that cancel ``power``, each source's mean fitted power."""
    total, spread = power.sum(), _spread(design.graph, power)
    active = spread > 1e-9 * total / len(power)
    columns = design.blocks[active] * np.sqrt(spread[active])[:, None, None]
    columns = columns.reshape(-1, design.n_rows)
    covariance = (
        np.eye(design.n_rows)
        + _NEARBY * (columns.T @ columns)
        + _ANYWHERE * total * design.field_covariance
    )
    variances, axes = design.field_modes
    error_root = axes * np.sqrt(_MODEL_ERROR * total * variances)
    precision = linalg.inv(covariance, assume_a="pos")
    return Canceller(precision, error_root.astype(np.float32))


def _spread(graph: sparse.csr_array, power: np.ndarray) -> np.ndarray:
    """Diffuse power along the graph, about ``_SPREAD`` in root mean square."""
    if graph.nnz == 0:
        return power
    links = graph.sign() + sparse.eye_array(len(power))
    shares = 1 / links.sum(axis=0)
    # Beyond this the sources are so dense that the clusters have spread it enough.
    steps = min(_SPREAD**2 / np.mean(graph.data**2), 200)
    n_steps = int(np.ceil(steps))
    for _ in range(n_steps):
        power = power + steps / n_steps * (links @ (shares * power) - power)
    return power
