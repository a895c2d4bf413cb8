"""sLORETA and dSPM through MNE, on the same channels, sources and windows."""

from typing import Any

import mne
import numpy as np

from ._prepare.arguments import check_type
from ._prepare.channels import channel_types
from ._prepare.orientation import free_sources
from ._prepare.sensors import Sensors
from ._prepare.windows import make_windows, window_times

__all__ = ["apply_baseline_inverse"]


@mne.verbose
def apply_baseline_inverse(
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    method: str = "sLORETA",
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = 0.05,
    step: float | None = None,
    picks: Any = None,
    rank: Any = None,
    loose: float | str = "auto",
    lambda2: float = 1 / 9,
    verbose: bool | str | int | None = None,
) -> Any:
    """Compute a noise-normalised minimum-norm map to set beside the p-values.

    Parameters
    ----------
    evoked, forward, noise_cov
        As in :func:`mne_ecdmtl.apply_ecdmtl`.
    method : "sLORETA" | "dSPM"
        The normalisation. Depth weighting is MNE's default.
    tmin, tmax, window, step, picks, rank, loose
        As in :func:`mne_ecdmtl.apply_ecdmtl`.
    lambda2 : float
        The regularisation, one over the assumed power signal-to-noise ratio.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The statistic's root mean square over each window. It is not a p-value.
    """
    check_type("evoked", evoked, mne.Evoked)
    if method not in ("sLORETA", "dSPM"):
        raise ValueError(f"method must be 'sLORETA' or 'dSPM', got {method!r}.")
    sfreq = evoked.info["sfreq"]
    windows = make_windows(evoked.times, sfreq, tmin, tmax, window, step)
    sensors = Sensors.from_inputs(evoked.info, forward, noise_cov, picks, rank)
    sensors.whiten(evoked)

    evoked = _on_channels(evoked, sensors.names)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info,
        mne.convert_forward_solution(forward, surf_ori=True),
        noise_cov,
        rank=_modality_ranks(evoked.info, sensors),
        **_orientation_options(forward, loose),
    )
    full = mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, method)
    power = [np.mean(full.data[:, samples] ** 2, axis=1) for samples in windows.samples]
    times = window_times(windows.limits, sfreq)
    return type(full)(np.sqrt(power).T, full.vertices, *times, subject=full.subject)


def _on_channels(evoked: mne.Evoked, names: list[str]) -> mne.Evoked:
    """Keep the channels, with the reference projector that MNE demands for EEG."""
    evoked = evoked.copy().pick(names)
    if "eeg" in evoked:
        evoked.set_eeg_reference(projection=True, verbose="error")
    return evoked


def _modality_ranks(info: mne.Info, sensors: Sensors) -> dict[str, int]:
    eeg = channel_types(info, sensors.names) == "eeg"
    n_eeg = int(np.linalg.matrix_rank(sensors.whitener[:, eeg])) if eeg.any() else 0
    ranks = {"meg": len(sensors.whitener) - n_eeg, "eeg": n_eeg}
    return {modality: rank for modality, rank in ranks.items() if rank}


def _orientation_options(forward: mne.Forward, loose: float | str) -> dict[str, Any]:
    free = free_sources(forward, loose)
    if not free.any():
        return {"fixed": True}
    if free.all():
        return {"loose": 1.0}
    return {"loose": {"surface": 0.0, "volume": 1.0, "discrete": 1.0}}
