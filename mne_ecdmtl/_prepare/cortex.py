"""What a source space's shape says: its midline, its medial wall, and whose it is."""

from functools import cache
from importlib.resources import files

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy import sparse
from scipy.spatial import KDTree

from .._types import Array
from .heads import names_a_template
from .sources import Sources, source_positions

# fsaverage's cortex has these standard deviations along its own axes: to the right, to
# the front and up. All lengths are in metres.
_CORTEX = np.array([0.034, 0.038, 0.027])
# The same for a grid that fills its skull; then that grid's middle, and the degrees by
# which its long axis rises to the front.
_VOLUME = np.array([0.033, 0.042, 0.031])
_VOLUME_MIDDLE, _VOLUME_PITCH = np.array([0, -0.023, 0.008]), 13
# A whole cortex has a size in this range, and proportions within this factor.
_SIZES, _MISSHAPEN = (0.55, 1.3), 1.3
# Stretched along its axes, fsaverage fits a copy to within this, on so many vertices.
_SAME_SHAPE, _FEWEST_VERTICES = 0.003, 8
# The steps that people choose for a grid are whole multiples of this.
_ROUND_STEP = 5e-5


def cortex_frame(sources: Sources) -> tuple[Array, Array] | None:
    """Return the middle and scaled axes that carry fsaverage's cortex to this one."""
    if not (sources.on_surface.any() and all(map(len, sources.vertices[:2]))):
        return None
    return _frame(sources.positions[sources.on_surface], len(sources.vertices[0]))


def midline(sources: Sources) -> tuple[Array, Array] | None:
    """Return a point of the plane between the hemispheres, and the way to its right.

    A part of a cortex does not tell where that is.
    """
    if not sources.on_surface.any():
        return sources.positions.mean(axis=0), np.array([1.0, 0, 0])
    if (frame := cortex_frame(sources)) is None:
        return None
    middle, (across, _, _) = frame
    return middle, across / np.linalg.norm(across)


def medial_wall(sources: Sources) -> Array:
    """Mark the vertices that close each hemisphere's surface, and are not cortex."""
    marked = np.zeros(len(sources.positions), bool)
    if (frame := cortex_frame(sources)) is not None:
        middle, axes = frame
        points = (sources.positions[sources.on_surface] - middle) @ np.linalg.inv(axes)
        tree, wall = _normalised_template()
        near = np.flatnonzero(
            np.all(
                (points >= tree.data[wall].min(0)) & (points <= tree.data[wall].max(0)),
                1,
            )
        )
        marked[near] = wall[tree.query(points[near])[1]]
    return marked


def to_fsaverage(forward: mne.Forward) -> Array | None:
    """Return the affine map from the head frame to fsaverage, for a whole brain."""
    src, to_mri = forward["src"], np.linalg.inv(forward["mri_head_t"]["trans"])
    positions = source_positions(src)
    if src[0]["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
        positions = apply_trans(to_mri, positions)
    counts = [len(each["vertno"]) for each in src if each["type"] == "surf"]
    if len(counts) == 2 and all(counts):
        ours, theirs = _frame(positions[: sum(counts)], counts[0]), _template_frame()
    elif src.kind == "volume" and len(positions) > _FEWEST_VERTICES:
        left_first = positions[positions[:, 0].argsort()]
        ours = _frame(left_first, len(positions) // 2, _VOLUME)
        pitched = mne.transforms.rotation(np.radians(_VOLUME_PITCH))[:3, :3]
        theirs = _VOLUME_MIDDLE, pitched.T
    else:
        return None
    if ours is None:
        return None
    carry = np.eye(4)
    carry[:3, :3] = np.linalg.solve(ours[1], theirs[1]).T
    carry[:3, 3] = theirs[0] - carry[:3, :3] @ ours[0]
    return np.asarray(carry @ to_mri)


def is_template(sources: Sources) -> bool:
    """Say whether the sources are an average head's, and not the person's own."""
    return names_a_template(sources.subject) or _is_scaled_template(sources)


def is_on_template(forward: mne.Forward) -> bool:
    """Say the same of a forward, without the time that linking its sources takes."""
    unlinked = sparse.csr_array((forward["nsource"],) * 2)
    return is_template(Sources.from_forward(forward, unlinked))


def _is_scaled_template(sources: Sources) -> bool:
    """Say whether the sources are a template's, as ``mne.scale_mri`` leaves them.

    A surface is then fsaverage's, vertex by vertex. A grid has lost its round step.
    """
    if not sources.on_surface.any():
        return sources.kind == "volume" and _has_odd_step(sources.positions)
    white, (left, right) = _template()[0], sources.vertices[:2]
    vertices, sides = np.r_[left, right], np.repeat([0, 1], [len(left), len(right)])
    known = np.flatnonzero(vertices < white.shape[1])
    if len(known) < _FEWEST_VERTICES:
        return False
    theirs, ours = (
        each - each.mean(axis=0)
        for each in (white[sides[known], vertices[known]], sources.positions[known])
    )
    scales = np.sum(ours * theirs, axis=0) / np.sum(theirs**2, axis=0).clip(1e-30)
    misfit = np.sqrt(np.mean(np.sum((ours - scales * theirs) ** 2, axis=1)))
    return bool(misfit < _SAME_SHAPE and scales.min() > _SIZES[0])


def _has_odd_step(points: Array) -> bool:
    """Say no of points that are no grid."""
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    steps = np.min(gaps, axis=0, where=gaps > 20 * _ROUND_STEP, initial=1)
    return _are_whole((points - points[0]) / steps) and not _are_whole(
        steps / _ROUND_STEP
    )


def _are_whole(numbers: Array) -> bool:
    return bool(np.abs(numbers - numbers.round()).max() < 0.02)


def _frame(
    cortex: Array, n_left: int, sizes: Array = _CORTEX
) -> tuple[Array, Array] | None:
    middle, (left, right) = cortex.mean(axis=0), np.split(cortex, [n_left])
    across = right.mean(axis=0) - left.mean(axis=0)
    across /= max(np.linalg.norm(across), 1e-30)
    sagittal = (cortex - middle) @ (np.eye(3) - np.outer(across, across))
    ahead = np.linalg.eigh(sagittal.T @ sagittal).eigenvectors[:, -1]
    ahead = ahead * np.sign(ahead[1])
    axes = np.array([across, ahead, np.cross(across, ahead)])
    scales = np.std(cortex @ axes.T, axis=0) / sizes
    least, most = scales.min(), scales.max()
    whole = least > _SIZES[0] and most < min(_SIZES[1], _MISSHAPEN * least)
    return (middle, scales[:, None] * axes) if whole else None


@cache
def _template() -> tuple[Array, Array]:
    """Return fsaverage5's white surface, (2, n_vertices, 3), and its medial wall."""
    file = files("mne_ecdmtl") / "datasets" / "data" / "fsaverage5.npz"
    with file.open("rb") as stream, np.load(stream) as stored:
        return stored["white"] / 1000, stored["medial_wall"]


@cache
def _template_frame() -> tuple[Array, Array]:
    white = _template()[0]
    frame = _frame(white.reshape(-1, 3), white.shape[1])
    assert frame is not None
    return frame


@cache
def _normalised_template() -> tuple[KDTree, Array]:
    (white, wall), (middle, axes) = _template(), _template_frame()
    return KDTree((white.reshape(-1, 3) - middle) @ np.linalg.inv(axes)), wall.ravel()
