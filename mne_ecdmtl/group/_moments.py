"""Each person's moments at the group's foci, and their time courses on its tracks."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .._inference import constants
from .._inference.adaptive.clusters import Geometry
from .._inference.adaptive.courses import Conductor, Course, Origin, fit_courses
from .._inference.adaptive.location import Tolerance
from .._inference.adaptive.moments import fit_dipoles
from .._inference.adaptive.sightings import Sighting
from .._inference.adaptive.tracks import Joined, describe_tracks, join_windows
from .._inference.group import Shared, group_tolerance, pool_courses
from .._inference.noise.inputs import WhiteResponse
from .._prepare.channels import rows_of
from .._solvers.dense import largest, transform
from .._types import Array
from ..result._result import GroupFocusEstimate, GroupTrackEstimate
from ._people import Person, naming
from ._plan import Evidence, Plan


def fit_people(
    people: Sequence[Person],
    plan: Plan,
    evidence: list[Evidence],
    shared: list[list[Shared]],
    tolerance: Tolerance,
) -> tuple[list[GroupFocusEstimate], list[GroupTrackEstimate]]:
    """Refit everyone at every focus and track, reading each forward once more."""
    (times, _, windows), places = plan.timing, plan.sources.positions
    targets = [
        Target(index, windows.samples[index], places[[x.location.peak for x in found]])
        for index, found in enumerate(shared)
        if found
    ]
    if not targets:
        return [], []
    sightings = [
        Sighting(index, each.log_p, each.location.posterior)
        for index, found in enumerate(shared)
        for each in found
    ]
    geometry = Geometry(places, plan.sources.graph, constants.ANATOMICAL_SCATTER)
    joined = join_windows(sightings, len(shared), geometry, group_tolerance(tolerance))
    centers = places[[each.location.peak for each in joined]]
    shown = [each.shown(windows.samples, len(times)) for each in joined]

    fits, followed = [], []
    for person, checked, own in zip(people, plan.people, evidence, strict=True):
        with naming(person.name):
            inputs = person.forward(), plan.positions[checked.head], own
        fits.append([refit(*inputs, each, tolerance.delta) for each in targets])
        followed.append(follow(*inputs, centers, shown, tolerance.delta))
    foci = []
    for target, by_person in zip(targets, zip(*fits, strict=True), strict=True):
        moments, goodness = (np.stack(x, axis=1) for x in zip(*by_person, strict=True))
        start = float(times[target.samples.start])
        for parts in zip(shared[target.window], moments, goodness, strict=True):
            foci.append(_make_focus(target.window, start, *parts))
    return foci, _make_tracks(plan, joined, followed, shown)


class Target(NamedTuple):
    """The foci of one window."""

    window: int
    samples: slice
    positions: Array  # (n_foci, 3), on the common subject


def refit(
    forward: mne.Forward,
    positions: Array,
    evidence: Evidence,
    target: Target,
    delta: float,
) -> tuple[Array, Array]:
    """Return moments, (n_foci, 3, n_times), and their goodness of fit.

    ``positions`` are those of the forward's sources, on the common subject. The
    person's other sources are fitted too, lest they leak into the foci.
    """
    distances, peaks = cdist(target.positions, positions), evidence.peaks[target.window]
    owners = _owners(distances[:, peaks], delta)
    chosen = [
        min(compress(peaks, owners == k), key=away.__getitem__, default=away.argmin())
        for k, away in enumerate(distances)
    ]
    spare = list(compress(peaks, owners < 0))
    gain, directions = _columns(forward, evidence.facts["channels"], chosen + spare)
    coef, goodness = fit_dipoles(
        gain @ evidence.whitener.T, evidence.data[:, target.samples]
    )
    return (directions.mT @ coef)[: len(chosen)], goodness[: len(chosen)]


def follow(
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
    owners, origins, taken = _owners(cdist(centers, places), delta), [], []
    for index, away in enumerate(cdist(centers, positions)):
        # A person's own tracks come surest first.
        if matches := np.flatnonzero(owners == index)[:1].tolist():
            origin = own[matches[0]]
            origins.append(origin._replace(shown=origin.shown | shown[index]))
        else:
            near = largest(-away, constants.N_SAMPLED)
            weights = softmax(-((away[near] / constants.ANATOMICAL_SCATTER) ** 2) / 2)
            origins.append(Origin(near, weights, shown[index]))
        taken += matches
    origins += [each for index, each in enumerate(own) if index not in taken]

    def gain(some: Array) -> tuple[Array, Array]:
        fields, directions = _columns(forward, evidence.facts["channels"], some)
        return transform(fields, evidence.whitener), directions

    noise = evidence.noise
    response = WhiteResponse(noise["whitener"] @ evidence.data, **noise)
    conductor = Conductor(gain, positions, delta, evidence.scale_error, evidence.others)
    courses = fit_courses(response, origins, conductor)[: len(centers)]
    return [(course, index in owners) for index, course in enumerate(courses)]


def _owners(distances: Array, delta: float) -> Array:
    """Give each column its nearest row, or -1 if that is over delta away."""
    return np.where(distances.min(axis=0) <= delta, distances.argmin(axis=0), -1)


def _columns(
    forward: mne.Forward, names: list[str], sources: Sequence[int] | Array
) -> tuple[Array, Array]:
    """Return a few sources' gain, and each column's direction in the head frame."""
    solution = forward["sol"]
    width = solution["data"].shape[1] // forward["nsource"]
    columns = width * np.array(sources)[:, None] + np.arange(width)
    gain = solution["data"].T[columns][..., rows_of(names, solution["row_names"])]
    directions = forward["source_nn"][columns]
    if forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI:
        directions = directions @ forward["mri_head_t"]["trans"][:3, :3].T
    return gain.astype(float), directions


def _make_focus(
    window: int, first_time: float, found: Shared, moments: Array, goodness: Array
) -> GroupFocusEstimate:
    return GroupFocusEstimate(
        window=window,
        log_p=float(found.log_p),
        peak=found.location.peak,
        radius=float(found.location.radius),
        sources=found.location.region,
        weights=found.location.weights,
        moment=moments.mean(axis=0),
        first_time=first_time,
        goodness=goodness.mean(axis=0),
        evidence=found.evidence,
        amplitudes=np.sqrt(np.mean(np.sum(moments**2, axis=1), axis=1)),
        moments=moments,
    )


def _make_tracks(
    plan: Plan,
    joined: list[Joined],
    followed: list[list[tuple[Course, bool]]],
    shown: list[Array],
) -> list[GroupTrackEstimate]:
    pooled = [
        pool_courses(
            [x[0] for x in own], np.array([x[1] for x in own]), mask, plan.min_people
        )
        for own, mask in zip(zip(*followed, strict=True), shown, strict=True)
    ]
    (times, _, windows), rows = plan.timing, np.arange(len(plan.sources.positions))
    means = [each[0] for each in pooled]
    described = describe_tracks(joined, means, windows.samples, float(times[0]), rows)
    return [
        GroupTrackEstimate(**each, courses=courses, orientations=axes)
        for each, (_, courses, axes) in zip(described, pooled, strict=True)
    ]
