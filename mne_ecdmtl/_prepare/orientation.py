"""The gain of each source, as a block of one or three orientations."""

from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from .._inference import constants
from .._types import Array, Loose
from .channels import rows_of

_KINDS = {"surf": "surface", "vol": "volume", "discrete": "discrete"}


class Gain(NamedTuple):
    """A whitened gain, and the moment in the head frame that each column stands for."""

    blocks: Array  # (n_sources, width, rank)
    directions: Array  # (n_sources, width, 3); a normal comes last


def source_gain(
    forward: mne.Forward, names: list[str], whitener: Array, loose: Loose
) -> Gain:
    """Give each source its normal, or three equal axes.

    The width is 1 if all sources are fixed; otherwise they are padded with zeros.
    """
    free = looseness(forward, loose) > 0
    rows = rows_of(names, forward["sol"]["row_names"])
    if free.any():
        whole = _three_axes(forward, rows)
        gain = _in_head_frame(whole._replace(blocks=whole.blocks.astype(float)), free)
        gain.blocks[~free, :2] = gain.directions[~free, :2] = 0
    elif mne.forward.is_fixed_orient(forward):
        gain = _as_blocks(forward, rows)
    else:
        gain = _as_blocks(_converted(forward, fixed=True), rows)
    return _whitened(gain, whitener, np.float64)


def loose_gain(
    forward: mne.Forward, names: list[str], whitener: Array, loose: Loose
) -> Gain:
    """Give each source three axes, those off the normal with ``loose`` of its variance.

    A forward that has lost all but its normals keeps those.
    """
    shares = looseness(forward, loose)
    rows = rows_of(names, forward["sol"]["row_names"])
    if mne.forward.is_fixed_orient(forward) and not shares.any():
        gain = _as_blocks(forward, rows)
        whole = _as_blocks(_converted(forward, fixed=False), rows)
        # MNE restores the other axes from a copy, which the user may not have changed.
        ours, theirs = (x.blocks[:, -1] @ whitener[:8].T for x in (gain, whole))
        if np.linalg.norm(ours - theirs) > 1e-3 * np.linalg.norm(ours):
            return _whitened(gain, whitener, np.float32)
    else:
        whole = _three_axes(forward, rows)
    gain = _in_head_frame(_whitened(whole, whitener, np.float32), shares == 1)
    spreads = np.sqrt(np.maximum(shares, constants.TANGENTIAL_VARIANCE))
    for array in gain:
        array[:, :-1] *= spreads.astype(array.dtype)[:, None, None]
    return gain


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
    fixed = mne.forward.is_fixed_orient(forward)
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


def _whitened(gain: Gain, whitener: Array, dtype: type) -> Gain:
    columns: Array = gain.blocks.reshape(-1, whitener.shape[1])
    columns = columns.astype(dtype, copy=False) @ whitener.T.astype(dtype)
    return Gain(columns.reshape(*gain.blocks.shape[:2], -1), gain.directions)


def _in_head_frame(gain: Gain, free: Array) -> Gain:
    """Give free sources one frame, in place, since clusters compare their columns."""
    gain.blocks[free] = gain.directions[free].mT @ gain.blocks[free]
    gain.directions[free] = np.eye(3)
    return gain


def _three_axes(forward: mne.Forward, rows: Array) -> Gain:
    converted = _converted(forward, fixed=False)
    if mne.forward.is_fixed_orient(converted):
        raise ValueError(
            "This forward has fixed orientations only. Use loose=0, or a forward "
            "with free orientations."
        )
    return _as_blocks(converted, rows)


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


def _as_blocks(forward: mne.Forward, rows: Array) -> Gain:
    columns = forward["sol"]["data"].T.take(rows, axis=1)
    if not np.isfinite(columns).all():
        name = forward["sol"]["row_names"][rows[np.isfinite(columns).all(0).argmin()]]
        raise ValueError(
            f"The forward has NaN or infinity on channel {name!r}. Check that "
            "channel's position and compute the forward again, or mark it bad."
        )
    directions = np.array(forward["source_nn"], dtype=float)
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        directions = directions @ _mri_to_head(forward).T
    blocks = columns.reshape(forward["nsource"], -1, len(rows))
    return Gain(blocks, directions.reshape(len(blocks), -1, 3))
