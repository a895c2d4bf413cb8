"""Real heads, real noise and strong sources, all at once.

A run has one, two or three sources on a real cortex. In turn they are dipoles or
patches of 10 mm radius, with one time course or with one each. The runs of a cell go
round ten of the people of ``people.py``. EEG has 200 trials of ``eegbci``, from other
people for the reported seed than for any other. MEG has the sample subject's recorded
noise, at the level of 60 trials. It needs the folders that ``resting.py`` and
``real_heads.py`` read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLResult, make_ecdmtl

from ..harness.runner import REPORTED_SEED, Cell, run_benchmark
from ..harness.scoring import LEVEL, Scorer
from ..harness.store import Record, fingerprint, generator
from ..simulated.heads import Head
from ..simulated.noise import make_noise, projector
from ..simulated.people import Person
from ..simulated.recorded import eegbci_recording, random_stretches
from ..simulated.sources import Patches, Planter, Truth
from .real_heads import GAIN_ERRORS, N_TIMES, N_TRIALS, Study

_N_PEOPLE, _N_RUNS, _N_EEG_TRIALS = 10, 120, 200
_EPOCH, _WINDOW = (-0.1, 0.2), (0.1, 0.15)
_REPORTED_NOISE = range(6, 15)
# A source is listed if a track of its own lies this near. A patch reaches this far.
_LISTED, _PATCH = 0.025, 0.01


class Recorder(NamedTuple):
    """What turns the signal of one window into a recording."""

    info: mne.Info
    noise_cov: mne.Covariance | None
    span: tuple[float, float]
    record: Callable[[np.ndarray, np.random.Generator], mne.Evoked | mne.BaseEpochs]


def in_real_eeg(head: Head, raw: mne.io.BaseRaw) -> Recorder:
    """Add the signal to trials that are cut from a recording at random."""
    names = [name for name in head.info.ch_names if name in raw.ch_names]
    rows = mne.pick_channels(head.info.ch_names, names, ordered=True)
    recording, sfreq = raw.filter(1, 40).get_data(names), raw.info["sfreq"]
    times = np.arange(*np.rint(np.multiply(_EPOCH, sfreq))) / sfreq
    during = np.flatnonzero((times >= _WINDOW[0]) & (times <= _WINDOW[1]))
    info = mne.create_info(names, sfreq, "eeg")

    def as_epochs(trials: np.ndarray) -> mne.EpochsArray:
        epochs = mne.EpochsArray(trials, info, tmin=times[0], baseline=(None, 0))
        return epochs.set_eeg_reference(projection=True).apply_proj()

    def record(signal: np.ndarray, rng: np.random.Generator) -> mne.EpochsArray:
        trials = random_stretches(recording, len(times), rng, _N_EEG_TRIALS)
        gains = rng.normal(1, GAIN_ERRORS["eeg"], (len(names), 1))
        at = np.linspace(0, signal.shape[1] - 1, len(during)).astype(int)
        trials[..., during] += gains * signal[np.ix_(rows, at)]
        return as_epochs(trials)

    given = as_epochs(recording[None, :, : len(times)]).info
    return Recorder(given, None, tuple(times[during[[0, -1]]]), record)


def _in_real_meg(head: Head) -> Recorder:
    noise, info = make_noise("recorded", head, N_TIMES), head.info

    def record(signal: np.ndarray, rng: np.random.Generator) -> mne.EvokedArray:
        gains = rng.normal(1, GAIN_ERRORS["grad"], (len(signal), 1))
        data = gains * signal + noise(rng) / np.sqrt(N_TRIALS)
        return mne.EvokedArray(projector(info) @ data, info, nave=N_TRIALS)

    return Recorder(info, head.noise_cov, (0, (N_TIMES - 1) / info["sfreq"]), record)


def recorder_of(head: Head, person: Person) -> Recorder:
    """Return the real noise of a person's sensors."""
    if "eeg" not in head.info.get_channel_types():
        return _in_real_meg(head)
    if person.seed == REPORTED_SEED:
        donor = _REPORTED_NOISE[person.number % len(_REPORTED_NOISE)]
        return in_real_eeg(head, eegbci_recording(donor, (3,)))
    return in_real_eeg(head, eegbci_recording(1 + person.number % 3, (3, 4)))


@dataclass(frozen=True)
class Strong:
    """Sources of one moment, of which the first can be stronger."""

    study: Study
    moment: float
    first_factor: float = 1

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        own = fingerprint(
            "benchmarks/error_rates/strong.py", "benchmarks/simulated/recorded.py"
        )
        return self.study.code() + own

    def kinds(self) -> list[Patches]:
        """Return the sources of the runs, in turn."""
        return [
            Patches(self.moment, count, radius, "anywhere", course, self.first_factor)
            for radius, course, count in product(
                (_PATCH, 0), ("bumps", "one bump"), (1, 2, 3)
            )
        ]

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        session = lru_cache(1)(lambda number: self._session(Person(seed, number)))
        return lambda index: session(index * _N_PEOPLE // _N_RUNS)(index)

    def _session(self, person: Person) -> Callable[[int], Record]:
        head, _, cortex = self.study.visit(person)
        planters = [Planter(each, cortex) for each in self.kinds()]
        info, noise_cov, (tmin, tmax), record = recorder_of(head, person)
        operator = make_ecdmtl(info, head.forward, noise_cov, rng=person.seed)
        scorer = Scorer(head.forward)

        def run(index: int) -> Record:
            rng = generator(person.seed, self, index)
            signal, truth = planters[index % len(planters)].draw(N_TIMES, rng)
            result = operator.apply(record(signal, rng), tmin=tmin, tmax=tmax)
            listing = score_listing(result, truth, head.forward["mri_head_t"])
            return scorer.score(result, truth, (tmin, tmax)) | listing

        return run


def score_listing(result: ECDMTLResult, truth: Truth, to_head: mne.Transform) -> Record:
    """Pair tracks with sources, one to one. A track with none in reach is extra."""
    tracks = result.tracks(LEVEL)
    places = apply_trans(to_head, np.reshape([x.position for x in tracks], (-1, 3)))
    away = cdist(places, truth.centers)
    reach = np.array([max(result.delta, x.radius) + _PATCH for x in tracks])

    def n_pairs(near: np.ndarray) -> int:
        return int(near[linear_sum_assignment(near, maximize=True)].sum())

    n_listed = n_pairs(away <= _LISTED)
    return {
        "extra source": n_pairs(away <= reach[:, None]) < len(tracks),
        "listed": [k < n_listed for k in range(len(truth.centers))],
    }


_OFF = 0.005, 2
STUDIES = {
    "template, 32 electrodes": Study(32, "names"),
    "template, 64 electrodes": Study(64, "names"),
    "template, MEG": Study("grad", "head shape"),
    "own MRI, 64 electrodes": Study(64, "MRI", _OFF),
    "own MRI, MEG": Study("grad", "MRI", _OFF),
}
STRENGTHS = {
    "50 nA·m": (50,),
    "200 nA·m": (200,),
    "500 nA·m": (500,),
    "500 beside 50 nA·m": (50, 10),
}
CELLS = {
    f"{name}: {strength}": Cell(Strong(study, *moments), _N_RUNS)
    for name, study in STUDIES.items()
    for strength, moments in STRENGTHS.items()
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("strong", CELLS, __doc__))
