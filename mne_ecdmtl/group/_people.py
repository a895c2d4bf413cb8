"""The people of a study, its options, and what its stages hand to each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform
from scipy.spatial import KDTree

from .._prepare.arguments import check_response
from .._prepare.heads import TEMPLATE_SUBJECT
from .._prepare.recording import Recording
from .._prepare.trials import PersonData, as_recording
from .._types import (
    Array,
    Contrast,
    PathLike,
)
from ..result._anatomy import check_vertices, subject_folder, with_template

_Value = TypeVar("_Value")
Inputs = tuple[Recording, mne.Covariance | None]
# What bad input raises, the most specific first.
INPUT_ERRORS = (TypeError, FileNotFoundError, PermissionError, OSError, ValueError)
_Cov: TypeAlias = mne.Covariance | None
Responses: TypeAlias = Sequence[PersonData] | Mapping[str, PersonData]
Forwards: TypeAlias = mne.Forward | Sequence[mne.Forward] | Mapping[str, mne.Forward]
Covariances: TypeAlias = _Cov | Sequence[_Cov] | Mapping[str, _Cov]


class Person(NamedTuple):
    """A name, and how to get that person's inputs in any process."""

    name: str
    inputs: Callable[[], Inputs]
    forward: Callable[[], mne.Forward]


def as_people(
    evokeds: Any, forwards: Any, noise_covs: Any, contrast: Contrast
) -> list[Person]:
    """Pair each response with its forward and covariance."""
    if isinstance(evokeds, Mapping) and not isinstance(evokeds, mne.Forward):
        keys, responses = list(evokeds), list(evokeds.values())
        names = [str(key) for key in keys]
    elif isinstance(evokeds, list | tuple):
        keys, responses = None, list(evokeds)
        names = [f"person {index}" for index in range(len(responses))]
    else:
        raise TypeError(
            "evokeds must be a list with one mne.Evoked or mne.Epochs a person, or a "
            f"dict of them by name; got {type(evokeds).__name__}. For one person, use "
            "apply_ecdmtl."
        )
    heads = _one_each("forwards", forwards, keys, len(names))
    covariances = _one_each("noise_covs", noise_covs, keys, len(names))
    return [
        Person(name, partial(_inputs, data, contrast, cov), partial(_held, forward))
        for name, data, forward, cov in zip(
            names, responses, heads, covariances, strict=True
        )
    ]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say whose input an error is about."""
    try:
        yield
    except INPUT_ERRORS as error:
        kind = next(each for each in INPUT_ERRORS if isinstance(error, each))
        raise kind(f"{name}: {error}") from error


def _one_each(
    argument: str, given: Any, keys: list[Any] | None, count: int
) -> Sequence[Any]:
    if isinstance(given, list | tuple):
        if len(given) != count:
            raise ValueError(
                f"There are {count} people and {len(given)} {argument}. Give one for "
                "each person, or a single one, not in a list, for all."
            )
        return given
    # MNE's own objects are dicts too.
    if not isinstance(given, Mapping) or isinstance(
        given, mne.Forward | mne.Covariance | mne.minimum_norm.InverseOperator
    ):
        return [given] * count
    if keys is None:
        raise TypeError(f"{argument} is a dict, so evokeds must be one too. Use lists.")
    if missing := [key for key in keys if key not in given]:
        raise ValueError(f"{argument} has no entry {missing[0]!r}. Give one a person.")
    return [given[key] for key in keys]


def _inputs(data: Any, contrast: Contrast, noise_cov: mne.Covariance | None) -> Inputs:
    if not isinstance(data, list | tuple):
        check_response("each of evokeds", data)
    elif contrast is None:
        raise TypeError(
            "Each person needs one response, not a list. Choose a condition, or weigh "
            "them by their comments with contrast."
        )
    return as_recording(data, contrast), noise_cov


def _held(value: _Value) -> _Value:
    return value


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
        from ..datasets._subject import prepare_subjects_dir  # slow to import

        root = prepare_subjects_dir(None)
    return subject_folder(subject, root)
