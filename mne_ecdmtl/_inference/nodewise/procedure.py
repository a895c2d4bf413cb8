"""The published path from whitened windows to corrected p-values."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._solvers import celer, multitask
from ..._types import Array
from ..parallel import Workers, start_workers, warn_unconverged
from ..settings import InferenceSettings
from .checks import WindowSummary, summarize_window
from .ensemble import Clustering, NodewiseEnsemble
from .lasso import (
    PENALTY_GRID,
    LassoFit,
    TemporalNoise,
    cosine_components,
    dof_budget,
    estimate_noise,
    fit_lasso,
    remove_strongest_fields,
    sample_components,
)


def fisher_log_p(
    effects: np.ndarray, n_axes: np.ndarray, n_tasks: int, dof: np.ndarray
) -> np.ndarray:
    """Run the paper's F test on ``effects``, (n_clusters, width, width).

    An effect is the squared estimate of a cluster, in units of its variance.
    """
    total = np.trace(effects, axis1=1, axis2=2)
    return _log_beta_cdf(-np.log1p(total / dof), dof / 2, n_axes * n_tasks / 2)


def wilks_log_p(
    effects: np.ndarray, n_axes: np.ndarray, n_tasks: int, dof: np.ndarray
) -> np.ndarray:
    """Run the test that allows for an estimated covariance between tasks.

    This is Rao's form of Wilks's test: Hotelling's for one orientation, exact for
    two, and very nearly so for three.
    """
    dof = np.maximum(dof, n_tasks)
    ratios = np.eye(effects.shape[1]) + effects / dof[:, None, None]
    log_lambda = -np.linalg.slogdet(ratios).logabsdet
    n_terms, squares = n_axes * n_tasks, n_axes**2 + n_tasks**2
    root = np.sqrt(
        np.where(squares > 5, (n_terms**2 - 4) / np.maximum(squares - 5, 1), 1)
    )
    error_dof = (dof - (n_tasks - n_axes + 1) / 2) * root - (n_terms - 2) / 2
    return _log_beta_cdf(log_lambda / root, error_dof / 2, n_terms / 2)


def _log_beta_cdf(log_x: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    log_x = np.minimum(log_x, 0)
    cdf = special.betainc(a, b, np.exp(log_x))
    tiny = cdf < 1e-280
    log_cdf = np.log(np.where(tiny, 1, cdf))
    if tiny.any():
        log_x, a, b = log_x[tiny], a[tiny], b[tiny]
        log_cdf[tiny] = (
            a * log_x
            + b * np.log1p(-np.exp(log_x))
            - np.log(a)
            - special.betaln(a, b)
            + np.log(special.hyp2f1(a + b, 1, a + 1, np.exp(log_x)))
        )
    return log_cdf


class ClusterTests(NamedTuple):
    """Uncorrected log p-values, and the debiased coefficients."""

    log_p: np.ndarray  # (n_clusters,)
    coef: np.ndarray  # (n_clusters, width, n_tasks)


def desparsify(
    clustering: Clustering,
    blocks: np.ndarray,
    scores: np.ndarray,
    fit: LassoFit,
    noise: TemporalNoise,
) -> ClusterTests:
    """Test what each cluster's scores see once the other clusters are subtracted."""
    padding = ~clustering.axes_used[:, :, None] * np.eye(blocks.shape[1])
    gains = _products(scores, blocks)
    seen = _multiply_blocks(scores, fit.residuals)
    seen[fit.support] += gains[fit.support] @ fit.coef
    coef = np.linalg.solve(gains + padding, seen)

    variances = _products(scores, scores) + padding

    whitened, dofs = _whiten_tasks(seen, scores, noise)
    effects = np.linalg.solve(variances, _products(whitened, seen))
    n_axes = np.maximum(clustering.axes_used.sum(axis=1), 1)
    log_p = wilks_log_p if noise.is_full else fisher_log_p
    return ClusterTests(log_p(effects, n_axes, seen.shape[2], dofs), coef)


def _whiten_tasks(
    seen: np.ndarray, scores: np.ndarray, noise: TemporalNoise
) -> tuple[np.ndarray, np.ndarray]:
    """Divide by the noise covariance, and return its degrees of freedom too."""
    if len(noise.dofs) == 1:
        whitened = _multiply_blocks(seen, np.linalg.inv(noise.covariances[0]))
        return whitened, np.full(len(seen), noise.dofs[0])
    # A score picks up each sensor type's noise as far as it lies on that type.
    groups = np.split(scores, noise.group_starts[1:], axis=2)
    shares = np.transpose([np.einsum("cwn,cwn->c", group, group) for group in groups])
    shares += 1e-300
    shares /= shares.sum(axis=1, keepdims=True)
    covariances = np.tensordot(shares, noise.covariances, axes=1)
    levels = shares * np.trace(noise.covariances, axis1=1, axis2=2)
    satterthwaite = levels.sum(axis=1) ** 2 / np.sum(levels**2 / noise.dofs, axis=1)
    return np.linalg.solve(covariances, seen.mT).mT, satterthwaite


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the inner products between the rows of each pair of blocks."""
    products: np.ndarray = np.vecdot(left[:, :, None], right[:, None])
    return products


def _multiply_blocks(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return ``blocks @ matrix`` through a single BLAS call."""
    product: np.ndarray = blocks.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*blocks.shape[:2], -1)


def aggregate(log_p: np.ndarray, gamma_min: float) -> np.ndarray:
    """Apply Meinshausen, Meier and Bühlmann's adaptive quantile rule over rows."""
    n_maps = len(log_p)
    if n_maps == 1:
        return log_p.reshape(-1)
    # The quantile over gamma is smallest at the right end of each of its steps.
    first = max(int(np.ceil(gamma_min * n_maps - 1e-9)), 1)
    gammas = np.arange(first, n_maps + 1) / n_maps
    quantiles = np.sort(log_p.T, axis=1)[:, first - 1 :]
    best = np.min(quantiles - np.log(gammas), axis=1)
    adjusted: np.ndarray = np.minimum(best + np.log(1 - np.log(gamma_min)), 0)
    return adjusted


def bonferroni(log_p: np.ndarray, n_tests: int) -> np.ndarray:
    """Multiply by the number of tests; before or after aggregation is the same."""
    corrected: np.ndarray = np.minimum(log_p + np.log(n_tests), 0)
    return corrected


class WindowResult(NamedTuple):
    """What one window gives for each of the caller's sources."""

    log_p: Array  # corrected over clusters, clusterings and windows
    uncorrected_log_p: Array  # aggregated over clusterings only
    coef: Array  # (n_sources, width, n_tasks); times ``courses``, the moments
    courses: Array  # (n_tasks, n_times)
    summary: WindowSummary


class _Tested(NamedTuple):
    fit: LassoFit
    noise: TemporalNoise
    log_p: Array  # of each cluster
    coef: Array  # of each cluster's sources


def infer_nodewise(
    ensemble: NodewiseEnsemble,
    windows: list[Array],
    settings: InferenceSettings,
    n_jobs: int | None,
    progress: bool,
) -> list[WindowResult]:
    """Test every source in every window of whitened data, each (n_rows, n_times)."""
    n_tasks = len(windows) * len(ensemble.clusterings)
    n_tests = len(windows) * len(ensemble.clusterings[0].mixing)
    with start_workers(ensemble, n_jobs, "Testing", n_tasks, progress) as workers:
        results = [
            _infer_window(workers, ensemble, window, settings, n_tests)
            for window in windows
        ]
    warn_unconverged(sum(r.summary.n_unconverged for r in results), "multi-task Lasso")
    return results


def _infer_window(
    workers: Workers,
    ensemble: NodewiseEnsemble,
    window: Array,
    settings: InferenceSettings,
    n_tests: int,
) -> WindowResult:
    design, clusterings = ensemble.design, ensemble.clusterings
    n_sources, width = len(design.has_gain), design.blocks.shape[1]
    log_p = np.zeros(n_sources)
    if not window.any():
        coef = np.zeros((n_sources, width, 1))
        summary = WindowSummary.of_nothing(design.n_rows, len(clusterings))
        return WindowResult(log_p, log_p, coef, window[:1], summary)

    if settings.noise_model == "auto":
        remainder = remove_strongest_fields(window, clusterings[0].compress(design))
        components = cosine_components(window, design.quiet_part(remainder))
    else:
        components = sample_components(window)

    maps, fits, noises = np.empty((len(clusterings), len(design.blocks))), [], []
    total = np.zeros((len(design.blocks), width, components.data.shape[1]))
    tasks = ((i, components.data, settings.noise_model) for i in range(len(maps)))
    for index, tested in enumerate(workers.map(_test_one, tasks)):
        labels = clusterings[index].labels
        maps[index] = tested.log_p[labels]
        total += tested.coef.take(labels, axis=0)
        fits.append(tested.fit)
        noises.append(tested.noise)

    log_p[design.has_gain] = aggregate(maps, settings.gamma_min)
    coef = np.zeros((n_sources, *total.shape[1:]))
    coef[design.has_gain] = total / (len(clusterings) * design.scales[:, None, None])
    summary = summarize_window(design, window, components, fits, noises)
    return WindowResult(
        bonferroni(log_p, n_tests), log_p, coef, components.courses, summary
    )


def _test_one(
    ensemble: NodewiseEnsemble, index: int, data: Array, noise_model: str
) -> _Tested:
    clustering = ensemble.clusterings[index]
    blocks = clustering.compress(ensemble.design)
    budget = dof_budget(len(data), noise_model)
    solve = (celer if ensemble.solver == "celer" else multitask).solve_multitask
    fit = fit_lasso(blocks, data, PENALTY_GRID, budget, solve)
    noise = estimate_noise(fit, blocks, ensemble.design.group_starts, noise_model)
    scores = ensemble.scores[index].astype(float)
    tests = desparsify(clustering, blocks, scores, fit, noise)
    return _Tested(fit, noise, tests.log_p, clustering.to_source_axes(tests.coef))
