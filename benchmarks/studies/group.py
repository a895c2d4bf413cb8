"""Error rates and power of the group test, beside a cluster test on dSPM.

A person who responds has one patch of 10 mm radius on a real person's cortex, with a
random sign, 60 trials of low-passed noise and one window of 50 ms; the method is given
the template's forward and the true covariance. Unless a cell says "same place", the
patches scatter around the group's centre by a Gaussian of 10 mm along each axis.
``min_people`` and ``delta`` are the defaults, and "too few" is ``min_people - 1``. A
detection errs if fewer than ``min_people`` patches have their centre within ``delta``.

Each person is analysed once. A run has its own centre and responders, which its cells
share; those who do not respond are drawn from 300. So cells are not independent.

The baseline is MNE's one-sample cluster permutation test, with 100 permutations and its
default threshold, on the window's dSPM less that of noise alone. Its null is "no effect
anywhere", so it does not err by detecting too few people, or far from the source.
"Reach" is the distance from the group's centre to the farthest detection.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_ecdmtl._inference.adaptive.detections import Detection
from mne_ecdmtl._inference.adaptive.location import Tolerance
from mne_ecdmtl._inference.group import group_tolerance, infer_group
from mne_ecdmtl._pipeline.question import least_people
from mne_ecdmtl._pipeline.study.pooling import LEAST_AUTO_DELTA

from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL
from ..harness.store import METHOD, Record, fingerprint, generator
from ..simulated.group_people import (
    HEAD_ERROR,
    Laboratory,
    Population,
    Simulated,
    laboratory,
)
from ..simulated.scenarios import SIMULATION

_N_RUNS, _N_QUIET, _N_PERMUTATIONS = 50, 300, 100
_NEAR = 0.02
_OWN_CODE = "benchmarks/studies/group.py", "benchmarks/simulated/group_people.py"


@dataclass(frozen=True)
class Study:
    """A group in which "none", "too few", "half" or "all" share a source.

    With "each their own", everyone has a source, around a centre of their own.
    """

    population: Population
    n_people: int
    sharing: str

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return fingerprint(*METHOD, *SIMULATION, *_OWN_CODE)

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that draws, pools and scores one group."""
        lab, least = laboratory(self.population.sensors, seed), self._least()

        def run(index: int) -> Record:
            people = self._draw(lab, index, generator(seed, self, index))
            maps = infer_group(
                lab.sites,
                lab.geometry,
                [each.chances for each in people],
                np.array([each.window_log_p for each in people]),
                least,
                group_tolerance(Tolerance(LEAST_AUTO_DELTA, HEAD_ERROR)),
            )
            pvalues = np.exp(maps.sources[:, 0])
            foci = [each for each in maps.detections if each.log_p <= np.log(LEVEL)]
            scorer = _Scorer(
                lab.geometry.positions, people, least, self._at(lab, index)
            )
            record = scorer.score(pvalues, foci, _cluster_test(lab, people, index))
            empty = "empty" if self.sharing in ("none", "too few") else "active"
            return record | {f"p of {empty} windows": float(np.exp(maps.windows[0]))}

        return run

    def _least(self) -> int:
        return least_people(self.n_people, None)

    def _at(self, lab: Laboratory, run: int) -> np.ndarray | None:
        return lab.center(run) if self.sharing in ("half", "all") else None

    def _draw(
        self, lab: Laboratory, run: int, rng: np.random.Generator
    ) -> list[Simulated]:
        size = self.n_people
        if self.sharing == "each their own":
            runs = rng.choice(_N_RUNS, size, replace=False).tolist()
            return [lab.responding(self.population, each, run % size) for each in runs]
        counts = {
            "none": 0,
            "too few": self._least() - 1,
            "half": size // 2,
            "all": size,
        }
        count = counts[self.sharing]
        quiet = rng.choice(_N_QUIET, size - count, replace=False).tolist()
        responders = (lab.responding(self.population, run, x) for x in range(count))
        return [*responders, *map(lab.quiet, quiet)]


@dataclass(frozen=True)
class _Scorer:
    positions: np.ndarray
    people: list[Simulated]
    min_people: int
    center: np.ndarray | None  # of a source that enough people share

    def score(
        self, pvalues: np.ndarray, foci: list[Detection], clusters: np.ndarray
    ) -> Record:
        detected = np.flatnonzero(pvalues <= LEVEL)
        away = self._to_enough_people(detected)
        tolerances = {"delta": LEAST_AUTO_DELTA, "20 mm": _NEAR, "40 mm": 0.04}
        record: Record = {
            f"p beyond {name}": float(pvalues[detected][away > limit].min(initial=1))
            for name, limit in tolerances.items()
        }
        figures = self._figures(detected)
        rival = {f"dSPM {key}": x for key, x in self._figures(clusters).items()}
        return record | {
            "found": [figures.pop("found")] if self.center is not None else [],
            "foci": [self._score_focus(each) for each in foci],
            "delta": LEAST_AUTO_DELTA,
            "figures": figures | rival,
        }

    def _to_enough_people(self, rows: np.ndarray) -> np.ndarray:
        """Return the distance within which ``min_people`` have their source."""
        distances = [
            cdist(self.positions[rows], each.center).min(axis=1, initial=np.inf)
            for each in self.people
        ]
        return np.sort(distances, axis=0)[self.min_people - 1]

    def _figures(self, detected: np.ndarray) -> Record:
        figures: Record = {"detects": bool(len(detected))}
        if self.center is not None:
            away = np.linalg.norm(self.positions[detected] - self.center, axis=1)
            figures["found"] = bool((away <= _NEAR).any())
            figures |= {"reach": float(away.max())} if len(away) else {}
        return figures

    def _score_focus(self, focus: Detection) -> Record:
        """Call a focus spurious if too few people are within 20 mm of its ball."""
        peak, radius = focus.location.peak, float(focus.location.radius)
        spurious = bool(self._to_enough_people(np.array([peak]))[0] > radius + _NEAR)
        if self.center is None:
            return {"spurious": spurious}
        held = bool(np.linalg.norm(self.positions[peak] - self.center) <= radius)
        return {"spurious": spurious, "patch": 0, "radius": radius, "ball": held}


def _cluster_test(lab: Laboratory, people: list[Simulated], run: int) -> np.ndarray:
    """Return the sources in the significant clusters of dSPM."""
    _, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
        np.array([each.dspm for each in people]),
        n_permutations=_N_PERMUTATIONS,
        tail=1,
        adjacency=lab.geometry.graph.tocoo(),
        seed=run,
    )
    passed = [x[0] for x, p in zip(clusters, pvalues, strict=True) if p <= LEVEL]
    return np.concatenate([np.empty(0, int), *passed])


def _cells(name: str, people: Population, sizes: tuple[int, ...]) -> dict[str, Cell]:
    studies = {
        f"{size} people, {sharing}": Study(people, size, sharing)
        for size in sizes
        for sharing in ("none", "too few", "half", "all")
    }
    studies["20 people, each their own"] = Study(people, 20, "each their own")
    # Then the template's error is the same in everyone, and nothing averages it out.
    studies["10 people, all, same place"] = Study(replace(people, scatter=0), 10, "all")
    return {f"{name}: {key}": Cell(each, _N_RUNS) for key, each in studies.items()}


CELLS = {
    **_cells("32 electrodes, 80 nAm", Population("eeg32", 80, 0.01), (10, 20, 50)),
    **_cells("gradiometers, 40 nAm", Population("grad", 40, 0.01), (10, 20)),
}

if __name__ == "__main__":
    # One process by default, since each would analyse the same people again.
    sys.argv.insert(1, "--n-jobs=1")
    raise SystemExit(run_benchmark("group", CELLS, __doc__))
