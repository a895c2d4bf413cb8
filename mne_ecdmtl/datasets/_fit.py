"""Fit points measured on someone's head to the template's scalp."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._prepare.heads import sphere_center
from .._types import Array
from ._scalp import CENTER, read_scalp, scalp_points, template_fiducials

# Fewer points than this do not show a head's shape.
FEWEST = 6
# Heads depart from a sphere by 5 % of its radius; drawn layouts only by rounding.
ROUND = 0.01
# How far each kind of evidence is expected to be off, in metres, radians and ratios.
_OFF_SCALP, _OFF_LANDMARK = 0.004, 0.005
_SHIFT, _TURN, _SIZE, _STRETCH = 0.05, 0.3, 0.1, 0.05
# Neighbours on the scalp err together: more points than this add no evidence.
_INDEPENDENT_POINTS = 30
# Laboratories mark the ears anywhere from the helix, as fsaverage has them, to below
# the canal. This leads from fsaverage's marks to the middle of that range.
_TO_USUAL_EARS = (0, 0.006, -0.012)
# Fewer points than this, or a flatter patch such as the face, do not show how a head
# is tilted. Flatness is the ratio of the least extent to the largest.
_FEWEST_FOR_TILT, _FLATTEST = 15, 0.3


def has_position(info: mne.Info) -> np.ndarray:
    """Return whether each channel has a position."""
    points = positions(info)
    return np.asarray(np.isfinite(points).all(axis=1) & points.any(axis=1))


def positions(info: mne.Info) -> np.ndarray:
    """Return the channels' positions, as the info has them."""
    return np.array([channel["loc"][:3] for channel in info["chs"]], float)


def on_a_sphere(points: np.ndarray) -> bool:
    """Return whether the points were drawn on a sphere, not measured on a head."""
    if len(points) < FEWEST:
        return False
    radii = np.linalg.norm(points - sphere_center(points), axis=1)
    return bool(radii.std() < ROUND * radii.mean())


@dataclass(frozen=True)
class Landmarks:
    """Points of a head, and the same points on the template, in its MRI frame."""

    measured: Array
    template: Array
    fiducials: bool = False  # if so, they are the left ear, the nasion, the right ear

    def gaps(self, to_mri: Array, *, trust_ears: bool) -> Array:
        """Return by how much a map misses them, in each way that counts.

        However a laboratory marks the ears, it marks both alike. So they always tell
        left from right, even if their height and how far forward they lie say nothing.
        """
        gaps = apply_trans(to_mri, self.measured) - self.template
        if self.fiducials and not trust_ears:
            gaps[::2, 1:] -= gaps[::2, 1:].mean(axis=0)
        return np.ravel(gaps)

    def align(self) -> Array:
        """Return the rotation, shift and change of size that match them best."""
        source, target = (x - x.mean(axis=0) for x in (self.measured, self.template))
        size = np.linalg.norm(target) / np.linalg.norm(source)
        linear = size * Rotation.align_vectors(target, source)[0].as_matrix()
        return affine(linear, self.measured.mean(axis=0), self.template.mean(axis=0))


def affine(linear: Array, source: Array, target: Array) -> Array:
    """Return the 4 x 4 matrix with this linear part that takes source to target."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, target - linear @ source
    return matrix


def match_spheres(points: Array) -> Array:
    """Return the map that centres and sizes points whose axes are the head frame's."""
    center = sphere_center(points)
    scalp, _ = scalp_points(points - center)
    size = np.linalg.norm(scalp - CENTER) / np.linalg.norm(points - center)
    return affine(size * np.eye(3), center, CENTER)


def digitised(info: mne.Info, kind: int) -> Array:
    """Return the digitised points of a kind, in the order of their numbers."""
    points = [
        point
        for point in info["dig"] or []
        if point["kind"] == kind
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
        and np.isfinite(point["r"]).all()
    ]
    points.sort(key=lambda point: point["ident"])
    return np.array([point["r"] for point in points], float).reshape(-1, 3)


def measured_fiducials(info: mne.Info) -> Landmarks | None:
    """Return the ears and the nasion, if they were measured."""
    points = digitised(info, FIFF.FIFFV_POINT_CARDINAL)
    if len(points) != 3:
        return None
    # MNE gives a montage that has none three points equally far from the origin.
    reach = np.linalg.norm(points, axis=1)
    if np.ptp(reach) <= 1e-5 * reach.max():
        return None
    usual = template_fiducials() + np.outer([1, 0, 1], _TO_USUAL_EARS)
    return Landmarks(points, usual, fiducials=True)


def _shows_tilt(points: Array) -> bool:
    """Return whether these points of a scalp place the head without the ears' help."""
    if len(points) < _FEWEST_FOR_TILT:
        return False
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(extents[2] > _FLATTEST * extents[0])


@cache
def _scalp_tree() -> KDTree:
    return KDTree(read_scalp()["rr"])


def height_above_scalp(points: Array) -> Array:
    """Return how far points of the MRI frame are outside the scalp."""
    scalp = read_scalp()
    _, nearest = _scalp_tree().query(points)
    offsets = points - scalp["rr"][nearest]
    return np.asarray(np.sum(offsets * scalp["nn"][nearest], axis=1))


def fit_to_scalp(
    start: Array, points: Array, landmarks: Landmarks | None, *, stretch: bool
) -> Array:
    """Refine a 4 x 4 map to the MRI frame, so that the points lie on the scalp.

    It may shift, turn and resize the head and, with ``stretch``, change its
    proportions. Stray points count for little.
    """
    spread = np.repeat([_SHIFT, _TURN, _SIZE, _STRETCH], [3, 3, 1, 3])
    weight = np.sqrt(min(1, _INDEPENDENT_POINTS / max(len(points), 1)))
    trust_ears = not _shows_tilt(points)

    def matrix(steps: Array) -> Array:
        shift, turn, size, axes = np.split(steps * spread, [3, 6, 7])
        scaling = np.diag(np.exp(size + stretch * axes))
        linear = scaling @ Rotation.from_rotvec(turn).as_matrix()
        return np.asarray(affine(linear, CENTER, CENTER + shift) @ start)

    def errors(steps: Array) -> Array:
        to_mri = matrix(steps)
        heights = height_above_scalp(apply_trans(to_mri, points))
        terms = [steps, weight * np.arcsinh(heights / _OFF_SCALP)]
        if landmarks is not None:
            gaps = landmarks.gaps(to_mri, trust_ears=trust_ears)
            terms.append(np.arcsinh(gaps / _OFF_LANDMARK))
        return np.concatenate(terms)

    return matrix(least_squares(errors, np.zeros(len(spread)), ftol=1e-4).x)
