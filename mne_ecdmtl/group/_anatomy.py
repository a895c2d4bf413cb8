"""The source space that a group has in common, and each person's sources in it."""

from typing import NamedTuple, Self

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform

from .._types import Array, PathLike
from ..result._anatomy import check_vertices, subject_folder

_USUAL_TEMPLATE, _SPACING = "fsaverage", "ico5"


class Anatomy(NamedTuple):
    """Where the sources of a forward are."""

    subject: str | None
    kind: str
    surfaces: list[Array]  # the vertices in use on each hemisphere, which come first
    positions: Array  # in the MRI frame
    mri_to_head: mne.Transform

    @classmethod
    def from_forward(cls, forward: mne.Forward) -> Self:
        """Keep what morphing needs, without the gain or the meshes."""
        src, positions = forward["src"], np.array(forward["source_rr"], float)
        if forward["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
            positions = apply_trans(invert_transform(forward["mri_head_t"]), positions)
        surfaces = [space["vertno"] for space in src if space["type"] == "surf"]
        subject = src[0].get("subject_his_id")
        return cls(subject, src.kind, surfaces, positions, forward["mri_head_t"])


def common_subject(
    anatomies: list[Anatomy], subject_to: str | mne.SourceSpaces | None
) -> str | None:
    """Return the subject asked for, or else the people's own, or else fsaverage."""
    if isinstance(subject_to, mne.SourceSpaces):
        if subject_to[0]["coord_frame"] != FIFF.FIFFV_COORD_MRI:
            raise ValueError(
                "subject_to is in a head frame, as a forward's source space is. Pass "
                "its subject's name, or the source space from before the forward."
            )
        named: str | None = subject_to[0].get("subject_his_id")
        return named
    subjects = {each.subject for each in anatomies}
    return subject_to or (subjects.pop() if len(subjects) == 1 else _USUAL_TEMPLATE)


def template_space(
    subject: str | None, anatomies: list[Anatomy], subjects_dir: PathLike | None
) -> mne.SourceSpaces:
    """Return a source space on a subject that none of the people's forwards has."""
    folder = subject_folder(subject, _anatomy_folder(subjects_dir))
    kinds = {each.kind for each in anatomies}
    if kinds == {"surface"}:
        return mne.setup_source_space(
            subject, _SPACING, subjects_dir=folder.parent, add_dist=False, verbose=False
        )
    grid = folder / "bem" / f"{subject}-vol-5-src.fif"
    if "mixed" not in kinds and grid.is_file():
        return mne.read_source_spaces(grid, verbose=False)
    raise ValueError(
        f"Some sources lie in a volume, and there is no such space on {subject!r} to "
        "gather them in. Make one, with mne.setup_volume_source_space, and pass it as "
        "subject_to."
    )


def morph(
    anatomy: Anatomy, subject: str | None, subjects_dir: PathLike | None
) -> Array:
    """Return where a person's sources lie on another subject.

    Surfaces follow MNE's morph maps, and volumes the two Talairach transforms.
    """
    if anatomy.subject == subject:
        return anatomy.positions
    if anatomy.subject is None or subject is None:
        raise ValueError(
            "A source space that names no subject cannot be morphed. Set "
            "src[0]['subject_his_id'], or give everyone the template head."
        )
    root = _anatomy_folder(subjects_dir)
    own, target = (subject_folder(name, root) for name in (anatomy.subject, subject))
    parts = []
    if anatomy.surfaces:
        maps = mne.read_morph_map(subject, anatomy.subject, own.parent, verbose=False)
        for hemi, matrix, used in zip(
            ("lh", "rh"), maps, anatomy.surfaces, strict=True
        ):
            check_vertices(used, matrix.shape[0], own / "surf" / f"{hemi}.sphere.reg")
            white = mne.read_surface(target / "surf" / f"{hemi}.white")[0]
            parts.append(matrix[used] @ white / 1000)
    if len(inside := anatomy.positions[sum(map(len, parts)) :]):
        to_mni, from_target = (
            mne.read_talxfm(each.name, each.parent, verbose=False)
            for each in (own, target)
        )
        mni = apply_trans(to_mni, inside)
        parts.append(apply_trans(invert_transform(from_target), mni))
    return np.concatenate(parts)


def _anatomy_folder(subjects_dir: PathLike | None) -> PathLike:
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if not folder:
        raise ValueError(
            "The people's sources must be morphed to a common subject, which takes "
            "their FreeSurfer folders. Pass subjects_dir."
        )
    return folder
