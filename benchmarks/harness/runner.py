"""The command line of the benchmarks that count errors over many runs."""

import argparse
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Protocol

import mne
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .store import Record, load_results, resume, save_results
from .verdicts import Summary, describe, find_failures, find_misses, summarize

REPORTED_SEED = 1
_FAILED, _MISSED = 1, 3
_EXIT_STATUS = (
    f"The exit status is {_FAILED} if a cell makes too many false claims, or else "
    f"{_MISSED} if one misses a target of power or precision."
)


class Experiment(Protocol):
    """Something to run many times. Its ``repr`` must hold all of its settings."""

    def code(self) -> str:
        """Return the fingerprint of the code that decides the runs."""

    def prepare(self, seed: int) -> Callable[[int], Record]:
        """Return the function that makes the record of one run."""


@dataclass(frozen=True)
class Cell:
    """An experiment, and the targets for its summary."""

    experiment: Experiment
    n_runs: int = 100
    least: dict[str, float] = field(default_factory=dict)
    most: dict[str, float] = field(default_factory=dict)
    # An earlier cell, and the share of its finds that this one must reach.
    reference: tuple[str, float] | None = None
    judged: bool = True
    of_dspm: float = 0  # the share of dSPM's finds that it must reach


def run_benchmark(name: str, cells: dict[str, Cell], description: str) -> int:
    """Score the cells that the command line asks for, and return the exit status."""
    arguments = _parse(description, cells)
    chosen = {k: cell for k, cell in cells.items() if re.search(arguments.cells, k)}
    codes = {key: cell.experiment.code() for key, cell in cells.items()}
    summaries = Parallel(arguments.n_jobs, batch_size=1, return_as="generator")(
        delayed(_run_cell)(cell, codes[key], arguments.seed, arguments.runs)
        for key, cell in chosen.items()
    )
    results: dict[str, Summary] = {}
    for (key, cell), (summary, seconds) in zip(chosen.items(), summaries, strict=True):
        results[key] = summary | _judge(cell, summary, results) | {"code": codes[key]}
        print(f"{key:48} {seconds:3.0f} s  {describe(summary)}", flush=True)
        for verdict in ("failed", "missed"):
            for reason in results[key][verdict]:
                print(f"    {verdict.upper()}: {reason}", flush=True)

    if arguments.seed == REPORTED_SEED and arguments.runs is None:
        known = load_results(name) | results
        current = [k for k in cells if known.get(k, {}).get("code") == codes[k]]
        save_results(name, {key: known[key] for key in current})
        print(f"Saved {len(current)} of {len(cells)} cells.")
    failed, missed = (
        sum(bool(summary[verdict]) for summary in results.values())
        for verdict in ("failed", "missed")
    )
    print(f"Of {len(results)} cells, {failed} failed and {missed} missed a target.")
    return _FAILED if failed else _MISSED if missed else 0


def _parse(description: str, cells: dict[str, Cell]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, epilog=_EXIT_STATUS)
    parser.add_argument(
        "--cells", default="", metavar="REGEX", help="run the cells whose names match"
    )
    parser.add_argument(
        "--runs", type=int, metavar="N", help="at most N runs a cell; saves no results"
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=REPORTED_SEED,
        help=f"tune on any but {REPORTED_SEED}, which alone saves results",
    )
    parser.add_argument("--n-jobs", type=int, default=-1, help="cells run at once")
    arguments = parser.parse_args()
    if not any(re.search(arguments.cells, name) for name in cells):
        parser.error("--cells matches none of:\n  " + "\n  ".join(cells))
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be at least 1")
    return arguments


def _run_cell(
    cell: Cell, code: str, seed: int, most_runs: int | None
) -> tuple[Summary, float]:
    start, experiment = perf_counter(), cell.experiment
    mne.set_log_level("ERROR")
    # Results keep their warnings, which are counted.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        runs = resume(
            (experiment, code, seed),
            min(cell.n_runs, most_runs or cell.n_runs),
            lambda: experiment.prepare(seed),
        )
    return summarize(runs), perf_counter() - start


def _judge(
    cell: Cell, summary: Summary, earlier: dict[str, Summary]
) -> dict[str, list[str]]:
    if not cell.judged:
        return {"failed": [], "missed": []}
    least = cell.least
    if cell.reference and cell.reference[0] in earlier:
        least = least | {
            "found": cell.reference[1] * earlier[cell.reference[0]]["found"]
        }
    if cell.of_dspm:
        least = least | {"found": cell.of_dspm * summary["dSPM found"]}
    return {
        "failed": find_failures(summary),
        "missed": find_misses(summary, least, cell.most),
    }
