"""Every person's inputs, checked before the long work, and what they have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import joblib
import mne
import numpy as np

from ..._inference.linear_model import LinearModel
from ..._inference.settings import Settings, as_adjacency, as_generator, check_windows
from ..._prepare.channels import picks_of
from ..._prepare.filters import as_text, filters_differ, passband, relevant_edges
from ..._prepare.identity import check_one_each, check_own_inputs, name_in_header
from ..._prepare.labels import as_labels, labels_of_forward
from ..._prepare.orientation import looseness
from ..._prepare.sensors import Sensors
from ..._prepare.sources import Sources
from ..._prepare.units import check_same_units
from ..._prepare.windows import Windows, make_windows
from ..._types import Array, PathLike
from ..._wording import listed
from ..observations import observe_through
from ..question import Question
from .anatomy import Anatomy, common_subject, morph, template_space
from .people import INPUT_ERRORS, Checked, Person, Study, naming


def check_study(
    people: Sequence[Person],
    question: Question,
    settings: Settings,
    subject_to: Any,
    subjects_dir: PathLike | None,
) -> tuple[Study, Question, Settings]:
    """Check everyone, and raise one error that names all whose inputs are bad.

    The question comes back with a list of labels, and the settings with a plain seed,
    for every worker to start from.
    """
    if not isinstance(subject_to, str | mne.SourceSpaces | None):
        raise TypeError(
            "subject_to must be a FreeSurfer subject's name, an mne.SourceSpaces "
            f"or None, got {type(subject_to).__name__}."
        )
    question.check(settings)
    if not callable(labels := question.labels):
        as_labels(labels, settings.scores)
    generator, rng = as_generator(settings.rng), settings.rng
    seed = rng if isinstance(rng, Integral) else generator.integers(2**31)
    settings = replace(settings, rng=int(seed))
    checked, anatomies = _check_each(people, replace(question, labels=None), settings)
    _check_identities(people, checked, anatomies)
    windows = _common_windows(checked, question)

    pairs = zip(checked[::-1], people[::-1], strict=True)
    owners, positions = {each.head: person for each, person in pairs}, {}
    subject = common_subject(list(anatomies.values()), subject_to)
    space = _common_space(subject, anatomies, owners, subject_to, subjects_dir)
    check_windows(len(windows.samples), sum(x["nuse"] for x in space["src"]))
    labels = labels(space["src"]) if callable(labels) else labels
    labels_of_forward(labels, space, settings.scores)
    for head, anatomy in anatomies.items():
        with naming(owners[head].name):
            positions[head] = morph(anatomy, subject, subjects_dir)
    common = _describe(space, anatomies[checked[0].head].mri_to_head, settings)
    study = Study(people, checked, windows, *common, positions, question.min_people)
    return study, replace(question, labels=labels), settings


def check_filters(study: Study, model: LinearModel) -> None:
    """Refuse filters that differ with the effect, by more than chance makes them."""
    filters = np.array([each.filters for each in study.checked])
    for edges in relevant_edges(filters).T[filters_differ(filters)]:
        if any(model.follows(edges >= each) for each in np.unique(edges)[1:]):
            ours, theirs = (
                f"{study.people[k].name} has {as_text(study.checked[k].filters)}"
                for k in (edges.argmin(), edges.argmax())
            )
            raise ValueError(
                f"The people's filters differ with the design ({ours}, and {theirs}), "
                "so a response that all share would pass for the effect. Filter all "
                "recordings alike, before they are cut into epochs."
            )


def _check_each(
    people: Sequence[Person], question: Question, settings: Settings
) -> tuple[list[Checked], dict[str, Anatomy]]:
    """Read the people one by one, and look at a forward that they share only once."""
    checked, anatomies, errors, last, head = [], {}, {}, None, ""
    for person in people:
        try:
            with naming(person.name):
                forward, (recording, noise_cov) = person.forward(), person.inputs()
                inputs = recording, forward, noise_cov
                observations, sensors = observe_through(*inputs, question, settings)
                _check_gain(forward, sensors)
                if forward is not last:
                    head, anatomy = _identify(forward, settings)
                    last, anatomies[head] = forward, anatomy
        except INPUT_ERRORS as error:
            errors[person.name] = error
            continue
        evoked, contrast = recording.evoked, recording.contrast
        checked.append(
            Checked(
                head,
                sensors.digest(),
                joblib.hash(evoked.data),
                joblib.hash((recording.trials, contrast and contrast.order)),
                evoked.times,
                float(evoked.info["sfreq"]),
                passband(evoked.info, recording.samples),
                observations.comment,
                observations.moment,
                name_in_header(evoked.info),
            )
        )
    _raise_all(errors)
    return checked, anatomies


def _identify(forward: mne.Forward, settings: Settings) -> tuple[str, Anatomy]:
    """Check the settings against a forward, and return its digest and its anatomy."""
    looseness(forward, settings.loose)
    if settings.adjacency is not None:
        as_adjacency(settings.adjacency, forward["nsource"])
    anatomy, solution = Anatomy.from_forward(forward), forward["sol"]
    gain = solution["data"], list(solution["row_names"]), forward["source_nn"]
    return joblib.hash((gain, anatomy.subject, anatomy.positions)), anatomy


def _check_gain(forward: mne.Forward, sensors: Sensors) -> None:
    finite = np.isfinite(forward["sol"]["data"].sum(axis=1))
    finite = finite[picks_of(sensors.names, forward["sol"]["row_names"])]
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


def _check_identities(
    people: Sequence[Person], checked: list[Checked], anatomies: dict[str, Anatomy]
) -> None:
    """Refuse a person who comes twice, or who has another's inputs or unit."""
    seen: dict[str, int] = {}
    for index, each in enumerate(checked):
        if (first := seen.setdefault(each.response, index)) != index:
            raise ValueError(
                f"{people[first].name} and {people[index].name} have the same data, "
                "which would count twice. Give each person once."
            )
    names, in_headers = [x.name for x in people], [x.name_in_header for x in checked]
    check_one_each(names, in_headers)
    check_own_inputs(names, in_headers, "response")
    subjects = [anatomies[each.head].subject for each in checked]
    check_own_inputs(names, subjects, "forward")
    if all(in_headers):
        check_own_inputs([*map(str, in_headers)], subjects, "forward")
    check_same_units({x: y.moment for x, y in zip(names, checked, strict=True)})


def _common_windows(checked: list[Checked], question: Question) -> Windows:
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
    return make_windows(times, slowest.sfreq, *question.span)


def _common_space(
    subject: str | None,
    anatomies: dict[str, Anatomy],
    owners: dict[str, Person],
    subject_to: str | mne.SourceSpaces | None,
    subjects_dir: PathLike | None,
) -> mne.Forward:
    """Take the space given, or the fullest forward on the subject, or a new space."""
    if isinstance(subject_to, mne.SourceSpaces):
        return mne.Forward(src=subject_to)
    sizes = {k: len(x.positions) for k, x in anatomies.items() if x.subject == subject}
    if sizes:
        return owners[max(sizes, key=sizes.__getitem__)].forward()
    src = template_space(subject, list(anatomies.values()), subjects_dir)
    return mne.Forward(src=src)


def _describe(
    space: mne.Forward, mri_to_head: mne.Transform, settings: Settings
) -> tuple[Sources, Array]:
    src, own = space["src"], space.get("mri_head_t", mri_to_head)
    links = None
    if settings.adjacency is not None and "sol" in space:
        links = as_adjacency(settings.adjacency, space["nsource"])
    sources = Sources.from_forward(mne.Forward(src=src, mri_head_t=own), links)
    normals = np.concatenate([each["nn"][each["vertno"]] for each in src])
    if src[0]["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        normals = normals @ own["trans"][:3, :3]
    matrix = np.array(mri_to_head["trans"])
    return replace(sources, mri_to_head=matrix), normals @ matrix[:3, :3].T
