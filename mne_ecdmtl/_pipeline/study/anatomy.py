"""The source space that people have in common, and where their sources lie on it."""

from pathlib import Path
from typing import NamedTuple, Self

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from scipy.spatial import KDTree

from ..._prepare.heads import TEMPLATE_SUBJECT
from ..._types import Array, PathLike
from ...result._anatomy import check_vertices, subject_folder, with_template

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


def morph(
    anatomy: Anatomy, subject: str | None, subjects_dir: PathLike | None
) -> Array:
    """Return where a person's sources lie on another subject.

    Surfaces follow FreeSurfer's spheres, and volumes the two Talairach transforms.
    """
    if anatomy.subject == subject:
        return anatomy.positions
    if anatomy.subject is None or subject is None:
        raise ValueError(
            "A source space that names no subject cannot be morphed. Set "
            "src[0]['subject_his_id'], or give everyone the template head."
        )
    own, target = (find_anatomy(x, subjects_dir) for x in (anatomy.subject, subject))
    parts = [
        _across_spheres(used, own / "surf" / hemi, target / "surf" / hemi)
        for hemi, used in zip(("lh", "rh"), anatomy.surfaces, strict=False)
    ]
    if len(inside := anatomy.positions[sum(map(len, parts)) :]):
        to_mni, from_target = (
            mne.read_talxfm(each.name, each.parent, verbose=False)
            for each in (own, target)
        )
        mni = apply_trans(to_mni, inside)
        parts.append(apply_trans(invert_transform(from_target), mni))
    return np.concatenate(parts)


def _across_spheres(vertices: Array, own: Path, target: Path) -> Array:
    """Return the target's white surface at the three nearest points of its sphere.

    MNE's morph maps need both subjects in one directory, and the template has its own.
    """
    ours, theirs = (
        mne.read_surface(x.with_suffix(".sphere.reg"))[0] for x in (own, target)
    )
    check_vertices(vertices, len(ours), own.with_suffix(".sphere.reg"))
    ours, theirs = (
        x / np.linalg.norm(x, axis=1)[:, None] for x in (ours[vertices], theirs)
    )
    away, nearest = KDTree(theirs).query(ours, 3)
    weights = 1 / away.clip(1e-12)
    white = mne.read_surface(target.with_suffix(".white"))[0][nearest] / 1000
    return np.asarray(np.einsum("vk,vkx->vx", weights / weights.sum(1)[:, None], white))


def find_anatomy(subject: str | None, subjects_dir: PathLike | None) -> Path:
    """Return a subject's FreeSurfer folder; the template's can be in its cache."""
    root = with_template(subject, subjects_dir) or mne.get_config("SUBJECTS_DIR")
    if not root:
        raise ValueError(
            "The people's sources must be morphed to a common subject, which takes "
            "their FreeSurfer folders. Pass subjects_dir."
        )
    if subject == TEMPLATE_SUBJECT and not (Path(root).expanduser() / subject).is_dir():
        from ...datasets._subject import prepare_subjects_dir  # slow to import

        root = prepare_subjects_dir(None)
    return subject_folder(subject, root)


def common_subject(
    anatomies: list[Anatomy], subject_to: str | mne.SourceSpaces | None
) -> str | None:
    """Return the subject asked for, or else the people's own, or else fsaverage.

    The template is a mesh of fsaverage, and stands for it if anyone has it.
    """
    if isinstance(subject_to, mne.SourceSpaces):
        if subject_to[0]["coord_frame"] != FIFF.FIFFV_COORD_MRI:
            raise ValueError(
                "subject_to is in a head frame, as a forward's source space is. Pass "
                "its subject's name, or the source space from before the forward."
            )
        named: str | None = subject_to[0].get("subject_his_id")
        return named
    subjects = {each.subject for each in anatomies}
    usual = TEMPLATE_SUBJECT if TEMPLATE_SUBJECT in subjects else _USUAL_TEMPLATE
    return subject_to or (subjects.pop() if len(subjects) == 1 else usual)


def template_space(
    subject: str | None, anatomies: list[Anatomy], subjects_dir: PathLike | None
) -> mne.SourceSpaces:
    """Return a source space on a subject that none of the people's forwards has."""
    folder = find_anatomy(subject, subjects_dir)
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
