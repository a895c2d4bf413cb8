"""sLORETA and dSPM through MNE, on the same channels, sources and windows."""

from dataclasses import replace
from numbers import Real
from typing import Any

import mne
import numpy as np

from ._prepare.arguments import check_type
from ._prepare.channels import channel_types, rows_of
from ._prepare.orientation import Loose, free_kinds
from ._prepare.sensors import Sensors
from ._prepare.sources import Sources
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
    loose: float | str | dict[str, float] = "auto",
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
    if not (isinstance(lambda2, Real) and 0 < lambda2 < np.inf):
        raise ValueError(f"lambda2 must be a positive number, got {lambda2!r}.")
    sfreq = evoked.info["sfreq"]
    windows = make_windows(evoked.times, sfreq, tmin, tmax, window, step)
    sensors = Sensors.from_inputs(evoked.info, forward, noise_cov, picks, rank)
    sensors.whiten(evoked)

    evoked = _on_channels(evoked, sensors.names)
    sources = Sources.from_forward(forward, None)
    forward, audible = _without_silent_sources(forward, sources, sensors.names)
    inverse = _make_inverse(evoked.info, forward, noise_cov, sensors, loose)
    full = mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, method).data
    power = np.zeros((len(audible), len(windows.samples)))
    for index, samples in enumerate(windows.samples):
        power[audible, index] = np.mean(full[:, samples] ** 2, axis=1)
    return sources.make_estimate(np.sqrt(power), *window_times(windows.limits, sfreq))


def _without_silent_sources(
    forward: mne.Forward, sources: Sources, names: list[str]
) -> tuple[mne.Forward, np.ndarray]:
    """Leave out what MNE would divide by: the zero gain at a sphere's centre."""
    gain = forward["sol"]["data"][rows_of(names, forward["sol"]["row_names"])]
    audible = gain.reshape(len(names), forward["nsource"], -1).any(axis=(0, 2))
    if audible.all():
        return forward, audible
    masks = np.split(audible, np.cumsum([len(each) for each in sources.vertices])[:-1])
    kept = [each[mask] for each, mask in zip(sources.vertices, masks, strict=True)]
    stc = replace(sources, vertices=kept).make_estimate(
        np.ones((audible.sum(), 1)), 0, 1
    )
    return mne.forward.restrict_forward_to_stc(forward, stc), audible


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


def _make_inverse(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    sensors: Sensors,
    loose: Loose,
) -> mne.minimum_norm.InverseOperator:
    free = free_kinds(forward, loose)
    forward = mne.convert_forward_solution(forward, surf_ori=True)
    # Depth weights need the three orientations, which a forward may never have had.
    depth = {"depth": None} if mne.forward.is_fixed_orient(forward) else {}
    return mne.minimum_norm.make_inverse_operator(
        info,
        forward,
        noise_cov,
        loose={kind: float(is_free) for kind, is_free in free.items()},
        rank=_modality_ranks(info, sensors),
        **depth,
    )
