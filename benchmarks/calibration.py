"""Error rates and power, over signal levels, sensors, noise and forward errors.

Run ``python -m benchmarks.calibration``. It resumes from ``benchmarks/runs``; delete
that folder after changing the method.
"""

import argparse
from dataclasses import replace
from typing import Any

from .scenarios import Scenario
from .scoring import REPORTED_SEED, Cell, score_cells
from .store import save_results

_ALL_ERRORS = "grid head normals"


def _cell(**changes: Any) -> Cell:
    """Vary the centre: three patches, nave 55, the sample subject's gradiometers."""
    return Cell(Scenario(**changes))


def _with_and_without(name: str, cell: Cell) -> dict[str, Cell]:
    silent = replace(cell, scenario=replace(cell.scenario, n_patches=0))
    return {name: cell, f"{name}, no signal": silent}


GROUPS: dict[str, dict[str, Cell]] = {
    "signal": {
        "no signal": _cell(n_patches=0),
        "nave 0.3": _cell(nave=0.3),
        **{
            f"nave {nave}": Cell(Scenario(nave=nave), n_runs=200, with_sloreta=True)
            for nave in (1, 8, 55, 400)
        },
    },
    "sources": {
        "1 patch": _cell(n_patches=1),
        "8 patches": _cell(n_patches=8),
        "3 patches, different courses": _cell(distinct_courses=True),
        "8 patches, different courses": _cell(n_patches=8, distinct_courses=True),
        "one patch 10 times stronger": _cell(first_patch_factor=10),
    },
    "sensors": {
        "all MEG": _cell(sensors="meg"),
        **_with_and_without("EEG", _cell(sensors="eeg")),
        "EEG, nave 400": _cell(sensors="eeg", nave=400),
        "MEG and EEG": _cell(sensors="meg+eeg"),
        **_with_and_without(
            "MEG and noisier, slower EEG", _cell(sensors="meg+eeg", slow_eeg_noise=3)
        ),
        "template, Maxwell-filtered": _cell(sensors="maxwell"),
        "template, CTF": _cell(sensors="ctf"),
        "template, OPM": _cell(sensors="opm"),
        "template, 128 electrodes": _cell(sensors="eeg128"),
        **_with_and_without("template, 32 electrodes", _cell(sensors="eeg32")),
    },
    "noise": {
        **_with_and_without("low-passed", _cell(noise="low-passed")),
        **_with_and_without("band-passed", _cell(noise="band-passed")),
        **_with_and_without(
            "baseline-corrected", _cell(noise="low-passed", epoch=(2, 0))
        ),
        **_with_and_without(
            "covariance of 600 samples", _cell(covariance="600 samples")
        ),
        "diagonal covariance, no signal": _cell(covariance="diagonal", n_patches=0),
        "whole epoch, 6 windows": _cell(noise="low-passed", epoch=(2, 3)),
    },
    "forward": {
        "off the grid": _cell(forward_errors="grid"),
        "head moved": _cell(forward_errors="head"),
        "normals tilted": _cell(forward_errors="normals"),
        **{
            f"all three, nave {nave}": _cell(forward_errors=_ALL_ERRORS, nave=nave)
            for nave in (8, 55, 400)
        },
    },
    "spaces": {
        **_with_and_without("free orientation", Cell(Scenario(), {"loose": 1})),
        **_with_and_without(
            "template, EEG, volume", _cell(sensors="eeg128", space="volume")
        ),
        "template, OPM, mixed": _cell(sensors="opm", space="mixed"),
    },
    "ensemble": {
        **{
            f"100 clusterings, nave {nave}": Cell(
                Scenario(nave=nave), {"n_bootstraps": 100}
            )
            for nave in (1, 55)
        },
        **{
            f"{count} clusters": Cell(Scenario(), {"n_clusters": count})
            for count in (300, 2000, 4000)
        },
    },
}


def main() -> None:
    """Score all cells, and save the results if they are of the reported seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument(
        "--seed", type=int, default=REPORTED_SEED, help="tune on another"
    )
    arguments = parser.parse_args()
    cells = {
        f"{group}: {name}": cell
        for group, members in GROUPS.items()
        for name, cell in members.items()
    }
    results = score_cells(cells, arguments.seed, arguments.n_jobs)
    if arguments.seed == REPORTED_SEED:
        # The curves are drawn for the paper's experiments only.
        for summary in results.values():
            summary.pop("precision", None)
            summary.pop("sLORETA precision", None)
        save_results("calibration", results)


if __name__ == "__main__":
    main()
