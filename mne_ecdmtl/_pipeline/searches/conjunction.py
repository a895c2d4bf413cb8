"""The search for sources that enough people share, from each one's own evidence."""

from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..._inference import constants, prevalence
from ..._inference.adaptive.clusters import Geometry
from ..._inference.adaptive.courses import Course, LeadField, Origin, fit_courses
from ..._inference.adaptive.detections import Detection
from ..._inference.adaptive.location import Tolerance
from ..._inference.group import infer_group, pool_courses
from ..._inference.noise.inputs import WhiteResponse
from ..._prepare.channels import picks_of
from ..._prepare.labels import NamedSources
from ..._prepare.windows import Windows
from ..._solvers.dense import largest, transform
from ..._types import Array, Jobs, Measures
from ...result._findings import Findings
from ..inverse import Inverse
from ..observations import Observations
from ..study.people import Evidence, naming
from .records import Recorder


def search_conjunction(
    observations: Observations,
    inverse: Inverse,
    tolerance: Tolerance,
    labels: NamedSources,
    jobs: Jobs,
) -> Findings:
    """Find the shared sources, and follow each person on them with their forward."""
    study, windows, sources = observations.study, observations.windows, inverse.sources
    assert study and study.sites and study.min_people
    places, least = sources.positions, study.min_people
    geometry = Geometry(places, sources.graph)
    own_log_p = np.array([each.window_log_p for each in study.evidence])
    maps = infer_group(
        study.sites,
        geometry,
        study.chances,
        own_log_p,
        least,
        tolerance,
        labels.indices,
    )

    spread = Geometry(places, sources.graph, constants.ANATOMICAL_SCATTER)
    recorder = Recorder(maps, windows, spread, tolerance, np.ones(len(places), bool))
    centers, by_person = places[[x.location.peak for x in recorder.tracks]], []
    everyone = zip(study.people, study.checked, study.evidence, strict=True)
    for person, checked, own in everyone if recorder.tracks else ():
        with naming(person.name):
            head = person.forward(), study.positions[checked.head]
        by_person.append(_follow(*head, own, centers, recorder.shown, tolerance.delta))
    for index, track in enumerate(recorder.tracks):
        courses, has_own = zip(*(each[index] for each in by_person), strict=True)
        pooled = pool_courses(courses, np.array(has_own), recorder.shown[index], least)
        course, whole, in_window = _measure_people(*pooled, windows)
        whole["prevalence"] = prevalence.of_source(track.detections[0].evidence)
        whole["measured"] = whole["courses"].astype(np.float32)
        recorder.add(track, course, whole, in_window)
    conditions = [each.comment for each in study.checked]
    rows = {"person": [each.name for each in study.people], "condition": conditions}
    return replace(recorder.findings(inverse.normals, {}, None), rows=rows)


def _measure_people(
    mean: Course, courses: Array, orientations: Array, windows: Windows
) -> tuple[Course, Measures, Callable[[Detection], Measures]]:
    """Return a track's mean course, its people's, and what gives theirs in a window."""

    def measure(found: Detection) -> Measures:
        own = courses[:, windows.samples[found.window]]
        return Measures(
            evidence=found.evidence,
            amplitudes=np.sqrt(np.mean(own**2, axis=1)),
            moments=orientations[..., None] * own[:, None],
        )

    return mean, Measures(courses=courses, orientations=orientations), measure


def _follow(
    forward: mne.Forward,
    positions: Array,
    evidence: Evidence,
    centers: Array,
    shown: list[Array],
    delta: float,
) -> list[tuple[Course, bool]]:
    """Return a person's course on each track, and whether it has a source of theirs.

    The tracks lie at ``centers``, and the person's other sources are cancelled.
    """
    own = [Origin(*each) for each in evidence.origins]
    places = np.reshape([x.weights @ positions[x.sources] for x in own], (-1, 3))
    apart, origins, taken = cdist(centers, places), [], []
    owners = np.where(apart.min(axis=0) <= delta, apart.argmin(axis=0), -1)
    for index, away in enumerate(cdist(centers, positions)):
        # A person's own tracks come surest first.
        if matches := np.flatnonzero(owners == index)[:1].tolist():
            origin = own[matches[0]]
            origins.append(origin._replace(shown=origin.shown | shown[index]))
        else:
            near = largest(-away, constants.N_LIKELY)
            weights = softmax(-((away[near] / constants.ANATOMICAL_SCATTER) ** 2) / 2)
            origins.append(Origin(near, weights, shown[index]))
        taken += matches
    origins += [each for index, each in enumerate(own) if index not in taken]

    def gain(some: Array) -> tuple[Array, Array]:
        fields, directions = _columns(forward, evidence.diagnostics["channels"], some)
        return transform(fields, evidence.whitener), directions

    noise = evidence.noise
    white = noise["whitener"] @ evidence.data[0]
    response = WhiteResponse(white, baseline=evidence.baseline, **noise)
    lead_field = LeadField(
        gain, positions, delta, evidence.scale_error, evidence.others
    )
    courses = fit_courses(response, origins, lead_field)[: len(centers)]
    return [(course, index in owners) for index, course in enumerate(courses)]


def _columns(
    forward: mne.Forward, names: list[str], sources: Array
) -> tuple[Array, Array]:
    """Return a few sources' gain, and each column's direction in the head frame."""
    solution = forward["sol"]
    width = solution["data"].shape[1] // forward["nsource"]
    columns = width * sources[:, None] + np.arange(width)
    gain = solution["data"].T[columns][..., picks_of(names, solution["row_names"])]
    directions = forward["source_nn"][columns]
    if forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI:
        directions = directions @ forward["mri_head_t"]["trans"][:3, :3].T
    return gain.astype(float), directions
