"""The fields of the eyes, from where they lie among the sensors.

An eye is a dipole that turns with a glance, and that a lid shunts in a blink. Neither
its place nor the tissue around it is known well, so each eye is a cloud of dipoles,
and the model gets their covariance rather than one field.
"""

from itertools import product

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._types import Array
from .heads import TEMPLATE_SUBJECT
from .names import channel_types, rows_of
from .simple_fields import simple_fields

# In metres. The nasion in the template's MRI frame, and in a usual head frame.
_TEMPLATE_NASION, _USUAL_NASION = (0.0015, 0.085, -0.035), (0, 0.1, 0)
# From the nasion: the eyes, and the sphere that stands for the head and face in MEG.
_EYES = np.array([(-0.032, -0.024, -0.008), (0.032, -0.024, -0.008)])
_CENTER = (0, -0.085, 0)
_RADIUS = 0.012
# The eyes move together, but for this share of their amplitude.
_APART = 0.25
_N_FIELDS, _N_DIPOLES = 32, 100


def eye_fields(
    info: mne.Info, forward: mne.Forward, names: list[str], whitener: Array
) -> Array | None:
    """Return whitened columns whose covariance is the eyes', if any can be known."""
    nasion = _nasion(info, forward)
    offsets = _RADIUS * np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
    cloud = (nasion + _EYES[:, None] + offsets).reshape(-1, 3)
    brain, gain = _some_dipoles(forward, names)
    dipoles, types = np.vstack([cloud, brain]), channel_types(forward["info"], names)
    rows = []
    # EEG and MEG get a cloud each, since their relative size is not known well.
    for channels, fields in simple_fields(forward, names, dipoles, nasion + _CENTER):
        eyes, simple = np.split(fields, [len(cloud)])
        eyes = eyes * _units(gain[channels], simple, types[channels])
        left, right = eyes.reshape(2, -1, channels.sum()) @ whitener[:, channels].T
        rows += [left + right, _APART * (left - right)]
    if not any(each.any() for each in rows):
        return None
    _, sizes, axes = np.linalg.svd(np.vstack(rows), full_matrices=False)
    # They must leave the brain at least half of the rows.
    count = min(_N_FIELDS, len(whitener) // 2)
    principal: Array = (axes.T * sizes / sizes[0])[:, :count]
    return principal


def _some_dipoles(forward: mne.Forward, names: list[str]) -> tuple[Array, Array]:
    """Return the places of a few sources, in the head frame, and their gain."""
    places, solution = forward["source_rr"], forward["sol"]
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        places = apply_trans(forward["mri_head_t"], places)
    some = slice(None, None, 1 + len(places) // _N_DIPOLES)
    gain = solution["data"].reshape(len(solution["data"]), len(places), -1)[:, some]
    return places[some], gain[rows_of(names, solution["row_names"])].astype(float)


def _units(gain: Array, simple: Array, types: Array) -> Array:
    """Return what gives each type's simple fields the size of the forward's."""
    numbers = np.unique(types, return_inverse=True)[1]
    theirs = np.bincount(numbers, np.mean(gain**2, axis=(1, 2)))
    ours = np.bincount(numbers, np.mean(simple**2, axis=(0, 1)))
    return np.asarray(np.sqrt(theirs / ours.clip(1e-300))[numbers])


def _nasion(info: mne.Info, forward: mne.Forward) -> Array:
    """Return the nasion, in the head frame."""
    if forward["src"][0].get("subject_his_id") == TEMPLATE_SUBJECT:
        return np.asarray(apply_trans(forward["mri_head_t"], _TEMPLATE_NASION))
    for point in info["dig"] or ():
        kind = point["kind"], point["ident"]
        marked = kind == (FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_NASION)
        if marked and np.isfinite(point["r"]).all() and point["r"].any():
            return np.array(point["r"], float)
    return np.array(_USUAL_NASION)
