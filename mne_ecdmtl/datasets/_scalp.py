"""The template's scalp and conductor, from the surfaces that MNE bundles."""

import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from scipy.spatial import ConvexHull, KDTree

from .._storage import reading, write_state
from .._types import Array

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
# Every ray from this point (MRI frame) crosses the skull once.
CENTER = np.array([0.0, -0.021, 0.006])
_N_VERTICES = 642
_SOFT_TISSUE, _BONE = 0.3, 0.006  # S/m, MNE's defaults
_THICKEST_SKULL = 0.007


def head_to_mri() -> mne.Transform:
    """Return fsaverage's transform from the head frame to the MRI frame."""
    return mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")


@cache
def read_scalp() -> dict[str, np.ndarray]:
    """Return the scalp's vertices, normals and triangles, in the MRI frame."""
    return dict(mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif")[0])


def scalp_points(rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where rays from the centre leave the scalp, and its normals there."""
    scalp = read_scalp()
    corners = (scalp["rr"] - CENTER)[scalp["tris"]]
    # A ray crosses a triangle if it is a positive mixture of the corners.
    a, b, c = np.moveaxis(rays @ np.linalg.inv(corners), 2, 0)
    nearness = np.where(np.minimum(np.minimum(a, b), c) > -1e-9, a + b + c, 0)
    first = nearness.argmax(axis=0)
    points = CENTER + rays / nearness.max(axis=0)[:, None]
    return points, unit(scalp["nn"][scalp["tris"][first]].sum(axis=1))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to unit length."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def single_layer() -> mne.bem.ConductorModel:
    """Return the model for MEG."""
    return _solved_model(eeg=False).copy()


def three_layers(folder: Path) -> mne.bem.ConductorModel:
    """Return the model for EEG, whose solution is slow and so kept in the folder."""
    layers = _layers(eeg=True)
    recipe = mne.__version__, [(x["sigma"], x["rr"].round(7).tolist()) for x in layers]
    path = folder / f"three-layers-{zlib.crc32(repr(recipe).encode()):08x}.h5"
    # A file that is missing, damaged or read-only costs time and nothing else.
    with suppress(OSError, ValueError), reading(path) as (_, _, solved):
        return mne.bem.ConductorModel(solved, surfs=layers)
    model = _solved_model(eeg=True).copy()
    with suppress(OSError):
        solved = {key: value for key, value in model.items() if key != "surfs"}
        write_state(path, "conductor", solved, overwrite=True)
    return model


@cache
def _solved_model(*, eeg: bool) -> mne.bem.ConductorModel:
    return mne.make_bem_solution(_layers(eeg=eeg))


def _layers(*, eeg: bool) -> list[dict[str, Any]]:
    rays, triangles = _tessellate_sphere()
    inner_skull = _inner_skull_points(rays)
    layers = [(FIFF.FIFFV_BEM_SURF_ID_BRAIN, _SOFT_TISSUE, inner_skull)]
    if eeg:
        scalp, _ = scalp_points(unit(inner_skull - CENTER))
        layers += [
            (FIFF.FIFFV_BEM_SURF_ID_SKULL, _BONE, _outer_skull(inner_skull, scalp)),
            (FIFF.FIFFV_BEM_SURF_ID_HEAD, _SOFT_TISSUE, scalp),
        ]
    return [_layer(*layer, triangles) for layer in layers[::-1]]


def _tessellate_sphere() -> tuple[Array, Array]:
    """Return a Fibonacci lattice of unit vectors, and its outward triangles."""
    index = np.arange(_N_VERTICES)
    height = 1 - (2 * index + 1) / _N_VERTICES
    ring = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    rays = np.column_stack([ring.real, ring.imag, height])
    triangles = ConvexHull(rays).simplices
    inward = np.linalg.det(rays[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return rays, triangles


def _inner_skull_points(rays: Array) -> Array:
    """Decimate the inner skull; `mne.make_bem_model` takes seconds to do so."""
    dense = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]["rr"]
    _, nearest = KDTree(unit(dense - CENTER)).query(rays)
    radii = np.linalg.norm(dense[nearest] - CENTER, axis=1)
    return np.asarray(CENTER + rays * radii[:, None])


def _outer_skull(inner_skull: Array, scalp: Array) -> Array:
    """Put the outer skull, which MNE does not bundle, up to halfway to the scalp."""
    gap = scalp - inner_skull
    share = np.minimum(0.5, _THICKEST_SKULL / np.linalg.norm(gap, axis=1))
    return np.asarray(inner_skull + share[:, None] * gap)


def _layer(
    kind: int, conductivity: float, points: Array, triangles: Array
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
    return dict(complete_surface_info(surface))


def template_fiducials() -> Array:
    """Return fsaverage's left ear, nasion and right ear, in the MRI frame."""
    points, _ = mne.io.read_fiducials(FSAVERAGE / "fsaverage-fiducials.fif")
    return np.array([x["r"] for x in sorted(points, key=lambda x: x["ident"])])
