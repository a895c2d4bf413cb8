"""The people of a study, its options, and what its stages hand to each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform

from .._prepare.arguments import check_response
from .._prepare.recording import Recording
from .._prepare.trials import as_recording
from .._types import (
    Array,
    Contrast,
    PathLike,
)
from ..result._anatomy import check_vertices, subject_folder

_Value = TypeVar("_Value")
Inputs = tuple[Recording, mne.Covariance | None]
# What bad input raises, the most specific first.
INPUT_ERRORS = (TypeError, FileNotFoundError, PermissionError, OSError, ValueError)
_Response: TypeAlias = mne.Evoked | mne.BaseEpochs
_Cov: TypeAlias = mne.Covariance | None
Responses: TypeAlias = Sequence[_Response] | Mapping[str, _Response]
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
    if isinstance(data, list | tuple):
        raise TypeError(
            "Each person needs one response, not a list. Choose a condition, or "
            "subtract one from another with mne.combine_evoked."
        )
    check_response("each of evokeds", data)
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
