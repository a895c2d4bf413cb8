"""Whether the electrodes that a forward models can lie on its head at all."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..caps import HEAD_AXES, bearing_by_names
from ..names import rows_of
from ..simple_fields import electrode_positions

# Metres, from the middle of a cap to its farthest electrode, with a wide margin.
_CAP_RADII = 0.01, 0.3
_MIN_CAP_SIZE = 8


def find_misplaced_cap(forward: mne.Forward, names: list[str]) -> list[str]:
    """Catch what both headers agree on; MNE moves such electrodes onto the scalp."""
    header = forward["info"]
    channels = [header["chs"][row] for row in rows_of(names, header.ch_names)]
    electrodes = np.array([x for x in channels if x["kind"] == FIFF.FIFFV_EEG_CH])
    if len(electrodes) < _MIN_CAP_SIZE:
        return []
    places = electrode_positions(electrodes)
    known = np.isfinite(places).all(axis=1)
    if known.sum() < _MIN_CAP_SIZE:
        return []
    places = places[known]
    radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
    if not _CAP_RADII[0] < radius < _CAP_RADII[1]:
        return [
            f"The forward's electrodes lie up to {radius:.2g} m from their middle, "
            "which fits no head, and sources will be misplaced. Give the montage in "
            "metres, not mm or cm, and compute the forward again."
        ]
    # A discrete source space can have any axes; the others have FreeSurfer's.
    if forward["src"].kind == "discrete":
        return []
    in_mri = places @ forward["mri_head_t"]["trans"][:3, :3]
    bearing = bearing_by_names([x["ch_name"] for x in electrodes[known]], in_mri)
    # Another axis is 90 degrees away, and an MRI is pitched by up to 30.
    if bearing and (bearing.mirrored or bearing.turn.magnitude() > np.pi / 3):
        fault = "is mirrored" if bearing.mirrored else f"has {bearing}"
        return [
            f"By its channels' names, the forward's cap {fault} in the axes of the "
            f"MRI, and sources will be misplaced. {HEAD_AXES}. Set a montage with "
            "those axes or with fiducials, and compute the forward again."
        ]
    return []
