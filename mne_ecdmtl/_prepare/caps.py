"""Which way a cap points, where its channels are named as those of a common one."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from .._types import Array
from .channels import bare_names

# The first has the 10-10 names. A cap numbered in rings is not here: its numbers could
# as well start at the back.
_CAPS = (
    "easycap-M1",
    *(f"biosemi{count}" for count in (128, 160, 256)),
    *(f"GSN-HydroCel-{count}" for count in ("32", "65_1.0", "129", "257")),
    "EGI_256",
)
_FEWEST = 8
# In units of the cap's radius. Heads differ by half of this, and other caps by 1.
_SAME_CAP = 0.25
_AXES = "+x", "+y", "+z", "-x", "-y", "-z"
HEAD_AXES = "MNE's head frame has +x to the right ear, +y to the nose and +z up"


class Bearing(NamedTuple):
    """How a cap lies."""

    turn: Rotation  # to the axes of the head frame
    mirrored: bool = False  # if so, its x must be reversed before the turn

    def __str__(self) -> str:
        _, nose, top = (_AXES[np.r_[x, -x].argmax()] for x in self.turn.as_matrix())
        return f"its nose along {nose} and its top along {top}"


def bearing_by_names(names: Sequence[str], points: Array) -> Bearing | None:
    """Match the positions to those that the same names have in a common cap."""
    keys, fits = [_number_as_egi(each) for each in bare_names(names)], []
    for cap in _CAPS:
        sites = _read_cap(cap)
        picks = [pick for pick, key in enumerate(keys) if key in sites]
        if len(picks) < max(_FEWEST, min(len(keys), len(sites)) / 2):
            continue
        theirs = _standardised(np.array([sites[keys[pick]] for pick in picks]))
        for mirrored in (False, True):
            ours = _standardised(points[picks]) * (-1 if mirrored else 1, 1, 1)
            turn = _best_turn(ours, theirs)
            gap = np.median(np.linalg.norm(turn.apply(ours) - theirs, axis=1))
            # A flat patch fits as well as its mirror image, which must then not win.
            fits.append((gap > _SAME_CAP, mirrored, gap, Bearing(turn, mirrored)))
    best = min(fits, key=lambda fit: fit[:3], default=None)
    return None if best is None or best[0] else best[3]


def _best_turn(ours: Array, theirs: Array) -> Rotation:
    """Solve Procrustes' problem; SciPy's solver warns of points on a line."""
    left, _, right = np.linalg.svd(theirs.T @ ours)
    return Rotation.from_matrix(left * (1, 1, np.linalg.det(left @ right)) @ right)


def _number_as_egi(name: str) -> str:
    """Spell "EEG 007" and "7" as EGI's "E7", and "1-A7" as BioSemi's "A7"."""
    return re.sub(r"^\d-", "", re.sub(r"^(?:eeg|e|ch)?0*(?=\d+$)", "e", name))


def _standardised(points: Array) -> Array:
    centred = points - points.mean(axis=0)
    size = np.median(np.linalg.norm(centred, axis=1))
    return np.asarray(centred / max(size, 1e-300))


@cache
def _read_cap(name: str) -> dict[str, Array]:
    montage = mne.channels.make_standard_montage(name)
    montage.apply_trans(
        mne.channels.compute_native_head_t(montage, on_missing="ignore")
    )
    places = montage.get_positions()["ch_pos"]
    return {key.casefold(): place for key, place in places.items()}
