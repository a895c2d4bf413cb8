"""Whether a forward's sensors lie on the head that its sources are in."""

from functools import cache
from importlib.resources import files

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._types import Array
from .caps import HEAD_AXES, bearing_by_names
from .channels import electrode_positions, picks_of
from .cortex import to_fsaverage
from .heads import TEMPLATE_NASION, digitised_nasion, is_fitted_array

# Metres, from the middle of a cap to its farthest electrode, with a wide margin.
_CAP_RADII = 0.01, 0.3
_MIN_CAP_SIZE, _MIN_SHAPE = 8, 30
# In metres. Caps on their own heads give up to 11 mm, and with trans=None 34 or more.
_MAX_OFFSET = 0.025
_COREGISTER = (
    "Compute it with the trans from mne.gui.coregistration (not None, nor inverted), "
    "or use datasets.make_template_head."
)


def check_sensors_on_head(
    info: mne.Info, forward: mne.Forward, names: list[str]
) -> None:
    """Catch what both headers agree on; MNE moves such electrodes onto the scalp."""
    header = forward["info"]
    channels = [header["chs"][pick] for pick in picks_of(names, header.ch_names)]
    electrodes = np.array([x for x in channels if x["kind"] == FIFF.FIFFV_EEG_CH])
    places = electrode_positions(electrodes)
    known = np.isfinite(places).all(axis=1)
    if has_cap := known.sum() >= _MIN_CAP_SIZE:
        _check_cap(forward, [x["ch_name"] for x in electrodes[known]], places[known])
    if (carry := to_fsaverage(forward)) is None or is_fitted_array(forward):
        return
    if has_cap:
        offset = _offset_from_scalp(apply_trans(carry, places[known]))
    elif header["dev_head_t"] and not len(electrodes):
        # A head can lie low in a helmet, so the digitised head must agree.
        coils = apply_trans(header["dev_head_t"], [x["loc"][:3] for x in channels])
        offset = _offset_of_digitised(info, carry)
        if offset > _MAX_OFFSET and np.isfinite(coils).all():
            offset = min(offset, _offset_from_scalp(apply_trans(carry, coils)))
    else:
        return
    if offset > _MAX_OFFSET:
        raise ValueError(
            f"The forward's brain lies some {1000 * offset:.0f} mm from where the "
            f"sensors put it, so its coregistration is wrong. {_COREGISTER}"
        )


def _check_cap(forward: mne.Forward, names: list[str], places: Array) -> None:
    radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
    if not _CAP_RADII[0] < radius < _CAP_RADII[1]:
        raise ValueError(
            f"The forward's electrodes lie up to {radius:.2g} m from their middle, "
            "which fits no head. Give the montage in metres, not mm or cm, and compute "
            "the forward again."
        )
    # A discrete source space can have any axes; the others have FreeSurfer's.
    if forward["src"].kind == "discrete":
        return
    bearing = bearing_by_names(names, places @ forward["mri_head_t"]["trans"][:3, :3])
    # Another axis is 90 degrees away, and an MRI is pitched by up to 30.
    if bearing and (bearing.mirrored or bearing.turn.magnitude() > np.pi / 3):
        fault = "is mirrored" if bearing.mirrored else f"has {bearing}"
        raise ValueError(
            f"By its channels' names, the forward's cap {fault} in the axes of the "
            f"MRI. {HEAD_AXES}. Set a montage with those axes or with fiducials, and "
            "compute the forward again."
        )


def _offset_from_scalp(electrodes: Array) -> float:
    """Return how far a cap must move to lie on fsaverage's scalp, at any size.

    A patch of electrodes shows only a part of that.
    """
    scalp, normals = _scalp()
    motion = np.zeros(4)  # a shift, and a change of the radius
    for _ in range(10):
        moved = electrodes + motion[:3]
        nearest = scalp.query(moved)[1]
        heights = np.vecdot(moved - scalp.data[nearest], normals[nearest]) + motion[3]
        terms = np.c_[normals[nearest], np.ones(len(moved))]
        # Stray electrodes count for less, and what the cap cannot tell stays put.
        weighted = terms.T / np.maximum(np.abs(heights) / 0.01, 1)
        ridge = 0.005 * len(moved) * np.eye(4)
        motion -= np.linalg.solve(
            weighted @ terms + ridge, weighted @ heights + ridge @ motion
        )
    return float(np.linalg.norm(motion[:3]))


@cache
def _scalp() -> tuple[KDTree, Array]:
    file = files("mne") / "data" / "fsaverage" / "fsaverage-head.fif"
    surface = mne.read_bem_surfaces(str(file), verbose="error")[0]
    return KDTree(surface["rr"]), surface["nn"]


def _offset_of_digitised(info: mne.Info, carry: Array) -> float:
    """Return that of the head's shape, or else of the nasion, or else 0."""
    points = [
        x for x in info["dig"] or () if np.isfinite(x["r"]).all() and x["r"].any()
    ]
    on_scalp = FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG
    if len(shape := [x["r"] for x in points if x["kind"] in on_scalp]) >= _MIN_SHAPE:
        return _offset_from_scalp(apply_trans(carry, shape))
    if (nasion := digitised_nasion(info)) is None:
        return 0.0
    return float(np.linalg.norm(apply_trans(carry, nasion) - TEMPLATE_NASION))
