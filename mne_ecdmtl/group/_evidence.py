"""Each person's evidence, through joblib.

It depends on their inputs and the options alone. An operator is shared only by people
who would each have made the very same one.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import joblib
import mne
import numpy as np
from tqdm.auto import tqdm

from .._inference import constants
from .._inference.adaptive.ensemble import Ensemble
from .._inference.adaptive.procedure import infer
from .._inference.adaptive.tracks import blur, join_windows
from .._inference.noise.inputs import Movement
from .._inference.noise.movement import head_responses
from .._inference.parallel import start_workers
from .._prepare.orientation import with_patch_normals
from .._prepare.sensors import Sensors
from .._storage import FORMAT_VERSION
from .._types import Array
from ..inverse._request import Request, first_request, prepare_operator
from ._people import Inputs, Person, naming
from ._plan import Evidence, Method, Plan, Timing, sensors_key


@dataclass(frozen=True, eq=False)
class Setup:
    """What all people share."""

    method: Method
    timing: Timing


@dataclass(frozen=True, eq=False)
class Head:
    """A forward, with the operator of one of the people who have it."""

    setup: Setup
    forward: mne.Forward
    operator: dict[str, Any]
    sensors: str


class Journal(Protocol):
    """Keeps finished people, under a key for the options, the times and their data."""

    def recall(self, name: str, key: str) -> Evidence | None:
        """Return a person's evidence, if it is known."""

    def keep(self, name: str, key: str, evidence: Evidence) -> None:
        """Take note of a person who is finished."""


def weigh_everyone(
    people: Sequence[Person],
    plan: Plan,
    method: Method,
    n_jobs: int | None,
    progress: bool,
    journal: Journal | None,
) -> Iterator[tuple[int, Evidence]]:
    """Yield each person's index and evidence, from the journal or else the workers."""
    finished = _everyone(people, plan, method, n_jobs, journal)
    yield from tqdm(finished, "People", len(people), disable=not progress)


def _everyone(
    people: Sequence[Person],
    plan: Plan,
    method: Method,
    n_jobs: int | None,
    journal: Journal | None,
) -> Iterator[tuple[int, Evidence]]:
    timing, wanted = plan.timing, []
    shared = joblib.hash((FORMAT_VERSION, method, timing.times, timing.windows.limits))
    # The samples as they were read, from whichever further files a data file names.
    keys = [shared + each.response + each.trials for each in plan.people]
    for index, person in enumerate(people):
        if journal is not None and (
            evidence := journal.recall(person.name, keys[index])
        ):
            yield index, evidence
        else:
            wanted.append(index)
    for index, evidence in weigh_people(people, wanted, plan, method, n_jobs):
        if journal is not None:
            journal.keep(people[index].name, keys[index], evidence)
        yield index, evidence


def weigh_people(
    people: Sequence[Person],
    wanted: Sequence[int],
    plan: Plan,
    method: Method,
    n_jobs: int | None,
) -> Iterator[tuple[int, Evidence]]:
    """Yield the index and the evidence of each wanted person, once it is known."""
    counts = Counter(each.head for each in plan.people)
    batches: dict[str | None, list[int]] = {}
    for index in wanted:
        own = plan.people[index].head
        batches.setdefault(own if counts[own] > 1 else None, []).append(index)
    setup = Setup(method, plan.timing)
    if alone := batches.pop(None, None):
        with start_workers(setup, n_jobs, "People", len(alone), False) as workers:
            weighed = workers.map(
                weigh_alone, ((people[index],) for index in alone), "processes"
            )
            yield from zip(alone, weighed, strict=True)
    for key, batch in batches.items():
        head = make_head(setup, people[_most_typical(plan, key)])
        # The forward travels with the head, and not again with each person.
        tasks = ((people[index].name, people[index].inputs) for index in batch)
        with start_workers(head, n_jobs, "People", len(batch), False) as workers:
            yield from zip(
                batch, workers.map(weigh_on, tasks, "processes"), strict=True
            )


def _most_typical(plan: Plan, head: str | None) -> int:
    """Return the first person whose operator serves most people with this head."""
    sensors = {i: x.sensors for i, x in enumerate(plan.people) if x.head == head}
    counts = Counter(sensors.values())
    return max(sensors, key=lambda index: counts[sensors[index]])


def make_head(setup: Setup, person: Person) -> Head:
    """Cluster a forward's sources, as this person's sensors see them."""
    with _working_on(person.name):
        forward = with_patch_normals(person.forward())
        request, noise_cov = _read(person.inputs, forward, setup.method)
        return _cluster(setup, forward, request.sensors, noise_cov)


def weigh_alone(setup: Setup, person: Person) -> Evidence:
    """Find the evidence of a person whose forward nobody else has."""
    with _working_on(person.name):
        forward = person.forward()
        request, noise_cov = _read(person.inputs, forward, setup.method)
        head = _cluster(setup, forward, request.sensors, noise_cov)
        return weigh(head, request)


def weigh_on(head: Head, name: str, inputs: Callable[[], Inputs]) -> Evidence:
    """Find a person's evidence on a forward that others have too."""
    with _working_on(name):
        request, noise_cov = _read(inputs, head.forward, head.setup.method)
        if sensors_key(request.sensors) != head.sensors:
            head = _cluster(head.setup, head.forward, request.sensors, noise_cov)
        return weigh(head, request)


@contextmanager
def _working_on(name: str) -> Iterator[None]:
    # The people are the tasks, so nothing within one goes back to the workers.
    with naming(name), joblib.parallel_config("sequential"):
        yield


def _read(
    inputs: Callable[[], Inputs], forward: mne.Forward, method: Method
) -> tuple[Request, mne.Covariance | None]:
    recording, noise_cov = inputs()
    return first_request(recording, forward, noise_cov, *method.request), noise_cov


def _cluster(
    setup: Setup,
    forward: mne.Forward,
    sensors: Sensors,
    noise_cov: mne.Covariance | None,
) -> Head:
    method = setup.method
    options = method.rank, method.loose, method.adjacency, method.ensemble, method.rng
    operator = prepare_operator(sensors, forward, noise_cov, *options, (1, False))
    return Head(setup, forward, operator, sensors_key(sensors))


def weigh(head: Head, request: Request) -> Evidence:
    """Find the evidence in a response that is whitened as the head's gain is."""
    ensemble: Ensemble = head.operator["ensemble"]
    timing = head.setup.timing
    evoked, sensors, design = request.recording.evoked, request.sensors, ensemble.design
    basis, windows = ensemble.space.basis, timing.samples_in(evoked.times)
    response = request.with_noise(basis)._replace(windows=windows)
    tolerance = request.tolerance(ensemble.resolution, head.operator["sources"])
    outcome = infer(ensemble, response, tolerance, 1, False)

    rows = np.flatnonzero(design.has_gain)
    intensity = np.zeros((len(windows), len(design.has_gain)), np.float32)
    intensity[:, rows] = [each.intensity for each in outcome.windows]
    problems = request.problems + outcome.problems(list(timing.windows.limits))
    facts = {
        "rank": design.n_rows,
        "channels": list(sensors.names),
        "dropped_channels": list(sensors.dropped),
        "noise": outcome.noise,
        "explained_variance": np.array([x.explained_variance for x in outcome.fits]),
        "misfit": np.array([x.misfit for x in outcome.fits]),
        "eyes": outcome.eyes,
        "band": evoked.info["sfreq"] * outcome.band,
        "warnings": problems,
        "cluster_sizes": np.bincount(ensemble.labels[0]),
        "settings": head.operator["settings"],
    }
    geometry, times = ensemble.space.geometry, timing.times
    origins = []
    for each in join_windows(outcome.sightings, len(windows), geometry, tolerance):
        near, weights = blur(each.location.posterior, geometry, tolerance.head_error)
        shown = each.shown(timing.windows.samples, len(times))
        origins.append((rows[near], weights, shown))
    white, slower = outcome.whitening.whole(), timing.sfreq / evoked.info["sfreq"]
    noise = {
        "whitener": white.whitener.astype(np.float32),
        "stretch": max(round(slower * white.stretch), 1),
        "baseline": np.interp(times, evoked.times, response.baseline.samples) == 1,
        "tail_inflation": constants.TAIL_INFLATION,
        "dof": white.dof,
    }
    drifts, (channels, trials, movement) = (
        None,
        (response.channels, response.trials, response.movement),
    )
    if (
        isinstance(movement, Movement)
        and trials
        and channels
        and not channels.is_eeg.all()
    ):
        seen = basis @ head_responses(movement, channels, trials.model.weights)
        drifts = _at_times(seen, evoked.times, times).astype(np.float32)
    return Evidence(
        intensity,
        np.where(outcome.maps.windows < 0, outcome.maps.windows_alone, 0),
        [[int(rows[x.location.peak]) for x in w.found] for w in outcome.windows],
        (basis @ sensors.whitener).astype(np.float32),
        _at_times(outcome.data, evoked.times, times),
        *tolerance,
        facts,
        origins,
        noise,
        request.scale_error(tolerance),
        outcome.off_the_map(ensemble.space),
        None if sensors.eyes is None else (basis @ sensors.eyes).astype(np.float32),
        drifts,
    )


def _at_times(data: Array, given: Array, wanted: Array) -> Array:
    return np.asarray(np.apply_along_axis(partial(np.interp, wanted, given), -1, data))
