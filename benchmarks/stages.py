"""One clustering's work, stage by stage: ours, and that of other libraries."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.cluster import FeatureAgglomeration
from sklearn.feature_extraction import grid_to_graph
from sklearn.linear_model import MultiTaskLassoCV

from mne_ecdmtl._inference.clustering import make_clustering
from mne_ecdmtl._inference.desparsify import desparsify, multiply_blocks
from mne_ecdmtl._inference.ensemble import Ensemble
from mne_ecdmtl._inference.lasso import PENALTY_GRID, fit_lasso
from mne_ecdmtl._inference.noise import estimate_noise
from mne_ecdmtl._inference.scores import fitted_power, make_canceller
from mne_ecdmtl._solvers import nodewise

_N_CLUSTERINGS, _N_CLUSTERS, _SCORE_PENALTY = 100, 1000, 0.005


def sheet(n_side: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return the same kind of problem on a square sheet of any fineness."""
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((203, n_side, n_side))
    gain = gaussian_filter(fields, n_side / 40, axes=(1, 2)).reshape(203, -1)
    gain /= gain.std()
    signal = gain[:, rng.choice(n_side**2, 3)].sum(axis=1, keepdims=True)
    return gain, signal + rng.standard_normal((203, 6)), grid_to_graph(n_side, n_side)


def by_stage(ensemble: Ensemble, data: np.ndarray) -> dict[str, float]:
    """Return the seconds of each of our stages, and the kernels' rates in GFLOP/s."""
    design, clustering, figures = ensemble.design, ensemble.clusterings[0], {}

    def timed(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        times = []
        for _ in range(7):
            start = perf_counter()
            output = function(*arguments)
            times.append(perf_counter() - start)
        figures[name] = float(np.median(times))
        return output

    data, n_rows, nodes = data / data.std(), len(data), np.arange(_N_CLUSTERS)
    timed("Ward", make_clustering, design, np.arange(20), _N_CLUSTERS)
    blocks = timed("compression", clustering.compress, design)
    fit = timed(
        "cross-validated Lasso", fit_lasso, blocks, data, PENALTY_GRID, n_rows, "auto"
    )
    timed(
        "Lasso at one penalty",
        fit_lasso,
        blocks,
        data,
        np.array([fit.fraction]),
        n_rows,
        "auto",
    )
    homotopy = timed("Gram matrix", nodewise.Homotopy, blocks)
    timed("nodewise scores", homotopy.residuals, nodes, _SCORE_PENALTY)
    noise = estimate_noise(fit, blocks, design.group_starts, "auto")
    power = fitted_power(clustering, fit, noise.pooled())[clustering.labels]
    precision, error_root = make_canceller(design, power)
    scores = timed("adaptive scores", multiply_blocks, blocks, precision)
    timed("tests", desparsify, clustering, blocks, scores, fit, noise, error_root)

    square, rows = np.ones((1000, 1000)), homotopy._rough_gram
    timed("product", np.matmul, square, square.copy())
    total, active, weights = np.zeros_like(rows[0]), nodes[::25].copy(), np.ones(40)
    timed(
        "rows",
        lambda: [nodewise._add_rows(total, rows, active, weights) for _ in nodes],
    )
    operations = {
        "matrix product": 2e9 / figures.pop("product"),
        "adaptive scores": 2 * _N_CLUSTERS * n_rows**2 / figures["adaptive scores"],
        "Gram matrix": _N_CLUSTERS**2 * n_rows / figures["Gram matrix"],
        "homotopy update": 2 * 40 * _N_CLUSTERS**2 / figures.pop("rows"),
        "compression": 2 * design.blocks.size / figures["compression"],
    }
    return figures | {f"rate: {name}": rate / 1e9 for name, rate in operations.items()}


def baseline(ensemble: Ensemble, data: np.ndarray) -> dict[str, float]:
    """Time scikit-learn and celer on two clusterings, scaled to a hundred."""
    from celer import Lasso
    from celer.homotopy import mtl_path

    gain, n_rows = ensemble.design.blocks[:, 0].T, len(data)
    rng, laps = np.random.default_rng(0), []
    for _ in range(2):
        start = perf_counter()
        ward = FeatureAgglomeration(_N_CLUSTERS, connectivity=ensemble.design.graph)
        design = ward.fit(gain[rng.permutation(n_rows)[:20]]).transform(gain)
        design = np.asfortranarray(design / np.sqrt(np.mean(design**2, axis=0)))
        clustered = perf_counter()
        for node, column in enumerate(design.T):
            others = np.delete(design, node, axis=1)
            penalty = _SCORE_PENALTY * np.abs(column @ others).max() / n_rows
            Lasso(penalty, fit_intercept=False).fit(others, column)
        scored = perf_counter()
        penalties = (
            PENALTY_GRID * np.linalg.norm(design.T @ data, axis=1).max() / n_rows
        )
        for fold in range(5):
            train = np.arange(n_rows) % 5 != fold
            mtl_path(design[train], data[train], alphas=penalties)
        mtl_path(design, data, alphas=penalties)
        laps.append(np.diff([start, clustered, scored, perf_counter()]))
    names = ("Ward", "nodewise scores", "cross-validated Lasso")
    seconds = np.mean(laps, axis=0).tolist()
    return dict(zip(names, seconds, strict=True)) | {
        "seconds": _N_CLUSTERINGS * sum(seconds)
    }


def hidimstat(ensemble: Ensemble, data: np.ndarray) -> dict[str, float]:
    """Time hidimstat on one clustering, scaled to a hundred."""
    from hidimstat import DesparsifiedLasso, EnCluDL

    gain = ensemble.design.blocks[:, 0].T
    estimator = EnCluDL(
        DesparsifiedLasso(
            estimator=MultiTaskLassoCV(eps=1e-2, fit_intercept=False),
            preconfigure_model_x_path=None,
        ),
        FeatureAgglomeration(_N_CLUSTERS, connectivity=ensemble.design.graph),
        n_bootstraps=1,
        cluster_bootstrap_size=0.1,
        gamma=0.25,
        adaptive_aggregation=True,
        random_state=0,
    )
    start = perf_counter()
    estimator.fit_importance(gain, data)
    return {"seconds": _N_CLUSTERINGS * (perf_counter() - start)}
