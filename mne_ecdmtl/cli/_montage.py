"""The electrodes' positions for --montage: one of MNE's caps, or a file."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from ._files import read_file
from ._montage_table import LAYOUTS, Table, read_table

_FIDUCIALS = {
    "nasion": ("nasion", "nas", "nz", "fidnz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}
# In metres: MNE gives this radius to an .sfp file, which has no unit.
_HEAD_SIZE = 0.095
_REMEDY = (
    "Give a table with a name, x, y and z in each row, a FIF file, or one that "
    "mne.channels.read_custom_montage reads."
)


def read_montage(name: str) -> mne.channels.DigMontage:
    """Return MNE's montage of this name, in any letter case, or else a file's."""
    builtin = mne.channels.get_builtin_montages()
    for each in builtin:
        # MNE 1.13 renamed these; either name serves with any version.
        if _newer_name(each) == _newer_name(name):
            return mne.channels.make_standard_montage(each)
    path = Path(name)
    if not path.expanduser().is_file():
        raise ValueError(
            f"--montage {name!r} is neither a file nor one of MNE's montages: "
            f"{', '.join(builtin)}."
        )
    return read_file(_read_any, path, "a montage", _REMEDY)


def _newer_name(montage: str) -> str:
    return montage.lower().replace("standard_", "colin27_")


def _read_any(path: Path) -> mne.channels.DigMontage:
    suffix = path.suffix.lower()
    if suffix == ".fif":
        return mne.channels.read_dig_fif(path)
    if suffix not in LAYOUTS:
        return mne.channels.read_custom_montage(path)
    table = read_table(path)
    if table.columns != ("x", "y", "z"):
        return _from_angles(table)
    radius = np.median(np.linalg.norm(table.values, axis=1))
    scale = _HEAD_SIZE / radius if suffix == ".sfp" else 1
    places = dict(zip(table.names, scale * table.values, strict=True))
    marks = {
        mark: name
        for mark, spellings in _FIDUCIALS.items()
        for name in places
        if name.casefold() in spellings
    }
    # Alone, "Nz" is an electrode; and beside the ears it can be one too.
    fiducials = {x: places[name] for x, name in marks.items() if len(marks) == 3}
    shape = scale * table.head_shape if len(table.head_shape) else None
    return mne.channels.make_dig_montage(places, hsp=shape, **fiducials)


def _from_angles(table: Table) -> mne.channels.DigMontage:
    """Leave the conventions of BESA's and EEGLAB's angles to MNE, in a clean file."""
    stand_ins = [
        x if x in ("Nz", "LPA", "RPA") else f"s{i}" for i, x in enumerate(table.names)
    ]
    rows = list(zip(stand_ins, table.values.tolist(), strict=True))
    if table.columns == ("theta", "phi"):
        name, lines = "clean.txt", ["Site Theta Phi"]
        lines += [f"{site} {theta} {phi}" for site, (theta, phi) in rows]
    else:
        name = "clean.loc"
        lines = [f"0 {theta} {radius} {site}" for site, (theta, radius) in rows]
    with TemporaryDirectory() as folder:
        (path := Path(folder) / name).write_text("\n".join(lines), "utf-8")
        montage = mne.channels.read_custom_montage(path)
    real = dict(zip(stand_ins, table.names, strict=True))
    montage.ch_names = [real[each] for each in montage.ch_names]
    return montage
