"""The paper's Algorithm 2: from whitened windows to corrected p-values.

1. ``ensemble``: cluster the sources many times, and compute each cluster's score.
2. ``whitening``: whiten by the trials or the baseline. The caller has done that.
3. ``sampling``: resample each window, so that its noise is AR(1).
4. ``lasso``: fit the multi-task Lasso, on each clustering.
5. ``temporal``: estimate the noise in time, from its residuals.
6. ``desparsified``: test each cluster.
7. Here: aggregate the clusterings, and correct for the clusters and the windows.
"""

from itertools import chain
from statistics import median_high
from typing import NamedTuple

import numpy as np

from ..._solvers import celer, multitask
from ..._types import Array, Jobs
from ..parallel import Workers, start_workers, warn_unconverged
from ..settings import Settings
from .checks import FitSummary, WindowSummary, summarize_fit, summarize_window
from .desparsified import Scores, Uncertainty
from .ensemble import NodewiseEnsemble
from .lasso import N_CROSS_VALIDATED, choose_penalty, fit_lasso
from .sampling import Sampling
from .temporal import estimate_noise

# Each task takes so many windows, which bounds the memory of a long response.
_WINDOWS_A_TASK = 32


def aggregate(log_p: np.ndarray, gamma_min: float) -> np.ndarray:
    """Apply Meinshausen, Meier and Bühlmann's quantile rule over the clusterings."""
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
    coef: Array  # (n_sources, width, n_samples); times ``courses``, the moments
    courses: Array  # (n_samples, n_times)
    summary: WindowSummary


class _Resampled(NamedTuple):
    """A window, and the part of it that is tested: ``samples @ courses``."""

    window: Array
    samples: Array  # (rank, n_samples), of unit mean square
    courses: Array


class _Tested(NamedTuple):
    """One window on one clustering."""

    log_p: Array  # of each cluster
    coef: Array  # of each cluster's sources
    fraction: float  # the Lasso's penalty
    summary: FitSummary


def infer_nodewise(
    ensemble: NodewiseEnsemble,
    windows: list[Array],
    sampling: Sampling,
    settings: Settings,
    jobs: Jobs,
    uncertainty: Uncertainty,
) -> list[WindowResult]:
    """Test every source in every window of whitened data, each (rank, n_times)."""
    ensemble = ensemble.with_scores(jobs)
    starts = range(0, len(windows), _WINDOWS_A_TASK)
    n_tasks = len(starts) * len(ensemble.clusterings)
    n_tests = len(windows) * len(ensemble.clusterings[0].mixing)
    results = []
    with start_workers(ensemble, jobs, "Testing", n_tasks) as workers:
        for start in starts:
            some = [_resample(x, sampling) for x in windows[start:][:_WINDOWS_A_TASK]]
            results += _infer(workers, ensemble, some, settings, uncertainty, n_tests)
    warn_unconverged(sum(r.summary.n_unconverged for r in results), "multi-task Lasso")
    return results


def _resample(window: Array, sampling: Sampling) -> _Resampled:
    matrix = sampling.matrix(window.shape[1])
    samples = window @ matrix.T
    level = np.sqrt(np.mean(samples**2))
    return _Resampled(window, samples / (level or 1), level * matrix)


def _infer(
    workers: Workers,
    ensemble: NodewiseEnsemble,
    windows: list[_Resampled],
    settings: Settings,
    uncertainty: Uncertainty,
    n_tests: int,
) -> list[WindowResult]:
    gain, labels = ensemble.gain, ensemble.labels
    shared = [x.samples for x in windows], settings.temporal_noise, uncertainty
    indices = range(len(labels))
    tasks = ((index, None, *shared) for index in indices[:N_CROSS_VALIDATED])
    first = list(workers.map(_test_clustering, tasks))
    fractions = [median_high(x.fraction for x in y) for y in zip(*first, strict=True)]
    others = ((index, fractions, *shared) for index in indices[N_CROSS_VALIDATED:])

    maps: list[list[Array]] = [[] for _ in windows]
    fits: list[list[FitSummary]] = [[] for _ in windows]
    totals = np.zeros((len(windows), len(gain.blocks), *first[0][0].coef.shape[1:]))
    every = chain(first, workers.map(_test_clustering, others))
    for own_labels, by_window in zip(labels, every, strict=True):
        for column, tested in enumerate(by_window):
            maps[column].append(tested.log_p)
            fits[column].append(tested.summary)
            totals[column] += tested.coef.take(own_labels, axis=0)

    results = []
    for window, own_maps, own_fits, total in zip(
        windows, maps, fits, totals, strict=True
    ):
        by_source = np.array([x[y] for x, y in zip(own_maps, labels, strict=True)])
        log_p = np.zeros(len(gain.has_gain))
        log_p[gain.has_gain] = aggregate(by_source, settings.gamma_min)
        coef = np.zeros((len(log_p), *total.shape[1:]))
        coef[gain.has_gain] = total / (len(labels) * gain.scales[:, None, None])
        summary = summarize_window(gain, *window, own_fits)
        corrected = bonferroni(log_p, n_tests)
        results.append(WindowResult(corrected, log_p, coef, window.courses, summary))
    return results


def _test_clustering(
    ensemble: NodewiseEnsemble,
    index: int,
    fractions: list[float] | None,
    windows: list[Array],
    noise_model: str,
    uncertainty: Uncertainty,
) -> list[_Tested]:
    """Run Algorithm 1 on each window. Without ``fractions``, cross-validate them."""
    assert ensemble.scores is not None
    clustering = ensemble.clusterings[index]
    blocks = clustering.compress(ensemble.gain)
    scores = Scores(clustering, blocks, ensemble.scores[index], uncertainty)
    solve = (celer if ensemble.solver == "celer" else multitask).solve_multitask
    tested = []
    for window, data in enumerate(windows):
        if fractions is None:
            fraction, converged = choose_penalty(blocks, data, solve)
        else:
            fraction, converged = fractions[window], True
        fit = fit_lasso(blocks, data, fraction, solve)
        noise = estimate_noise(fit, noise_model)
        log_p, coef = scores.desparsify(data, fit, noise)
        summary = summarize_fit(data, fit, noise, converged and fit.converged)
        tested.append(
            _Tested(log_p, clustering.to_source_axes(coef), fraction, summary)
        )
    return tested
