"""Every person's inputs, checked before the long work, and what they have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import joblib
import mne
import numpy as np
from mne.io.constants import FIFF

from .._inference.options import InferenceSettings
from .._inference.settings import (
    EnsembleSettings,
    as_adjacency,
    as_generator,
    check_n_jobs,
    check_rank,
    check_sources,
    check_windows,
)
from .._prepare.channels import rows_of
from .._prepare.filters import FilterEdges, passband
from .._prepare.heads import TEMPLATE_SUBJECT
from .._prepare.identity import check_one_each, check_own_inputs, name_in_header
from .._prepare.labels import NamedRows, labels_of_forward
from .._prepare.orientation import looseness
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.units import check_same_units
from .._prepare.windows import Span, Windows, make_windows
from .._prepare.wording import listed
from .._types import (
    Adjacency,
    Array,
    Delta,
    HeadError,
    Labels,
    Loose,
    PathLike,
    Picks,
    Rank,
    Seed,
)
from ..inverse._request import Precision, first_request
from ._people import INPUT_ERRORS, Anatomy, Person, find_anatomy, morph, naming

_USUAL_TEMPLATE, _SPACING = "fsaverage", "ico5"


# People's sources scatter, so that few would lie within a smaller tolerance.
LEAST_AUTO_DELTA = 0.03
# The people average out the clusterings' accidents, as more clusterings would.
_CLUSTERINGS = 2
_DEFAULT_SHARE = 4  # one in so many


@dataclass(frozen=True)
class Method:
    """The keywords that decide one person's evidence."""

    tmin: float | None = None
    tmax: float | None = None
    window: float | None = 0.05
    step: float | None = None
    delta: Delta = "auto"
    head_error: HeadError = "auto"
    picks: Picks = None
    rank: Rank = None
    loose: Loose = "auto"
    adjacency: Adjacency = None
    n_clusters: int | str | None = "auto"
    n_bootstraps: int | str = "auto"
    subsample: float = 0.1
    scores: str = "adaptive"
    score_penalty: float | str = "auto"
    solver: str = "auto"
    noise_model: str = "auto"
    gamma_min: float = 0.25
    rng: Seed = 0

    def checked(self) -> Self:
        """Return the same method with a plain seed, for every worker to start from."""
        if self.ensemble.scores == "nodewise":
            raise ValueError(
                "A group pools each person's evidence, and nodewise scores give none. "
                "Use scores='adaptive'."
            )
        settings = InferenceSettings.for_scores(
            self.scores, self.noise_model, self.gamma_min
        )
        settings.check_count(int(self.ensemble.n_bootstraps))
        Precision(self.delta, self.head_error).check(self.scores)
        generator = as_generator(self.rng)
        seed = self.rng if isinstance(self.rng, Integral) else generator.integers(2**31)
        return replace(self, rng=int(seed))

    @property
    def request(self) -> tuple[tuple[Picks, Rank], Span, Precision, str]:
        """The options for checking and whitening one response."""
        span = Span(self.tmin, self.tmax, self.window, self.step)
        precision = Precision(self.delta, self.head_error)
        return (self.picks, self.rank), span, precision, self.scores

    @property
    def ensemble(self) -> EnsembleSettings:
        """The options that need no data."""
        count = _CLUSTERINGS if self.n_bootstraps == "auto" else self.n_bootstraps
        rest = self.subsample, self.scores, self.score_penalty, self.solver
        return EnsembleSettings(self.n_clusters, count, *rest)


@dataclass(frozen=True)
class Pooling:
    """The keywords that leave each person's evidence as it is."""

    min_people: int | None = None
    subject_to: str | mne.SourceSpaces | None = None
    subjects_dir: PathLike | None = None
    n_jobs: int | None = None
    # They can be a function of the common source space, which the people decide.
    labels: Labels | Callable[[mne.SourceSpaces], Labels] = None

    def __post_init__(self) -> None:
        check_n_jobs(self.n_jobs)
        if not isinstance(self.subject_to, str | mne.SourceSpaces | None):
            raise TypeError(
                "subject_to must be a FreeSurfer subject's name, an mne.SourceSpaces "
                f"or None, got {type(self.subject_to).__name__}."
            )

    def least(self, n_people: int) -> int:
        """Return ``min_people`` for a group of this size."""
        if n_people < 2:
            raise ValueError(
                f"A group needs at least 2 people, got {n_people}. For one person, use "
                "apply_ecdmtl."
            )
        asked: Any = self.min_people
        if asked is None:
            return max(-(-n_people // _DEFAULT_SHARE), 2)
        if not (isinstance(asked, Integral) and 2 <= int(asked) <= n_people):
            raise ValueError(
                f"min_people must be a whole number from 2 to the {n_people} people of "
                f"the group, or None; got {asked!r}."
            )
        return int(asked)


class Timing(NamedTuple):
    """The group's samples and windows."""

    times: Array
    sfreq: float
    windows: Windows

    def samples_in(self, times: Array) -> list[slice]:
        """Return the windows in a recording that is sampled at least as fast."""
        ends = np.array([[x.start, x.stop - 1] for x in self.windows.samples])
        # Shifted a little, so that rounding never decides for a sample on an edge.
        edges = self.times[ends] + np.array([-0.501, 0.499]) / self.sfreq
        starts, stops = np.searchsorted(times, edges).T
        starts = starts.clip(max=len(times) - 1)
        return list(map(slice, starts.tolist(), np.maximum(stops, starts + 1).tolist()))


class Checked(NamedTuple):
    """What is kept of a person's inputs once they have passed."""

    head: str  # the same for equal forwards
    sensors: str  # the same if an operator can be shared too
    response: str
    trials: str  # like the response, a digest
    times: Array
    sfreq: float
    filters: FilterEdges
    comment: str
    moment: float  # the usual size of a dipole that gives the data
    name_in_header: str | None


@dataclass(frozen=True, eq=False)
class Plan:
    """The common windows and sources, and how each person maps onto them."""

    people: list[Checked]
    timing: Timing
    sources: Sources
    normals: Array  # of the common sources, in the first person's head frame
    positions: dict[str, Array]  # of each head's sources, on the common subject
    min_people: int
    labels: NamedRows


class Evidence(NamedTuple):
    """All that a study needs of one person; it is small beside an operator."""

    intensity: Array  # the chance of a source, (n_windows, n_sources)
    window_log_p: Array  # not corrected over the windows
    peaks: list[list[int]]  # each window's own sources
    whitener: Array  # (n_rows, n_channels)
    data: Array  # whitened, at the group's times
    delta: float
    head_error: float
    facts: dict[str, Any]
    # For the tracks, as plain values that a file can hold: each own source's Origin,
    # the arguments of a WhiteResponse but its data, and those of a Conductor.
    origins: list[tuple[Array, Array, Array]]
    noise: dict[str, Any]
    scale_error: float
    others: list[Array]
    eyes: Array | None  # their fields in the rows of ``data``, whether they move or not
    drifts: Array | None  # as ``head_responses``, if MEG conditions lie apart in time


def sensors_key(sensors: Sensors) -> str:
    """Return a text that is the same for people who can share an operator."""
    return str(joblib.hash(("\n".join(sensors.names), sensors.whitener)))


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


def make_plan(people: Sequence[Person], method: Method, pooling: Pooling) -> Plan:
    """Check everyone, and raise one error that names all whose inputs are bad."""
    min_people = pooling.least(len(people))
    checker, checked, errors = _Checker(method), [], {}
    for person in people:
        try:
            with naming(person.name):
                checked.append(checker.check(person))
        except INPUT_ERRORS as error:
            errors[person.name] = error
    _raise_all(errors)
    _check_distinct(people, checked)
    names, in_headers = [x.name for x in people], [x.name_in_header for x in checked]
    check_one_each(names, in_headers)
    check_own_inputs(names, in_headers, "response")
    subjects = [checker.anatomies[each.head].subject for each in checked]
    check_own_inputs(names, subjects, "forward")
    if all(in_headers):
        check_own_inputs([*map(str, in_headers)], subjects, "forward")
    check_same_units({x: y.moment for x, y in zip(names, checked, strict=True)})
    timing = _common_timing(checked, method)

    owners = {
        x.head: person for x, person in zip(checked[::-1], people[::-1], strict=True)
    }
    anatomies = checker.anatomies
    subject = common_subject(list(anatomies.values()), pooling.subject_to)
    space = _common_space(subject, anatomies, owners, pooling)
    check_windows(len(timing.windows.samples), sum(x["nuse"] for x in space["src"]))
    given = pooling.labels(space["src"]) if callable(pooling.labels) else pooling.labels
    labels, positions = labels_of_forward(given, space, method.scores), {}
    for head, anatomy in anatomies.items():
        with naming(owners[head].name):
            positions[head] = morph(anatomy, subject, pooling.subjects_dir)
    sources, normals = _describe(space, anatomies[checked[0].head].mri_to_head, method)
    return Plan(checked, timing, sources, normals, positions, min_people, labels)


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
        check_rank(len(sensors.whitener))
        check_sources(forward["nsource"], len(sensors.names))
        _check_gain(forward, sensors)
        return Checked(
            self._head(forward),
            sensors_key(sensors),
            joblib.hash(evoked.data),
            joblib.hash((recording.trials, recording.used)),
            evoked.times,
            float(evoked.info["sfreq"]),
            passband(evoked.info, request.recording.samples),
            str(evoked.comment or ""),
            request.moment,
            name_in_header(evoked.info),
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
    others = listed(name for name, _ in rest)
    raise type(first)(
        f"{str(first).rstrip('.')} (the inputs of {others} fail too)."
    ) from first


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
