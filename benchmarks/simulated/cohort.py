"""Twenty heads from whom populations are drawn, and their sources.

A person's whitener does not depend on their sources, so each head is analysed once, on
noise. Later responses go through that whitener, and then through the population's test.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from mne_ecdmtl import ECDMTLResult
from mne_ecdmtl._inference.linear_model import Contrast
from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._pipeline.driver import analyse
from mne_ecdmtl._pipeline.question import Question
from mne_ecdmtl._pipeline.study.checks import check_study
from mne_ecdmtl._pipeline.study.evidence import with_evidence
from mne_ecdmtl._pipeline.study.people import Evidence, as_people
from mne_ecdmtl._pipeline.study.pooling import pool_population
from mne_ecdmtl._pipeline.study.projection import project_people
from mne_ecdmtl._prepare.channels import picks_of
from mne_ecdmtl._prepare.sources import Sources

from ..error_rates.real_heads import Study, Visit
from ..harness.store import generator
from .heads import as_cortex, individual_cortex, patch_members
from .noise import make_noise, projector
from .people import Person, cortex_in_mni
from .sources import Truth

_places = cache(cortex_in_mni)
N_HEADS, SFREQ, N_BASELINE, N_ACTIVE = 20, 600, 60, 31
SPAN = 0, (N_ACTIVE - 1) / SFREQ
_STUDIES = {
    "EEG": Study(64, "names"),
    "32 electrodes": Study(32, "names"),
    "MEG": Study("grad", "MRI", (0.005, 2)),
}
_GAIN_ERRORS = {"eeg": 0.03, "grad": 0.01}
_RADIUS, _SCATTER, _TILT = 0.01, 0.01, np.radians(25)
_PHASE = (np.arange(N_ACTIVE) + 0.5) / N_ACTIVE
_WIDTH, _JITTER = 0.2, 0.1  # in windows
_ONE_JOB = 1, False
# From each person's response, or their two conditions, to the result.
PopulationTest = Callable[[list[np.ndarray]], ECDMTLResult]


class Area(NamedTuple):
    """A functional area, which lies a little elsewhere in each person."""

    center: int  # on the true cortex
    chances: np.ndarray  # that a person's patch is around each source
    latency: float  # in windows

    @classmethod
    def around(cls, center: int, tilt: float, rng: np.random.Generator) -> "Area":
        """Prefer near patches whose current is within a ``tilt`` of the centre's."""
        places, currents = _places(), _net_currents()
        axes = currents / np.linalg.norm(currents, axis=1, keepdims=True)
        away = np.linalg.norm(places - places[center], axis=1) / _SCATTER
        chances = np.exp((axes @ axes[center] - 1) / tilt**2 - away**2 / 2)
        return cls(center, chances / chances.sum(), rng.uniform(0.35, 0.65))

    def course(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a person's bump, whose peak is 1."""
        return np.exp(
            -(((_PHASE - rng.normal(self.latency, _JITTER)) / _WIDTH) ** 2) / 2
        )

    def mean_moment(self, sample: int) -> np.ndarray:
        """Return the population's at a sample, in MNI space, for a unit amplitude."""
        width = np.hypot(_WIDTH, _JITTER)
        bump = np.exp(-(((_PHASE[sample] - self.latency) / width) ** 2) / 2)
        return _WIDTH / width * bump * self.chances @ _net_currents()


def draw_areas(
    rng: np.random.Generator, apart: tuple[float, float], free: bool = False
) -> tuple[Area, Area]:
    """Draw two areas so far apart. If ``free``, people's currents point any way."""
    places, tilt = _places(), np.inf if free else _TILT
    first = rng.integers(len(places))
    away = np.linalg.norm(places - places[first], axis=1)
    second = rng.choice(np.flatnonzero((away >= apart[0]) & (away <= apart[1])))
    return Area.around(first, tilt, rng), Area.around(second, tilt, rng)


class _Member:
    """One head under one array of sensors."""

    def __init__(self, visit: Visit, common: np.ndarray, own_mri: bool) -> None:
        self.head, cortex = visit.head, visit.cortex
        info, forward = self.head.info, self.head.forward
        self._noise = make_noise("low-passed", self.head, N_BASELINE + N_ACTIVE)
        self._projector, self._error = (
            projector(info),
            _GAIN_ERRORS[info.get_channel_types()[0]],
        )
        # A source that is too near this skull has no field.
        fields = np.zeros((len(_places()), info["nchan"]), np.float32)
        fields[cortex.rows] = cortex.fields
        self._fields = fields
        if own_mri:
            self.morphed = _places()[as_cortex(forward).rows]
        else:
            self.morphed = Sources.from_forward(forward, None).positions
        self._nearest = KDTree(self.morphed).query(common)[1]

    def field(self, area: Area, rng: np.random.Generator) -> np.ndarray:
        """Draw a patch, and return its response to a moment of 1 nA·m."""
        patch = patch_members(_RADIUS)[[rng.choice(len(area.chances), p=area.chances)]]
        field = self._fields[patch.indices].mean(axis=0, dtype=float)
        return 1e-9 * np.outer(field, np.r_[np.zeros(N_BASELINE), area.course(rng)])

    def record(
        self, signal: ArrayLike, n_trials: ArrayLike, rng: np.random.Generator
    ) -> np.ndarray:
        """Add the errors of the sensors' gains, and noise, to one average or to two."""
        gains = rng.normal(1, self._error, (len(self._projector), 1))
        noise = [self._noise(rng) / np.sqrt(each) for each in np.ravel(n_trials)]
        noise = np.reshape(noise, (*np.shape(n_trials), *noise[0].shape))
        return self._projector @ (gains * signal + noise)

    def dspm(self, data: np.ndarray, n_trials: float) -> np.ndarray:
        """Return dSPM's root mean square over some samples, on the common sources."""
        values = self._kernel @ data.astype(np.float32)
        power = np.sum(values.reshape(len(self._nearest), -1) ** 2, axis=1)
        return np.sqrt(n_trials * power / data.shape[1])

    @cached_property
    def _kernel(self) -> np.ndarray:
        info, forward, noise_cov = (
            self.head.info,
            self.head.forward,
            self.head.noise_cov,
        )
        inverse = mne.minimum_norm.make_inverse_operator(info, forward, noise_cov)
        impulses = mne.EvokedArray(np.eye(info["nchan"]), info)
        kernel = mne.minimum_norm.apply_inverse(
            impulses, inverse, pick_ori="vector"
        ).data
        return kernel[self._nearest].reshape(-1, info["nchan"]).astype(np.float32)


class Cohort:
    """The heads under each of some arrays, with the template as the common subject."""

    def __init__(self, arrays: tuple[str, ...], seed: int) -> None:
        self.template = _STUDIES["EEG"].visit(Person(seed, 0)).head.forward
        self.sources = Sources.from_forward(self.template, None)
        self.members = [
            _Member(
                _STUDIES[x].visit(Person(seed, k)), self.sources.positions, x == "MEG"
            )
            for x in arrays
            for k in range(N_HEADS)
        ]
        heads, rng = [each.head for each in self.members], generator(seed, "cohort")
        blanks = [
            mne.EvokedArray(x.record(0, 60, rng), x.head.info, -N_BASELINE / SFREQ)
            for x in self.members
        ]
        inputs = [x.forward for x in heads], [x.noise_cov for x in heads]
        asked = Question(*SPAN, window=None, of_population=True), Settings(rng=seed)
        people = as_people(blanks, *inputs, None)
        study, self._question, self._settings = check_study(people, *asked, None, None)
        # The true warps stand in for FreeSurfer's morph maps.
        morphed = {
            x.head: y.morphed for x, y in zip(study.checked, self.members, strict=True)
        }
        study = replace(study, sources=self.sources, positions=morphed)
        self._study = with_evidence(study, self._question, self._settings, _ONE_JOB)

    def prepare(self, roster: np.ndarray, contrast: Contrast) -> PopulationTest:
        """Find the common channels of some members, who may each come several times."""
        everyone, question = self._study, self._question
        study = replace(
            everyone,
            people=[
                everyone.people[k]._replace(name=f"{i}") for i, k in enumerate(roster)
            ],
            checked=[everyone.checked[k] for k in roster],
            evidence=[everyone.evidence[k] for k in roster],
        )
        projectors, inverse = project_people(study, [contrast.model], self._settings)

        def test(data: list[np.ndarray]) -> ECDMTLResult:
            recorded = replace(study, evidence=list(map(self._evidence, roster, data)))
            observations = pool_population(recorded, question, [contrast], projectors)
            return analyse(observations, inverse, question, _ONE_JOB)

        return test

    def _evidence(self, member: int, data: np.ndarray) -> Evidence:
        """Return a member's evidence, with another response or two conditions.

        Their trial counts are not told, as those of shared averages often are not.
        """
        own, names = (
            self._study.evidence[member],
            self.members[member].head.info.ch_names,
        )
        picks = picks_of(own.diagnostics["channels"], names)
        conditions = own.whitener @ data.reshape(-1, *data.shape[-2:])[:, picks]
        count = len(conditions)
        return own._replace(
            data=np.tensordot([[1, -1][:count]], conditions, 1),
            shared=conditions.mean(axis=0),
            conditions=conditions,
            condition_names=["a", "b"][:count],
            are_differences=[count == 2],
        )

    def truth(self, area: Area) -> Truth:
        """Return the patch at an area's centre, in the template's head frame."""
        rows = [area.center], patch_members(_RADIUS)[[area.center]].indices
        to_head = self.template["mri_head_t"]
        return Truth(*(apply_trans(to_head, _places()[each]) for each in rows))


@lru_cache(1)
def cohort(arrays: tuple[str, ...], seed: int) -> Cohort:
    """Return the cohort that was last asked for, or analyse another."""
    return Cohort(arrays, seed)


@cache
def _net_currents() -> np.ndarray:
    """Return the mean normal of the patch around each true source."""
    normals = np.vstack([space["nn"][space["vertno"]] for space in individual_cortex()])
    members = patch_members(_RADIUS).astype(float)
    return members @ normals / members.sum(axis=1)[:, None]
