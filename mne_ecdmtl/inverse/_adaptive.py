"""The default procedure on one response, as the parts of a result."""

from typing import Any

import numpy as np

from .._inference.adaptive.ensemble import Ensemble
from .._inference.adaptive.findings import Found
from .._inference.adaptive.placement import Tolerance
from .._inference.adaptive.procedure import Outcome, infer
from .._inference.settings import InferenceSettings
from .._prepare.bands import find_faster_response
from .._types import Array
from ..result._foci import FocusEstimate
from ..result._moments import keep_moments
from ._parts import Parts
from ._request import Request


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
    audible, evoked = ensemble.design.audible, request.recording.evoked
    log_p = np.zeros((len(audible), len(response.windows)))
    log_p[audible] = outcome.maps.sources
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
        _diagnostics(outcome, len(ensemble.dictionaries), evoked.nave)
        | {"band": tuple((sfreq * outcome.band).tolist())},
        problems,
    )


def _focus(
    ensemble: Ensemble, directions: Array, found: Found, data: Array
) -> dict[str, Any]:
    """Refit a dipole at the peak, to the window's samples."""
    rows, peak = np.flatnonzero(ensemble.design.audible), found.placement.peak
    coef, axes = found.unmixing @ data, directions[rows[peak]]
    left = np.sum((data - ensemble.space.fields[peak].T @ coef) ** 2, axis=0)
    return {
        "peak": int(rows[peak]),
        "radius": found.placement.radius,
        "sources": rows[found.placement.region],
        "weights": found.weights,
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
