"""The paper's search, ecd-MTLasso. It gives a map, and no sources."""

import numpy as np

from ..._inference import constants
from ..._inference.adaptive.location import Tolerance
from ..._inference.nodewise.checks import check_noise_model, check_whitening
from ..._inference.nodewise.ensemble import NodewiseEnsemble
from ..._inference.nodewise.procedure import infer_nodewise
from ..._inference.nodewise.sampling import advised_sampling, choose_sampling
from ..._inference.nodewise.whitening import noise_basis, whiten_response
from ..._prepare.labels import NamedSources
from ..._prepare.response import find_faster_response
from ..._types import Diagnostics, Jobs
from ...result._findings import Findings, keep_moments
from ..inverse import Inverse
from ..observations import Observations


def search_published(
    observations: Observations,
    inverse: Inverse,
    tolerance: Tolerance,
    labels: NamedSources,
    jobs: Jobs,
) -> Findings:
    """Whiten the response, resample its windows, and test every source in each."""
    ensemble = inverse.ensemble
    settings = inverse.settings
    directions = inverse.directions
    assert isinstance(ensemble, NodewiseEnsemble) and not labels.names
    response = observations.response(noise_basis(ensemble.gain))
    ensemble, data, uncertainty, noise = whiten_response(
        ensemble, response, tolerance.head_error
    )
    windows, sfreq = [data[:, x] for x in response.windows], observations.windows.sfreq
    n_times = min(each.shape[1] for each in windows)
    advised = advised_sampling(n_times, sfreq, sfreq * response.bands[0].low)
    sampling = choose_sampling(ensemble.gain.quiet_part(data), n_times, advised)
    results = infer_nodewise(ensemble, windows, sampling, settings, jobs, uncertainty)

    log_p = np.column_stack([result.log_p for result in results])
    fits, band = [result.summary for result in results], sampling.band(n_times)
    seen = response.trials is not None or bool(response.baseline.samples.any())
    check_noise_model(fits, settings.temporal_noise, noise_was_seen=seen)
    problems = []
    if log_p.min() > np.log(constants.LEVEL):
        problems += check_whitening(uncertainty.whitening_dof)
        problems += find_faster_response(response, band[1], sfreq)
    variances = np.array([fit.noise_variance for fit in fits])
    diagnostics = Diagnostics(
        noise=noise.origin,
        n_blocks=noise.n_blocks,
        trend=noise.trend,
        movement=noise.moved,
        band=tuple((sfreq * band).tolist()),
        noise_level=np.sqrt(variances * (observations.nave or 0)),
        n_components=np.array([fit.n_components for fit in fits]),
        support_sizes=np.array([fit.support_sizes for fit in fits]),
        explained_variance=np.array([fit.explained_variance for fit in fits]),
        snr=np.array([fit.snr for fit in fits]),
        misfit=np.array([fit.misfit for fit in fits]),
        residuals=[fit.residuals for fit in fits],
        warnings=problems,
    )
    # The coefficients become vectors if any source is free.
    is_fixed = directions.shape[1] == 1
    factors = [
        (x.coef[:, 0] if is_fixed else directions.mT @ x.coef, x.courses)
        for x in results
    ]
    return Findings(
        log_p, keep_moments(observations.windows, None, factors), diagnostics
    )
