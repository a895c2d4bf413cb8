"""sLORETA and dSPM as MNE defines them, on the same channels, sources and windows."""

from numbers import Real
from typing import TypeAlias

import mne
import numpy as np

from ._docs import fill_doc
from ._prepare.arguments import check_type, obeys_verbose
from ._prepare.channels import channel_types, match_names, rows_of
from ._prepare.orientation import source_gain
from ._prepare.sensors import Sensors
from ._prepare.sources import ESTIMATES
from ._prepare.trials import as_recording, average
from ._prepare.windows import make_windows, window_times
from ._types import Array, Contrast, Loose, Picks, Rank, Verbose

__all__ = ["apply_baseline_inverse"]

Estimate: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
METHODS = ("sLORETA", "dSPM")
# MNE's defaults: the exponent of the depth weights, and the range that they may span.
_DEPTH, _DEPTH_LIMIT = 0.8, 10.0
_LEAST_SHRINKAGE, _FEWEST_SAMPLES = 0.1, 5


@obeys_verbose
@fill_doc
def apply_baseline_inverse(
    evoked: mne.Evoked | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    method: str = "sLORETA",
    *,
    contrast: Contrast = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    picks: Picks = None,
    rank: Rank = None,
    loose: Loose = "auto",
    lambda2: float = 1 / 9,
    verbose: Verbose = None,
) -> Estimate:
    """Compute a noise-normalised minimum-norm map to set beside the p-values.

    The numbers are those of ``mne.minimum_norm.apply_inverse``, with its default
    depth weighting.

    Parameters
    ----------
    evoked : mne.Evoked | mne.Epochs
        The response, baseline-corrected. Epochs are averaged.
    {forward}
    noise_cov : mne.Covariance | None
        The noise covariance of one trial. None takes it from the pre-stimulus samples,
        shrunk toward its diagonal.
    method : "sLORETA" | "dSPM"
        The normalisation.
    {contrast, tmin, window, step, picks, rank}
    loose : float | "auto" | dict
        0 holds sources to the cortical normal, and any more frees them. ``"auto"`` is
        0 on surfaces and 1 elsewhere. A dict gives a value for each kind of source
        space, as in MNE.
    lambda2 : float
        The regularisation, one over the assumed power signal-to-noise ratio.
    {verbose}

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The statistic's root mean square over each window. It is not a p-value.
    """
    if method not in METHODS:
        raise ValueError(f"method must be 'sLORETA' or 'dSPM', got {method!r}.")
    if not (isinstance(lambda2, Real) and 0 < lambda2 < np.inf):
        raise ValueError(f"lambda2 must be a positive number, got {lambda2!r}.")
    response = average(evoked, contrast)
    sfreq = response.info["sfreq"]
    windows = make_windows(response.times, sfreq, tmin, tmax, window, step)
    sensors = sensors_for(evoked, forward, noise_cov, picks, rank)
    maps = minimum_norm_maps(response, forward, sensors, windows.limits, loose, lambda2)
    return maps[method]


def sensors_for(
    data: mne.Evoked | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    picks: Picks,
    rank: Rank,
) -> Sensors:
    """Choose the method's channels, and whiten MEG and EEG apart, as MNE does."""
    noise_cov = _baseline_covariance(data) if noise_cov is None else noise_cov
    check_type("noise_cov", noise_cov, mne.Covariance)
    if "eeg" in data and noise_cov.data.ndim == 2:
        picked = mne.pick_types(data.info, eeg=True, exclude=())
        rows = match_names([data.ch_names[x] for x in picked], noise_cov.ch_names)
        eeg = np.isin(np.arange(len(noise_cov.ch_names)), list(rows.values()))
        noise_cov = noise_cov.copy()
        noise_cov["data"][eeg[:, None] != eeg] = 0
    return Sensors.from_inputs(data.info, forward, noise_cov, picks, rank)


def _baseline_covariance(data: mne.Evoked | mne.BaseEpochs) -> mne.Covariance:
    """Estimate one trial's noise before the stimulus, shrunk toward its diagonal."""
    before = data.times < 0
    evoked, trials, *_ = as_recording(data, None)
    if trials is not None and len(trials) > 1:
        # About their average, trials are noise at any time.
        trials = trials[..., before] if before.sum() >= _FEWEST_SAMPLES else trials
        samples = np.hstack(list(trials - trials.mean(axis=0)))
        scale = len(trials) / (len(trials) - 1)
    elif before.sum() >= _FEWEST_SAMPLES:
        samples, scale = evoked.data[:, before], max(evoked.nave, 1)
    else:
        raise ValueError(
            f"With no noise_cov, the noise needs {_FEWEST_SAMPLES} samples before 0 s, "
            f"and there are {before.sum()}. Pass noise_cov, or data with a baseline."
        )
    covariance = scale * np.atleast_2d(np.cov(samples))
    shrinkage = max(len(samples) / sum(samples.shape), _LEAST_SHRINKAGE)
    covariance[~np.eye(len(samples), dtype=bool)] *= 1 - shrinkage
    return mne.Covariance(covariance, data.ch_names, [], [], samples.shape[1] - 1)


def minimum_norm_maps(
    evoked: mne.Evoked,
    forward: mne.Forward,
    sensors: Sensors,
    limits: Array,
    loose: Loose,
    lambda2: float = 1 / 9,
) -> dict[str, Estimate]:
    """Return both methods' maps over windows with these limits, from one kernel."""
    windows = _window_samples(evoked, limits)
    data = sensors.whiten(evoked) * np.sqrt(max(evoked.nave, 1))
    blocks, _ = source_gain(forward, sensors.names, sensors.whitener, loose)
    blocks *= np.sqrt(_depth_prior(forward, evoked.info, sensors.names))[:, None, None]
    gain = blocks.reshape(-1, len(data))
    gain *= np.sqrt(len(data)) / np.linalg.norm(gain)
    powers, axes = np.linalg.eigh(gain.T @ gain)
    kernel = gain @ (axes / (powers + lambda2))
    data = axes.T @ data

    def by_source(rows: Array) -> Array:
        return np.asarray(rows.reshape(len(blocks), -1).sum(axis=1))

    power = np.column_stack(
        [by_source((kernel @ _mean_power_factor(data[:, x])) ** 2) for x in windows]
    )
    kernel **= 2
    noise = {"sLORETA": kernel @ (1 + powers / lambda2), "dSPM": kernel.sum(axis=1)}
    src = forward["src"]
    return {
        method: ESTIMATES[src.kind][0](
            # A source with no gain, as at a sphere's centre, has no power or noise.
            np.sqrt(power / by_source(variances).clip(1e-300)[:, None]),
            [space["vertno"].copy() for space in src],
            *window_times(limits, evoked.info["sfreq"]),
            subject=src[0].get("subject_his_id"),
        )
        for method, variances in noise.items()
    }


def _window_samples(evoked: mne.Evoked, limits: Array) -> list[slice]:
    # Halves round up, as when the windows were cut.
    edges = np.floor((limits - evoked.times[0]) * evoked.info["sfreq"] + 0.5 + 1e-6)
    if edges.min() < 0 or edges.max() >= len(evoked.times):
        raise ValueError(
            "evoked does not cover the result's windows. Pass the data that were "
            "tested."
        )
    return [slice(first, last + 1) for first, last in edges.astype(int).tolist()]


def _mean_power_factor(data: Array) -> Array:
    """Return columns, no more than the rows, whose scatter is the samples' mean one."""
    tall = data.shape[1] <= len(data)
    factor = data if tall else np.asarray(np.linalg.qr(data.T, mode="r")).T
    return np.asarray(factor / np.sqrt(data.shape[1]))


def _depth_prior(forward: mne.Forward, info: mne.Info, names: list[str]) -> Array:
    """Raise the variance of the sources that the most focal sensors see least."""
    if mne.forward.is_fixed_orient(forward):
        forward = mne.convert_forward_solution(forward, surf_ori=True, verbose="error")
    # The weights need the three orientations, which a forward may never have had.
    if mne.forward.is_fixed_orient(forward):
        return np.ones(forward["nsource"])
    types = channel_types(info, names)
    focal = types == next(kind for kind in ("grad", "mag", "eeg") if kind in types)
    gain = forward["sol"]["data"][rows_of(names, forward["sol"]["row_names"])[focal]]
    blocks = np.array(gain.T, float, order="C").reshape(forward["nsource"], 3, -1)
    strengths = np.linalg.eigvalsh(blocks @ blocks.mT)[:, -1]
    faint = strengths[(strengths > 0) & (strengths < strengths.max() / _DEPTH_LIMIT**2)]
    floor = faint.max() if len(faint) else strengths[strengths > 0].min()
    return np.asarray((floor / np.maximum(strengths, floor)) ** _DEPTH)
