"""The gain of each source, as a block of one or three orientations."""

from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.forward import is_fixed_orient
from mne.io.constants import FIFF

from .._inference import constants
from .._solvers.dense import transform
from .._types import Array, Loose
from .channels import picks_of

_KINDS = {"surf": "surface", "vol": "volume", "discrete": "discrete"}


class ForwardGain(NamedTuple):
    """A whitened gain, and the moment in the head frame that each column stands for."""

    blocks: Array  # (n_sources, width, rank)
    directions: Array  # (n_sources, width, 3); a normal comes last


def source_gain(
    forward: mne.Forward, names: list[str], whitener: Array, loose: Loose
) -> ForwardGain:
    """Give each source its normal, or three equal axes.

    The width is 1 if all sources are fixed; otherwise they are padded with zeros.
    """
    free = looseness(forward, loose) > 0
    if not free.any():
        fixed = forward if is_fixed_orient(forward) else _converted(forward, fixed=True)
        return _whitened(fixed, names, whitener)
    axes = _local_axes(whole := _with_three_axes(forward), free)
    axes[~free, :2] = 0
    return _along(axes, _whitened(whole, names, whitener))


def loose_gain(
    forward: mne.Forward, names: list[str], whitener: Array, loose: Loose
) -> ForwardGain:
    """Give each source three axes, those off the normal with ``loose`` of its variance.

    A forward that has lost all but its normals keeps those.
    """
    shares, whitener = looseness(forward, loose), whitener.astype(np.float32)
    if is_fixed_orient(forward) and not shares.any():
        whole = _converted(forward, fixed=False)
        # MNE restores the other axes from a copy, which the user may not have changed.
        ours, theirs = (
            _whitened(x, names, whitener[:8]).blocks[:, -1] for x in (forward, whole)
        )
        changed = np.linalg.norm(ours - theirs) > 1e-3 * np.linalg.norm(ours)
        if changed or is_fixed_orient(whole):
            return _whitened(forward, names, whitener)
    else:
        whole = _with_three_axes(forward)
    axes = _local_axes(whole, shares == 1)
    variances = np.maximum(shares, constants.TANGENTIAL_VARIANCE)
    axes[:, :2] *= np.sqrt(variances)[:, None, None]
    return _along(axes, _whitened(whole, names, whitener))


def vector_gain(forward: mne.Forward, sources: Array, matrix: Array) -> Array:
    """Return the fields, (n, 3, n_rows), of moments along the head frame's axes.

    ``matrix`` takes the forward's channels to the whitened ones. A forward that has
    lost all but its normals sees only the part of a moment that lies along them.
    """
    if is_fixed_orient(forward):
        forward = _converted(forward, fixed=False)
    solution = forward["sol"]["data"]
    blocks = solution.T.reshape(forward["nsource"], -1, len(solution))[sources]
    # A channel that is not in use can have any gain.
    fields = transform(np.nan_to_num(blocks, copy=False).astype(float), matrix)
    return np.asarray(_directions(forward)[sources].mT @ fields)


def with_patch_normals(forward: mne.Forward) -> mne.Forward:
    """Return the same forward, with each patch's mean normal in place of the patch.

    MNE averages them too, but far more slowly. Thousands of patches are also slow to
    send to another process.
    """
    spaces = [dict(space) for space in forward["src"]]
    for space in spaces:
        if space.get("patch_inds") is not None and space["nuse"]:
            patches = [space["pinfo"][index] for index in space["patch_inds"]]
            starts = np.cumsum([0, *map(len, patches[:-1])])
            sums = np.add.reduceat(
                space["nn"][np.concatenate(patches)], starts, dtype=float
            )
            normals = space["nn"].astype(float)
            normals[space["vertno"]] = sums / np.linalg.norm(
                sums, axis=1, keepdims=True
            )
            space.update(nn=normals, pinfo=None, patch_inds=None)
    return mne.Forward(forward, src=mne.SourceSpaces(spaces, forward["src"].info))


def looseness(forward: mne.Forward, loose: Loose) -> Array:
    """Return ``loose`` for each source."""
    shares = loose_by_kind(forward, loose)
    return np.repeat(
        [shares[_KINDS[space["type"]]] for space in forward["src"]],
        [len(space["vertno"]) for space in forward["src"]],
    )


def loose_by_kind(forward: mne.Forward, loose: Loose) -> dict[str, float]:
    """Return ``loose`` for each kind of source space, with MNE's keys."""
    kinds = sorted({_KINDS[space["type"]] for space in forward["src"]})
    fixed = is_fixed_orient(forward)
    if isinstance(loose, str) and loose == "auto":
        return {kind: float(kind != "surface" and not fixed) for kind in kinds}
    values: dict[str, Any] = (
        loose if isinstance(loose, dict) else dict.fromkeys(kinds, loose)
    )
    if not all(_is_share(values.get(kind)) for kind in kinds):
        raise ValueError(
            "loose must be 'auto', a number from 0 to 1, or a dict of such numbers "
            f"with the keys {kinds}; got {loose!r}."
        )
    shares = {kind: float(values[kind]) for kind in kinds}
    for space in forward["src"]:
        if fixed or _has_normals(space, forward):
            continue
        if not shares[_KINDS[space["type"]]]:
            raise ValueError(
                "loose=0 needs a normal for each source, and volume grids have none. "
                "Use loose='auto', which fixes the orientation on surfaces only."
            )
        shares[_KINDS[space["type"]]] = 1.0
    return shares


def _with_three_axes(forward: mne.Forward) -> mne.Forward:
    whole = _converted(forward, fixed=False) if is_fixed_orient(forward) else forward
    if is_fixed_orient(whole):
        raise ValueError(
            "This forward has fixed orientations only. Use loose=0, or a forward "
            "with free orientations."
        )
    return whole


def _local_axes(forward: mne.Forward, free: Array) -> Array:
    """Return each source's axes, with its normal last; the head frame's if it is free.

    Free sources need one frame, since clusters compare their columns.
    """
    if not forward["surf_ori"]:
        # Only the axes are wanted, and MNE would turn the whole gain with them.
        one_row = with_patch_normals(forward)
        one_row["_orig_sol"] = forward["_orig_sol"][:1]
        forward = _converted(one_row, fixed=False)
    axes = _directions(forward)
    axes[free] = np.eye(3)
    return axes


def _along(axes: Array, gain: ForwardGain) -> ForwardGain:
    """Return the gain of other moments, from that of three orthonormal ones."""
    turns = (axes @ gain.directions.mT).astype(gain.blocks.dtype)
    return ForwardGain(turns @ gain.blocks, axes)


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) <= 1


def _has_normals(space: dict[str, Any], forward: mne.Forward) -> bool:
    if space["type"] != "discrete":
        return bool(space["type"] == "surf")
    # A grid without an MRI is typed discrete, with the MRI's z axis for normals.
    normals = space["nn"][space["vertno"]]
    if space["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        normals = normals @ _mri_to_head(forward)
    return len(normals) < 2 or not np.allclose(normals, [0, 0, 1], atol=1e-4)


def _mri_to_head(forward: mne.Forward) -> np.ndarray:
    return np.asarray(forward["mri_head_t"]["trans"][:3, :3])


def _converted(forward: mne.Forward, *, fixed: bool) -> mne.Forward:
    """Keep each source's normal alone, or as the last of its three axes."""
    # MNE replaces the gain rather than write to it, so no deep copy is needed.
    shallow = mne.Forward(forward, sol=dict(forward["sol"]), sol_grad=None)
    return mne.convert_forward_solution(
        shallow, surf_ori=True, force_fixed=fixed, copy=False, verbose="error"
    )


def _whitened(forward: mne.Forward, names: list[str], whitener: Array) -> ForwardGain:
    """Return the gain along the forward's own axes, in the whitener's precision."""
    solution = forward["sol"]
    columns = solution["data"].T.take(picks_of(names, solution["row_names"]), axis=1)
    if not (finite := np.isfinite(columns.sum(axis=0))).all():
        raise ValueError(
            f"The forward has NaN or infinity on channel {names[finite.argmin()]!r}. "
            "Check that channel's position and compute the forward again, or mark it "
            "bad."
        )
    columns = columns.astype(whitener.dtype, copy=False) @ whitener.T
    blocks = columns.reshape(forward["nsource"], -1, len(whitener))
    return ForwardGain(blocks, _directions(forward))


def _directions(forward: mne.Forward) -> Array:
    directions = np.array(forward["source_nn"], dtype=float)
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        directions = directions @ _mri_to_head(forward).T
    return directions.reshape(forward["nsource"], -1, 3)
