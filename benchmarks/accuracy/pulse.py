"""A true source: a current pulse between two contacts inside a patient's head.

The field is the recorded one, at 234 electrodes, and the forward is the patient's own.
The recording has too little baseline, so the field gets a time course of 50 ms and
simulated noise: 90 % from all over the brain, and 10 % from the sensors. A level is the
root mean square of the field at its peak, over that of the noise. It reads the folder
``localize-mi`` beside MNE-sample-data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from mne_ecdmtl import make_ecdmtl

from ..harness.data import data_folder
from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL, Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.heads import Head
from ..simulated.noise import make_noise, projector
from ..simulated.scenarios import SIMULATION
from ..simulated.sources import Truth

_CONTACTS = np.array([[0.0348, -0.0034, 0.0397]])
_PEAK, _N_TIMES, _SENSOR_SHARE = 15, 31, 0.1
_NEAR, _SLACK = 0.02, 0.01


@dataclass(frozen=True)
class Pulse:
    """The pulse at some level, in one kind of noise."""

    level: float
    noise: str = "low-passed"  # as in make_noise

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, "benchmarks/accuracy/pulse.py")

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        field, head = _patient()
        operator = make_ecdmtl(head.info, head.forward, head.noise_cov, rng=seed)
        noise, scorer = make_noise(self.noise, head, _N_TIMES), Scorer(head.forward)
        signal = np.outer(field, np.hanning(_N_TIMES))

        def run(index: int) -> Record:
            data = signal + noise(generator(seed, self, index)) / self.level
            evoked = mne.EvokedArray(projector(head.info) @ data, head.info)
            result = operator.apply(evoked, window=None)
            foci = result.foci(LEVEL)
            away = [float(np.linalg.norm(x.position - _CONTACTS)) for x in foci]
            misses = [far - x.radius for far, x in zip(away, foci, strict=True)]
            figures = {
                "focus near": min(away, default=1) <= _NEAR,
                "radius misses": bool(max(misses, default=0) > _SLACK),
            }
            if away:
                figures["distance"] = away[0]
            truth = Truth(_CONTACTS, _CONTACTS)
            return scorer.score(result, truth, (0, 1)) | {"figures": figures}

        return run


def _patient() -> tuple[np.ndarray, Head]:
    """Return the pulse's field, and a head whose noise has the same power."""
    folder = data_folder("localize-mi")
    recorded = mne.read_evokeds(folder / "pulse-ave.fif", 0)
    forward = mne.read_forward_solution(folder / "pulse-fwd.fif")
    info = mne.create_info(recorded.ch_names, 600.0, "eeg")
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    blank.set_montage(recorded.get_montage()).set_eeg_reference(projection=True)
    gain = projector(blank.info) @ forward["sol"]["data"]
    brain, field = gain @ gain.T, recorded.data[:, _PEAK]
    matrix = (1 - _SENSOR_SHARE) * brain / brain.diagonal().mean()
    matrix += _SENSOR_SHARE * np.eye(len(field))
    matrix *= np.mean(field**2)
    noise_cov = mne.Covariance(matrix, info.ch_names, [], [], 100_000)
    return field, Head(blank.info, forward, noise_cov)


def _cell(pulse: Pulse) -> Cell:
    return Cell(pulse, 100, {"focus near": 0.95}, {"radius misses": LEVEL})


CELLS = {
    "3 times white noise": _cell(Pulse(3, "white")),
    **{f"{x} times low-passed noise": _cell(Pulse(x)) for x in (3, 10, 30, 100)},
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("pulse", CELLS, __doc__))
