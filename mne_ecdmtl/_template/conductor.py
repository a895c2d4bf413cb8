"""Boundary-element models, from the scalp and inner skull that MNE bundles."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from scipy.spatial import ConvexHull, KDTree

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
# Every ray from this point (MRI frame) crosses the skull once.
CENTER = np.array([0.0, -0.021, 0.006])

_N_VERTICES = 642
_SOFT_TISSUE, _BONE = 0.3, 0.006  # S/m, MNE's defaults
_THICKEST_SKULL = 0.007


def head_to_mri() -> mne.Transform:
    """Return fsaverage's transform from the head frame to the MRI frame."""
    return mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")


def make_conductor(*, eeg: bool) -> mne.bem.ConductorModel:
    """Return a three-layer model for EEG, or a single-layer one for MEG."""
    return _solved_model(eeg).copy()


def scalp_points(rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where rays from the centre leave the scalp, and its normals there."""
    scalp = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif")[0]
    corners = (scalp["rr"] - CENTER)[scalp["tris"]]
    # A ray crosses a triangle if it is a positive mixture of the corners.
    weights = rays @ np.linalg.inv(corners)
    nearness = np.where(weights.min(axis=2) > -1e-9, weights.sum(axis=2), 0)
    first = nearness.argmax(axis=0)
    points = CENTER + rays / nearness.max(axis=0)[:, None]
    return points, _unit(scalp["nn"][scalp["tris"][first]].sum(axis=1))


@cache
def _solved_model(eeg: bool) -> mne.bem.ConductorModel:
    rays, triangles = _tessellate_sphere()
    inner_skull = _inner_skull_points(rays)
    layers = [(FIFF.FIFFV_BEM_SURF_ID_BRAIN, _SOFT_TISSUE, inner_skull)]
    if eeg:
        scalp, _ = scalp_points(_unit(inner_skull - CENTER))
        layers += [
            (FIFF.FIFFV_BEM_SURF_ID_SKULL, _BONE, _outer_skull(inner_skull, scalp)),
            (FIFF.FIFFV_BEM_SURF_ID_HEAD, _SOFT_TISSUE, scalp),
        ]
    return mne.make_bem_solution([_layer(*layer, triangles) for layer in layers[::-1]])


def _tessellate_sphere() -> tuple[np.ndarray, np.ndarray]:
    """Return a Fibonacci lattice of unit vectors, and its outward triangles."""
    index = np.arange(_N_VERTICES)
    height = 1 - (2 * index + 1) / _N_VERTICES
    ring = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    rays = np.column_stack([ring.real, ring.imag, height])
    triangles = ConvexHull(rays).simplices
    inward = np.linalg.det(rays[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return rays, triangles


def _inner_skull_points(rays: np.ndarray) -> np.ndarray:
    """Decimate the inner skull; `mne.make_bem_model` takes seconds to do so."""
    dense = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]["rr"]
    _, nearest = KDTree(_unit(dense - CENTER)).query(rays)
    return CENTER + rays * np.linalg.norm(dense[nearest] - CENTER, axis=1)[:, None]


def _outer_skull(inner_skull: np.ndarray, scalp: np.ndarray) -> np.ndarray:
    """Put the outer skull, which MNE does not bundle, up to halfway to the scalp."""
    gap = scalp - inner_skull
    share = np.minimum(0.5, _THICKEST_SKULL / np.linalg.norm(gap, axis=1))
    return inner_skull + share[:, None] * gap


def _layer(
    kind: int, conductivity: float, points: np.ndarray, triangles: np.ndarray
) -> dict[str, Any]:
    surface = {
        "id": kind,
        "sigma": conductivity,
        "coord_frame": FIFF.FIFFV_COORD_MRI,
        "rr": points,
        "np": len(points),
        "tris": triangles,
        "ntri": len(triangles),
    }
    return complete_surface_info(surface)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
