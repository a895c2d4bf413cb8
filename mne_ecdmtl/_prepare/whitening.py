"""One matrix that projects, re-references and whitens both data and gain."""

from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import linalg

from .._solvers.dense import mix_rows
from .._types import Array, Rank
from .channels import (
    MODALITIES,
    SENSOR_TYPES,
    channel_types,
    picks_of,
    removed_directions,
)

# What rounding a covariance to float32 can leave in a null direction.
_NULL_VARIANCE = 1e-7
# A sensor type of lower rank cannot support a noise estimate of its own.
_MIN_GROUP_RANK = 16
# Typical noise, which only puts the sensor types on one scale.
_ASSUMED_NOISE = {"grad": 4e-12, "mag": 2e-13, "eeg": 4e-6}


def is_maxwell_filtered(info: mne.Info) -> bool:
    """Say whether the header records signal-space separation."""
    return bool(_expansion(info))


def maxwell_origin(info: mne.Info) -> Array | None:
    """Return the origin of the latest separation, if there was one."""
    expansion = _expansion(info)
    return np.array(expansion.get("origin", [np.nan] * 3), float) if expansion else None


def maxwell_rank(info: mne.Info) -> int:
    """Return the MEG rank in the header, which regularisation hides in a covariance."""
    if not is_maxwell_filtered(info):
        return len(info.ch_names)
    holder = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    ranks = mne.compute_rank(holder, rank="info", verbose="error")
    return sum(value for kind, value in ranks.items() if kind in ("meg", "mag", "grad"))


def maxwell_fields(info: mne.Info) -> Array:
    """Return the fields that the filter keeps, (n_channels, n_moments); 0 off MEG.

    Programs list the moments that they kept in different orders, so these are chosen
    again by the filter's own rule.
    """
    expansion = _expansion(info)
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    in_head = expansion.get("frame") == FIFF.FIFFV_COORD_HEAD
    try:
        basis, _, _, n_inside = mne.preprocessing.compute_maxwell_basis(
            _unprocessed(info, meg),
            origin=expansion["origin"],
            int_order=int(expansion["in_order"]),
            ext_order=int(expansion["out_order"]),
            coord_frame="head" if in_head else "meg",
            bad_condition="ignore",
            verbose="error",
        )
    except (KeyError, RuntimeError, ValueError) as error:
        raise ValueError(
            "The data are Maxwell-filtered, and their header does not show which "
            f"directions are left ({error}). Keep all MEG channels in the data and "
            "choose with picks, or pass a noise_cov computed from the filtered data."
        ) from error
    fields = np.zeros((info["nchan"], min(n_inside, expansion.get("nfree", n_inside))))
    fields[meg] = basis[:, : fields.shape[1]]
    return fields


def _expansion(info: mne.Info) -> dict[str, Any]:
    for record in info["proc_history"]:
        expansion: dict[str, Any] = record.get("max_info", {}).get("sss_info", {})
        if expansion.get("in_order"):
            return expansion
    return {}


def _unprocessed(info: mne.Info, picks: Array) -> mne.Info:
    """Return the sensors without their history, for MNE will not filter twice."""
    bare = mne.create_info(len(picks), 1.0, info.get_channel_types(picks))
    for channel, pick in zip(bare["chs"], picks, strict=True):
        channel.update({key: info["chs"][pick][key] for key in ("loc", "coil_type")})
    bare["dev_head_t"] = info["dev_head_t"]
    return bare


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
        picks = np.isin(types, members)
        if not picks.any():
            continue
        _, axes = principal_axes(covariance[np.ix_(picks, picks)])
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
        subspace[picks] = axes[:, :kept]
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


class Whitening(NamedTuple):
    """A whitener, and the steps on the way to it."""

    whitener: Array  # (rank, n_channels)
    group_starts: Array  # where each type's channels start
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
        covariance = covariance_matrix(noise_cov, names)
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
        whitener[start:stop] = mix_rows(whitener[start:stop])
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
        fields = maxwell_fields(info)[picks_of(names, info.ch_names)] / levels[:, None]
        basis = linalg.orth(fields[meg] / np.linalg.norm(fields, axis=0))
        correlations[np.ix_(meg, meg)] = basis @ basis.T
    covariance: Array = correlations * np.outer(levels, levels)
    return covariance


def covariance_matrix(noise_cov: mne.Covariance, names: list[str]) -> Array:
    """Return the full matrix of the named channels, unless it is no covariance."""
    picks = picks_of(names, noise_cov.ch_names)
    data = np.asarray(noise_cov.data, dtype=float)
    matrix = np.diag(data[picks]) if data.ndim == 1 else data[np.ix_(picks, picks)]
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
    """Order the whitened channels by type: each holds what the earlier ones do not.

    ``loadings`` is the covariance between whitened channels and channels.
    """
    rank = len(loadings)
    rotation, bounds = np.eye(rank), [0]
    for kind in SENSOR_TYPES:
        done = bounds[-1]
        if kind not in types or done == rank:
            continue
        rest = rotation[:, done:].T @ loadings[:, types == kind]
        axes, strengths, _ = np.linalg.svd(rest)
        rotation[:, done:] = rotation[:, done:] @ axes
        bounds.append(done + int((strengths > 1e-4 * strengths[0]).sum()))
    starts = [0]
    for bound in bounds[1:]:
        if min(bound - starts[-1], rank - bound) >= _MIN_GROUP_RANK:
            starts.append(bound)
    return rotation, np.array([*starts, rank])
