"""The names, sides and MNI positions of the sources."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from nibabel.freesurfer.io import read_annot
from nibabel.freesurfer.mghformat import MGHImage

from .._prepare.sources import Sources
from .._types import Array, PathLike
from ._anatomy import check_vertices, mni_positions, read_subject
from ._levels import to_neg_log10
from ._places import CORTEX


class Gazetteer:
    """Says when each window is, and where each source is."""

    def __init__(
        self, sources: Sources, windows: Array, subjects_dir: PathLike | None
    ) -> None:
        self._windows, self._positions = windows, sources.positions
        self._vertices = np.concatenate(sources.vertices)
        self._names, self._mni = read_subject(
            sources.subject,
            subjects_dir,
            lambda path: (
                _anatomical_names(sources, path),
                mni_positions(sources.positions, path),
            ),
        ) or (np.full(len(self._vertices), "", object), None)
        spaces = np.repeat(sources.space_names, list(map(len, sources.vertices)))
        across = (sources.positions if self._mni is None else self._mni)[:, 0]
        sides = np.where(across < 0, "lh", "rh")
        self._hemis = np.where(sources.on_surface, spaces, sides)
        self._spaces = np.where(sources.on_surface, CORTEX, spaces)

    def describe(self, window: int, peak: int, log_p: float) -> dict[str, Any]:
        """Return the fields of a :class:`Place`, but for its sources."""
        tmin, tmax = self._windows[window].tolist()
        return {
            "window": int(window),
            "tmin": tmin,
            "tmax": tmax,
            "space": str(self._spaces[peak]),
            "hemi": str(self._hemis[peak]),
            "name": self._names[peak],
            "vertex": int(self._vertices[peak]),
            "position": tuple(self._positions[peak].tolist()),
            "mni": None if self._mni is None else tuple(self._mni[peak].tolist()),
            "pvalue": float(np.exp(log_p)),
            "neg_log10": float(to_neg_log10(np.asarray(log_p))),
            "peak": int(peak),
        }


def _anatomical_names(sources: Sources, folder: Path) -> Array:
    """Name each source by aparc or aseg; the name is empty where neither does."""
    names = np.full(len(sources.positions), "", object)
    on_surface = sources.on_surface
    if on_surface.any():
        names[on_surface] = np.concatenate(
            [
                _surface_names(folder / "label" / f"{hemi}.aparc.annot", vertices)
                for hemi, vertices in zip(("lh", "rh"), sources.vertices, strict=False)
            ]
        )
    aseg = folder / "mri" / "aseg.mgz"
    if not on_surface.all() and aseg.is_file():
        names[~on_surface] = _volume_names(aseg, sources.positions[~on_surface])
    return names


def _surface_names(annotation: Path, vertices: Array) -> Array:
    if not annotation.is_file():
        return np.full(len(vertices), "", object)
    labels, _, names = read_annot(annotation)  # type: ignore[no-untyped-call]
    check_vertices(vertices, len(labels), annotation)
    # Vertices without a label have -1, which picks the empty name at the end.
    names = [name.decode(errors="replace") for name in names] + [""]
    return np.asarray(np.array(names, object)[labels[vertices]])


def _volume_names(aseg: Path, positions: Array) -> list[str]:
    image = MGHImage.from_filename(aseg)
    to_surface = image.header.get_vox2ras_tkr()  # type: ignore[no-untyped-call]
    to_voxels = np.linalg.inv(to_surface)
    voxels = np.rint(mne.transforms.apply_trans(to_voxels, 1000 * positions)).astype(
        int
    )
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    codes = np.zeros(len(voxels), int)
    codes[inside] = np.asarray(image.dataobj)[tuple(voxels[inside].T)]
    names = {code: name for name, code in mne.read_freesurfer_lut()[0].items() if code}
    return [names.get(code, "") for code in codes]
