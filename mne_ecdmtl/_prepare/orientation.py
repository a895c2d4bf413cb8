"""The gain of each source, as a block of one or three orientations."""

from numbers import Real

import mne
import numpy as np

from .channels import rows_of


def source_gain(
    forward: mne.Forward, names: list[str], whitener: np.ndarray, loose: float | str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened gain, (n_sources, width, rank), and its columns' directions.

    Directions are (n_sources, width, 3), in the forward's frame. The width is 1 if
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


def free_sources(forward: mne.Forward, loose: float | str) -> np.ndarray:
    """Say which sources are tested over all their orientations."""
    automatic = isinstance(loose, str) and loose == "auto"
    if not (automatic or (isinstance(loose, Real) and 0 <= float(loose) <= 1)):
        raise ValueError(f"loose must be 'auto' or between 0 and 1, got {loose!r}.")
    kinds = np.repeat(
        [space["type"] for space in forward["src"]],
        [len(space["vertno"]) for space in forward["src"]],
    )
    if automatic:
        return (kinds != "surf") & (not mne.forward.is_fixed_orient(forward))
    if loose == 0 and not mne.forward.is_fixed_orient(forward):
        normals = [s["nn"][s["vertno"]] for s in forward["src"] if s["type"] != "surf"]
        if any(np.ptp(normal, axis=0).max() == 0 for normal in normals if len(normal)):
            raise ValueError(
                "loose=0 needs a normal for each source, and volume grids have none. "
                "Use loose='auto', which fixes the orientation on surfaces only."
            )
    return np.full(len(kinds), loose != 0)


def _converted(forward: mne.Forward, *, fixed: bool) -> mne.Forward:
    """Keep each source's normal alone, or as the last of its three axes."""
    converted = mne.convert_forward_solution(
        forward, surf_ori=True, force_fixed=fixed, use_cps=True, verbose="error"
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
    n_sources = forward["nsource"]
    return columns.reshape(n_sources, -1, len(rows)), directions.reshape(
        n_sources, -1, 3
    )
