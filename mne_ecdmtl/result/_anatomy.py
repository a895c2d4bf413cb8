"""Finding a FreeSurfer subject, as MNE does."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np

from .._prepare.heads import TEMPLATE_SUBJECT, template_cache
from .._types import Array, PathLike

_Read = TypeVar("_Read")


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
