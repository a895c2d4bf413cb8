"""The paper's experiments, with its procedure beside the default.

Run ``python -m benchmarks.paper``. It resumes from ``benchmarks/runs``.
"""

import argparse
from collections.abc import Callable
from typing import Any

import mne
from joblib import Parallel, delayed

from .correlations import correlations
from .points import CLUSTERED_ONCE, NODEWISE, UNCLUSTERED, localize_points
from .recordings import analyse_recordings
from .scenarios import Scenario
from .scoring import REPORTED_SEED, Cell, score_cells
from .store import save_results

CELLS = {
    "d-MTLasso AR0": Cell(Scenario(), UNCLUSTERED, "white", 50),
    "d-MTLasso AR1": Cell(Scenario(), UNCLUSTERED, "ar1", 50),
    "cd-MTLasso": Cell(Scenario(), CLUSTERED_ONCE, "ar1", 50),
    "ecd-MTLasso": Cell(Scenario(), NODEWISE, "ar1", 50),
    "default": Cell(Scenario(), {"n_clusters": 1000}, n_runs=50, with_sloreta=True),
    **{
        f"ecd-MTLasso, nave {nave}": Cell(Scenario(nave=nave), NODEWISE, "ar1", 50)
        for nave in (1, 400)
    },
    **{
        f"ecd-MTLasso, {count} clusters": Cell(
            Scenario(), NODEWISE | {"n_clusters": count}, "ar1", 20
        )
        for count in (2000, 4000)
    },
    "ecd-MTLasso, low-passed, no signal": Cell(
        Scenario(n_patches=0, noise="low-passed"), NODEWISE, "ar1", 10
    ),
}


def _run_and_save(name: str, experiment: Callable[[], dict[str, Any]]) -> None:
    mne.set_log_level("ERROR")
    save_results(name, experiment())


def main() -> None:
    """Run all the experiments."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    n_jobs = parser.parse_args().n_jobs
    experiments = {
        "points": localize_points,
        "recordings": analyse_recordings,
        "correlations": correlations,
    }
    Parallel(n_jobs)(delayed(_run_and_save)(*each) for each in experiments.items())
    save_results("paper", score_cells(CELLS, REPORTED_SEED, n_jobs))


if __name__ == "__main__":
    main()
