"""The defaults of the published procedure, on what the paper did not simulate.

That is filtered noise at many rates, real EEG, heads that are not quite known,
and fewer or more sensors. All but the cells of filtered noise take 25 clusterings in
place of 100. It needs the folders that ``resting.py`` and ``real_heads.py`` read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mne_ecdmtl import make_ecdmtl

from ..error_rates.real_heads import Study
from ..error_rates.resting import DESIGNS, RECORDINGS, Rest
from ..error_rates.strong import in_real_eeg
from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import Record, fingerprint, generator
from ..simulated.people import Person
from ..simulated.recorded import eegbci_recording
from ..simulated.scenarios import Options, Scenario, Setup
from ..simulated.sources import NO_PATCHES, Patches

_NODEWISE: Options = (("scores", "nodewise"),)
_QUICK: Options = (*_NODEWISE, ("n_bootstraps", 25))
_N_PEOPLE, _N_RUNS = 4, 60
_SENSORS = {
    "32 electrodes": "eeg32",
    "59 electrodes": "eeg59",
    "102 magnetometers": "mag",
    "203 gradiometers": "grad",
    "all 364": "all",
}


class NodewiseRest(Rest):
    """The same epochs, tested with nodewise scores."""

    options = _QUICK


@dataclass(frozen=True)
class RealEEG:
    """One patch in a real head that is not quite known, in 200 trials of real EEG."""

    study: Study
    moment: float

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        own = "published/nodewise", "simulated/recorded", "error_rates/strong"
        return self.study.code() + fingerprint(*(f"benchmarks/{x}.py" for x in own))

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        session = lru_cache(1)(lambda number: self._session(Person(seed, number)))
        return lambda index: session(index * _N_PEOPLE // _N_RUNS)(
            generator(seed, self.study.sensors, index)
        )

    def _session(self, person: Person) -> Callable[[np.random.Generator], Record]:
        head, plant, _ = self.study.visit(person, Patches(self.moment, 1))
        raw = eegbci_recording(1 + person.number % 3, (3, 4))
        info, _, (tmin, tmax), record = in_real_eeg(head, raw)
        operator = make_ecdmtl(info, head.forward, rng=person.seed, **dict(_QUICK))
        scorer = Scorer(head.forward)

        def run(rng: np.random.Generator) -> Record:
            signal, truth = plant(rng)
            result = operator.apply(record(signal, rng), tmin=tmin, tmax=tmax)
            return scorer.score(result, truth, (tmin, tmax))

        return run


def _filtered(sensors: str, sfreq: int, noise: str = "low-passed") -> Cell:
    setup, n_times = Setup(sensors, options=_NODEWISE), round(0.05 * sfreq) + 1
    return Cell(Scenario(setup, NO_PATCHES, noise, n_times=n_times, sfreq=sfreq))


def _with_penalty(sensors: str, penalty: float | str) -> Cell:
    setup = Setup(sensors, options=(*_QUICK, ("score_penalty", penalty)))
    scenario = Scenario(setup, Patches(100), with_sloreta=True)
    return Cell(scenario, _N_RUNS, judged=False)


CELLS = {
    **{
        f"{name}, 40 Hz low-pass at {sfreq} Hz": _filtered(_SENSORS[name], sfreq)
        for name in ("203 gradiometers", "32 electrodes")
        for sfreq in (150, 300, 600, 1200)
    },
    "203 gradiometers, 8 to 30 Hz at 600 Hz": _filtered("grad", 600, "band-passed"),
    **{
        f"{recording}: {design}": Cell(
            NodewiseRest(recording, DESIGNS[design], NO_PATCHES), 40
        )
        for design in ("average, covariance", "trials")
        for recording in RECORDINGS
    },
    **{
        f"{head}: {size} electrodes, {moment} nA·m": Cell(
            RealEEG(Study(size, *known), moment), _N_RUNS
        )
        for head, known in {
            "template": ["names"],
            "own MRI": ["MRI", (0.005, 2)],
        }.items()
        for size in (32, 64)
        for moment in (50, 200, 500)
    },
    **{
        f"penalty: {name}: {penalty}": _with_penalty(sensors, penalty)
        for name, sensors in _SENSORS.items()
        for penalty in (0.005, 0.03, "auto", 0.4)
    },
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("nodewise", CELLS, __doc__))
