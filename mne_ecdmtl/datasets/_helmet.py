"""Where the template sits among a user's MEG sensors, and how large it is."""

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._types import Array
from ._axes import covers_the_head, turn_by_shape
from ._fit import (
    affine,
    digitised,
    fit_to_scalp,
    has_position,
    height_above_scalp,
    match_spheres,
    measured_fiducials,
    on_a_sphere,
    positions,
)
from ._scalp import CENTER, head_to_mri

# From a newborn's head to the largest adult's, relative to the template.
_SMALLEST, _LARGEST = 0.5, 1.3
_DEEPEST, _FARTHEST = 0.008, 0.08
# With most sensors farther than this, the head lies beside the array and not in it.
_BESIDE = 0.11
_REMEDY = (
    "Set info['dev_head_t'] to the head position of the recording, which an "
    "empty-room recording or a grand average may lack. For sensors that are worn on "
    "the scalp, as OPMs are, pass fit_sensors=True to make_template_head."
)
# In metres, from the scalp to the middle of a worn sensor, and the least room for it.
_STANDOFF, _CLEARANCE = 0.008, 0.002
_FEWEST_SENSORS = 16


def place_head(info: mne.Info) -> Array:
    """Return the rotation, shift and change of size from the head to the MRI frame."""
    fiducials = measured_fiducials(info)
    electrodes = digitised(info, FIFF.FIFFV_POINT_EEG)
    electrodes = electrodes[electrodes.any(axis=1)]
    # A drawn montage replaces the digitisation, and says nothing about this head.
    if fiducials is None or on_a_sphere(electrodes):
        return np.array(head_to_mri()["trans"])
    points = np.vstack([electrodes, digitised(info, FIFF.FIFFV_POINT_EXTRA)])
    to_mri = fit_to_scalp(fiducials.align(), points, fiducials, stretch=False)
    if not _SMALLEST < head_size(to_mri) < _LARGEST:
        raise ValueError(
            f"The digitised head is {head_size(to_mri):.3g} times as large as the "
            "template. Give the points of info['dig'] in metres."
        )
    return to_mri


def fit_array(info: mne.Info) -> Array:
    """Return that map from the device frame, for sensors that are worn on the scalp."""
    _check_positions(info)
    # The axes of one sensor share a place.
    points = np.unique(positions(info).round(4), axis=0)
    if len(points) < _FEWEST_SENSORS or not covers_the_head(points):
        raise ValueError(
            f"These {len(points)} MEG positions do not have the shape of a whole head, "
            f"so no fit can tell where on the scalp they lie. Set info['dev_head_t'] "
            "to a measured head position."
        )
    rough = np.array(info["dev_head_t"]["trans"] if info["dev_head_t"] else np.eye(4))
    remedy = "Set info['dev_head_t'] to a rough head position, for its axes alone"
    turn = turn_by_shape(apply_trans(rough, points), "MEG array", remedy).as_matrix()
    rough[:3] = turn @ rough[:3]
    to_mri = match_spheres(apply_trans(rough, points)) @ rough
    # A fit stays near its start, and this one's can be far off.
    for _ in range(2):
        to_mri = fit_to_scalp(to_mri, points, None, stretch=False)
    fitted = apply_trans(to_mri, points)
    lift = max(_STANDOFF, _CLEARANCE - height_above_scalp(fitted).min())
    room = 1 + lift / np.linalg.norm(fitted - CENTER, axis=1).mean()
    to_mri = np.asarray(affine(room * np.eye(3), CENTER, CENTER) @ to_mri)
    if not _SMALLEST < head_size(to_mri) < _LARGEST:
        raise ValueError(
            f"The MEG array fits a head {head_size(to_mri):.3g} times as large as the "
            "template. Give the sensors' positions in metres."
        )
    return to_mri


def head_size(to_mri: Array) -> float:
    """Return the size of the head, relative to the template."""
    return float(np.linalg.det(to_mri[:3, :3]) ** (-1 / 3))


def check_helmet(info: mne.Info, to_mri: Array) -> None:
    """Refuse an info of MEG sensors that do not surround the head."""
    _check_positions(info)
    if info["dev_head_t"] is None:
        raise ValueError(f"The MEG sensors have no head position. {_REMEDY}")
    sensors = apply_trans(to_mri @ info["dev_head_t"]["trans"], positions(info))
    heights = head_size(to_mri) * height_above_scalp(sensors)
    if heights.min() < -_DEEPEST:
        raise ValueError(
            f"With this head position, MEG sensors are up to "
            f"{-1000 * heights.min():.0f} mm inside the template's scalp. {_REMEDY}"
        )
    if heights.min() > _FARTHEST:
        raise ValueError(
            f"With this head position, no MEG sensor is within "
            f"{1000 * heights.min():.0f} mm of the template's scalp. {_REMEDY}"
        )
    if np.median(heights) > _BESIDE:
        raise ValueError(
            "With this head position, half of the MEG sensors are over "
            f"{1000 * np.median(heights):.0f} mm from the template's scalp. {_REMEDY}"
        )


def _check_positions(info: mne.Info) -> None:
    if not has_position(info).all():
        raise ValueError(
            f"{np.sum(~has_position(info))} MEG channels have no position. Pass the "
            "info of the recording, or mark them as bad."
        )
