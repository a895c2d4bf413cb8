"""The channels of a simulated response, and their projectors."""

from typing import Any

import mne
import numpy as np

from .._prepare.names import rows_of
from .._types import Array


def shared_info(forward: mne.Forward, info: mne.Info, cov: mne.Covariance) -> mne.Info:
    shared = set(forward.ch_names) & set(cov.ch_names)
    picks = [index for index, name in enumerate(info.ch_names) if name in shared]
    if not picks:
        raise ValueError(
            f"No channel is in all of forward ({forward.ch_names[0]!r}, ...), info "
            f"({info.ch_names[0]!r}, ...) and noise_cov ({cov.ch_names[0]!r}, ...). "
            "Use those of one recording, or rename the channels."
        )
    # A copy is slow, and the evoked will make its own.
    return info if len(picks) == info["nchan"] else mne.pick_info(info, picks)


def apply_active_projectors(data: Array, info: mne.Info) -> Array:
    """Apply the active projectors only; `apply_proj` would activate the others."""
    active = [proj["data"] for proj in info["projs"] if proj["active"]]
    if not active:
        return data
    vectors = np.vstack([_on_good_channels(proj, info) for proj in active])
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(
        vectors / np.where(norms > 0, norms, 1.0), full_matrices=False
    )
    # MNE's threshold for vectors that repeat one another.
    basis = basis[values > 1e-2 * values[0]]
    projected: Array = data - basis.T @ (basis @ data)
    return projected


def _on_good_channels(proj: dict[str, Any], info: mne.Info) -> Array:
    good = set(info.ch_names) - set(info["bads"])
    names = [name for name in proj["col_names"] if name in good]
    vectors = np.zeros((len(proj["data"]), info["nchan"]))
    columns = rows_of(names, proj["col_names"])
    vectors[:, rows_of(names, info.ch_names)] = proj["data"][:, columns]
    return vectors
