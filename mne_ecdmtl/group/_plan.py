"""Every person's inputs, checked before the long work, and what they have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import joblib
import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans, invert_transform

from .._inference import limits
from .._inference.settings import as_adjacency
from .._prepare.channels import rows_of
from .._prepare.orientation import looseness
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.windows import make_windows
from .._types import Array, PathLike
from ..inverse._request import first_request
from ..result._anatomy import check_vertices, subject_folder
from ._people import (
    INPUT_ERRORS,
    Checked,
    Method,
    Person,
    Plan,
    Pooling,
    Timing,
    naming,
    sensors_key,
)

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


def make_plan(people: Sequence[Person], method: Method, pooling: Pooling) -> Plan:
    """Check everyone, and raise one error that names all whose inputs are bad."""
    checker, checked, errors = _Checker(method), [], {}
    for person in people:
        try:
            with naming(person.name):
                checked.append(checker.check(person))
        except INPUT_ERRORS as error:
            errors[person.name] = error
    _raise_all(errors)
    _check_distinct(people, checked)
    timing = _common_timing(checked, method)

    owners = {
        x.head: person for x, person in zip(checked[::-1], people[::-1], strict=True)
    }
    anatomies = checker.anatomies
    subject = common_subject(list(anatomies.values()), pooling.subject_to)
    space = _common_space(subject, anatomies, owners, pooling)
    limits.check_windows(
        len(timing.windows.samples), sum(x["nuse"] for x in space["src"])
    )
    positions = {}
    for head, anatomy in anatomies.items():
        with naming(owners[head].name):
            positions[head] = morph(anatomy, subject, pooling.subjects_dir)
    sources, normals = _describe(space, anatomies[checked[0].head].mri_to_head, method)
    return Plan(checked, timing, sources, normals, positions)


class _Checker:
    """Checks people one by one, and looks at each forward once."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._last: tuple[mne.Forward | None, str] = None, ""
        self.anatomies: dict[str, Anatomy] = {}

    def check(self, person: Person) -> Checked:
        forward = person.forward()
        recording, noise_cov = person.inputs()
        request = first_request(recording, forward, noise_cov, *self._method.request)
        sensors, evoked = request.sensors, request.recording.evoked
        limits.check_rank(len(sensors.whitener))
        limits.check_sources(forward["nsource"], len(sensors.names))
        _check_gain(forward, sensors)
        return Checked(
            self._head(forward),
            sensors_key(sensors),
            joblib.hash(evoked.data),
            joblib.hash((recording.trials, recording.used)),
            evoked.times,
            float(evoked.info["sfreq"]),
            str(evoked.comment or ""),
        )

    def _head(self, forward: mne.Forward) -> str:
        if forward is not self._last[0]:
            looseness(forward, self._method.loose)
            if self._method.adjacency is not None:
                as_adjacency(self._method.adjacency, forward["nsource"])
            anatomy, solution = Anatomy.from_forward(forward), forward["sol"]
            content = (
                solution["data"],
                list(solution["row_names"]),
                forward["source_nn"],
            )
            key = joblib.hash((content, anatomy.subject, anatomy.positions))
            self._last, self.anatomies[key] = (forward, key), anatomy
        return self._last[1]


def _check_gain(forward: mne.Forward, sensors: Sensors) -> None:
    finite = np.isfinite(forward["sol"]["data"].sum(axis=1))
    finite = finite[rows_of(sensors.names, forward["sol"]["row_names"])]
    if not finite.all():
        raise ValueError(
            f"The gain of channel {sensors.names[finite.argmin()]!r} is not finite. "
            "Compute the forward again, or mark the channel bad."
        )


def _raise_all(errors: Mapping[str, Exception]) -> None:
    if not errors:
        return
    (_, first), *rest = errors.items()
    if not rest:
        raise first
    others = ", ".join(name for name, _ in rest)
    raise type(first)(f"{first} The inputs of {others} fail too.") from first


def _check_distinct(people: Sequence[Person], checked: list[Checked]) -> None:
    seen: dict[str, int] = {}
    for index, each in enumerate(checked):
        if (first := seen.setdefault(each.response, index)) != index:
            raise ValueError(
                f"{people[first].name} and {people[index].name} have the same data, "
                "which would count twice. Give each person once."
            )


def _common_timing(checked: list[Checked], method: Method) -> Timing:
    """Cut the time that all people have, on the samples of the slowest recording."""
    slowest = min(checked, key=lambda each: each.sfreq)
    start = max(each.times[0] - 0.5 / each.sfreq for each in checked)
    stop = min(each.times[-1] + 0.5 / each.sfreq for each in checked)
    times = slowest.times[(slowest.times >= start) & (slowest.times <= stop)]
    if not len(times):
        raise ValueError(
            "The people's responses have no time in common. Cut their epochs around "
            "the same event."
        )
    span = method.tmin, method.tmax, method.window, method.step
    windows = make_windows(times, slowest.sfreq, *span)
    return Timing(times, slowest.sfreq, windows)


def _common_space(
    subject: str | None,
    anatomies: dict[str, Anatomy],
    owners: dict[str, Person],
    pooling: Pooling,
) -> mne.Forward:
    """Take the space given, or the fullest forward on the subject, or a new space."""
    if isinstance(pooling.subject_to, mne.SourceSpaces):
        return mne.Forward(src=pooling.subject_to)
    sizes = {k: len(x.positions) for k, x in anatomies.items() if x.subject == subject}
    if sizes:
        return owners[max(sizes, key=sizes.__getitem__)].forward()
    src = template_space(subject, list(anatomies.values()), pooling.subjects_dir)
    return mne.Forward(src=src)


def _describe(
    space: mne.Forward, mri_to_head: mne.Transform, method: Method
) -> tuple[Sources, Array]:
    src, own = space["src"], space.get("mri_head_t", mri_to_head)
    links = None
    if method.adjacency is not None and "sol" in space:
        links = as_adjacency(method.adjacency, space["nsource"])
    sources = Sources.from_forward(mne.Forward(src=src, mri_head_t=own), links)
    normals = np.concatenate([each["nn"][each["vertno"]] for each in src])
    if src[0]["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        normals = normals @ own["trans"][:3, :3]
    matrix = np.array(mri_to_head["trans"])
    return replace(sources, mri_to_head=matrix), normals @ matrix[:3, :3].T
