"""Every person's inputs, checked before the long work, and what they have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import joblib
import mne
import numpy as np

from .._inference import limits
from .._inference.settings import as_adjacency
from .._prepare.names import rows_of
from .._prepare.orientation import looseness
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.windows import make_windows
from .._types import Array
from ..inverse._request import first_request
from ._anatomy import Anatomy, common_subject, morph, template_space
from ._options import Method, Pooling
from ._people import INPUT_ERRORS, Person, naming
from ._records import Checked, Plan, Timing, sensors_key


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
