"""Where the sensors are and what they are, by the data's header and the forward's."""

from typing import TypedDict

import mne
import numpy as np
from mne.transforms import apply_trans

from ..._types import Array
from ..names import channel_types, rows_of

# In millimetres and degrees: above what digitising again, or a quiet subject, gives.
_MAX_HEAD_SHIFT = 5
_MAX_MEAN_SHIFT, _MAX_SHIFT = 5, 15
_MAX_MEAN_TURN, _MAX_TURN = 5, 15
# Six points on a typical cortex, in the head frame.
_CORTEX = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
# Vectorview's coils have several codes, which mne.channels.fix_mag_coil_types swaps.
_SAME_COIL = {3013: 3012, 3014: 3012, 3022: 3024, 3023: 3024}
_REMEDY = "Compute the forward from these data's info."


class Layout(TypedDict):
    """The sensors as one header has them; NaN stands for what it does not say."""

    types: Array
    coils: Array
    positions: Array  # (n_channels, 3): MEG in the device frame, EEG in the head's
    axes: Array  # (n_channels, 2, 3): a planar gradiometer's baseline, and the normal
    device_to_head: Array  # (4, 4)


def read_layout(info: mne.Info, names: list[str]) -> Layout:
    """Collect what a header says about the named channels."""
    chs = [info["chs"][row] for row in rows_of(names, info.ch_names)]
    types = channel_types(info, names)
    vectors = np.array([ch["loc"] for ch in chs], float).reshape(-1, 4, 3)
    vectors[~vectors.any(axis=2)] = np.nan
    vectors[types != "grad", 1] = vectors[types == "eeg", 3] = np.nan
    # The upper half of a coil's code is the compensation grade.
    coils = [int(ch["coil_type"]) & 0xFFFF for ch in chs]
    to_head = info["dev_head_t"]
    return Layout(
        types=types,
        coils=np.array([_SAME_COIL.get(coil, coil) for coil in coils]),
        positions=vectors[:, 0],
        axes=vectors[:, [1, 3]],
        device_to_head=np.array(to_head["trans"] if to_head else np.eye(4) * np.nan),
    )


def compare_layouts(data: Layout, forward: Layout, names: list[str]) -> list[str]:
    """Return a message for each way in which the forward models other sensors."""
    eeg = forward["types"] == "eeg"
    labels = np.array(names)
    shifts, turns = _differences(data, forward, np.eye(4))
    problems = _misplaced("electrodes", labels[eeg], shifts[eeg], turns[eeg])
    if eeg.all():
        return problems

    motion = np.linalg.inv(forward["device_to_head"]) @ data["device_to_head"]
    if not _misplaced("MEG sensors", labels[~eeg], shifts[~eeg], turns[~eeg]):
        problems += _moved_head(data["device_to_head"], forward["device_to_head"])
    else:
        # Two device frames may differ, and yet put the sensors alike about the head.
        if np.isfinite(motion).all():
            shifts, turns = _differences(data, forward, motion)
        problems += _misplaced("MEG sensors", labels[~eeg], shifts[~eeg], turns[~eeg])

    # A header with no positions has only MNE's default coils.
    other = ~eeg & (data["coils"] != forward["coils"]) & np.isfinite(shifts)
    if other.any():
        first = other.argmax()
        problems.append(
            f"{other.sum()} MEG sensor(s) have another coil in the forward: "
            f"{names[first]!r} is of coil type {data['coils'][first]} in the data and "
            f"{forward['coils'][first]} there, so fields are mispredicted. {_REMEDY}"
        )
    return problems


def _differences(data: Layout, forward: Layout, motion: Array) -> tuple[Array, Array]:
    """Return each sensor's shift in mm and turn in degrees, after ``motion``."""
    shifts = apply_trans(motion, data["positions"]) - forward["positions"]
    ours, theirs = data["axes"] @ motion[:3, :3].T, forward["axes"]
    sines = np.linalg.norm(np.cross(ours, theirs), axis=2)
    turns = np.degrees(np.arctan2(sines, np.sum(ours * theirs, axis=2)))
    return 1000 * np.linalg.norm(shifts, axis=1), np.fmax.reduce(turns, axis=1)


def _misplaced(sensors: str, names: Array, shifts: Array, turns: Array) -> list[str]:
    for sizes, unit, max_mean, max_size, fault in [
        (shifts, "mm", _MAX_MEAN_SHIFT, _MAX_SHIFT, "are not at the data's positions"),
        (turns, "degrees", _MAX_MEAN_TURN, _MAX_TURN, "do not point as the data's do"),
    ]:
        known = sizes[np.isfinite(sizes)]
        if known.size and (known.mean() > max_mean or known.max() > max_size):
            return [
                f"The forward's {sensors} {fault}: they are {known.mean():.0f} {unit} "
                f"off on average, and {str(names[np.nanargmax(sizes)])!r} is "
                f"{known.max():.0f} {unit} off. Sources will be misplaced. {_REMEDY}"
            ]
    return []


def _moved_head(data: Array, forward: Array) -> list[str]:
    motion = forward @ np.linalg.inv(data)
    shifts = np.linalg.norm(apply_trans(motion, _CORTEX) - _CORTEX, axis=1)
    distance = np.round(1000 * shifts.mean())
    if np.isnan(distance) or distance <= _MAX_HEAD_SHIFT:
        return []
    angle = np.degrees(np.arccos(np.clip((np.trace(motion[:3, :3]) - 1) / 2, -1, 1)))
    return [
        f"The forward is for another head position (dev_head_t): the cortex is "
        f"{distance:.0f} mm away on average, and turned by {angle:.0f} degrees. "
        f"Sources will be misplaced. {_REMEDY} To pool runs, first bring them to one "
        "position, with maxwell_filter's destination."
    ]
