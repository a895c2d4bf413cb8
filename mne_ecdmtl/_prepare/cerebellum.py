"""The cerebellum under a forward that has only the cortex.

Left out of the model, a source there passes for the cortex above it. Its place follows
from the cortex's shape, and its fields from a simple conductor that is corrected until
it gives the forward's fields nearby.
"""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._inference.adaptive.ensemble import Outside
from .._types import Array
from .names import channel_types
from .orientation import Gain
from .simple_fields import simple_fields
from .sources import Sources

# fsaverage's cortex has these standard deviations along its own axes: to the right, to
# the front and up. In that frame, an ellipsoid holds the cerebellum. All in metres.
_CORTEX = np.array([0.034, 0.038, 0.027])
_CENTER, _SEMI_AXES = np.array([0, -0.03, -0.06]), np.array([0.052, 0.028, 0.024])
# A whole cortex has a size in this range, and proportions within this factor.
_SIZES, _MISSHAPEN = (0.55, 1.3), 1.3
# The cerebellum gets this many sources for each one of the cortex.
_SHARE = 0.06
# A forward's own source stands for all that is this near.
_COVERED = 0.007
_N_NEARBY, _NEARBY, _RIDGE = 200, 0.07, 0.3


def missing_cerebellum(
    forward: mne.Forward,
    names: list[str],
    whitener: Array,
    sources: Sources,
    gain: Gain,
) -> Outside | None:
    """Return the sources of the cerebellum that a whole cortex's forward lacks."""
    if (frame := _cortex_frame(sources)) is None:
        return None
    middle, axes = frame
    grid, cells = _grid(int(sources.on_surface.sum()))
    positions = middle + grid @ axes
    lacking = KDTree(sources.positions).query(positions)[0] > _COVERED
    away = np.linalg.norm(sources.positions - (middle + _CENTER @ axes), axis=1)
    nearby = np.flatnonzero(away < _NEARBY)
    nearby = nearby[:: 1 + len(nearby) // _N_NEARBY]
    if not (lacking.any() and nearby.size):
        return None
    # The skull's centre lies between the cortex's and the cerebellum's.
    points = np.vstack(
        [middle + _CENTER @ axes / 5, sources.positions[nearby], positions[lacking]]
    )
    center, *dipoles = apply_trans(forward["mri_head_t"], points)
    parts = simple_fields(forward, names, np.array(dipoles), center)
    if sum(channels.sum() for channels, _ in parts) < len(names):
        return None
    # Each type of sensor gets its own scale, since each has its own unit.
    types = channel_types(forward["info"], names)
    parts = [
        (types == kind, fields[..., types[channels] == kind])
        for channels, fields in parts
        for kind in np.unique(types[channels])
    ]
    known = Gain(gain.blocks[nearby], gain.directions[nearby])
    fields = _corrected(parts, whitener, known)
    labels = np.unique(cells[lacking], axis=0, return_inverse=True)[1].ravel()
    return Outside(positions[lacking], fields, labels)


def _cortex_frame(sources: Sources) -> tuple[Array, Array] | None:
    """Return the middle and scaled axes that carry fsaverage's cortex to this one."""
    if not (sources.on_surface.any() and all(map(len, sources.vertices[:2]))):
        return None
    cortex = sources.positions[sources.on_surface]
    middle = cortex.mean(axis=0)
    left, right = np.split(cortex, [len(sources.vertices[0])])
    across = right.mean(axis=0) - left.mean(axis=0)
    across /= max(np.linalg.norm(across), 1e-30)
    sagittal = (cortex - middle) @ (np.eye(3) - np.outer(across, across))
    ahead = np.linalg.eigh(sagittal.T @ sagittal).eigenvectors[:, -1]
    ahead = ahead * np.sign(ahead[1])
    axes = np.array([across, ahead, np.cross(across, ahead)])
    scales = np.std(cortex @ axes.T, axis=0) / _CORTEX
    least, most = scales.min(), scales.max()
    whole = least > _SIZES[0] and most < min(_SIZES[1], _MISSHAPEN * least)
    return (middle, scales[:, None] * axes) if whole else None


def _grid(n_cortical: int) -> tuple[Array, Array]:
    """Fill the ellipsoid, and return each point's cell of eight, for a cluster."""
    step = np.cbrt(4 / 3 * np.pi * _SEMI_AXES.prod() / (_SHARE * n_cortical))
    reach = int(_SEMI_AXES.max() / step) + 1
    indices = np.indices((2 * reach,) * 3).reshape(3, -1).T - reach
    offsets = step * (indices + 0.5)
    inside = np.linalg.norm(offsets / _SEMI_AXES, axis=1) <= 1
    return _CENTER + offsets[inside], indices[inside] // 2


def _corrected(parts: list[tuple[Array, Array]], whitener: Array, known: Gain) -> Array:
    """Regress the known gain on the first simple fields, and predict the rest."""
    count, target = len(known.blocks), known.blocks.reshape(-1, len(whitener))

    def fitted(fields: Array) -> Array:
        return (known.directions @ fields[:count]).reshape(len(target), -1)

    whites = [x @ whitener[:, channels].T for channels, x in parts]
    white = np.stack([x / np.linalg.norm(x) for x in whites], axis=-1)
    by_part = fitted(white.reshape(len(white), 3, -1)).reshape(-1, len(parts))
    scales = np.linalg.lstsq(by_part, target.ravel())[0]
    plain = white @ scales
    simple = np.concatenate([x / np.linalg.norm(x) for _, x in parts], axis=2)
    gram = fitted(simple).T @ fitted(simple)
    gram += _RIDGE * gram.trace() / len(gram) * np.eye(len(gram))
    correction = np.linalg.solve(gram, fitted(simple).T @ (target - fitted(plain)))
    fields = (plain + simple @ correction)[count:]
    # Single precision holds them in any unit.
    return np.asarray(fields / np.abs(fields).max(), np.float32)
