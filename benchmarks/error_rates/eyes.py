"""Blinks and glances, alone and beside a patch of frontal cortex.

EEG has the real ones of the three people of ``eegbci``, added to 40 random stretches of
their own recording. MEG has dipoles in the eyes of the people of ``people.py``, in a
conductor of their scalp's shape, which is not the method's model of them. The patch has
100 nA·m and one cycle of 20 Hz, while the eyes' field is at its largest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_ecdmtl import ECDMTLResult, make_ecdmtl

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.noise import make_noise, projector
from ..simulated.people import Person
from ..simulated.recorded import (
    cortex_under,
    eegbci_recording,
    random_stretches,
    template_under,
)
from ..simulated.scenarios import SIMULATION
from ..simulated.sources import NO_PATCHES, Patches, Planter
from .real_heads import Study

_CODE = *SIMULATION, "mne_ecdmtl/datasets", "benchmarks/error_rates/eyes.py"
_N_RUNS, _N_MEG_PEOPLE = 120, 20
_FRONTAL = Patches(100, count=1, places="frontal", course="cycle")
# In seconds around a blink's peak or a target's onset: the epoch, and the window.
_EPOCHS = {"blink": (-0.5, 0.1), "glance": (-0.2, 0.4)}
_WINDOWS = {"blink": (-0.025, 0.025), "glance": (0.325, 0.375)}
# The eyes in MNI space; the direction in which their moment changes, and its range.
_EYES = np.array([(-0.033, 0.058, -0.036), (0.033, 0.058, -0.036)])
_DIRECTIONS, _MOMENTS = {"blink": (0, 0.3, 1), "glance": (1, 0, 0)}, (3e-8, 1e-6)

Run = Callable[[np.random.Generator], Record]


@dataclass(frozen=True)
class EyeMovements:
    """One kind of movement, under one kind of sensors."""

    sensors: str  # "EEG" or "MEG"
    movement: str  # "blink" or "glance"
    patches: Patches

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        heads = "benchmarks/simulated/people.py", "benchmarks/error_rates/real_heads.py"
        return fingerprint(*METHOD, *_CODE, *heads, "benchmarks/simulated/recorded.py")

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        eeg = self.sensors == "EEG"
        session = lru_cache(1)(self._recorded if eeg else self._simulated)
        n_people = 3 if eeg else _N_MEG_PEOPLE
        return lambda index: session(seed, index * n_people // _N_RUNS)(
            generator(seed, self, index)
        )

    def _recorded(self, seed: int, number: int) -> Run:
        # In these runs a target shows on the left or on the right.
        raw = eegbci_recording(number + 1, (3, 4)).filter(1, 40)
        eyes, recording = average_movement(raw, self.movement), raw.get_data()
        head = template_under("eegbci", raw.info)
        cortex = cortex_under("eegbci", raw.info)
        planter, scorer = Planter(self.patches, cortex), Scorer(head.forward)
        operator = make_ecdmtl(raw.info, head.forward, rng=seed)
        tmin, tmax = span = _WINDOWS[self.movement]
        during = np.flatnonzero((eyes.times >= tmin) & (eyes.times <= tmax))

        def run(rng: np.random.Generator) -> Record:
            trials = random_stretches(recording, len(eyes.times), rng)
            side = rng.choice([-1, 1]) if self.movement == "glance" else 1
            trials += side * rng.normal(1, 0.3, (len(trials), 1, 1)) * eyes.data
            signal, truth = planter.draw(len(during), rng)
            trials[..., during] += signal - signal.mean(axis=0)
            baseline = None, eyes.tmin + 0.2
            epochs = mne.EpochsArray(trials, raw.info, None, eyes.tmin)
            epochs.apply_baseline(baseline)
            result = operator.apply(epochs, tmin=tmin, tmax=tmax, window=None)
            return scorer.score(result, truth, span) | _naming(result)

        return run

    def _simulated(self, seed: int, number: int) -> Run:
        person = Person(seed, number)
        head, plant, _ = Study("grad", "MRI", (0.005, 2)).visit(person, self.patches)
        operator = make_ecdmtl(head.info, head.forward, head.noise_cov, rng=seed)
        noise, scorer = make_noise("low-passed", head, 31), Scorer(head.forward)
        field = _eye_gain(person, head.info) @ np.tile(_DIRECTIONS[self.movement], 2)
        phase = np.linspace(-0.4, 0.4, 31)
        course = np.cos(phase) if self.movement == "blink" else 0.7 + phase

        def run(rng: np.random.Generator) -> Record:
            signal, truth = plant(rng)
            moment = np.exp(rng.uniform(*np.log(_MOMENTS)))
            data = signal + moment * np.outer(field, course) + noise(rng) / np.sqrt(60)
            evoked = mne.EvokedArray(projector(head.info) @ data, head.info, nave=60)
            result = operator.apply(evoked, window=None)
            return scorer.score(result, truth, (0, 1)) | _naming(result)

        return run


def _naming(result: ECDMTLResult) -> Record:
    return {"figures": {"eyes named": bool(result.diagnostics["eyes"].any())}}


def average_movement(raw: mne.io.BaseRaw, movement: str) -> mne.Evoked:
    """Return the leading field of the mean movement, which leaves out the brain's."""
    tmin, tmax = _EPOCHS[movement]
    if movement == "blink":
        events = mne.preprocessing.find_eog_events(raw, ch_name="Fpz")
        mean = mne.Epochs(raw, events, None, tmin, tmax, (None, tmin + 0.2)).average()
    else:
        epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=tmin, tmax=tmax)
        mean = mne.combine_evoked(
            [epochs[x].average() for x in ("T1", "T2")], [0.5, -0.5]
        )
    axis = np.linalg.svd(mean.data).U[:, :1]
    mean.data = axis @ axis.T @ mean.data
    return mean


def _eye_gain(person: Person, info: mne.Info) -> np.ndarray:
    """Return the fields of both eyes, (n_channels, 6), along the head's axes."""
    scalp = person.layers[0] | {"id": FIFF.FIFFV_BEM_SURF_ID_BRAIN}
    points = {"rr": person.from_mni(_EYES), "nn": np.eye(3)[:2]}
    src = mne.setup_volume_source_space(pos=points)
    trans = mne.Transform("mri", "head", person.to_head)
    bem = mne.make_bem_solution([scalp])
    return mne.make_forward_solution(info, trans, src, bem)["sol"]["data"]


CELLS = {
    f"{sensors}: {movement}{name}": Cell(
        EyeMovements(sensors, movement, patches), _N_RUNS
    )
    for sensors in ("EEG", "MEG")
    for movement in ("blink", "glance")
    for name, patches in {"": NO_PATCHES, " and a frontal patch": _FRONTAL}.items()
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("eyes", CELLS, __doc__))
