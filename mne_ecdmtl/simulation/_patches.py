"""Patches of dipoles, and their fields."""

from typing import Any

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._prepare.graph import mesh_graph
from .._types import Array


def plant_patches(
    src: mne.SourceSpaces,
    centers: Array,
    courses: Array,
    radius: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return all moments (n_sources, n_times) and orientations (n_sources, 3)."""
    starts = np.cumsum([0, *(len(space["vertno"]) for space in src)])
    moments = np.zeros((starts[-1], courses.shape[1]))
    orientations = np.zeros((starts[-1], 3))
    for center, course in zip(centers, courses, strict=True):
        index = np.searchsorted(starts, center, side="right") - 1
        space, start = src[index], starts[index]
        members = _patch(space, center - start, radius)
        on_surface = space["type"] == "surf"
        axes = _normals(space, members) if on_surface else rng.standard_normal((1, 3))
        orientations[start + members] = axes / np.linalg.norm(axes, axis=1)[:, None]
        moments[start + members] += course
    return moments, orientations


def _patch(space: dict[str, Any], center: int, radius: float) -> Array:
    """Return the sources of a space that are within the radius of one of them."""
    vertex = space["vertno"][center]
    # Rounding must not decide on grid points that are exactly a radius away.
    radius *= 1 + 1e-5
    near = np.linalg.norm(space["rr"] - space["rr"][vertex], axis=1) <= radius
    if space["type"] == "surf":
        # No path this short leaves the ball, so most of the mesh is not needed.
        local = {"rr": space["rr"], "tris": space["tris"][near[space["tris"]].any(1)]}
        near = dijkstra(mesh_graph(local), indices=vertex, limit=radius) <= radius
    return np.flatnonzero(near[space["vertno"]])


def _normals(surface: dict[str, Any], sources: Array) -> Array:
    """Return normals, pooled over each source's territory if MNE would do so."""
    if surface.get("patch_inds") is None:
        return np.asarray(surface["nn"][surface["vertno"][sources]])
    territories = [surface["pinfo"][index] for index in surface["patch_inds"][sources]]
    return np.array([surface["nn"][vertices].sum(axis=0) for vertices in territories])


def oriented_gain(forward: mne.Forward, sources: Array, orientations: Array) -> Array:
    """Return one column of gain a source, without converting the whole forward."""
    gain: Array = forward["sol"]["data"]
    if mne.forward.is_fixed_orient(forward):
        return gain[:, sources].astype(float)
    columns = 3 * sources[:, None] + np.arange(3)
    weights = np.einsum("sax,sx->sa", forward["source_nn"][columns], orientations)
    fields: Array = np.einsum("csa,sa->cs", gain[:, columns], weights)
    return fields
