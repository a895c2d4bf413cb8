"""The published path from whitened windows to corrected p-values."""

from typing import NamedTuple

import numpy as np

from ..._solvers import celer, multitask
from ..._types import Array
from ..parallel import Workers, start_workers
from ..settings import InferenceSettings
from ..validity import warn_unconverged
from .aggregation import aggregate, bonferroni
from .desparsify import desparsify
from .ensemble import Ensemble
from .lasso import PENALTY_GRID, LassoFit, dof_budget, fit_lasso
from .noise import Noise, estimate_noise
from .summary import WindowSummary, summarize_window
from .temporal import cosine_components, remove_strongest_fields, sample_components


class WindowResult(NamedTuple):
    """What one window gives for each of the caller's sources."""

    log_p: Array  # corrected over clusters, clusterings and windows
    uncorrected_log_p: Array  # aggregated over clusterings only
    coef: Array  # (n_sources, width, n_tasks); times ``courses``, the moments
    courses: Array  # (n_tasks, n_times)
    summary: WindowSummary


class _Tested(NamedTuple):
    fit: LassoFit
    noise: Noise
    log_p: Array  # of each cluster
    coef: Array  # of each cluster's sources


def infer(
    ensemble: Ensemble,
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
    ensemble: Ensemble,
    window: Array,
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

    maps, fits, noises = np.empty((len(clusterings), len(design.blocks))), [], []
    total = np.zeros((len(design.blocks), width, components.data.shape[1]))
    tasks = ((i, components.data, settings.noise_model) for i in range(len(maps)))
    for index, tested in enumerate(workers.map(_test_one, tasks)):
        labels = clusterings[index].labels
        maps[index] = tested.log_p[labels]
        total += tested.coef.take(labels, axis=0)
        fits.append(tested.fit)
        noises.append(tested.noise)

    log_p[design.audible] = aggregate(maps, settings.gamma_min)
    coef = np.zeros((n_sources, *total.shape[1:]))
    coef[design.audible] = total / (len(clusterings) * design.scales[:, None, None])
    summary = summarize_window(design, window, components, fits, noises)
    return WindowResult(
        bonferroni(log_p, n_tests), log_p, coef, components.courses, summary
    )


def _test_one(ensemble: Ensemble, index: int, data: Array, noise_model: str) -> _Tested:
    clustering = ensemble.clusterings[index]
    blocks = clustering.compress(ensemble.design)
    budget = dof_budget(len(data), noise_model)
    solve = (celer if ensemble.solver == "celer" else multitask).solve_multitask
    fit = fit_lasso(blocks, data, PENALTY_GRID, budget, solve)
    noise = estimate_noise(fit, blocks, ensemble.design.group_starts, noise_model)
    scores = ensemble.scores[index].astype(float)
    tests = desparsify(clustering, blocks, scores, fit, noise)
    return _Tested(fit, noise, tests.log_p, clustering.to_source_axes(tests.coef))
