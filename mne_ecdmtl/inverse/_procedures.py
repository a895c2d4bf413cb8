"""The default and the published procedure on one response, as the parts of a result."""

from typing import Any, NamedTuple

import numpy as np

from .._inference.adaptive.clusters import Ensemble
from .._inference.adaptive.location import Tolerance
from .._inference.adaptive.procedure import Outcome, infer
from .._inference.adaptive.pvalues import Found
from .._inference.nodewise.checks import find_problems
from .._inference.nodewise.ensemble import NodewiseEnsemble
from .._inference.nodewise.procedure import WindowResult, infer_nodewise
from .._inference.settings import InferenceSettings
from .._prepare.response import find_faster_response
from .._types import Array
from ..result._foci import FocusEstimate
from ..result._maps import keep_moments
from ._request import Request


class Parts(NamedTuple):
    """The result's own arguments, its diagnostics, and doubts about its validity."""

    arguments: dict[str, Any]
    diagnostics: dict[str, Any]
    problems: list[str]


def analyse_adaptive(
    ensemble: Ensemble,
    directions: Array,
    vector: bool,
    request: Request,
    tolerance: Tolerance,
    settings: InferenceSettings,
    jobs: tuple[int | None, bool],
) -> Parts:
    """Find the sources of every window, with their moments and diagnostics."""
    response = request.with_noise(ensemble.space.basis)
    outcome = infer(ensemble, response, tolerance, settings.gamma_min, *jobs)
    has_gain, evoked = ensemble.design.has_gain, request.recording.evoked
    log_p = np.zeros((len(has_gain), len(response.windows)))
    log_p[has_gain] = outcome.maps.sources
    foci: list[dict[str, Any]] = [
        _focus(ensemble, directions, found, outcome.data[:, window])
        | {"window": index, "log_p": exists, "first_time": evoked.times[window.start]}
        for index, window in enumerate(response.windows)
        for found, exists in zip(
            outcome.windows[index].found, outcome.maps.found[index], strict=True
        )
    ]
    estimates = [FocusEstimate(**each) for each in foci if each["log_p"] < 0]
    normals = None if vector else directions[:, -1]
    spans = [evoked.times[each][[0, -1]] for each in response.windows]
    problems, sfreq = outcome.problems(spans), evoked.info["sfreq"]
    if outcome.is_empty:
        problems += outcome.limits
        problems += find_faster_response(response, outcome.band[1], sfreq)
    return Parts(
        {
            "log_p": log_p,
            "moments": keep_moments(response.windows, normals),
            "window_log_p": outcome.maps.windows,
            "foci": estimates,
            "delta_along": "line",
            **tolerance._asdict(),
        },
        _diagnostics(outcome, len(ensemble.clusterings), evoked.nave)
        | {"band": tuple((sfreq * outcome.band).tolist())},
        problems,
    )


def _focus(
    ensemble: Ensemble, directions: Array, found: Found, data: Array
) -> dict[str, Any]:
    """Refit a dipole at the peak, to the window's samples."""
    rows, peak = np.flatnonzero(ensemble.design.has_gain), found.location.peak
    coef, axes = found.unmixing @ data, directions[rows[peak]]
    left = np.sum((data - ensemble.space.fields[peak].T @ coef) ** 2, axis=0)
    return {
        "peak": int(rows[peak]),
        "radius": found.location.radius,
        "sources": rows[found.location.region],
        "weights": found.location.weights,
        "moment": axes.T @ coef[: len(axes)] / ensemble.space.norms[peak],
        "goodness": np.clip(1 - left / np.sum(data**2, axis=0).clip(1e-300), 0, 1),
    }


def _diagnostics(outcome: Outcome, n_clusterings: int, nave: float) -> dict[str, Any]:
    fits = outcome.fits
    variances = np.array([fit.noise_variance for fit in fits])
    figures = "explained_variance", "snr", "misfit"
    return {
        "noise": outcome.noise,
        "n_blocks": outcome.n_blocks,
        "trend": outcome.trend,
        "eyes": outcome.eyes,
        "noise_level": np.sqrt(variances * max(nave, 0)),
        "n_components": np.array([fit.residuals.shape[1] for fit in fits]),
        "support_sizes": np.array(
            [each.support_sizes or [0] * n_clusterings for each in outcome.windows]
        ),
        **{name: np.array([getattr(fit, name) for fit in fits]) for name in figures},
        "residuals": [fit.residuals for fit in fits],
    }


def analyse_nodewise(
    ensemble: NodewiseEnsemble,
    directions: Array,
    request: Request,
    delta: float,
    settings: InferenceSettings,
    jobs: tuple[int | None, bool],
) -> Parts:
    """Test every source in every window of the whitened data."""
    evoked, (data, windows, *_) = request.recording.evoked, request.response
    results = infer_nodewise(
        ensemble, [data[:, each] for each in windows], settings, *jobs
    )
    summaries = [result.summary for result in results]
    variances = np.array([summary.noise_variance for summary in summaries])
    figures = "n_components", "support_sizes", "explained_variance", "snr", "misfit"
    diagnostics: dict[str, Any] = {
        "noise": "covariance",
        "noise_level": np.sqrt(variances * max(evoked.nave, 0)),
        **{name: np.array([getattr(s, name) for s in summaries]) for name in figures},
        "residuals": [summary.residuals for summary in summaries],
    }
    baseline = data[:, evoked.times < 0]
    return Parts(
        {
            "log_p": np.column_stack([result.log_p for result in results]),
            "delta": delta,
            "moments": keep_moments(
                windows, factors=[_factors(x, directions) for x in results]
            ),
        },
        diagnostics,
        find_problems(ensemble.design, summaries, settings.noise_model, baseline),
    )


def _factors(result: WindowResult, directions: Array) -> tuple[Array, Array]:
    """Return coefficients, as vectors if any source is free, and their time courses."""
    coef = (
        result.coef[:, 0] if directions.shape[1] == 1 else directions.mT @ result.coef
    )
    return coef, result.courses
