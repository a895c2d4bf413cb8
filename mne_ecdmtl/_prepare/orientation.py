"""The gain of each source, as a block of one or three orientations."""

from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .channels import rows_of

Loose = float | str | dict[str, float]
_KINDS = {"surf": "surface", "vol": "volume", "discrete": "discrete"}


def source_gain(
    forward: mne.Forward, names: list[str], whitener: np.ndarray, loose: Loose
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened gain, (n_sources, width, rank), and its columns' directions.

    Directions are (n_sources, width, 3), in the head frame. The width is 1 if
    all sources are fixed; otherwise fixed sources are padded with zeros.
    """
    free = free_sources(forward, loose)
    rows = rows_of(names, forward["sol"]["row_names"])
    if free.any():
        gain, directions = _as_blocks(_converted(forward, fixed=False), rows)
        # Clusters average their sources' columns, which needs one frame for all.
        gain[free] = directions[free].mT @ gain[free]
        directions[free] = np.eye(3)
        gain[~free, :2] = directions[~free, :2] = 0
    elif mne.forward.is_fixed_orient(forward):
        gain, directions = _as_blocks(forward, rows)
    else:
        gain, directions = _as_blocks(_converted(forward, fixed=True), rows)
    whitened = gain.reshape(-1, len(names)) @ whitener.T
    return whitened.reshape(*gain.shape[:2], -1), directions


def free_sources(forward: mne.Forward, loose: Loose) -> np.ndarray:
    """Say which sources are tested over all their orientations."""
    free = free_kinds(forward, loose)
    return np.repeat(
        [free[_KINDS[space["type"]]] for space in forward["src"]],
        [len(space["vertno"]) for space in forward["src"]],
    )


def free_kinds(forward: mne.Forward, loose: Loose) -> dict[str, bool]:
    """Say which kinds of source space are free, with the keys of MNE's ``loose``."""
    kinds = sorted({_KINDS[space["type"]] for space in forward["src"]})
    fixed = mne.forward.is_fixed_orient(forward)
    if isinstance(loose, str) and loose == "auto":
        return {kind: kind != "surface" and not fixed for kind in kinds}
    values = loose if isinstance(loose, dict) else dict.fromkeys(kinds, loose)
    if not all(_is_share(values.get(kind)) for kind in kinds):
        raise ValueError(
            "loose must be 'auto', a number from 0 to 1, or a dict of such numbers "
            f"with the keys {kinds}; got {loose!r}."
        )
    free = {kind: bool(values[kind]) for kind in kinds}
    for space in forward["src"]:
        if not (fixed or free[_KINDS[space["type"]]] or _has_normals(space, forward)):
            raise ValueError(
                "loose=0 needs a normal for each source, and volume grids have none. "
                "Use loose='auto', which fixes the orientation on surfaces only."
            )
    return free


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) <= 1


def _has_normals(space: dict[str, Any], forward: mne.Forward) -> bool:
    if space["type"] != "discrete":
        return space["type"] == "surf"
    # A grid without an MRI is typed discrete, with the MRI's z axis for normals.
    normals = space["nn"][space["vertno"]]
    if space["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        normals = normals @ _mri_to_head(forward)
    return len(normals) < 2 or not np.allclose(normals, [0, 0, 1], atol=1e-4)


def _mri_to_head(forward: mne.Forward) -> np.ndarray:
    return forward["mri_head_t"]["trans"][:3, :3]


def _converted(forward: mne.Forward, *, fixed: bool) -> mne.Forward:
    """Keep each source's normal alone, or as the last of its three axes."""
    # MNE replaces the gain rather than write to it, so no deep copy is needed.
    shallow = mne.Forward(forward, sol=dict(forward["sol"]), sol_grad=None)
    converted = mne.convert_forward_solution(
        shallow, surf_ori=True, force_fixed=fixed, copy=False, verbose="error"
    )
    if mne.forward.is_fixed_orient(converted) and not fixed:
        raise ValueError(
            "This forward has fixed orientations only. Use loose=0, or a forward "
            "with free orientations."
        )
    return converted


def _as_blocks(forward: mne.Forward, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = np.array(forward["sol"]["data"][rows].T, dtype=float, order="C")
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
    return blocks, directions.reshape(len(blocks), -1, 3)
