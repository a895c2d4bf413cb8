"""Simulated people, each analysed once, from whom many groups are drawn."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import mne
import numpy as np

from mne_ecdmtl._inference.adaptive.clusters import Geometry
from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._inference.sites import Chances, Sites
from mne_ecdmtl._pipeline.inverse import make_inverse
from mne_ecdmtl._pipeline.observations import observe, observe_through
from mne_ecdmtl._pipeline.question import Question
from mne_ecdmtl._pipeline.study.evidence import N_CLUSTERINGS, find_evidence
from mne_ecdmtl._prepare.recording import Recording

from ..harness.store import generator
from .heads import load_cortex, load_head, patch_members
from .noise import make_noise, projector

_N_TIMES, _N_TRIALS, _PATCH_RADIUS = 31, 60, 0.01
# Everyone truly lies in the forward's skull, as with their own MRI.
HEAD_ERROR = 0.0035
_QUESTION = Question(window=None, head_error=HEAD_ERROR)
# Each person's moment is the usual one times a log-normal factor with this spread.
_SPREAD = 0.3


@dataclass(frozen=True)
class Population:
    """People on the template forward, with one patch each on a real person's cortex."""

    sensors: str
    moment: float  # the usual one, in nA·m
    scatter: float  # along each axis, around the group's centre


class Simulated(NamedTuple):
    """One person: the method's evidence, dSPM's map, and the truth."""

    chances: Chances
    window_log_p: np.ndarray
    dspm: np.ndarray  # the window's root mean square, less that of noise alone
    center: np.ndarray  # (1, 3), or (0, 3) without a source


class Laboratory:
    """Simulates and analyses people under one array of sensors."""

    def __init__(self, sensors: str, seed: int) -> None:
        self._key, self.head = (seed, sensors), load_head(sensors, "template")
        info, forward = self.head.info, self.head.forward
        self._cortex = load_cortex(sensors).pick(info.ch_names)
        rows = self._cortex.rows
        self._members = patch_members(_PATCH_RADIUS)[rows][:, rows]
        self._noise = make_noise("low-passed", self.head, _N_TIMES)
        self._projector = projector(info)

        blank = self._evoked(self._noise(generator(seed)))
        settings, noise_cov = (
            Settings(n_bootstraps=N_CLUSTERINGS, rng=seed),
            self.head.noise_cov,
        )
        _, used = observe_through(
            Recording(blank), forward, noise_cov, _QUESTION, settings
        )
        self._inverse = make_inverse(used, forward, noise_cov, settings, (1, False))
        sources = self._inverse.sources
        self.geometry = Geometry(sources.positions, sources.graph)
        self.sites = Sites.from_sources(sources.positions)
        self._to_mri = mne.transforms.invert_transform(forward["mri_head_t"])

        inverse = mne.minimum_norm.make_inverse_operator(
            info, forward, self.head.noise_cov
        )
        impulses = self._evoked(np.eye(info["nchan"]))
        self._kernel = mne.minimum_norm.apply_inverse(
            impulses, inverse, pick_ori="vector"
        ).data.astype(np.float32)
        self.quiet = cache(self._quiet)
        self.responding = cache(self._responding)

    def center(self, run: int) -> np.ndarray:
        """Return the point, in the MRI frame, around which a run's sources lie."""
        return self._in_mri([self._center(run)])[0]

    def response(
        self, population: Population, run: int, index: int
    ) -> tuple[mne.Evoked, int]:
        """Simulate a person with a source, and return its centre on the true cortex."""
        rng, places = (
            generator(*self._key, population, run, index),
            self._cortex.positions,
        )
        own = self._center(run)
        if population.scatter:
            away = np.linalg.norm(places - places[own], axis=1) / population.scatter
            weights = np.exp(-(away**2) / 2)
            own = rng.choice(len(places), p=weights / weights.sum(dtype=float))
        field = self._cortex.fields[self._members[[own]].indices].mean(axis=0)
        moment = population.moment * rng.lognormal(0, _SPREAD) * rng.choice([-1, 1])
        phase = (np.arange(_N_TIMES) + 0.5) / _N_TIMES
        course = np.exp(-0.5 * ((phase - rng.uniform(0.25, 0.75)) / 0.2) ** 2)
        data = 1e-9 * moment * np.outer(field, course) + self._averaged_noise(rng)
        return self._evoked(data), own

    def _responding(self, population: Population, run: int, index: int) -> Simulated:
        evoked, own = self.response(population, run, index)
        rng = generator(*self._key, "baseline", run, index)
        return self._analyse(evoked, [own], rng)

    def _quiet(self, index: int) -> Simulated:
        rng = generator(*self._key, "quiet", index)
        return self._analyse(self._evoked(self._averaged_noise(rng)), [], rng)

    def _analyse(
        self, evoked: mne.Evoked, centers: list[int], rng: np.random.Generator
    ) -> Simulated:
        # Everyone has the same sensors, whose checks would take most of the time.
        observed = observe(Recording(evoked), self._inverse, _QUESTION)
        evidence = find_evidence(observed, self._inverse, _QUESTION, observed.windows)
        chances = self.sites.gather(self.geometry.positions, evidence.inclusion)
        dspm = self._dspm(evoked.data) - self._dspm(self._averaged_noise(rng))
        return Simulated(chances, evidence.window_log_p, dspm, self._in_mri(centers))

    def _dspm(self, data: np.ndarray) -> np.ndarray:
        values = self._kernel.reshape(-1, len(data)) @ data.astype(np.float32)
        return np.sqrt(np.mean(values.reshape(len(self._kernel), -1) ** 2, axis=1))

    def _center(self, run: int) -> int:
        return int(generator(*self._key, run).integers(len(self._cortex.rows)))

    def _in_mri(self, centers: list[int]) -> np.ndarray:
        return mne.transforms.apply_trans(self._to_mri, self._cortex.positions[centers])

    def _averaged_noise(self, rng: np.random.Generator) -> np.ndarray:
        return self._noise(rng) / np.sqrt(_N_TRIALS)

    def _evoked(self, data: np.ndarray) -> mne.Evoked:
        return mne.EvokedArray(self._projector @ data, self.head.info, nave=_N_TRIALS)


@lru_cache(1)
def laboratory(sensors: str, seed: int) -> Laboratory:
    """Return the laboratory that keeps the people analysed so far."""
    return Laboratory(sensors, seed)
