"""Anatomical names of the sources, from files that are already on this machine."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Protocol

import mne
import numpy as np
from nibabel.freesurfer.io import read_annot
from nibabel.freesurfer.mghformat import MGHImage

from .._prepare.heads import TEMPLATE_SUBJECT
from .._types import Array, PathLike
from ._anatomy import check_vertices

HOW_TO_GET_NAMES = (
    "For anatomical names, run mne.datasets.fetch_fsaverage() once, which downloads "
    "the atlas; or give a subjects directory that holds fsaverage."
)
# The vertices of a coarser one are the first of a finer one.
_AVERAGES = TEMPLATE_SUBJECT, "fsaverage", "fsaverage6", "fsaverage5"
_APARC = "label/lh.aparc.annot", "label/rh.aparc.annot"
# As nilearn.datasets.fetch_atlas_surf_destrieux keeps them.
_DESTRIEUX = "left.aparc.a2009s.annot", "right.aparc.a2009s.annot"


class _Sources(Protocol):
    @property
    def vertices(self) -> list[Array]: ...
    @property
    def positions(self) -> Array: ...
    @property
    def on_surface(self) -> Array: ...


def subject_names(
    sources: _Sources, folder: Path, annotations: tuple[str, str] = _APARC
) -> Array:
    """Name each source by aparc or aseg; the name is empty where neither does."""
    names = np.full(len(sources.positions), "", object)
    on_surface = sources.on_surface
    if on_surface.any():
        pairs = zip(annotations, sources.vertices, strict=False)
        names[on_surface] = np.concatenate(
            [_surface_names(folder / file, vertices) for file, vertices in pairs]
        )
    aseg = folder / "mri" / "aseg.mgz"
    if not on_surface.all() and aseg.is_file():
        names[~on_surface] = _volume_names(aseg, sources.positions[~on_surface])
    return names


def fsaverage_names(sources: _Sources, subjects_dir: PathLike | None) -> Array:
    """Name sources of fsaverage by the first atlas that is found and that fits."""
    for folder, annotations in _atlases(subjects_dir):
        try:
            names = subject_names(sources, folder, annotations)
        # nibabel raises a bare Exception on some damaged files.
        except Exception as error:
            mne.utils.logger.info("Going without the atlas in %s: %s", folder, error)
            continue
        if names.any():
            return names
    return np.full(len(sources.positions), "", object)


def _atlases(subjects_dir: PathLike | None) -> Iterator[tuple[Path, tuple[str, str]]]:
    """Yield where the user, MNE, FreeSurfer and nilearn keep an atlas of fsaverage."""
    data = Path(mne.get_config("MNE_DATA") or "~/mne_data")
    freesurfer = mne.get_config("FREESURFER_HOME")
    roots = (
        subjects_dir,
        mne.get_config("SUBJECTS_DIR"),
        data / "MNE-fsaverage-data",
        freesurfer and Path(freesurfer) / "subjects",
    )
    for root, name in product(filter(None, roots), _AVERAGES):
        yield _expanded(Path(root) / name), _APARC
    from nilearn.datasets import get_data_dirs  # slow to import

    for root in get_data_dirs():
        yield Path(root) / "destrieux_surface", _DESTRIEUX


def _expanded(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:  # the user has no home folder
        return path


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
