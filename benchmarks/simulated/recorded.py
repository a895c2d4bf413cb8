"""Experiments on real EEG that holds no response, or only a planted one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl
from mne_ecdmtl.datasets import TemplateHead, make_template_head

from ..harness.data import data_folder
from ..harness.scoring import Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from .heads import Cortex, cortex_in_template, on_disk
from .scenarios import SIMULATION
from .sources import NO_TRUTH, Patches, Planter

HEAD_CODE = "mne_ecdmtl/datasets", "benchmarks/simulated/recorded.py"
_EPOCH, _N_TRIALS = (-0.2, 0.3), 40
_PLANTED_SPAN = 0.1, 0.15
_CONTRASTS = ("Faces", "Cars"), ("ScrambledFaces", "ScrambledCars")
_N170_ONSET = 0.045


@dataclass(frozen=True)
class RandomEpochs:
    """Sets of 40 epochs at random times in EEGLAB's tutorial recording.

    With no source the whole epoch is tested, and with one only its window. The sets
    come from the same four minutes, so they share some of their noise.
    """

    noise: str  # "trials", or "full", "no" or "ad hoc covariance" with their average
    patches: Patches

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, *HEAD_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, analyses and scores one set."""
        raw = eeglab_recording()
        recording, times = raw.get_data(), _tiled(raw).times
        head = template_under("eeglab", raw.info)
        planter = Planter(self.patches, cortex_under("eeglab", raw.info))
        scorer = Scorer(head.forward)
        during = np.flatnonzero(
            (times >= _PLANTED_SPAN[0]) & (times <= _PLANTED_SPAN[1])
        )
        tmin, tmax = times[during[[0, -1]]]
        span = {"tmin": tmin, "tmax": tmax} if self.patches.count else {}
        operator = make_ecdmtl(raw.info, head.forward, self._covariance(raw), rng=seed)

        def run(index: int) -> Record:
            rng = generator(seed, "eeglab", index)
            trials = random_stretches(recording, len(times), rng)
            signal, truth = planter.draw(len(during), rng)
            trials[..., during] += signal - signal.mean(axis=0)
            data = _as_epochs(trials, raw.info)
            data = data if self.noise == "trials" else data.average()
            return scorer.score(operator.apply(data, **span), truth, (tmin, tmax))

        return run

    def _covariance(self, raw: mne.io.BaseRaw) -> mne.Covariance | None:
        if self.noise == "full covariance":
            return mne.compute_covariance(_tiled(raw))
        if self.noise == "ad hoc covariance":
            return mne.make_ad_hoc_cov(raw.info)
        return None


@dataclass(frozen=True)
class EarlyContrasts:
    """Each of 20 people's faces less cars, intact and scrambled, before they differ."""

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, *HEAD_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that analyses and scores one contrast."""
        contrasts = n170_contrasts()
        forward = template_under("n170", contrasts[0].info).forward
        scorer = Scorer(forward)

        def run(index: int) -> Record:
            _, result = apply_ecdmtl(
                contrasts[index],
                forward,
                tmax=_N170_ONSET,
                rng=seed,
                return_result=True,
            )
            return scorer.score(result, NO_TRUTH, (0, 0))

        return run


@cache
def eeglab_recording() -> mne.io.BaseRaw:
    """Read the 30 electrodes, unfiltered and with their blinks, on their average."""
    file = data_folder("eeglab-visual") / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(file, eog=["EOG1", "EOG2"], preload=True).pick("eeg")
    return raw.set_eeg_reference(projection=True).apply_proj()


def eegbci_recording(person: int, runs: tuple[int, ...]) -> mne.io.BaseRaw:
    """Read some runs of one person's 64 electrodes, unfiltered and on their average."""
    files = (data_folder("eegbci") / f"S{person:03}R{run:02}.edf" for run in runs)
    raw = mne.concatenate_raws([mne.io.read_raw_edf(x, preload=True) for x in files])
    mne.datasets.eegbci.standardize(raw)
    return raw.set_eeg_reference(projection=True).apply_proj()


def n170_contrasts() -> list[mne.Evoked]:
    """Return each person's intact contrast, then their scrambled one."""
    contrasts = []
    for file in sorted(data_folder("n170").glob("sub-*-ave.fif")):
        for pair in _CONTRASTS:
            evokeds = mne.read_evokeds(file, list(pair), baseline=(None, 0))
            contrasts.append(mne.combine_evoked(evokeds, [1, -1]))
    return contrasts


def template_under(name: str, info: mne.Info) -> TemplateHead:
    """Return the template head under a recording's sensors."""
    return on_disk((name, fingerprint(*HEAD_CODE)), lambda: make_template_head(info))


def cortex_under(name: str, info: mne.Info) -> Cortex:
    """Return a real cortex in that template head, to plant sources on."""
    return on_disk(
        (f"{name} cortex", fingerprint(*HEAD_CODE)),
        lambda: cortex_in_template(template_under(name, info), fitted=True),
    ).pick(info.ch_names)


def _as_epochs(trials: np.ndarray, info: mne.Info) -> mne.EpochsArray:
    return mne.EpochsArray(trials, info, tmin=_EPOCH[0], baseline=(None, 0))


def _tiled(raw: mne.io.BaseRaw) -> mne.EpochsArray:
    """Cut the recording into epochs, end to end."""
    first, last = (round(time * raw.info["sfreq"]) for time in _EPOCH)
    length = last - first + 1
    count = raw.n_times // length
    trials = raw.get_data(stop=count * length).reshape(-1, count, length)
    return _as_epochs(trials.swapaxes(0, 1), raw.info)


def random_stretches(
    recording: np.ndarray, length: int, rng: np.random.Generator, count: int = _N_TRIALS
) -> np.ndarray:
    """Cut stretches out of a recording, at random."""
    starts = random_starts(recording.shape[1], length, rng, count)
    return np.array([recording[:, start : start + length] for start in starts])


def random_starts(
    n_times: int, length: int, rng: np.random.Generator, count: int = _N_TRIALS
) -> np.ndarray:
    """Draw stretches uniformly, among all ways in which they do not overlap."""
    starts = np.sort(rng.integers(n_times - count * length + 1, size=count))
    return starts + length * np.arange(count)
