"""From a response to the parts of its result, by the paper's procedure."""

from typing import Any

import numpy as np

from .._inference import constants
from .._inference.adaptive.location import Tolerance
from .._inference.nodewise.checks import check_noise_model, check_whitening
from .._inference.nodewise.ensemble import NodewiseEnsemble
from .._inference.nodewise.procedure import WindowResult, infer_nodewise
from .._inference.nodewise.sampling import advised_sampling, choose_sampling
from .._inference.nodewise.whitening import noise_basis, whiten_response
from .._inference.options import InferenceSettings
from .._prepare.response import find_faster_response
from .._types import Array
from ..result._maps import keep_moments
from ._parts import Parts
from ._request import Request

_FIGURES = "n_components", "support_sizes", "explained_variance", "snr", "misfit"


def analyse_nodewise(
    ensemble: NodewiseEnsemble,
    directions: Array,
    request: Request,
    tolerance: Tolerance,
    settings: InferenceSettings,
    jobs: tuple[int | None, bool],
) -> Parts:
    """Whiten the response, resample its windows, and test every source in each."""
    evoked = request.recording.evoked
    response = request.with_noise(noise_basis(ensemble.design))
    ensemble, data, uncertainty, noise = whiten_response(
        ensemble, response, tolerance.head_error
    )
    windows, sfreq = response.windows, evoked.info["sfreq"]
    n_times = min(each.stop - each.start for each in windows)
    advised = advised_sampling(n_times, sfreq, sfreq * response.bands[0].low)
    sampling = choose_sampling(ensemble.design.quiet_part(data), n_times, advised)
    results = infer_nodewise(
        ensemble,
        [data[:, each] for each in windows],
        sampling,
        settings,
        jobs,
        uncertainty,
    )
    log_p = np.column_stack([result.log_p for result in results])
    summaries = [result.summary for result in results]
    variances = np.array([summary.noise_variance for summary in summaries])
    band = sampling.band(n_times)
    diagnostics: dict[str, Any] = {
        "noise": noise.origin,
        "n_blocks": noise.n_blocks,
        "trend": noise.trend,
        "movement": noise.moved,
        "band": tuple((sfreq * band).tolist()),
        "noise_level": np.sqrt(variances * max(evoked.nave, 0)),
        **{name: np.array([getattr(x, name) for x in summaries]) for name in _FIGURES},
        "residuals": [summary.residuals for summary in summaries],
    }
    seen = response.trials is not None or bool(response.baseline.samples.any())
    check_noise_model(summaries, settings.noise_model, noise_was_seen=seen)
    problems = []
    if log_p.min() > np.log(constants.LEVEL):
        problems += check_whitening(uncertainty.whitening_dof) + find_faster_response(
            response, band[1], sfreq
        )
    factors = [_factors(result, directions) for result in results]
    arguments = {"log_p": log_p, "moments": keep_moments(windows, factors=factors)}
    arguments |= {"delta": tolerance.delta, "delta_along": "line"}
    return Parts(arguments, diagnostics, problems)


def _factors(result: WindowResult, directions: Array) -> tuple[Array, Array]:
    """Return coefficients, as vectors if any source is free, and their time courses."""
    coef = (
        result.coef[:, 0] if directions.shape[1] == 1 else directions.mT @ result.coef
    )
    return coef, result.courses
