"""Error rates and power of a design over trials, in real EEG noise.

A run has 120 epochs at random times in EEGLAB's tutorial recording, on the template. A
steady source of 400 nA·m is in all of them, and varies by 30 % from trial to trial.
Another, at least 40 mm away, follows a covariate by 150 nA·m for a standard deviation.
Both are active from 100 to 150 ms. With an effect that window is tested, and else the
whole epoch. It reads the folder ``eeglab-visual`` beside MNE-sample-data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from mne_ecdmtl import make_ecdmtl

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import Scorer
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.recorded import (
    HEAD_CODE,
    cortex_under,
    eeglab_recording,
    random_stretches,
    template_under,
)
from ..simulated.scenarios import SIMULATION
from ..simulated.sources import NO_TRUTH, Patches, Planter

_N_TRIALS, _N_BEFORE, _N_TIMES, _DURING = 120, 26, 65, slice(39, 46)
_STEADY, _SLOPE, _SPREAD, _APART = 400, 150, 0.3, 0.04


def _design(kind: str, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw the column under test, ``x``, of unit variance, and any other."""
    x, other = rng.normal(size=(2, _N_TRIALS))
    match kind:
        case "skewed":
            x = np.exp(x)
        case "trial number":
            x = np.arange(_N_TRIALS)
        case "wandering":
            x = np.cumsum(x)
    design = {"x": (x - x.mean()) / x.std()}
    if kind == "confounded":
        design["other"] = 0.6 * design["x"] + 0.8 * other
    return design


@dataclass(frozen=True)
class Covariate:
    """A kind of covariate. If it is confounded, the steady source follows the other."""

    kind: str
    effect: bool

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(
            *METHOD, *SIMULATION, *HEAD_CODE, "benchmarks/error_rates/regression.py"
        )

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, analyses and scores one set of trials."""
        raw = eeglab_recording()
        recording, tmin = raw.get_data(), -_N_BEFORE / raw.info["sfreq"]
        forward = template_under("eeglab", raw.info).forward
        planter = Planter(Patches(1, count=1), cortex_under("eeglab", raw.info))
        operator, scorer = make_ecdmtl(raw.info, forward, rng=seed), Scorer(forward)
        times = (tmin + np.arange(_N_TIMES) / raw.info["sfreq"])[_DURING]
        span = {"tmin": times[0], "tmax": times[-1]} if self.effect else {}

        def run(index: int) -> Record:
            rng = generator(seed, self.kind, index)
            trials = random_stretches(recording, _N_TIMES, rng, _N_TRIALS)
            design = _design(self.kind, rng)
            following, truth = planter.draw(len(times), rng)
            steady, place = following, truth
            while np.linalg.norm(place.centers - truth.centers) < _APART:
                steady, place = planter.draw(len(times), rng)
            sizes = rng.normal(1 + design.get("other", 0) / 2, _SPREAD, _N_TRIALS)
            signal = np.multiply.outer(_STEADY * sizes, steady)
            signal += np.multiply.outer(self.effect * _SLOPE * design["x"], following)
            trials[..., _DURING] += signal - signal.mean(axis=1, keepdims=True)
            epochs = mne.EpochsArray(trials, raw.info, tmin=tmin, baseline=(None, 0))
            result = operator.apply(epochs, design=design, contrast={"x": 1}, **span)
            return scorer.score(
                result, truth if self.effect else NO_TRUTH, tuple(times[[0, -1]])
            )

        return run


CELLS = {
    f"{'effect' if effect else 'no effect'}: {kind}": Cell(Covariate(kind, effect), 100)
    for effect in (False, True)
    for kind in ("normal", "skewed", "confounded", "trial number", "wandering")
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("regression", CELLS, __doc__))
