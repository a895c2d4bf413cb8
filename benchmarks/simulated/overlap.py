"""Whole epochs with sources that overlap in time, on each kind of head and noise.

A source is a patch of 10 mm radius on the true cortex. It is exactly zero until its
onset, from 30 to 150 ms, and then has one or two smooth lobes for 120 to 240 ms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLOperator, ECDMTLResult, make_ecdmtl

from ..error_rates.real_heads import Study
from ..harness.store import METHOD, fingerprint
from .heads import (
    Cortex,
    Head,
    individual_cortex,
    load_cortex,
    load_head,
    patch_members,
)
from .noise import make_noise, projector
from .people import Person
from .recorded import (
    HEAD_CODE,
    cortex_under,
    eegbci_recording,
    eeglab_recording,
    random_starts,
    template_under,
)
from .scenarios import SIMULATION

_EPOCH, _ONSETS, _DURATIONS = (-0.2, 0.4), (0.03, 0.15), (0.12, 0.24)
_RADIUS, _RUNS_A_PERSON = 0.01, 5
_GAIN_ERRORS = {"eeg": 0.03, "grad": 0.01, "mag": 0.01}
_PEOPLE = {
    "people, MEG, own MRI": Study("grad", "MRI", (0.005, 2)),
    "people, MEG, template": Study("grad", "head shape"),
    "people, EEG, template": Study(64, "names"),
}
_RECORDED = {
    "eegbci, eyes open": lambda: eegbci_recording(2, (1,)).crop(0, 60),
    "eegbci, eyes closed": lambda: eegbci_recording(1, (2,)).crop(0, 60),
    "eeglab-visual": lambda: eeglab_recording().copy(),
}


class Patch(NamedTuple):
    """A planted source, in the head frame of the forward given."""

    center: np.ndarray
    points: np.ndarray
    moment: np.ndarray  # (3, n_times): the sum of its dipoles' moments
    onset: float


@dataclass(frozen=True)
class Setting:
    """A kind of head and noise, and how the method gets the trials."""

    name: str  # "grad" or "eeg59" of the sample subject, or a key of the tables above
    passed: str = "average"  # or "trials", or "contrast" with as many of noise alone
    covariance: bool = True  # whether the method gets one; MNE's methods always do

    def code(self, *own: str) -> str:
        """Return the fingerprint of the code that decides the runs."""
        heads = (
            "benchmarks/simulated/people.py",
            "benchmarks/error_rates/real_heads.py",
            *HEAD_CODE,
        )
        return fingerprint(
            *METHOD, *SIMULATION, *heads, "benchmarks/simulated/overlap.py", *own
        )

    def booth(self, seed: int, run: int) -> "Booth":
        """Return the head and the noise of a run."""
        person = run // _RUNS_A_PERSON if self.name in _PEOPLE else 0
        return _booth(self.name, seed, person, self.covariance)


class Booth:
    """One head, in which sources are planted and analysed."""

    def __init__(
        self,
        head: Head,
        cortex: Cortex,
        seed: int,
        covariance: bool,
        recording: np.ndarray | None = None,
        gain_errors: bool = False,
    ) -> None:
        self.head, self.cortex, info = head, cortex, head.info
        first, last = (round(time * info["sfreq"]) for time in _EPOCH)
        self.times = np.arange(first, last + 1) / info["sfreq"]
        self._recording, self._projector = recording, projector(info)
        self._members = patch_members(_RADIUS)[cortex.rows][:, cortex.rows]
        self._normals = _normals(cortex)
        spreads = [_GAIN_ERRORS[kind] for kind in info.get_channel_types()]
        self._spreads = gain_errors * np.array(spreads)[:, None]
        if recording is None:
            self._noise = make_noise("low-passed", head, len(self.times))
        self.dspm = cache(self._dspm)
        self.operator: ECDMTLOperator = make_ecdmtl(
            info, head.forward, head.noise_cov if covariance else None, rng=seed
        )
        blank = self.record(0, "average", np.random.default_rng(seed))
        self.delta = self.analyse(blank, "average").delta

    def away(self, center: int) -> np.ndarray:
        """Return the distance of each true source from one of them."""
        places = self.cortex.positions
        return np.linalg.norm(places - places[center], axis=1)

    def patch_distances(self, points: np.ndarray) -> np.ndarray:
        """Return how near to any of the points the patch around each source comes."""
        away = cdist(self.cortex.positions, points).min(axis=1)
        members = self._members
        return np.minimum.reduceat(away[members.indices], members.indptr[:-1])

    def plant(
        self, centers: list[int], moments: list[float], rng: np.random.Generator
    ) -> tuple[np.ndarray, list[Patch]]:
        """Return the signal of patches with these peak moments, in nA·m, and them."""
        signal, patches = np.zeros((self.head.info["nchan"], len(self.times))), []
        for center, moment in zip(centers, moments, strict=True):
            onset, members = rng.uniform(*_ONSETS), self._members[[center]].indices
            phase = ((self.times - onset) / rng.uniform(*_DURATIONS)).clip(0, 1)
            course = np.sin(np.pi * phase) * np.sin(rng.integers(1, 3) * np.pi * phase)
            course[phase == 1] = 0
            course *= 1e-9 * moment * rng.choice([-1, 1]) / np.abs(course).max()
            signal += np.outer(self.cortex.fields[members].mean(axis=0), course)
            net = np.outer(self._normals[members].mean(axis=0), course)
            places = self.cortex.positions
            patches.append(Patch(places[center], places[members], net, onset))
        return rng.normal(1, self._spreads) * signal, patches

    def record(
        self, signal: np.ndarray | float, passed: str, rng: np.random.Generator
    ) -> mne.EpochsArray:
        """Return 40 trials with the signal; for a contrast, 40 without among them."""
        codes = 1 + rng.permutation(40 * (1 + (passed == "contrast"))) // 40
        data = np.array(list(self._draw_noise(len(codes), rng)))
        data[codes == 1] += signal
        events = np.c_[len(self.times) * np.arange(len(codes)), 0 * codes, codes]
        return mne.EpochsArray(
            self._projector @ data,
            self.head.info,
            events,
            self.times[0],
            baseline=(None, 0),
        )

    def analyse(
        self, epochs: mne.EpochsArray, passed: str, **options: Any
    ) -> ECDMTLResult:
        """Apply the method to the trials, or to their average."""
        contrast = {"1": 1, "2": -1} if passed == "contrast" else None
        data = epochs.average() if passed == "average" else epochs
        return self.operator.apply(data, contrast=contrast, **options)

    def _dspm(self, loose: float, pick_ori: str) -> mne.SourceEstimate:
        """Return MNE's dSPM of an impulse in each channel."""
        impulses = referenced(
            mne.EvokedArray(np.eye(self.head.info["nchan"]), self.head.info)
        )
        inverse = make_inverse_operator(
            impulses.info, self.head.forward, self.head.noise_cov, loose
        )
        return apply_inverse(impulses, inverse, pick_ori=pick_ori)

    def _draw_noise(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        if self._recording is None:
            return (self._noise(rng) for _ in range(count))
        length = len(self.times)
        starts = random_starts(self._recording.shape[1], length, rng, count)
        return (self._recording[:, start : start + length] for start in starts)


def referenced(data: Any) -> Any:
    """Return a copy with the projector that MNE's methods demand of EEG."""
    return data.copy().set_eeg_reference(projection=True) if "eeg" in data else data


@lru_cache(1)
def _booth(name: str, seed: int, person: int, covariance: bool) -> Booth:
    if name in _PEOPLE:
        head, _, cortex = _PEOPLE[name].visit(Person(seed, person))
        assert cortex is not None
        return Booth(head, cortex, seed, covariance, gain_errors=True)
    if name in _RECORDED:
        raw, key = _RECORDED[name]().filter(1, 40), name[:6]
        forward, cortex = (
            template_under(key, raw.info).forward,
            cortex_under(key, raw.info),
        )
        head = Head(raw.info, forward, mne.compute_raw_covariance(raw))
        return Booth(head, cortex, seed, covariance, raw.get_data())
    head = load_head(name, "own")
    return Booth(head, load_cortex(name).pick(head.info.ch_names), seed, covariance)


def _normals(cortex: Cortex) -> np.ndarray:
    """Carry the true normals along with the map that fits the sources' positions."""
    points, normals = (
        np.vstack([x[key][x["vertno"]] for x in individual_cortex()])[cortex.rows]
        for key in ("rr", "nn")
    )
    affine = np.linalg.lstsq(np.c_[points, np.ones(len(points))], cortex.positions)[0]
    moved = normals @ affine[:3]
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)
