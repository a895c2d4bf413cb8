"""Simulated responses, and the method applied to them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import mne
import numpy as np

from mne_ecdmtl import ECDMTLOperator, make_ecdmtl

from ..harness.scoring import Scorer, sloreta_kernel
from ..harness.store import METHOD, Record, fingerprint, generator
from .heads import SAMPLE_PICKS, Head, load_cortex, load_head, maxwell_filter
from .noise import make_noise, matrix_root, projector
from .sources import Patches, Planter, Truth

Options = tuple[tuple[str, Any], ...]

_OWN_CODE = "heads", "noise", "scenarios", "sources"
SIMULATION = (
    *(f"benchmarks/simulated/{name}.py" for name in _OWN_CODE),
    "benchmarks/harness/data.py",
    "benchmarks/harness/scoring.py",
    "mne_ecdmtl/metrics.py",
    "mne_ecdmtl/result/_findings.py",
)
_FEW_SAMPLES = 600


@dataclass(frozen=True)
class Setup:
    """What the method is given, less the data."""

    sensors: str = "grad"  # a key of SAMPLE_PICKS, or an array of the template head
    forward: str = "own"  # as in load_head
    # Or "few samples", "too small", "diagonal", "ad hoc", "none".
    covariance: str = "true"
    maxwell: bool = False
    options: Options = ()  # of make_ecdmtl


@dataclass(frozen=True)
class Scenario:
    """One kind of response, by default of one window in low-passed noise."""

    setup: Setup
    patches: Patches
    noise: str = "low-passed"  # as in make_noise
    nave: float = 60
    n_times: int = 31  # of the response, which starts at time 0
    n_before: int = 0  # samples of baseline, whose mean is subtracted
    n_after: int = 0  # if there are any, the whole epoch is tested
    errors: str = ""  # as in load_cortex
    gain_error: float = 0  # the standard deviation of each sensor's, anew in each run
    options: Options = ()  # of the operator's apply
    with_sloreta: bool = False
    as_trials: bool = False  # whether the method gets them, in place of their average
    sfreq: float | None = None  # if it is not the head's own

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        own_head = self.setup.sensors in SAMPLE_PICKS
        template = () if own_head else ("mne_ecdmtl/datasets",)
        return fingerprint(*METHOD, *SIMULATION, *template)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        simulator, operator = Simulator(self, seed), make_operator(self.setup, seed)
        head = simulator.head
        scorer = Scorer(head.forward)
        kernel = sloreta_kernel(head) if self.with_sloreta else None
        span = {} if self.n_after else {"tmin": 0, "window": None}

        def run(index: int) -> Record:
            evoked, _, _, truth = simulator.draw(index)
            result = operator.apply(evoked, **span, **dict(self.options))
            end = (self.n_times - 1) / evoked.info["sfreq"]
            record = scorer.score(result, truth, (0, end))
            if kernel is not None:
                maps = {
                    "precision": result.neg_log10.data[:, 0],
                    "sLORETA precision": np.linalg.norm(kernel @ evoked.data, axis=1),
                }
                record |= scorer.precisions(maps, truth)
            return record

        return run


class Run(NamedTuple):
    """What the method is given in one run, and what it should find."""

    evoked: mne.Evoked | mne.EpochsArray
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    truth: Truth


class Simulator:
    """Draws the runs of a scenario."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, setup = scenario, scenario.setup
        # Cells that differ only in what the method is told get the same data.
        self._key = seed, setup.sensors, scenario.patches, scenario.noise, scenario.nave
        self.head = load_head(setup.sensors, setup.forward)
        if scenario.sfreq:
            self.head = _at_rate(self.head, scenario.sfreq)
        n_times = scenario.n_before + scenario.n_times + scenario.n_after
        self._noise = make_noise(scenario.noise, self.head, n_times)
        self._processing = projector(self.head.info)
        if setup.maxwell:
            self.head, self._processing = maxwell_filter(self.head)
        self._noise_cov = _given_covariance(setup, self.head, seed)
        info = self.head.info
        self._planters = [
            Planter(
                scenario.patches,
                load_cortex(setup.sensors, scenario.errors, axis).pick(info.ch_names),
            )
            for axis in range(3 if scenario.errors else 1)
        ]
        self._evoked = mne.EvokedArray(
            np.zeros((info["nchan"], n_times)),
            info,
            tmin=-scenario.n_before / info["sfreq"],
            nave=scenario.nave,
        )
        if scenario.n_before:
            self._evoked.apply_baseline((None, -1 / info["sfreq"]))

    def draw(self, index: int) -> Run:
        """Simulate the run with this number."""
        rng = generator(*self._key, index)
        scenario, start = self._scenario, self._scenario.n_before
        planter = self._planters[rng.integers(len(self._planters))]
        signal, truth = planter.draw(scenario.n_times, rng)
        if scenario.as_trials:
            data = np.array([self._noise(rng) for _ in range(int(scenario.nave))])
        else:
            data = self._noise(rng) / np.sqrt(scenario.nave)
        gains = rng.normal(1, scenario.gain_error, (len(signal), 1))
        data[..., start : start + scenario.n_times] += gains * signal
        if start:
            data -= data[..., :start].mean(axis=-1, keepdims=True)
        # A deep copy of the info would take longer than an empty window does.
        evoked, data = copy(self._evoked), self._processing @ data
        if scenario.as_trials:
            evoked = mne.EpochsArray(data, evoked.info, tmin=evoked.tmin)
        else:
            evoked.data = data
        return Run(evoked, self.head.forward, self._noise_cov, truth)


@lru_cache(4)
def make_operator(setup: Setup, seed: int) -> ECDMTLOperator:
    """Return the operator of a setup, which the cells that have it share."""
    head = load_head(setup.sensors, setup.forward)
    if setup.maxwell:
        head = maxwell_filter(head)[0]
    noise_cov = _given_covariance(setup, head, seed)
    options = dict(setup.options)
    return make_ecdmtl(head.info, head.forward, noise_cov, rng=seed, **options)


def _at_rate(head: Head, sfreq: float) -> Head:
    silence = mne.EvokedArray(np.zeros((head.info["nchan"], 100)), head.info)
    return replace(head, info=silence.resample(sfreq).info)


def _given_covariance(setup: Setup, head: Head, seed: int) -> mne.Covariance | None:
    def from_few_samples() -> mne.Covariance:
        rng = generator(seed, setup)
        white = rng.standard_normal((head.info["nchan"], _FEW_SAMPLES))
        noise = matrix_root(head.covariance()) @ white
        scatter = noise @ noise.T / _FEW_SAMPLES
        return head.with_covariance(scatter, _FEW_SAMPLES).noise_cov

    true = head.noise_cov
    return {
        "true": lambda: true,
        "few samples": from_few_samples,
        "too small": lambda: (
            head.with_covariance(head.covariance() / 10, true["nfree"]).noise_cov
        ),
        "diagonal": lambda: true.copy().as_diag(),
        "ad hoc": lambda: mne.make_ad_hoc_cov(head.info),
        "none": lambda: None,
    }[setup.covariance]()
