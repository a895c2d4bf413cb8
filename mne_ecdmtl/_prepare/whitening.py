"""One matrix that projects, re-references and whitens both data and gain."""

from itertools import pairwise
from typing import Any

import mne
import numpy as np
from scipy import linalg

from .channels import SENSOR_TYPES, channel_types, removed_directions, rows_of
from .rank import data_subspace, principal_axes

# A sensor type with fewer rows cannot support a noise estimate of its own.
_MIN_GROUP_ROWS = 16


def make_whitener(
    info: mne.Info, noise_cov: mne.Covariance, names: list[str], rank: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitener, (rank, n_channels), and where each type's rows start."""
    types = channel_types(info, names)
    covariance = _covariance_matrix(noise_cov, names)
    removed = removed_directions([*info["projs"], *noise_cov["projs"]], names, types)
    projector = np.eye(len(names)) - removed @ removed.T
    # Rounding is all that is left of a lone electrode, and must not be scaled up.
    gone = np.diag(projector) < 1e-10
    projector[gone] = projector[:, gone] = 0

    # Tesla and volts differ by far more than rounding allows for.
    variances = np.diag(projector @ covariance @ projector)
    scales = np.sqrt([variances[types == kind].mean() for kind in types])
    to_unit = projector / np.where(scales > 0, scales, 1)[:, None]
    unit_covariance = to_unit @ covariance @ to_unit.T

    diagonal = int(np.count_nonzero(covariance)) <= len(names)
    subspace = data_subspace(unit_covariance, types, info, rank, diagonal=diagonal)
    variances, axes = principal_axes(subspace.T @ unit_covariance @ subspace)
    whitener = (subspace @ axes / np.sqrt(variances)).T

    rotation, bounds = _split_by_type(whitener @ unit_covariance, types)
    whitener = rotation.T @ whitener
    for start, stop in pairwise(bounds):
        whitener[start:stop] = _mix_rows(whitener[start:stop])
    return whitener @ to_unit, bounds[:-1]


def _covariance_matrix(noise_cov: mne.Covariance, names: list[str]) -> np.ndarray:
    rows = rows_of(names, noise_cov.ch_names)
    data = np.asarray(noise_cov.data, dtype=float)
    matrix = np.diag(data[rows]) if data.ndim == 1 else data[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    if not broken.any():
        broken = ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            "noise_cov has NaN, infinity or a negative variance on channel "
            f"{names[broken.argmax()]!r}. Mark it bad, or compute the covariance again."
        )
    if not matrix.any():
        raise ValueError("noise_cov is all zeros. Compute it from data with noise.")
    return matrix


def _split_by_type(
    loadings: np.ndarray, types: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Order the whitened rows by type: each holds what the earlier ones do not.

    ``loadings`` is the covariance between whitened rows and channels.
    """
    n_rows = len(loadings)
    rotation, bounds = np.eye(n_rows), [0]
    for kind in SENSOR_TYPES:
        done = bounds[-1]
        if kind not in types or done == n_rows:
            continue
        rest = rotation[:, done:].T @ loadings[:, types == kind]
        axes, strengths, _ = np.linalg.svd(rest)
        rotation[:, done:] = rotation[:, done:] @ axes
        bounds.append(done + int((strengths > 1e-4 * strengths[0]).sum()))
    starts = [0]
    for bound in bounds[1:]:
        if min(bound - starts[-1], n_rows - bound) >= _MIN_GROUP_ROWS:
            starts.append(bound)
    return rotation, np.array([*starts, n_rows])


def _mix_rows(whitener: np.ndarray) -> np.ndarray:
    """Turn the rows to a fixed basis in which they are all alike.

    A whitener is defined up to a rotation, which would otherwise decide the row
    subsamples and the folds. The seed only fixes this convention.
    """
    reference = np.random.default_rng(0).standard_normal(whitener.shape)
    rotation, _ = linalg.polar(reference @ whitener.T)
    return rotation @ whitener
