"""The paper's two simulations, on its 203 gradiometers, and their figure.

The forward is exact, and the noise is AR(1) over six samples that are 10 ms apart. The
first simulation has one dipole, and asks how far off each map's peak is. The second has
three patches with 10 nA·m in every dipole, and asks what else is detected.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from unittest.mock import patch

import mne
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mne_ecdmtl import ECDMTLOperator, ECDMTLResult
from mne_ecdmtl._inference.nodewise import procedure
from mne_ecdmtl.metrics import precision_recall, source_distances

from ..error_rates.calibration import PAPER_NOISE, PAPER_PATCHES
from ..harness.runner import Cell, run_benchmark
from ..harness.scoring import LEVEL, Scorer, sloreta_kernel
from ..harness.store import Record, fingerprint
from ..simulated.scenarios import Options, Scenario, Setup, Simulator, make_operator
from ..simulated.sources import Patches
from . import paper_figure
from .paper_figure import DELTAS, ERRORS, RECALLS

_PATCHES = Scenario(Setup(), PAPER_PATCHES, nave=55, sfreq=100, **PAPER_NOISE)
# The paper does not give this dipole's size. At this one, noise decides the errors.
_POINT = replace(_PATCHES, patches=Patches(20, count=1, radius=0, course="constant"))
_TOLERANCE, _FAR = 0.02, 0.03
_NODEWISE = (("scores", "nodewise"),)
# The options of each method's operator, and of its call. sLORETA has neither.
_METHODS: dict[str, tuple[Options, Options]] = {
    "d-MTLasso, AR0": ((*_NODEWISE, ("n_clusters", None)), (("noise_model", "white"),)),
    "d-MTLasso": ((*_NODEWISE, ("n_clusters", None)), ()),
    "cd-MTLasso": ((*_NODEWISE, ("n_bootstraps", 1)), ()),
    "ecd-MTLasso": (_NODEWISE, ()),
    "default": ((), ()),
}


@dataclass(frozen=True)
class _Experiment:
    method: str
    scenario: Scenario
    options: Options = ()  # further ones of make_ecdmtl

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""
        return self.scenario.code() + fingerprint("benchmarks/published/paper.py")

    def _operator(self, seed: int) -> ECDMTLOperator:
        options = _METHODS[self.method][0] + self.options
        return make_operator(Setup(options=options), seed)

    def _apply(self, evoked: mne.Evoked, seed: int) -> tuple[ECDMTLResult, np.ndarray]:
        """Return the result, and its map before the correction ties the weak at 1."""
        options = dict(_METHODS[self.method][1])
        with patch.object(procedure, "bonferroni", wraps=procedure.bonferroni) as step:
            result = self._operator(seed).apply(evoked, window=None, **options)
        ranks = -step.call_args.args[0] if step.called else result.neg_log10.data[:, 0]
        return result, ranks


class Point(_Experiment):
    """The straight distance from one dipole to the peak of a map."""

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        simulator = Simulator(self.scenario, seed)
        kernel = sloreta_kernel(simulator.head)

        def run(index: int) -> Record:
            evoked, forward, _, truth = simulator.draw(index)
            if self.method == "sLORETA":
                ranks = np.linalg.norm(kernel @ evoked.data, axis=1)
            else:
                ranks = self._apply(evoked, seed)[1]
            # A cluster's sources are tied, and any of them may be read as the peak.
            peaks = forward["source_rr"][ranks == ranks.max()]
            errors = cdist(truth.centers, peaks)[0]
            figures = {f"peak within {x}": np.mean(errors <= x / 1000) for x in ERRORS}
            figures |= {"peak error": errors.mean(), "peak far": np.mean(errors > _FAR)}
            figures = {name: float(value) for name, value in figures.items()}
            return {"found": [], "delta": 0, "figures": figures}

        return run


class Support(_Experiment):
    """Detections far from three patches, and how well a map ranks the patches."""

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that simulates, analyses and scores one run."""
        simulator = Simulator(self.scenario, seed)
        forward = simulator.head.forward
        kernel, scorer = sloreta_kernel(simulator.head), Scorer(forward)
        positions = forward["source_rr"]
        grid = KDTree(positions)

        def run(index: int) -> Record:
            evoked, _, _, truth = simulator.draw(index)
            result, ranks = self._apply(evoked, seed)
            sloreta = np.linalg.norm(kernel @ evoked.data, axis=1)
            active = grid.query(truth.active)[1]
            straight = cdist(positions[active], positions).min(axis=0)
            along = source_distances(forward["src"], active).min(axis=0)
            detected = result.pvalues.data[:, 0] <= LEVEL
            figures = {
                f"errs {way}, {delta}": bool((away[detected] > delta / 1000).any())
                for way, away in {
                    "straight": straight,
                    "along the cortex": along,
                }.items()
                for delta in DELTAS
            }
            figures |= _curve("precision", ranks, straight)
            figures |= _curve("sLORETA precision", sloreta, straight)
            figures |= scorer.precisions({"uncorrected precision": ranks}, truth)
            maps = {
                "precision": result.neg_log10.data[:, 0],
                "sLORETA precision": sloreta,
            }
            record = scorer.score(result, truth, (0, evoked.times[-1]))
            return record | scorer.precisions(maps, truth) | {"figures": figures}

        return run


def _curve(name: str, ranks: np.ndarray, distances: np.ndarray) -> Record:
    """Return the δ-precision at the highest threshold that reaches each recall."""
    precision, recall = precision_recall(ranks, distances, delta=_TOLERANCE)
    return {f"{name}, {x}": float(precision[recall >= x / 100][-1]) for x in RECALLS}


def _support(method: str, options: Options = (), **changes: float) -> Cell:
    experiment = Support(method, replace(_PATCHES, **changes), options)
    return Cell(experiment, judged=False)


_PAPER_PENALTY = (("score_penalty", 0.005),)
_PUBLISHED = [name for name in _METHODS if name != "default"]
CELLS = {
    **{
        f"{name}: {n_times} sample{'s' * (n_times > 1)}": Cell(
            Point(name, replace(_POINT, n_times=n_times)), n_runs=200, judged=False
        )
        for n_times in (1, 6)
        for name in ("sLORETA", *_PUBLISHED[1:])
    },
    **{f"{name}: 55 trials": _support(name) for name in _METHODS},
    **{f"{name}: penalty 0.005": _support(name, _PAPER_PENALTY) for name in _PUBLISHED},
    **{
        f"{name}: {label}": _support(name, **changes)
        for label, changes in {
            "1 trial": {"nave": 1},
            "400 trials": {"nave": 400},
            "55 trials at 600 Hz": {"sfreq": 600},
        }.items()
        for name in ("ecd-MTLasso", "default")
    },
}
CELLS["ecd-MTLasso: 55 trials"] = Cell(
    Support("ecd-MTLasso", _PATCHES), most={"beyond 40 mm": 0.1, "warned": 0.1}
)

if __name__ == "__main__":
    status = run_benchmark("paper", CELLS, __doc__)
    paper_figure.draw(list(CELLS))
    raise SystemExit(status)
