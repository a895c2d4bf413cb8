"""Rough fields of the cerebellum, under a forward that has only the cortex.

Left out of the model, a source there passes for the cortex above it. Its place follows
from the cortex's shape, and its fields from a simple conductor that is regressed on the
forward's fields nearby.
"""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._inference.gain import Outside
from .._solvers.dense import transform
from .._types import Array
from .channels import channel_types
from .cortex import cortex_frame
from .orientation import ForwardGain
from .outside import simple_fields
from .sources import Sources

# In the frame of fsaverage's cortex, this ellipsoid holds the cerebellum; in metres.
_CENTER, _SEMI_AXES = np.array([0, -0.03, -0.06]), np.array([0.052, 0.028, 0.024])
# The cerebellum gets this many sources for each one of the cortex.
_SHARE = 0.06
# A forward's own source stands for all that is this near.
_COVERED = 0.007
_N_NEARBY, _NEARBY = 200, 0.07
# How far the simple conductor is trusted over the regression. A sphere is nearly right
# for MEG, and a skull's mesh gives the sources beside it fields that mislead.
_EEG_RIDGE, _MEG_RIDGE = 0.01, 10.0


def missing_cerebellum(
    forward: mne.Forward,
    names: list[str],
    whitener: Array,
    sources: Sources,
    gain: ForwardGain,
) -> Outside | None:
    """Return the sources of the cerebellum that a whole cortex's forward lacks."""
    if (frame := cortex_frame(sources)) is None:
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
    known = ForwardGain(gain.blocks[nearby], gain.directions[nearby])
    ridges = np.concatenate(
        [np.where(types[x] == "eeg", _EEG_RIDGE, _MEG_RIDGE) for x, _ in parts]
    )
    fields = _corrected(parts, whitener, known, ridges)
    labels = np.unique(cells[lacking], axis=0, return_inverse=True)[1].ravel()
    return Outside(positions[lacking], fields, labels)


def _grid(n_cortical: int) -> tuple[Array, Array]:
    """Fill the ellipsoid, and return each point's cell of eight, for a cluster."""
    step = np.cbrt(4 / 3 * np.pi * _SEMI_AXES.prod() / (_SHARE * n_cortical))
    reach = int(_SEMI_AXES.max() / step) + 1
    indices = np.indices((2 * reach,) * 3).reshape(3, -1).T - reach
    offsets = step * (indices + 0.5)
    inside = np.linalg.norm(offsets / _SEMI_AXES, axis=1) <= 1
    return _CENTER + offsets[inside], indices[inside] // 2


def _corrected(
    parts: list[tuple[Array, Array]], whitener: Array, known: ForwardGain, ridges: Array
) -> Array:
    """Regress the known gain on the first simple fields, and predict the rest."""
    count, target = len(known.blocks), known.blocks.reshape(-1, len(whitener))
    # Scaled, they fit single precision in any unit.
    simple = [(x / np.linalg.norm(x)).astype(np.float32) for _, x in parts]
    whiteners = [(w := whitener[:, picks]) / np.abs(w).max() for picks, _ in parts]
    directions = known.directions.astype(np.float32)
    nearby = [(directions @ x[:count]).reshape(len(target), -1) for x in simple]
    whites = [x @ w.T for x, w in zip(nearby, whiteners, strict=True)]
    columns = np.reshape(whites, (len(parts), -1))
    scales = np.linalg.lstsq(columns @ columns.T, columns @ target.ravel())[0]
    plain = np.vstack([s * w.T for s, w in zip(scales, whiteners, strict=True)])
    design = np.hstack(nearby, dtype=float)
    gram = design.T @ design
    ridge = gram.trace() / len(gram) * np.diag(ridges)
    coef = np.linalg.solve(gram + ridge, design.T @ target + ridge @ plain)
    fields = np.concatenate(simple, axis=2)[count:]
    return transform(fields, coef.T / np.abs(coef).max())
