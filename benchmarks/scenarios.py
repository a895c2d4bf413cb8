"""Simulated responses, each with the distance of every source from the truth."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from mne_ecdmtl.metrics import source_distances
from mne_ecdmtl.simulation import simulate_evoked

from .heads import load_head, maxwell_filter, with_few_samples, wrong_forward

_BANDS = {"low-passed": (None, 40.0), "band-passed": (8.0, 30.0)}


@dataclass(frozen=True)
class Scenario:
    """The paper's simulation (10 mm patches of 10 nA·m dipoles), or a variant."""

    sensors: str = "grad"
    space: str = "surface"
    nave: float = 55
    n_patches: int = 3
    radius: float = 0.01
    n_times: int = 6  # of AR(1) noise; filtered noise has 30 a window
    distinct_courses: bool = False
    first_patch_factor: float = 1
    noise: str = "ar1"  # or a key of _BANDS
    # Windows of the epoch before and after the active one; the first are the baseline.
    epoch: tuple[int, int] = (0, 0)
    covariance: str = "true"  # or "diagonal", or "N samples"
    slow_eeg_noise: float = 0  # added, as a multiple of the EEG noise in noise_cov
    forward_errors: str = ""


class Run(NamedTuple):
    """One simulated response."""

    evoked: mne.Evoked
    distances: np.ndarray  # of each source from the nearest active one
    center_distances: np.ndarray  # (n_patches, n_sources)


class Simulator:
    """Draws responses for a scenario; ``head`` is what the method is told."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._filter = scenario, None
        self.head = self._true = load_head(scenario.sensors, scenario.space)
        if scenario.sensors == "maxwell":
            self.head, self._filter = maxwell_filter(self.head)
        if scenario.covariance == "diagonal":
            self.head = replace(
                self.head, noise_cov=self.head.noise_cov.copy().as_diag()
            )
        elif scenario.covariance != "true":
            self.head = with_few_samples(
                self.head, int(scenario.covariance.split()[0]), rng
            )
        if scenario.forward_errors:
            forward = wrong_forward(self._true, scenario.forward_errors, rng)
            self._true = replace(self._true, forward=forward)

    def draw(self, rng: np.random.Generator) -> Run:
        """Simulate one response; its active window starts at time 0."""
        scenario, true = self._scenario, self._true
        n_times = scenario.n_times if scenario.noise == "ar1" else 30
        courses = self._courses(n_times, rng)
        courses = np.pad(courses, ((0, 0), n_times * np.array(scenario.epoch)))
        inputs = true.forward, true.info, true.noise_cov
        simulation = simulate_evoked(
            *inputs,
            n_patches=scenario.n_patches,
            radius=scenario.radius,
            time_courses=courses,
            tmin=-scenario.epoch[0] * n_times / true.info["sfreq"],
            nave=scenario.nave,
            noise="ar1" if scenario.noise == "ar1" else "filtered",
            band=_BANDS.get(scenario.noise, (None, 40.0)),
            rng=rng,
        )
        evoked = simulation.evoked
        if scenario.slow_eeg_noise:
            slow = simulate_evoked(
                *inputs, n_patches=0, n_times=len(evoked.times), rho=0.9, rng=rng
            ).evoked
            eeg = mne.pick_types(evoked.info, eeg=True)
            evoked.data[eeg] += (
                scenario.slow_eeg_noise * slow.data[eeg] / scenario.nave**0.5
            )
        if self._filter is not None:
            evoked = mne.EvokedArray(
                self._filter @ evoked.data,
                self.head.info,
                evoked.tmin,
                nave=evoked.nave,
            )
        if scenario.epoch[0]:
            evoked.apply_baseline((None, -0.5 / evoked.info["sfreq"]))
        src = true.forward["src"]
        distances = source_distances(src, simulation.active).min(axis=0, initial=np.inf)
        return Run(evoked, distances, source_distances(src, simulation.centers))

    def _courses(self, n_times: int, rng: np.random.Generator) -> np.ndarray:
        scenario = self._scenario
        courses = np.ones((scenario.n_patches, n_times))
        if scenario.distinct_courses:
            courses = rng.normal(size=courses.shape)
            courses /= np.sqrt(np.mean(courses**2, axis=1, keepdims=True))
        elif scenario.noise != "ar1":
            # A response that the filter would have passed.
            courses *= np.sqrt(2) * np.sin(
                2 * np.pi * (np.arange(n_times) + 0.5) / n_times
            )
        courses[:1] *= scenario.first_patch_factor
        return courses
