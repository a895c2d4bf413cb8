"""The directions of sensor space in which the recording has noise and signal."""

from numbers import Integral

import mne
import numpy as np

from .._types import Array, Rank
from .names import MODALITIES

# What rounding a covariance to float32 can leave in a null direction.
_NULL_VARIANCE = 1e-7


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Return the variances above rounding level, largest first, and their axes."""
    variances, axes = np.linalg.eigh(covariance)
    real = variances > _NULL_VARIANCE * np.linalg.norm(variances)
    return variances[real][::-1], axes[:, real][:, ::-1]


def data_subspace(
    covariance: Array,
    types: Array,
    rank: Rank,
    *,
    meg_rank: int,
    diagonal: bool,
) -> Array:
    """Return orthonormal columns that span the data, given a projected covariance."""
    asked = rank if isinstance(rank, dict) else {}
    subspaces = []
    for modality, members in MODALITIES.items():
        rows = np.isin(types, members)
        if not rows.any():
            continue
        _, axes = principal_axes(covariance[np.ix_(rows, rows)])
        n_axes = axes.shape[1]
        # Each is a ceiling: a direction without noise cannot be whitened.
        kept = min(n_axes, _requested_rank(asked, modality, types))
        if modality == "meg" and rank != "full" and "meg" not in asked:
            kept = min(kept, meg_rank)
        if diagonal and kept < n_axes:
            raise ValueError(
                f"The rank option gives the {modality.upper()} data rank {kept}, and a "
                "diagonal noise_cov cannot tell which directions are left. Compute a "
                "full covariance from data that were processed in the same way, or "
                "pass noise_cov=None."
            )
        subspace = np.zeros((len(types), kept))
        subspace[rows] = axes[:, :kept]
        subspaces.append(subspace)
    return np.hstack(subspaces)


def check_rank(rank: Rank) -> None:
    """Refuse what is not one of MNE's ways to give a rank."""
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


def _requested_rank(asked: dict[str, int], modality: str, types: Array) -> int:
    if modality in asked:
        return int(asked[modality])
    return sum(
        int(asked.get(kind, np.sum(types == kind)))
        for kind in MODALITIES[modality]
        if kind in types
    )
