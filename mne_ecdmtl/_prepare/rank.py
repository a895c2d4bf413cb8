"""The directions of sensor space in which the recording has noise and signal."""

from numbers import Integral
from typing import Any

import mne
import numpy as np

# What rounding a covariance to float32 can leave in a null direction.
_NULL_VARIANCE = 1e-7
_MODALITIES = {"meg": ("grad", "mag"), "eeg": ("eeg",)}


def principal_axes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances above rounding level, largest first, and their axes."""
    variances, axes = np.linalg.eigh(covariance)
    real = variances > _NULL_VARIANCE * np.linalg.norm(variances)
    return variances[real][::-1], axes[:, real][:, ::-1]


def data_subspace(
    covariance: np.ndarray,
    types: np.ndarray,
    info: mne.Info,
    rank: Any,
    *,
    diagonal: bool,
) -> np.ndarray:
    """Return orthonormal columns that span the data, given a projected covariance."""
    _check_rank(rank)
    subspaces = []
    for modality, members in _MODALITIES.items():
        rows = np.isin(types, members)
        if not rows.any():
            continue
        _, axes = principal_axes(covariance[np.ix_(rows, rows)])
        n_axes = axes.shape[1]
        # Each is a ceiling: a direction without noise cannot be whitened.
        kept = min(n_axes, _requested_rank(rank, modality, types))
        if modality == "meg" and rank != "full" and not _names(rank, "meg"):
            kept = min(kept, _maxwell_rank(info))
        if diagonal and kept < n_axes:
            raise ValueError(
                f"The {modality.upper()} data have rank {kept} (from Maxwell filtering "
                "or the rank option), and a diagonal noise_cov cannot tell which "
                "directions are left. Compute a full covariance from data that were "
                "processed in the same way."
            )
        subspace = np.zeros((len(types), kept))
        subspace[rows] = axes[:, :kept]
        subspaces.append(subspace)
    return np.hstack(subspaces)


def is_maxwell_filtered(info: mne.Info) -> bool:
    """Say whether the header records signal-space separation."""
    return any(
        record.get("max_info", {}).get("sss_info", {}).get("in_order")
        for record in info["proc_history"]
    )


def _check_rank(rank: Any) -> None:
    if isinstance(rank, dict):
        # mne.compute_rank also lists types that have no forward model, such as ECoG.
        valid = set(rank) <= {"meg", *mne.io.get_channel_type_constants()} and all(
            isinstance(value, Integral) and int(value) > 0 for value in rank.values()
        )
    else:
        valid = rank is None or (isinstance(rank, str) and rank in ("info", "full"))
    if not valid:
        raise ValueError(
            "rank must be None, 'info', 'full' or a dict of positive integers such as "
            f"{{'meg': 70, 'eeg': 58}}, got {rank!r}."
        )


def _names(rank: Any, kind: str) -> bool:
    return isinstance(rank, dict) and kind in rank


def _requested_rank(rank: Any, modality: str, types: np.ndarray) -> int:
    if _names(rank, modality):
        return int(rank[modality])
    return sum(
        int(rank[kind] if _names(rank, kind) else np.sum(types == kind))
        for kind in _MODALITIES[modality]
        if kind in types
    )


def _maxwell_rank(info: mne.Info) -> int:
    """Return the MEG rank in the header, which regularisation hides in a covariance."""
    if not is_maxwell_filtered(info):
        return info["nchan"]
    holder = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    ranks = mne.compute_rank(holder, rank="info", verbose="error")
    return sum(value for kind, value in ranks.items() if kind in ("meg", "mag", "grad"))
