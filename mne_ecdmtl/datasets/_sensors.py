"""Sensor arrays, placed around the template head."""

import csv
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform

from .._prepare.channels import bare_names
from .._types import Array
from ._scalp import CENTER, head_to_mri, scalp_points, template_fiducials

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_SFREQ = 600.0
_OPM_STANDOFF = 0.006
_DENSE_CAP = "brainproducts-RNP-BA-128"


@cache
def read_table(name: str) -> dict[str, Array]:
    """Return the numbers in each row of a table, by the row's name."""
    text = (Path(__file__).parent / "data" / f"{name}.csv").read_text("utf-8")
    _, *rows = csv.reader(text.splitlines())
    return {row[0]: np.array(row[1:], float) for row in rows}


def standard_sites(names: Sequence[str]) -> Array:
    """Return each name's 10-05 site in the MRI frame, or NaN if it has none."""
    sites = {name.lower(): site for name, site in read_table("sites1005").items()}
    unknown = np.full(3, np.nan)
    return np.array(
        [sites.get(x, unknown) for x in map(_spelling, names, bare_names(names))]
    )


def _spelling(name: str, bare: str) -> str:
    # In one naming of the 10-05 system, "pO3" is another site than "PO3".
    if re.match(r"[a-z][A-Z]", name):
        return name
    plain = re.sub(r"^eeg-?|-(le|avg?)$", "", bare)
    return _OLD_NAMES.get(plain, plain)


def _helmet(system: str, origin: tuple[float, float, float]) -> mne.Info:
    """Return a MEG system with its origin at a point of the head frame."""
    coils = read_table(system)
    planar = FIFF.FIFFV_COIL_VV_PLANAR_T1
    kinds = ["grad" if row[0] == planar else "mag" for row in coils.values()]
    info = mne.create_info(list(coils), _SFREQ, kinds)
    for channel, row in zip(info["chs"], coils.values(), strict=True):
        channel.update(loc=row[1:].copy(), coil_type=int(row[0]))
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(*origin)
    )
    return info


def _opm() -> mne.Info:
    """Return magnetometers normal to the scalp, over the sites of the dense cap."""
    points, normals = _scalp_sites(_cap_names(_DENSE_CAP, 128))
    names = [f"OPM {number:03}" for number in range(1, len(points) + 1)]
    info = mne.create_info(names, _SFREQ, "mag")
    for channel, point, normal in zip(info["chs"], points, normals, strict=True):
        tangent = np.linalg.svd(normal[None])[2][1]
        axes = tangent, np.cross(normal, tangent), normal
        channel["loc"] = np.concatenate([point + _OPM_STANDOFF * normal, *axes])
        channel["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    info["dev_head_t"] = mne.Transform("meg", "head")
    return info


def _eeg(cap: str, n_electrodes: int) -> mne.Info:
    names = _cap_names(cap, n_electrodes)
    points, _ = _scalp_sites(names)
    lpa, nasion, rpa = apply_trans(
        invert_transform(head_to_mri()), template_fiducials()
    )
    montage = mne.channels.make_dig_montage(
        dict(zip(names, points, strict=True)), nasion, lpa, rpa, coord_frame="head"
    )
    info = mne.create_info(names, _SFREQ, "eeg").set_montage(montage)
    # Only an object with data can be given a reference.
    blank = mne.EvokedArray(np.zeros((n_electrodes, 1)), info)
    return blank.set_eeg_reference(projection=True).info


def _cap_names(cap: str, n_electrodes: int) -> list[str]:
    # A cap lists its reference and ground, if any, last.
    return list(mne.channels.make_standard_montage(cap).ch_names[:n_electrodes])


def _scalp_sites(names: list[str]) -> tuple[Array, Array]:
    """Return 10-05 sites on the scalp and its normals there, in the head frame."""
    points, normals = scalp_points(standard_sites(names) - CENTER)
    to_head = invert_transform(head_to_mri())
    return apply_trans(to_head, points), apply_trans(to_head, normals, move=False)


# The origins centre the head, about 2 cm from the nearest coils.
SENSOR_ARRAYS: dict[str, Callable[[], mne.Info]] = {
    "vectorview": partial(_helmet, "neuromag306", (0.0, -0.003, 0.048)),
    "ctf": partial(_helmet, "ctf275", (0.0, 0.016, 0.058)),
    "opm": _opm,
    "eeg32": partial(_eeg, "biosemi32", 32),
    "eeg128": partial(_eeg, _DENSE_CAP, 128),
}
