"""Each person's own step, through joblib.

It depends on their inputs and the options alone. An inverse is shared only by people
who would each have made the very same one.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import joblib
import mne
import numpy as np
from tqdm.auto import tqdm

from ..._inference import constants
from ..._inference.adaptive.ensemble import Ensemble
from ..._inference.adaptive.procedure import infer
from ..._inference.adaptive.tracks import join_windows
from ..._inference.parallel import start_workers
from ..._inference.settings import Settings
from ..._inference.sites import Sites
from ..._prepare.orientation import with_patch_normals
from ..._prepare.windows import Windows
from ..._storage import FORMAT_VERSION, reading, write_state
from ..._types import Jobs
from ..inverse import Inverse, make_inverse
from ..observations import Observations, observe_through
from ..question import Question
from .conditions import split_conditions
from .people import Evidence, Inputs, Person, Study, naming

# The people average out the clusterings' accidents, as more clusterings would.
N_CLUSTERINGS = 2
_ONE_JOB = 1, False


class Setup(NamedTuple):
    """What some people share: the options, and perhaps a forward with an inverse."""

    question: Question
    settings: Settings
    windows: Windows
    forward: mne.Forward | None = None
    inverse: Inverse | None = None


@dataclass
class Cache:
    """Keeps each finished person in a file, and tells the user how far the run is."""

    folder: Path
    digests: dict[str, str]  # of each person's files, by their name
    say: Callable[[str], None]
    _n_done: int = 0

    def recall(self, name: str, key: str) -> Evidence | None:
        """Return a person's evidence, if it is known for these options and data."""
        if not (path := self._path(name, key)).is_file():
            return None
        try:
            with reading(path) as (_, _, state):
                evidence = Evidence(**state)
        except ValueError:
            self.say(f"{path} is damaged. Computing {name} again.")
            return None
        self._count(f"{name}, from an earlier run")
        return evidence

    def keep(self, name: str, key: str, evidence: Evidence) -> None:
        """Save a person who is finished."""
        write_state(self._path(name, key), "person", evidence._asdict(), overwrite=True)
        self._count(name)

    def _path(self, name: str, key: str) -> Path:
        return self.folder / f"person-{joblib.hash((self.digests[name], key))}.h5"

    def _count(self, text: str) -> None:
        self._n_done += 1
        self.say(f"[{self._n_done}/{len(self.digests)}] {text}")


def with_evidence(
    study: Study,
    question: Question,
    settings: Settings,
    jobs: Jobs,
    cache: Cache | None = None,
) -> Study:
    """Analyse each person, and keep no more of them than the pooling needs."""
    if settings.n_bootstraps == "auto":
        settings = replace(settings, n_bootstraps=N_CLUSTERINGS)
    own = replace(question, labels=None, min_people=None)
    finished = _everyone(study, Setup(own, settings, study.windows), jobs[0], cache)
    sites = Sites.from_sources(study.sources.positions) if study.min_people else None
    known, chances, count = {}, {}, len(study.people)
    for index, evidence in tqdm(finished, "People", count, disable=not jobs[1]):
        if sites:
            positions = study.positions[study.checked[index].head]
            chances[index] = sites.gather(positions, evidence.inclusion)
        known[index] = evidence._replace(inclusion=np.empty(0))
    return replace(
        study,
        evidence=[known[index] for index in range(count)],
        sites=sites,
        chances=[chances[index] for index in sorted(chances)],
    )


def _everyone(
    study: Study, setup: Setup, n_jobs: int | None, cache: Cache | None
) -> Iterator[tuple[int, Evidence]]:
    """Yield each person's index and evidence, from the cache or else the workers."""
    shared, wanted = joblib.hash((FORMAT_VERSION, setup)), []
    # The samples as they were read, from whichever further files a data file names.
    keys = [shared + each.response + each.trials for each in study.checked]
    for index, person in enumerate(study.people):
        if cache is not None and (evidence := cache.recall(person.name, keys[index])):
            yield index, evidence
        else:
            wanted.append(index)
    for index, evidence in _analyse_people(study, wanted, setup, n_jobs):
        if cache is not None:
            cache.keep(study.people[index].name, keys[index], evidence)
        yield index, evidence


def _analyse_people(
    study: Study, wanted: Sequence[int], setup: Setup, n_jobs: int | None
) -> Iterator[tuple[int, Evidence]]:
    """Take those with a forward of their own first, and then each shared forward."""
    counts = Counter(each.head for each in study.checked)
    batches: dict[str | None, list[int]] = {None: []}
    for index in wanted:
        own = study.checked[index].head
        batches.setdefault(own if counts[own] > 1 else None, []).append(index)
    for head, batch in batches.items():
        shared = setup if head is None else _share(setup, _most_typical(study, head))
        # A shared forward travels with the setup, and not again with each person.
        people = (study.people[index] for index in batch)
        tasks = ((x.name, x.inputs, None if head else x.forward) for x in people)
        if batch:
            with start_workers(
                shared, (n_jobs, False), "People", len(batch)
            ) as workers:
                analysed = workers.map(_analyse_person, tasks, "processes")
                yield from zip(batch, analysed, strict=True)


def _most_typical(study: Study, head: str) -> Person:
    """Return the first person whose inverse serves most people with this head."""
    sensors = {i: x.sensors for i, x in enumerate(study.checked) if x.head == head}
    counts = Counter(sensors.values())
    return study.people[max(sensors, key=lambda index: counts[sensors[index]])]


def _share(setup: Setup, person: Person) -> Setup:
    """Cluster a forward's sources, as this person's sensors see them."""
    with naming(person.name), joblib.parallel_config("sequential"):
        forward = with_patch_normals(person.forward())
        if setup.question.of_population:
            return setup._replace(forward=forward)
        _, inverse = _prepare(setup, person.inputs(), forward)
    return setup._replace(forward=forward, inverse=inverse)


def _analyse_person(
    setup: Setup,
    name: str,
    inputs: Callable[[], Inputs],
    forward: Callable[[], mne.Forward] | None,
) -> Evidence:
    # The people are the tasks, so nothing within one goes back to the workers.
    with naming(name), joblib.parallel_config("sequential"):
        head, asked = forward() if forward else setup.forward, setup[:2]
        if not setup.question.of_population:
            own = _prepare(setup, inputs(), head)
            return find_evidence(*own, setup.question, setup.windows)
        recording, noise_cov = inputs()
        observed = observe_through(recording, head, noise_cov, *asked)
        return split_conditions(*observed, head, setup.question, setup.windows)


def _prepare(
    setup: Setup, inputs: Inputs, forward: mne.Forward
) -> tuple[Observations, Inverse]:
    (recording, noise_cov), (question, settings, *_, shared) = inputs, setup
    observed, sensors = observe_through(
        recording, forward, noise_cov, question, settings
    )
    if shared and shared.sensors and shared.sensors.digest() == sensors.digest():
        return observed, replace(shared, sensors=sensors)
    return observed, make_inverse(sensors, forward, noise_cov, settings, _ONE_JOB)


def find_evidence(
    observations: Observations, inverse: Inverse, question: Question, common: Windows
) -> Evidence:
    """Search one person in the study's windows, and keep what a group needs."""
    ensemble, sensors, own = inverse.ensemble, inverse.sensors, observations.windows
    assert isinstance(ensemble, Ensemble) and sensors
    space, has_gain = ensemble.space, ensemble.gain.has_gain
    basis, windows = space.basis, common.samples_in(own.times)
    response = observations.response(basis)._replace(windows=windows)
    tolerance = question.tolerance(observations.tolerance, inverse.resolution)
    outcome = infer(ensemble, response, tolerance, _ONE_JOB)

    maps, indices = outcome.maps, np.flatnonzero(has_gain)
    inclusion = np.zeros((len(windows), len(has_gain)), np.float32)
    inclusion[:, indices] = [each.inclusion for each in outcome.windows]
    found = outcome.diagnostics(common.limits, own.sfreq, observations.nave)
    found["warnings"] = observations.diagnostics["warnings"] + found["warnings"]
    del found["residuals"]
    origins = []
    for track in join_windows(maps.detections, len(windows), space.geometry, tolerance):
        shown = track.shown(common.samples, len(common.times))
        near, weights, _ = track.origin(space.geometry, tolerance.head_error, shown)
        origins.append((indices[near], weights, shown))

    white = outcome.noise.whole()
    noise = {
        "whitener": white.whitener.astype(np.float32),
        "stretch": max(round(common.sfreq / own.sfreq * white.stretch), 1),
        "tail_inflation": constants.TAIL_INFLATION,
        "dof": white.dof,
    }
    return Evidence(
        (basis @ sensors.whitener).astype(np.float32),
        common.resample(outcome.noise.data[None], own),
        *tolerance,
        observations.diagnostics | inverse.diagnostics | found,
        observations.scale_error,
        common.resample(response.baseline.samples, own) == 1,
        inclusion,
        np.where(maps.windows < 0, maps.windows_alone, 0),
        origins,
        noise,
        outcome.off_the_map(space),
    )
