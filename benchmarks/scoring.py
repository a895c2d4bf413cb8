"""Applying a method to a scenario many times, and counting its errors."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse
from mne_ecdmtl.metrics import average_precision, precision_recall

from .scenarios import Run, Scenario, Simulator
from .store import generator, resume

REPORTED_SEED = 1
LEVELS = (0.05, 0.1)
_NEAR = 0.02


@dataclass(frozen=True)
class Cell:
    """A scenario, and the options of the method that is applied to it."""

    scenario: Scenario
    make: dict[str, Any] = field(default_factory=dict)
    noise_model: str = "auto"
    n_runs: int = 100
    with_sloreta: bool = False


def score_cell(cell: Cell, seed: int) -> dict[str, Any]:
    """Return a cell's error rates and power. Equal scenarios get equal data."""
    mne.set_log_level("ERROR")
    name = repr((cell.scenario, cell.make, cell.noise_model, cell.with_sloreta, seed))
    runs = resume(name, cell.n_runs, lambda: _prepare(cell, seed))
    delta = runs[0]["delta"]
    summary = {"runs": len(runs), "delta": delta, "warned": _mean(runs, "warned")}
    for level in LEVELS:
        for label, radius in {"20 mm": 0.02, "40 mm": 0.04, "delta": delta}.items():
            n_errors = sum(run[f"farthest {level}"] >= radius for run in runs)
            interval = binomtest(n_errors, len(runs)).proportion_ci()
            summary[f"{label} {level}"] = [n_errors / len(runs), *interval]
    summary["tiny"] = float(np.mean([run["false neg_log10"] > 3 for run in runs]))
    for key in runs[0]:
        if key.startswith("found") or key.endswith(("AP", "precision")):
            summary[key] = _mean(runs, key)
    return summary


def _mean(runs: list[dict[str, Any]], key: str) -> Any:
    return np.mean([run[key] for run in runs], axis=0).tolist()


def _prepare(cell: Cell, seed: int) -> Callable[[int], dict[str, Any]]:
    simulator = Simulator(cell.scenario, generator(seed, cell.scenario))
    head = simulator.head
    options = {"n_bootstraps": 25, "rng": seed} | cell.make
    operator = make_ecdmtl(head.info, head.forward, head.noise_cov, **options)

    def run_once(index: int) -> dict[str, Any]:
        run = simulator.draw(generator(seed, cell.scenario, index))
        # A baseline with nothing after it is only there to be subtracted.
        tmin = None if cell.scenario.epoch[1] else 0
        with warnings.catch_warnings(action="ignore"):
            result = operator.apply(run.evoked, tmin=tmin, noise_model=cell.noise_model)
        active = int(np.searchsorted(result.windows[:, 1], 0))
        record = _score_map(result.neg_log10.data, active, run)
        if cell.with_sloreta:
            stc = apply_baseline_inverse(run.evoked, head.forward, head.noise_cov)
            record |= _precisions(stc.data[:, 0], run, "sLORETA ")
        return record | {
            "delta": result.delta,
            "warned": bool(result.diagnostics["warnings"]),
        }

    return run_once


def _score_map(neg_log10: np.ndarray, active_window: int, run: Run) -> dict[str, Any]:
    # In a window with no activity, every detection is false.
    distances = np.full(neg_log10.shape, np.inf)
    distances[:, active_window] = run.distances
    record = {"false neg_log10": float(neg_log10[distances >= 0.04].max())}
    for level in LEVELS:
        detected = neg_log10 >= -np.log10(level)
        record[f"farthest {level}"] = float(distances[detected].max(initial=0))
        if len(run.center_distances):
            near = run.center_distances[:, detected[:, active_window]] <= _NEAR
            record[f"found {level}"] = float(near.any(axis=1).mean())
    if len(run.center_distances):
        record |= _precisions(neg_log10[:, active_window], run, "")
    return record


def _precisions(scores: np.ndarray, run: Run, prefix: str) -> dict[str, Any]:
    precision, recall = precision_recall(scores, run.distances, delta=_NEAR)
    return {
        f"{prefix}AP": float(average_precision(scores, run.distances, delta=_NEAR)),
        f"{prefix}plain AP": float(average_precision(scores, run.distances)),
        # The best precision at a recall of 0.1, 0.2, ... or more.
        f"{prefix}precision": [precision[recall >= r / 10].max() for r in range(1, 11)],
    }


def score_cells(cells: dict[str, Cell], seed: int, n_jobs: int) -> dict[str, Any]:
    """Score the cells side by side, and print a line for each."""
    summaries = Parallel(n_jobs, batch_size=1, return_as="generator")(
        delayed(score_cell)(cell, seed) for cell in cells.values()
    )
    results = {}
    for name, summary in zip(cells, summaries, strict=True):
        results[name] = summary
        errors, found = summary["40 mm 0.1"][0], summary.get("found 0.1", np.nan)
        print(f"{name:55} errors {errors:.2f}  found {found:.2f}", flush=True)
    return results
