"""Rough fields of dipoles that a forward lacks, from its sensors' positions alone."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._types import Array
from .names import channel_types, rows_of

_CONDUCTIVITY = 0.33  # S/m
# In metres: no electrode sees a dipole as a point, since tissue lies between them.
_BLUR = 0.024
# The part of an electrode's "loc" that MNE leaves unused. The template's forward keeps
# the fitted position there, since the first part must be as the data have it.
FITTED = slice(6, 9)


def simple_fields(
    forward: mne.Forward, names: list[str], dipoles: Array, center: Array
) -> list[tuple[Array, Array]]:
    """Return a mask of the channels and their fields, for EEG and for MEG.

    Fields are (n_dipoles, 3, n_channels). MEG's are those of a sphere around
    ``center``, and EEG's those of soft tissue. Sensors of no known place have none.
    """
    header = forward["info"]
    eeg = channel_types(header, names) == "eeg"
    channels = np.array(header["chs"])[rows_of(names, header.ch_names)]
    parts = []
    if eeg.any() and np.isfinite(places := electrode_positions(channels[eeg])).all():
        parts.append((eeg, _potentials(places, dipoles)))
    if not eeg.all() and (coils := _coils(channels[~eeg], header["dev_head_t"])):
        parts.append((~eeg, _magnetic_fields(coils, dipoles, center)))
    return parts


def electrode_positions(channels: Array) -> Array:
    """Return where a forward's electrodes were modelled, or NaN if it does not say."""
    given, fitted = (
        np.array([each["loc"][part] for each in channels], float)
        for part in (slice(3), FITTED)
    )
    given[~given.any(axis=1)] = np.nan
    # A recording's FIF file has the same unit vector there for every electrode.
    fitted = np.nan_to_num(fitted)
    return (
        fitted if fitted.any(axis=1).all() and np.ptp(fitted, axis=0).all() else given
    )


def _potentials(electrodes: Array, dipoles: Array) -> Array:
    offsets = electrodes.T - dipoles[..., None]
    squares = np.sum(offsets**2, axis=1, keepdims=True) + _BLUR**2
    # At the surface, a potential is twice that of an infinite medium.
    potentials: Array = offsets / squares**1.5 / (2 * np.pi * _CONDUCTIVITY)
    return potentials


def _coils(channels: Array, device_to_head: mne.Transform | None) -> mne.Info | None:
    """Return the bare coils, without the compensation that near fields hardly feel."""
    places = np.array([each["loc"] for each in channels])
    if not (device_to_head and np.isfinite(places).all() and places.any(axis=1).all()):
        return None
    info = mne.create_info(len(channels), 1.0, "mag")
    info["dev_head_t"] = device_to_head
    for own, given in zip(info["chs"], channels, strict=True):
        own.update(loc=given["loc"].copy(), coil_type=int(given["coil_type"]) & 0xFFFF)
    return info


def _magnetic_fields(coils: mne.Info, dipoles: Array, center: Array) -> Array:
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(center, None)
        normals = np.tile([0.0, 0, 1], (len(dipoles), 1))
        src = mne.setup_volume_source_space(pos={"rr": dipoles, "nn": normals})
        try:
            forward = mne.make_forward_solution(coils, None, src, sphere)
        # MNE knows a user's own coil, as of an OPM, only inside use_coil_def.
        except RuntimeError:
            for channel in coils["chs"]:
                channel["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
            forward = mne.make_forward_solution(coils, None, src, sphere)
    return np.asarray(forward["sol"]["data"], float).T.reshape(len(dipoles), 3, -1)
