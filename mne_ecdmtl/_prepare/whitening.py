"""One matrix that projects, re-references and whitens both data and gain."""

from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np
from scipy import linalg

from .._types import Array, Rank
from .channels import SENSOR_TYPES, removed_directions
from .maxwell import is_maxwell_filtered, maxwell_fields, maxwell_rank
from .names import channel_types, rows_of
from .rank import check_rank, data_subspace, principal_axes

# A sensor type with fewer rows cannot support a noise estimate of its own.
_MIN_GROUP_ROWS = 16
# Typical noise, which only puts the sensor types on one scale.
_ASSUMED_NOISE = {"grad": 4e-12, "mag": 2e-13, "eeg": 4e-6}


class Whitening(NamedTuple):
    """A whitener, and the steps on the way to it."""

    whitener: Array  # (rank, n_channels)
    group_starts: Array  # where each type's rows start
    to_unit: Array  # projects, and gives each type a mean variance of 1
    covariance: Array  # after to_unit
    subspace: Array  # after to_unit, (n_channels, rank): what the whitener keeps


def make_whitening(
    info: mne.Info, noise_cov: mne.Covariance | None, names: list[str], rank: Rank
) -> Whitening:
    """Project out the projectors and the reference, and whiten what is left.

    With no covariance, the noise is white in all directions that the header leaves:
    only data can tell which of them a lower ``rank`` would keep.
    """
    check_rank(rank)
    types, projs = channel_types(info, names), list(info["projs"])
    covariance = None
    if noise_cov is not None:
        covariance = _covariance_matrix(noise_cov, names)
        projs += noise_cov["projs"]
    # A diagonal covariance cannot tell which directions Maxwell filtering left.
    filtered = is_maxwell_filtered(info) and (types != "eeg").any()
    if covariance is None or (filtered and _is_diagonal(covariance)):
        covariance = _assumed_covariance(info, names, types, rank)
        rank = "full" if rank == "full" else None
    removed = removed_directions(projs, names, types)
    projector = np.eye(len(names)) - removed @ removed.T
    # Rounding is all that is left of a lone electrode, and must not be scaled up.
    gone = np.diag(projector) < 1e-10
    projector[gone] = projector[:, gone] = 0

    # Tesla and volts differ by far more than rounding allows for.
    variances = np.diag(projector @ covariance @ projector)
    scales = np.sqrt([variances[types == kind].mean() for kind in types])
    to_unit = projector / np.where(scales > 0, scales, 1)[:, None]
    unit_covariance = to_unit @ covariance @ to_unit.T

    diagonal = _is_diagonal(covariance)
    subspace = data_subspace(
        unit_covariance, types, rank, meg_rank=maxwell_rank(info), diagonal=diagonal
    )
    variances, axes = principal_axes(subspace.T @ unit_covariance @ subspace)
    whitener = (subspace @ axes / np.sqrt(variances)).T

    rotation, bounds = _split_by_type(whitener @ unit_covariance, types)
    whitener = rotation.T @ whitener
    for start, stop in pairwise(bounds):
        whitener[start:stop] = _mix_rows(whitener[start:stop])
    return Whitening(
        whitener @ to_unit, bounds[:-1], to_unit, unit_covariance, subspace
    )


def _is_diagonal(covariance: Array) -> bool:
    return int(np.count_nonzero(covariance)) <= len(covariance)


def _assumed_covariance(
    info: mne.Info, names: list[str], types: Array, rank: Rank
) -> Array:
    levels = np.array([_ASSUMED_NOISE[kind] for kind in types])
    correlations, meg = np.eye(len(names)), types != "eeg"
    if meg.any() and rank != "full" and is_maxwell_filtered(info):
        fields = maxwell_fields(info)[rows_of(names, info.ch_names)] / levels[:, None]
        basis = linalg.orth(fields[meg] / np.linalg.norm(fields, axis=0))
        correlations[np.ix_(meg, meg)] = basis @ basis.T
    covariance: Array = correlations * np.outer(levels, levels)
    return covariance


def _covariance_matrix(noise_cov: mne.Covariance, names: list[str]) -> Array:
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


def _split_by_type(loadings: Array, types: Array) -> tuple[Array, Array]:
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


def _mix_rows(whitener: Array) -> Array:
    """Turn the rows to a fixed basis in which they are all alike.

    A whitener is defined up to a rotation, which would otherwise decide the row
    subsamples and the folds. The seed only fixes this convention.
    """
    reference = np.random.default_rng(0).standard_normal(whitener.shape)
    rotation, _ = linalg.polar(reference @ whitener.T)
    return np.asarray(rotation @ whitener)
