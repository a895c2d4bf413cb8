"""Whitening by the trials or the baseline, with the default's model of the noise.

The paper takes the covariance between sensors as known. Its test reads any noise that
the covariance misses as a source.
"""

import numpy as np

from ..._solvers.dense import mix_rows, transform
from ..._types import Array
from ..gain import Gain
from ..noise.inputs import Response
from ..noise.whitening import Noise
from .desparsified import Uncertainty
from .ensemble import NodewiseEnsemble

# The model counts its degrees of freedom along clusters' fields, where slow rhythms
# are loudest. A score cancels most of those, and has more. The factor is tuned:
# resting EEG keeps the level with it, and the CTF response is missed without it.
_DOF_GAIN = 2


def noise_basis(gain: Gain) -> Array:
    """Return the orthonormal basis on which a response must have its trials."""
    return gain.field_modes[1].T


def whiten_response(
    ensemble: NodewiseEnsemble, response: Response, head_error: float
) -> tuple[NodewiseEnsemble, Array, Uncertainty, Noise]:
    """Whiten the ensemble and all windows alike, so that they share their scores."""
    gain = ensemble.gain
    basis, variances = noise_basis(gain), gain.field_modes[0]
    fields = transform(ensemble.clusterings[0].compress(gain), basis).swapaxes(0, 1)
    noise = Noise(response, basis, variances, gain.group_starts, fields)
    white = noise.whole()
    dof, channels = _DOF_GAIN * white.dof, response.channels
    if np.array_equal(white.whitener, np.eye(len(basis))):
        uncertainty = Uncertainty(dof, channels, head_error)
        return ensemble, response.data, uncertainty, noise
    # Cross-validation needs the channels alike. The noise keeps its mean variance.
    matrix = mix_rows(white.whitener @ basis)
    matrix *= np.sqrt(np.mean(np.linalg.svd(matrix, compute_uv=False) ** -2.0))
    data = matrix @ basis.T @ noise.data
    uncertainty = Uncertainty(
        dof, channels and channels.seen_through(matrix), head_error, white.emptied
    )
    return ensemble.whitened(matrix), data, uncertainty, noise
