"""What a FreeSurfer subject says about the sources."""

from pathlib import Path

import mne
import numpy as np
from nibabel.affines import apply_affine
from nibabel.freesurfer import MGHImage, read_annot

from ._prepare.sources import Sources
from ._storage import PathLike


def subject_folder(subject: str | None, subjects_dir: PathLike) -> Path:
    """Return the subject's folder, which must exist."""
    if subject is None:
        raise ValueError(
            "The forward's source space names no subject, so there is no anatomy to "
            "read. Leave out the subjects directory."
        )
    folder = Path(subjects_dir).expanduser() / subject
    if not folder.is_dir():
        raise FileNotFoundError(
            f"There is no subject {subject!r} in {subjects_dir}. Give the FreeSurfer "
            "subjects directory that the forward was made from."
        )
    return folder


def mni_positions(sources: Sources, folder: Path) -> np.ndarray | None:
    """Return MNI positions in mm, or None if the subject has no MRI or transform."""
    try:
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose=False)
    except OSError:
        return None
    return 1000 * mne.transforms.apply_trans(to_mni, sources.positions)


def anatomical_names(sources: Sources, folder: Path) -> np.ndarray:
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


def check_vertices(vertices: np.ndarray, n_vertices: int, path: Path) -> None:
    """Refuse a file that describes a smaller mesh than the sources lie on."""
    if vertices.max(initial=-1) >= n_vertices:
        raise ValueError(
            f"{path} has {n_vertices} vertices, but there is a source at vertex "
            f"{vertices.max()}. Give the subjects directory that the forward was "
            "made from."
        )


def _surface_names(annotation: Path, vertices: np.ndarray) -> np.ndarray:
    if not annotation.is_file():
        return np.full(len(vertices), "", object)
    labels, _, names = read_annot(annotation)
    check_vertices(vertices, len(labels), annotation)
    # Vertices without a label have -1, which picks the empty name at the end.
    names = [name.decode(errors="replace") for name in names] + [""]
    return np.array(names, object)[labels[vertices]]


def _volume_names(aseg: Path, positions: np.ndarray) -> list[str]:
    image = MGHImage.from_filename(aseg)
    to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
    voxels = np.rint(apply_affine(to_voxels, 1000 * positions)).astype(int)
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    codes = np.zeros(len(voxels), int)
    codes[inside] = np.asarray(image.dataobj)[tuple(voxels[inside].T)]
    names = {code: name for name, code in mne.read_freesurfer_lut()[0].items() if code}
    return [names.get(code, "") for code in codes]
