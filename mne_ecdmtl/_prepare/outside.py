"""Rough fields of what a forward lacks, from simple conductors, and those of the eyes.

An eye is a dipole that turns with a glance, and that a lid shunts in a blink. Neither
its place nor the tissue around it is known well, so each eye is a cloud of dipoles,
and the model gets their covariance rather than one field.
"""

from functools import cache
from importlib.resources import files
from itertools import product

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.constants import mu_0

from .._types import Array
from .channels import channel_types, electrode_positions, picks_of
from .heads import TEMPLATE_NASION, TEMPLATE_SUBJECT, digitised_nasion

_CONDUCTIVITY = 0.33  # S/m
# In metres: no electrode sees a dipole as a point, since tissue lies between them.
_BLUR = 0.024
# In metres. The nasion in a usual head frame.
_USUAL_NASION = 0, 0.1, 0
# From the nasion: the eyes, and the sphere that stands for the head and face in MEG.
_EYES = np.array([(-0.032, -0.024, -0.008), (0.032, -0.024, -0.008)])
_SPHERE_CENTER = (0, -0.085, 0)
_RADIUS = 0.012
# The eyes move together, but for this share of their amplitude.
_APART = 0.25
_N_FIELDS, _N_DIPOLES = 32, 100


def simple_fields(
    forward: mne.Forward, names: list[str], dipoles: Array, center: Array
) -> list[tuple[Array, Array]]:
    """Return a mask of the channels and their fields, for EEG and for MEG.

    Fields are (n_dipoles, 3, n_channels). MEG's are those of a sphere around
    ``center``, and EEG's those of soft tissue. Sensors of no known place have none.
    """
    header = forward["info"]
    eeg = channel_types(header, names) == "eeg"
    channels = np.array(header["chs"])[picks_of(names, header.ch_names)]
    parts = []
    if eeg.any() and np.isfinite(places := electrode_positions(channels[eeg])).all():
        parts.append((eeg, _potentials(places, dipoles)))
    to_head, places = header["dev_head_t"], np.array([x["loc"] for x in channels])[~eeg]
    if to_head and places.size and np.isfinite(places).all() and places.any(1).all():
        parts.append((~eeg, sphere_fields(channels[~eeg], to_head, dipoles, center)))
    return parts


def _potentials(electrodes: Array, dipoles: Array) -> Array:
    offsets = electrodes.T - dipoles[..., None]
    squares = np.sum(offsets**2, axis=1, keepdims=True) + _BLUR**2
    # At the surface, a potential is twice that of an infinite medium.
    potentials: Array = offsets / squares**1.5 / (2 * np.pi * _CONDUCTIVITY)
    return potentials


def sphere_fields(
    channels: Array, device_to_head: mne.Transform, dipoles: Array, center: Array
) -> Array:
    """Return the fields of dipoles in a sphere, by Sarvas's formula.

    MNE's forward gives the same, but takes longer than the whole test of a response,
    and knows a user's own coil only inside ``use_coil_def``. Such a coil is taken for a
    point. Compensation is left out, since near fields hardly feel it.
    """
    known = _coil_points()
    point = known[FIFF.FIFFV_COIL_POINT_MAGNETOMETER]
    coils = [known.get(int(each["coil_type"]) & 0xFFFF, point) for each in channels]
    points, counts = np.vstack(coils), [len(each) for each in coils]
    frames = np.repeat([each["loc"].reshape(4, 3) for each in channels], counts, axis=0)
    offsets, normals = (points[:, 1:].reshape(-1, 2, 3) @ frames[:, 1:]).swapaxes(0, 1)
    r, n, q = (
        np.asarray(each, np.float32)
        for each in (
            apply_trans(device_to_head, frames[:, 0] + offsets) - center,
            points[:, :1] * apply_trans(device_to_head, normals, move=False),
            dipoles - center,
        )
    )
    size, r_n = np.linalg.norm(r, axis=1), np.sum(r * n, axis=1)
    # These are (n_dipoles, n_points). With a = r - q, F = a (r a + a . r).
    a_r = size**2 - q @ r.T
    a = np.sqrt(2 * a_r - size**2 + np.sum(q**2, axis=1, keepdims=True))
    inverse_f, shared = 1 / (a * (size * a + a_r)), a + 2 * size + a_r / a
    slope = ((a**2 / size + a + shared) * r_n - shared * (q @ n.T)) * inverse_f**2
    starts = np.cumsum(counts) - counts
    sums = [
        np.add.reduceat(inverse_f * n[:, k] - slope * r[:, k], starts, axis=1)
        for k in range(3)
    ]
    fields = np.cross(q[..., None], np.stack(sums, axis=1), axis=1)
    return np.asarray(mu_0 / (4 * np.pi) * fields, float)


@cache
def _coil_points() -> dict[int, Array]:
    """Read each of MNE's coils, as rows of a weight, a position and a normal."""
    text = (files("mne") / "data" / "coil_def.dat").read_text()
    lines = [x.split() for x in text.splitlines() if x.strip() and x[0] != "#"]
    # A coil's first line has a description; its third field is the accuracy.
    return {
        int(line[1]): np.array(lines[index + 1 :][: int(line[3])], float)
        for index, line in enumerate(lines)
        if line[-1].endswith('"') and line[2] == "1"
    }


def eye_fields(
    info: mne.Info, forward: mne.Forward, names: list[str], whitener: Array
) -> Array | None:
    """Return whitened columns whose covariance is the eyes', if any can be known."""
    nasion = _nasion(info, forward)
    offsets = _RADIUS * np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
    cloud = (nasion + _EYES[:, None] + offsets).reshape(-1, 3)
    brain, gain = some_dipoles(forward, names)
    dipoles, types = np.vstack([cloud, brain]), channel_types(forward["info"], names)
    picks = []
    # EEG and MEG get a cloud each, since their relative size is not known well.
    for channels, fields in simple_fields(
        forward, names, dipoles, nasion + _SPHERE_CENTER
    ):
        eyes, simple = np.split(fields, [len(cloud)])
        eyes = eyes * _units(gain[channels], simple, types[channels])
        left, right = eyes.reshape(2, -1, channels.sum()) @ whitener[:, channels].T
        picks += [left + right, _APART * (left - right)]
    if not any(each.any() for each in picks):
        return None
    fields = np.vstack(picks)
    variances, mixing = np.linalg.eigh(fields @ fields.T)
    # They must leave the brain at least half of the rank.
    count = min(_N_FIELDS, len(whitener) // 2)
    return np.asarray(fields.T @ mixing[:, ::-1][:, :count] / np.sqrt(variances[-1]))


def some_dipoles(
    forward: mne.Forward, names: list[str], count: int = _N_DIPOLES
) -> tuple[Array, Array]:
    """Return the places of a few sources, in the head frame, and their gain."""
    places, solution = forward["source_rr"], forward["sol"]
    if forward["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        places = apply_trans(forward["mri_head_t"], places)
    some = slice(None, None, 1 + len(places) // count)
    gain = solution["data"].reshape(len(solution["data"]), len(places), -1)[:, some]
    return places[some], gain[picks_of(names, solution["row_names"])].astype(float)


def _units(gain: Array, simple: Array, types: Array) -> Array:
    """Return what gives each type's simple fields the size of the forward's."""
    numbers = np.unique(types, return_inverse=True)[1]
    theirs = np.bincount(numbers, np.mean(gain**2, axis=(1, 2)))
    ours = np.bincount(numbers, np.mean(simple**2, axis=(0, 1)))
    return np.asarray(np.sqrt(theirs / ours.clip(1e-300))[numbers])


def _nasion(info: mne.Info, forward: mne.Forward) -> Array:
    """Return the nasion, in the head frame."""
    if forward["src"][0].get("subject_his_id") == TEMPLATE_SUBJECT:
        return np.asarray(apply_trans(forward["mri_head_t"], TEMPLATE_NASION))
    nasion = digitised_nasion(info)
    return np.array(_USUAL_NASION if nasion is None else nasion, float)
