"""The FreeSurfer subject, and the sources' names, sides and MNI positions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from nibabel.freesurfer.mghformat import MGHImage

from .._prepare.annotations import read_annotation
from .._prepare.heads import TEMPLATE_SUBJECT, is_fsaverage, template_cache
from .._prepare.sources import Sources
from .._types import Array, PathLike
from ._levels import CORTEX, to_neg_log10

_Read = TypeVar("_Read")
HOW_TO_GET_NAMES = (
    "For anatomical names, run mne.datasets.fetch_fsaverage() once, which downloads "
    "the atlas; or give a subjects directory that holds fsaverage."
)
# The vertices of a coarser one are the first of a finer one.
_AVERAGES = TEMPLATE_SUBJECT, "fsaverage", "fsaverage6", "fsaverage5"
_APARC = "label/lh.aparc.annot", "label/rh.aparc.annot"
# As nilearn.datasets.fetch_atlas_surf_destrieux keeps them.
_DESTRIEUX = "left.aparc.a2009s.annot", "right.aparc.a2009s.annot"


def read_subject(
    subject: str | None, subjects_dir: PathLike | None, read: Callable[[Path], _Read]
) -> _Read | None:
    """Read from the subject's folder, by default in MNE's ``SUBJECTS_DIR``.

    A directory that the caller names must serve. The default one may be unset, or be
    another study's, and then the answer is None.
    """
    if (subjects_dir := with_template(subject, subjects_dir)) is not None:
        return read(subject_folder(subject, subjects_dir))
    default = mne.get_config("SUBJECTS_DIR")
    if not default:
        return None
    try:
        return read(subject_folder(subject, default))
    # nibabel raises a bare Exception on some damaged files.
    except Exception as error:
        mne.utils.logger.info("Going without the anatomy in SUBJECTS_DIR: %s", error)
        return None


def with_template(
    subject: str | None, subjects_dir: PathLike | None
) -> PathLike | None:
    """Return the directory, or the template head's own if that is what it lacks."""
    if subject != TEMPLATE_SUBJECT:
        return subjects_dir
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root and (Path(root).expanduser() / subject).is_dir():
        return subjects_dir
    # A directory that does not exist is a mistake, and must be reported.
    if subjects_dir is None or Path(subjects_dir).expanduser().is_dir():
        with suppress(RuntimeError):  # the user has no home folder
            if (template_cache() / subject).is_dir():
                return template_cache()
    return subjects_dir


def check_subject(forward: mne.Forward, subjects_dir: PathLike) -> None:
    """Refuse a directory in which a forward's anatomy will not be found."""
    read_subject(forward["src"][0].get("subject_his_id"), subjects_dir, Path.exists)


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


def mni_positions(positions: Array, folder: Path) -> Array | None:
    """Return MNI positions in mm, or None if the subject has no MRI or transform."""
    try:
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose=False)
    except OSError:
        return None
    return np.asarray(1000 * mne.transforms.apply_trans(to_mni, positions))


def check_vertices(vertices: Array, n_vertices: int, path: Path) -> None:
    """Refuse a file that describes a smaller mesh than the sources lie on."""
    if vertices.max(initial=-1) >= n_vertices:
        raise ValueError(
            f"{path} has {n_vertices} vertices, but there is a source at vertex "
            f"{vertices.max()}. Give the subjects directory that the forward was "
            "made from."
        )


def subject_names(
    sources: Sources, folder: Path, annotations: tuple[str, str] = _APARC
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


def fsaverage_names(sources: Sources, subjects_dir: PathLike | None) -> Array:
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


def find_parcellation(
    name: str, subject: str | None, subjects_dir: PathLike | None
) -> list[Path]:
    """Return the left and the right annotation of this name, or else nothing."""
    folders = []
    if is_fsaverage(subject):
        folders = [folder for folder, _ in _atlases(subjects_dir)]
    elif subject and (root := subjects_dir or mne.get_config("SUBJECTS_DIR")):
        folders = [_expanded(Path(root) / subject)]
    for folder, sides in product(
        folders, (("label/lh", "label/rh"), ("left", "right"))
    ):
        files = [folder / f"{side}.{name}.annot" for side in sides]
        if all(map(Path.is_file, files)):
            return files
    return []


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
    labels, names = read_annotation(annotation)
    check_vertices(vertices, len(labels), annotation)
    # Vertices without a label have -1, which picks the empty name at the end.
    return np.asarray(np.array([*names, ""], object)[labels[vertices]])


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


class Atlas:
    """Says when each window is, and where each source is."""

    def __init__(
        self, sources: Sources, windows: Array, subjects_dir: PathLike | None
    ) -> None:
        self._windows, self._positions = windows, sources.positions
        self._vertices = np.concatenate(sources.vertices)
        self._names, self._mni = _look_up(sources, subjects_dir)
        nameless = is_fsaverage(sources.subject) and not self._names.any()
        self.hint = HOW_TO_GET_NAMES * nameless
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


def _look_up(
    sources: Sources, subjects_dir: PathLike | None
) -> tuple[Array, Array | None]:
    """Return each source's name, or an empty one, and the MNI positions if known."""
    names, mni = np.full(len(sources.positions), "", object), None
    # The template needs no folder, but a directory that is named must exist.
    lost = subjects_dir is not None and not Path(subjects_dir).expanduser().is_dir()
    if lost or sources.subject != TEMPLATE_SUBJECT:
        names, mni = read_subject(
            sources.subject,
            subjects_dir,
            lambda at: (
                subject_names(sources, at),
                mni_positions(sources.positions, at),
            ),
        ) or (names, mni)
    if not is_fsaverage(sources.subject):
        return names, mni
    names = names if names.any() else fsaverage_names(sources, subjects_dir)
    return names, 1000 * sources.positions
