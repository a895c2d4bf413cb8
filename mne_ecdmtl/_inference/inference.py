"""The one path from whitened windows to corrected p-values.

Each window takes two passes over the clusterings: fit them all, then test them all
with scores that may depend on every fit.
"""

from typing import NamedTuple

import numpy as np

from .aggregation import aggregate, bonferroni
from .desparsify import desparsify, multiply_blocks
from .ensemble import Ensemble
from .lasso import PENALTY_GRID, LassoFit, dof_budget, fit_lasso
from .noise import Noise, estimate_noise
from .parallel import Workers, start_workers
from .scores import Canceller, fitted_power, make_canceller
from .settings import InferenceSettings
from .summary import WindowSummary, summarize_window
from .temporal import cosine_components, remove_strongest_fields, sample_components
from .validity import warn_unconverged

# With adaptive scores, this many clusterings cross-validate the penalty for all.
_N_PILOTS = 2


class WindowResult(NamedTuple):
    """What one window gives for each of the caller's sources."""

    log_p: np.ndarray  # corrected over clusters, clusterings and windows
    uncorrected_log_p: np.ndarray  # aggregated over clusterings only
    coef: np.ndarray  # (n_sources, width, n_tasks); times ``courses``, the moments
    courses: np.ndarray  # (n_tasks, n_times)
    summary: WindowSummary


class _Fitted(NamedTuple):
    fit: LassoFit
    noise: Noise
    power: np.ndarray


def infer(
    ensemble: Ensemble,
    windows: list[np.ndarray],
    settings: InferenceSettings,
    n_jobs: int | None,
    progress: bool,
) -> list[WindowResult]:
    """Test every source in every window of whitened data, each (n_rows, n_times)."""
    n_tasks = 2 * len(windows) * len(ensemble.clusterings)
    n_tests = len(windows) * ensemble.n_clusters
    ensemble.design.field_modes  # noqa: B018  (computed once, before it is shared)
    with start_workers(ensemble, n_jobs, "Testing", n_tasks, progress) as workers:
        results = [
            _infer_window(workers, ensemble, window, settings, n_tests)
            for window in windows
        ]
    warn_unconverged(sum(r.summary.n_unconverged for r in results), "multi-task Lasso")
    return results


def _infer_window(
    workers: Workers,
    ensemble: Ensemble,
    window: np.ndarray,
    settings: InferenceSettings,
    n_tests: int,
) -> WindowResult:
    design, clusterings = ensemble.design, ensemble.clusterings
    n_sources, width = len(design.audible), design.blocks.shape[1]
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
    fitted = _fit_all(workers, ensemble, components.data, settings.noise_model)

    canceller = None
    if ensemble.nodewise_scores is None:
        pairs = zip(fitted, clusterings, strict=True)
        power = sum(each.power[clustering.labels] for each, clustering in pairs)
        canceller = make_canceller(design, np.divide(power, len(clusterings)))

    maps = np.empty((len(clusterings), len(design.blocks)))
    total = np.zeros((len(design.blocks), width, components.data.shape[1]))
    tasks = ((index, each, canceller) for index, each in enumerate(fitted))
    for index, (cluster_log_p, coef) in enumerate(workers.map(_test_one, tasks)):
        labels = clusterings[index].labels
        maps[index] = cluster_log_p[labels]
        total += coef.take(labels, axis=0)

    log_p[design.audible] = aggregate(maps, settings.gamma_min)
    coef = np.zeros((n_sources, *total.shape[1:]))
    coef[design.audible] = total / (len(clusterings) * design.scales[:, None, None])
    fits, noises, _ = zip(*fitted, strict=True)
    summary = summarize_window(design, window, components, fits, noises)
    return WindowResult(
        bonferroni(log_p, n_tests), log_p, coef, components.courses, summary
    )


def _fit_all(
    workers: Workers, ensemble: Ensemble, data: np.ndarray, noise_model: str
) -> list[_Fitted]:
    def fit(indices: range, grid: np.ndarray) -> list[_Fitted]:
        return list(
            workers.map(_fit_one, ((i, data, grid, noise_model) for i in indices))
        )

    everything = range(len(ensemble.clusterings))
    if ensemble.nodewise_scores is not None:
        return fit(everything, PENALTY_GRID)
    pilots = fit(everything[:_N_PILOTS], PENALTY_GRID)
    shared = np.exp(np.mean(np.log([pilot.fit.fraction for pilot in pilots])))
    return pilots + fit(everything[_N_PILOTS:], np.array([shared]))


def _fit_one(
    ensemble: Ensemble, index: int, data: np.ndarray, grid: np.ndarray, noise_model: str
) -> _Fitted:
    clustering = ensemble.clusterings[index]
    blocks = clustering.compress(ensemble.design)
    fit = fit_lasso(
        blocks, data, grid, dof_budget(len(data), noise_model), ensemble.solver
    )
    noise = estimate_noise(fit, blocks, ensemble.design.group_starts, noise_model)
    return _Fitted(fit, noise, fitted_power(clustering, fit, noise.pooled()))


def _test_one(
    ensemble: Ensemble, index: int, fitted: _Fitted, canceller: Canceller | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's log p-value, and the coefficients of its sources."""
    clustering = ensemble.clusterings[index]
    blocks = clustering.compress(ensemble.design)
    if canceller is not None:
        scores = multiply_blocks(blocks, canceller.precision)
        error_root = canceller.error_root
    else:
        assert ensemble.nodewise_scores is not None
        scores, error_root = ensemble.nodewise_scores[index].astype(float), None
    tests = desparsify(clustering, blocks, scores, fitted.fit, fitted.noise, error_root)
    return tests.log_p, clustering.to_source_axes(tests.coef)
