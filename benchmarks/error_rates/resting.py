"""False claims and power in each person's own noise, for each way of cutting it.

It reads the folders ``eegbci`` and ``eeglab-visual`` beside MNE-sample-data. The head
is the template. With no source, every second run tests the whole epoch and the others
one window; with one, its window is tested. A cell's runs share one recording.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import mne
import numpy as np

from mne_ecdmtl import ECDMTLOperator, make_ecdmtl

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.recorded import (
    HEAD_CODE,
    cortex_under,
    eegbci_recording,
    eeglab_recording,
    random_starts,
    template_under,
)
from ..simulated.scenarios import SIMULATION, Options
from ..simulated.sources import NO_PATCHES, Patches, Planter

RECORDINGS = {
    **{
        f"person {person}, eyes {eyes}": (person, run)
        for person in (1, 2, 3)
        for run, eyes in enumerate(("open", "closed"), 1)
    },
    "eeglab-visual": None,
}
_PLANTED, _WINDOW, _END = Patches(200, count=1), (0.1, 0.15), 0.3
_RATES, _ALPHA, _NEAR_PEAK = (2, 15), (7, 13), 0.25  # Hz
_STREAM_TRIALS, _BLOCKED_TRIALS = (40, 200), 80


class Design(NamedTuple):
    """How a recording is cut into epochs, and what is passed."""

    onsets: str  # "random", "stream", "alpha stream" or "blocks"
    baseline: float = 0.2
    averaged: bool = False
    covariance: bool = False  # whether that of the epochs' baselines is given


class OneSecond(Design):
    """The same with the second after the onset as one window."""


DESIGNS = {
    **{
        f"average, {ms} ms": Design("random", ms / 1000, averaged=True)
        for ms in (100, 200, 500)
    },
    "average, covariance": Design("random", averaged=True, covariance=True),
    "trials": Design("random"),
    "stream": Design("stream"),
    "alpha stream": Design("alpha stream"),
    "blocks": Design("blocks"),
    "1 s, average, 200 ms": OneSecond("random", averaged=True),
    "1 s, average, covariance": OneSecond("random", averaged=True, covariance=True),
    "1 s, trials": OneSecond("random"),
}


@dataclass(frozen=True)
class Rest:
    """Epochs of a recording that are locked to nothing in it."""

    recording: str
    design: Design
    patches: Patches
    options: ClassVar[Options] = ()  # of make_ecdmtl

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(
            *METHOD, *SIMULATION, *HEAD_CODE, "benchmarks/error_rates/resting.py"
        )

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that cuts, analyses and scores one set of epochs."""
        design, blocked = self.design, self.design.onsets == "blocks"
        # A high-pass would take away the drift.
        raw = _read(self.recording, filtered=not blocked)
        name = "eegbci" if RECORDINGS[self.recording] else "eeglab"
        forward, sfreq = template_under(name, raw.info).forward, raw.info["sfreq"]
        planter = Planter(self.patches, cortex_under(name, raw.info))
        scorer, peak = Scorer(forward), _alpha_peak(raw)
        long = isinstance(design, OneSecond)
        end = 1 + 1 / sfreq if long else _END
        times = np.arange(-round(design.baseline * sfreq), round(end * sfreq)) / sfreq
        during = np.flatnonzero((times >= _WINDOW[0]) & (times <= _WINDOW[1]))
        span = times[during[[0, -1]]]

        def cut(rng: np.random.Generator, signal: np.ndarray) -> mne.EpochsArray:
            starts, codes = _onsets(design.onsets, raw, len(times), peak, rng)
            data = raw.get_data()
            for start in starts[codes == 1]:
                data[:, start + during] += signal - signal.mean(axis=0)
            trials = data[:, starts[:, None] + np.arange(len(times))].swapaxes(0, 1)
            events = np.c_[starts, 0 * starts, codes]
            baseline = None if blocked and rng.random() < 0.5 else (None, 0)
            return mne.EpochsArray(
                trials, raw.info, events, times[0], baseline=baseline
            )

        @lru_cache(1)
        def operator(batch: int) -> ECDMTLOperator:
            noise_cov = None
            if design.covariance:
                epochs = cut(generator(seed, self, batch), np.zeros((1, len(during))))
                noise_cov = mne.compute_covariance(epochs, tmax=0)
            options = dict(self.options)
            return make_ecdmtl(raw.info, forward, noise_cov, rng=seed, **options)

        def run(index: int) -> Record:
            rng = generator(seed, self.recording, design, index)
            signal, truth = planter.draw(len(during), rng)
            epochs, whole = cut(rng, signal), not self.patches.count and index % 2
            tested = {} if whole else {"tmin": span[0], "tmax": span[1]}
            result = operator(index // 20 * design.covariance).apply(
                epochs.average() if design.averaged else epochs,
                contrast={"1": 1, "2": -1} if blocked else None,
                **({"tmin": 0, "window": None} if long else tested),
            )
            return scorer.score(result, truth, tuple(span))

        return run


def _read(name: str, *, filtered: bool) -> mne.io.BaseRaw:
    if (numbers := RECORDINGS[name]) is None:
        raw = eeglab_recording().copy()
    else:
        # The last second of these runs is padding.
        raw = eegbci_recording(numbers[0], numbers[1:]).crop(0, 60)
    return raw.filter(1, 40) if filtered else raw


def _alpha_peak(raw: mne.io.BaseRaw) -> float:
    spectrum = raw.compute_psd("welch", *_ALPHA, n_fft=round(2 * raw.info["sfreq"]))
    return float(spectrum.freqs[spectrum.get_data().sum(axis=0).argmax()])


def _onsets(
    kind: str, raw: mne.io.BaseRaw, length: int, peak: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each epoch's first sample, and its condition."""
    if kind == "random":
        starts = random_starts(raw.n_times, length, rng)
    elif kind == "blocks":
        starts = random_starts(raw.n_times, length, rng, _BLOCKED_TRIALS)
        blocks = np.arange(len(starts)) * rng.choice([2, 4, 8]) // len(starts)
        return starts, 1 + blocks % 2
    else:
        rates = _RATES if kind == "stream" else (peak - _NEAR_PEAK, peak + _NEAR_PEAK)
        period, room = raw.info["sfreq"] / rng.uniform(*rates), raw.n_times - length
        starts = np.rint(period * np.arange(rng.integers(*_STREAM_TRIALS))).astype(int)
        starts = starts[starts < room]
        starts += rng.integers(room - starts[-1])
    return starts, np.ones(len(starts), int)


CELLS = {
    f"{name}: {recording}: {label}": Cell(Rest(recording, design, patches), n_runs)
    for name, patches, n_runs in (
        ("no source", NO_PATCHES, 100),
        ("planted source", _PLANTED, 40),
    )
    for recording in RECORDINGS
    for label, design in DESIGNS.items()
    if not (patches.count and isinstance(design, OneSecond))
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("resting", CELLS, __doc__))
