"""The published procedure on one response, as the parts of a result."""

from typing import Any

import numpy as np

from .._inference.nodewise.checks import find_problems
from .._inference.nodewise.ensemble import Ensemble
from .._inference.nodewise.procedure import WindowResult, infer
from .._inference.settings import InferenceSettings
from .._types import Array
from ..result._moments import keep_moments
from ._parts import Parts
from ._request import Request


def analyse_nodewise(
    ensemble: Ensemble,
    directions: Array,
    request: Request,
    delta: float,
    settings: InferenceSettings,
    jobs: tuple[int | None, bool],
) -> Parts:
    """Test every source in every window of the whitened data."""
    evoked, (data, windows, *_) = request.recording.evoked, request.response
    results = infer(ensemble, [data[:, each] for each in windows], settings, *jobs)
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
