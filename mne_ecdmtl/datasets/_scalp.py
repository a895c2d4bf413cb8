"""The template's scalp, as MNE bundles it, and its place in the head frame."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
# Every ray from this point (MRI frame) crosses the skull once.
CENTER = np.array([0.0, -0.021, 0.006])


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
    weights = rays @ np.linalg.inv(corners)
    nearness = np.where(weights.min(axis=2) > -1e-9, weights.sum(axis=2), 0)
    first = nearness.argmax(axis=0)
    points = CENTER + rays / nearness.max(axis=0)[:, None]
    return points, unit(scalp["nn"][scalp["tris"][first]].sum(axis=1))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each row to unit length."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
