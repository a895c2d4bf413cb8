"""One person of a population, as their contrasts and conditions. None is searched."""

import mne
import numpy as np
from scipy.sparse import csr_array

from ..._inference import constants
from ..._inference.adaptive.clusters import Geometry, with_unit_power
from ..._inference.noise.inputs import Movement, Response
from ..._inference.noise.movement import head_responses
from ..._inference.noise.whitening import Noise
from ..._prepare.outside import some_dipoles
from ..._prepare.recording import Conditions
from ..._prepare.sensors import Sensors
from ..._prepare.windows import Windows
from ..._types import Array, Diagnostics
from ..observations import Observations
from ..question import Question
from .people import Evidence


def split_conditions(
    observations: Observations,
    sensors: Sensors,
    forward: mne.Forward,
    question: Question,
    common: Windows,
) -> Evidence:
    """Keep a person's contrasts and conditions, as far as sources reach them."""
    conditions, own = observations.conditions, observations.windows
    assert conditions
    gain = some_dipoles(forward, sensors.names, constants.N_SAMPLED)[1]
    fields = np.tensordot(sensors.whitener, gain, 1)
    fields /= np.linalg.norm(fields, axis=(0, 2), keepdims=True).clip(1e-300)
    columns = fields.reshape(len(fields), -1)
    variances, axes = np.linalg.eigh(columns @ columns.T)
    reached = slice(-constants.MAX_RANK, None)
    basis = axes.T[reached] * np.sign(axes.sum(axis=0)[reached, None] + 1e-300)
    response = observations.response(basis)
    seen = np.tensordot(basis, fields, 1).T.astype(np.float32, order="C")
    head = basis, variances[reached].clip(0), sensors.group_starts
    noise = Noise(response._replace(movement=None), *head, with_unit_power(seen))
    # It also leaves out what ICA or interpolation has emptied.
    whitener = noise.whole().whitener
    parts = common.resample(whitener @ _fit_parts(observations, response, noise), own)

    to_kept, drifts = whitener @ basis, _drifts(response, conditions)
    spacing = Geometry(forward["source_rr"], csr_array((0, 0))).spacing
    facts = Diagnostics(
        rank=len(sensors.whitener),
        band=(own.sfreq * response.bands[0].low, own.sfreq * response.bands[0].high),
    )
    return Evidence(
        to_kept @ sensors.whitener,
        np.tensordot(conditions.contrasts, parts, 1),
        *question.tolerance(observations.tolerance, constants.RESOLUTION * spacing),
        observations.diagnostics | facts,
        observations.scale_error,
        common.resample(response.baseline.samples, own) == 1,
        eyes=None if sensors.eyes is None else to_kept @ sensors.eyes,
        drifts=None if drifts is None else common.resample(to_kept @ drifts, own),
        shared=np.tensordot(conditions.shared, parts, 1),
        conditions=np.tensordot(conditions.means, parts, 1).astype(np.float32),
        condition_names=conditions.names,
        contrast_names=conditions.contrast_names,
        are_differences=conditions.are_differences.tolist(),
    )


def _fit_parts(observations: Observations, response: Response, noise: Noise) -> Array:
    """Return the averages, or fit the trials' model, with outliers and any trend."""
    measured, contrast = response.measured, observations.contrast
    assert measured is not None
    if contrast is None:
        return measured
    model = noise.exchangeable.model if noise.exchangeable else contrast.model
    fitted = model.coefficients(measured.reshape(len(measured), -1))
    return fitted[: len(contrast.model.effect)].reshape(-1, *measured.shape[1:])


def _drifts(response: Response, conditions: Conditions) -> Array | None:
    """Return what a head that moves steadily in an MEG helmet adds to each contrast."""
    channels, trials, movement = response.channels, response.trials, response.movement
    if not (isinstance(movement, Movement) and trials and channels):
        return None
    if channels.is_eeg.all():
        return None
    return head_responses(movement, channels, trials.model, conditions.contrasts)
