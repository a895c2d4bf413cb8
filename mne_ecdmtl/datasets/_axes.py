"""Turning sensors that come with other axes than those of MNE's head frame."""

import warnings
from functools import cache

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._prepare.caps import HEAD_AXES, Bearing, bearing_by_names
from .._prepare.heads import sphere_center
from .._types import Array
from ._fit import (
    FEWEST,
    Landmarks,
    fit_to_scalp,
    height_above_scalp,
    match_spheres,
    measured_fiducials,
    on_a_sphere,
    positions,
)
from ._scalp import unit
from ._sensors import read_table

# Each way in which a file can assign right-handed axes, with MNE's own first.
_CONVENTIONS = sorted(Rotation.create_group("O"), key=Rotation.magnitude)
# The mean direction of a hemisphere has length 0.5; a longer one is that of a patch.
_PATCH = 0.6
_N_POINTS, _N_REFINED = 64, 3
# A shape tells its axes if any other way round misses the scalp by this factor more. On
# two real heads and their warps, a wrong way won by 1.1 at most.
_CLEARLY = 1.3
# In metres: no part of a cap is farther than this from a 10-05 site, unlike the face.
_COVERED = 0.02
# In radians. Ears marked high or low pitch a head frame, and hardly roll or yaw it.
_USUAL_FRAME = np.radians([40, 15, 15])
_ANOTHER_WAY = np.radians(60)
# Drawn caps reach lower behind than over the eyes, by at least this angle.
_LEANING = np.radians(4)
_REMEDY = (
    "Set a montage that has the nasion and the ears, or name the channels after their "
    "10-05 sites, or turn the positions yourself"
)


def turn_cap(info: mne.Info, sites: Array) -> Rotation:
    """Return what gives electrodes the head's axes; ``sites`` is NaN for no name."""
    points, named = positions(info), np.isfinite(sites[:, 0])
    if named.sum() >= FEWEST:
        return _nearest_convention(Landmarks(points[named], sites[named]).align())
    bearing = bearing_by_names(info.ch_names, points)
    if bearing and bearing.mirrored:
        raise ValueError(
            "By the channels' names, the cap is mirrored: its axes are left-handed. "
            f"{HEAD_AXES}. Set a montage with those axes."
        )
    if (fiducials := measured_fiducials(info)) is not None:
        left, nasion, right = fiducials.measured
        return _turn_of(mne.transforms.get_ras_to_neuromag_trans(nasion, left, right))
    return bearing.turn if bearing else turn_by_shape(points, "cap", _REMEDY)


def turn_by_shape(points: Array, array: str, remedy: str) -> Rotation:
    """Find the axes from the head's shape. Where it cannot tell, warn or refuse."""
    turns = _plausible_turns(points)
    given = any(turn.magnitude() < _ANOTHER_WAY for turn in turns or [])
    if turns is None or (given and len(turns) > 1):
        _warn(
            f"Nothing shows which way the {array} points, so its axes are taken as "
            f"given. {HEAD_AXES}, but EEGLAB's and CTF's have the nose along +x, which "
            f"puts sources far off. {remedy}."
        )
        return Rotation.identity()
    if len(turns) != 1:
        raise ValueError(
            f"The {array}'s positions do not have the shape of a head with these axes, "
            f"and do not tell the right ones. {HEAD_AXES}; EEGLAB's and CTF's have the "
            f"nose along +x. {remedy}."
        )
    if not given:
        _warn(
            f"By its shape, the {array} has {Bearing(turns[0])}, and was turned. A "
            "shape cannot tell left from right, so the axes are taken to be "
            f"right-handed. {remedy}."
        )
    return turns[0]


def covers_the_head(points: Array) -> bool:
    """Say whether points lie all around a head, and not on a patch of it."""
    directions = unit(points - sphere_center(points))
    return bool(np.linalg.norm(directions.mean(axis=0)) <= _PATCH)


def _plausible_turns(points: Array) -> list[Rotation] | None:
    """Return each way round that the shape allows, or None if it says nothing."""
    if not covers_the_head(points):
        return None
    if on_a_sphere(points):
        return _of_a_drawing(unit(points - sphere_center(points)))
    return _of_a_head(points)


def _of_a_drawing(directions: Array) -> list[Rotation] | None:
    """Bear out the given axes, or belie them: a drawing has no head to go by."""
    x, y, z = directions.mean(axis=0)
    tree = KDTree(directions)
    sideways, lengthways = (
        tree.query(directions * mirror)[0].mean() for mirror in ([-1, 1, 1], [1, -1, 1])
    )
    lopsided = sideways > 2 * lengthways + 1e-3
    if lopsided or z < np.hypot(x, y) or y > _LEANING * z:
        return []
    return [Rotation.identity()] if -y > max(_LEANING * z, 2 * abs(x)) else None


def _of_a_head(points: Array) -> list[Rotation]:
    """Fit the template's scalp from every side."""
    points = points[:: -(-len(points) // _N_POINTS)]
    fits = sorted((_fit(points, x) for x in _CONVENTIONS), key=lambda fit: fit[0])
    # Axes can be askew too, and a fit stays near its start.
    back = Rotation.from_euler("z", np.pi)
    starts = [turn for _, turn in fits[:_N_REFINED]]
    fits += [_fit(points, x) for x in starts + [back * x for x in starts]]
    fits.sort(key=lambda fit: fit[0])
    turns: list[Rotation] = []
    for miss, turn in fits:
        new = all((turn * other.inv()).magnitude() > _ANOTHER_WAY for other in turns)
        if new and miss <= _CLEARLY * fits[0][0]:
            turns.append(turn)
    return [_as_convention(turn) for turn in turns]


def _fit(points: Array, start: Rotation) -> tuple[float, Rotation]:
    """Return the mean distance from the covered scalp, and the turn that gives it."""
    turned = start.apply(points)
    to_mri = fit_to_scalp(match_spheres(turned), turned, None, stretch=False)
    fitted = apply_trans(to_mri, turned)
    stray = np.maximum(_sites().query(fitted)[0] - _COVERED, 0)
    miss = np.mean(np.abs(height_above_scalp(fitted)) + stray)
    return float(miss), _turn_of(to_mri) * start


def _as_convention(turn: Rotation) -> Rotation:
    """Round a turn to whole axes, if what remains is usual for a head frame."""
    nearest = _nearest_convention(turn.as_matrix())
    usual = np.abs((turn * nearest.inv()).as_rotvec()) < _USUAL_FRAME
    return nearest if usual.all() else turn


def _nearest_convention(matrix: Array) -> Rotation:
    return max(_CONVENTIONS, key=lambda x: np.sum(x.as_matrix() * matrix[:3, :3]))


def _turn_of(matrix: Array) -> Rotation:
    return Rotation.from_matrix(matrix[:3, :3] / np.cbrt(np.linalg.det(matrix[:3, :3])))


@cache
def _sites() -> KDTree:
    return KDTree(np.array(list(read_table("sites1005").values())))


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
