"""Error rates and power, over sources, sensors, noise and forward errors.

Sources lie on a real person's cortex, in the folder ``individual`` beside
MNE-sample-data. Unless its name says otherwise, a cell has three patches of 10 mm
radius and 50 nA·m, the sample subject's gradiometers, that cortex's own forward, the
true covariance, 60 trials of low-passed noise and one window of 50 ms. The "baseline"
cells add 200 ms before it, have 100 nA·m, and are named for the covariance given.

Runs and forwards are kept in ``~/.cache/ecdmtl-bench``, and reused until the code
changes. To study one run, with any seed::

    evoked, forward, noise_cov, truth = Simulator(CELLS[name].experiment, seed).draw(0)
"""

from dataclasses import replace
from typing import Any

from ..harness.runner import Cell, run_benchmark
from ..simulated.heads import SAMPLE_PICKS
from ..simulated.scenarios import Scenario, Setup
from ..simulated.sources import NO_PATCHES, Patches

_MAIN_RUNS = 200
_BASELINE = 120  # samples, or 200 ms

_GRAD, _TEMPLATE = Setup(), Setup(forward="template")
_EEG, _EEG_TEMPLATE = Setup("eeg59"), Setup("eeg59", "template")
# These sources truly lie in the template's skull; real_heads.py has people under it.
_TRUE_HEAD = (("head_error", 0.0035),)
_NARROW = (("delta", 0.02),)
_USUAL, _STRONG = Patches(50), Patches(200)


def _cell(setup: Setup = _GRAD, patches: Patches = _USUAL, **changes: Any) -> Cell:
    tolerance = 0.03 if setup.sensors.startswith("eeg") else 0.025
    if setup.sensors not in SAMPLE_PICKS:
        changes["options"] = _TRUE_HEAD
    return Cell(Scenario(setup, patches, **changes), most={"delta": tolerance})


def _main(setup: Setup, patches: Patches, found: float = 0, **changes: Any) -> Cell:
    least = {"found": found} if found else {}
    return replace(_cell(setup, patches, **changes), n_runs=_MAIN_RUNS, least=least)


def _ranked(setup: Setup, moment: float, found: float) -> Cell:
    return _main(setup, Patches(moment), found, with_sloreta=True)


def _like_sesame(cell: Cell, share: float) -> Cell:
    """Ask for a focus near as many patches as SESAME lists."""
    return replace(cell, least=cell.least | {"focus found": share})


def _exact(setup: Setup) -> Cell:
    """Ask the flips to use the level, and no more."""
    scenario = Scenario(setup, NO_PATCHES, nave=40, as_trials=True)
    return Cell(scenario, 1000, {"false window": 0.025}, {"false window": 0.06})


def _with_and_without(
    name: str, setup: Setup = _GRAD, patches: Patches = _USUAL, **changes: Any
) -> dict[str, Cell]:
    return {
        name: _cell(setup, patches, **changes),
        f"{name}, no signal": _cell(setup, NO_PATCHES, **changes),
    }


def _wrong_covariances(name: str, sensors: str) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for kind in ("diagonal", "ad hoc", "none"):
        setup = Setup(sensors, covariance=kind)
        cells |= _with_and_without(
            f"{name}, {kind}", setup, Patches(100), n_before=_BASELINE
        )
    return cells


_ALL_ERRORS = "head grid normals"
# The paper's: 10 nA·m in every dipole, and six samples of AR(1) noise.
PAPER_PATCHES = Patches(10, course="constant", each_dipole=True)
PAPER_NOISE: dict[str, Any] = {"noise": "ar1", "n_times": 6}

_GROUPS: dict[str, dict[str, Cell]] = {
    "gradiometers": {
        "no signal": _main(_GRAD, NO_PATCHES),
        "5 nAm": _cell(_GRAD, Patches(5), with_sloreta=True),
        "10 nAm": _cell(_GRAD, Patches(10), with_sloreta=True),
        "20 nAm": _ranked(_GRAD, 20, 0.55),
        "50 nAm": _ranked(_GRAD, 50, 0.80),
        "200 nAm": _ranked(_GRAD, 200, 0.93),
        "template, 50 nAm": _like_sesame(_ranked(_TEMPLATE, 50, 0.78), 0.82),
        "template, 80 nAm": replace(
            _main(_TEMPLATE, Patches(80)), most={"delta": 0.025, "radius": 0.015}
        ),
        "template, 200 nAm": _ranked(_TEMPLATE, 200, 0.90),
    },
    "59 electrodes": {
        "no signal": _main(_EEG, NO_PATCHES),
        "20 nAm": _cell(_EEG, Patches(20), with_sloreta=True),
        "50 nAm": _ranked(_EEG, 50, 0.50),
        "200 nAm": _ranked(_EEG, 200, 0.70),
        "template, 50 nAm": _like_sesame(_ranked(_EEG_TEMPLATE, 50, 0), 0.60),
        "template, 200 nAm": _ranked(_EEG_TEMPLATE, 200, 0.68),
    },
    "sources": {
        "25 mm patches, 300 nAm": _main(_GRAD, Patches(300, radius=0.025), 0.93),
        "eight, 100 nAm": _main(_GRAD, Patches(100, count=8), 0.75),
        "points": _cell(_GRAD, Patches(radius=0)),
        "deep, 200 nAm": _cell(_GRAD, Patches(200, places="deep")),
        "pair 20 to 30 mm apart": _cell(_GRAD, Patches(count=2, places="pair")),
        "same time course": _cell(_GRAD, Patches(course="one bump")),
        "one 10 times stronger": _cell(_GRAD, Patches(first_factor=10)),
        "the paper's, 400 trials": _cell(_GRAD, PAPER_PATCHES, nave=400, **PAPER_NOISE),
    },
    "sensors": {
        "magnetometers": _cell(Setup("mag")),
        "all": _cell(Setup("all")),
        "all, template, 300 nAm": _cell(Setup("all", "template"), Patches(300)),
        "32 electrodes, no signal": _cell(Setup("eeg32", "template"), NO_PATCHES),
        "32 electrodes, template, 200 nAm": _cell(Setup("eeg32", "template"), _STRONG),
        "128 electrodes, template": _cell(Setup("eeg128", "template")),
        "Maxwell-filtered, template": _cell(
            Setup("vectorview", "template", maxwell=True)
        ),
        "CTF, template": _cell(Setup("ctf", "template")),
        "OPM, template": _cell(Setup("opm", "template")),
    },
    "forward": {
        "head moved 5 mm, 200 nAm": _cell(_GRAD, _STRONG, errors="head"),
        "head moved 5 mm, template": _cell(_TEMPLATE, errors="head"),
        "moved, off grid, tilted, 300 nAm": _cell(
            _GRAD, Patches(300), errors=_ALL_ERRORS
        ),
        **{
            f"electrode gains 5 % off, {moment} nAm": _cell(
                _EEG, Patches(moment), gain_error=0.05
            )
            for moment in (100, 500)
        },
        "fixed only, 200 nAm": _cell(Setup(forward="fixed"), _STRONG),
        **_with_and_without("free orientation", Setup(options=(("loose", 1),))),
        **_with_and_without("volume, 128 electrodes", Setup("eeg128", "volume")),
        "mixed, OPM": _cell(Setup("opm", "mixed")),
    },
    "delta 20 mm": {
        "20 nAm": _cell(_GRAD, Patches(20), options=_NARROW),
        "50 nAm": _cell(options=_NARROW),
        "200 nAm": _cell(_GRAD, _STRONG, options=_NARROW),
        "points": _cell(_GRAD, Patches(radius=0), options=_NARROW),
        "moved, off grid, tilted, 300 nAm": _cell(
            _GRAD, Patches(300), errors=_ALL_ERRORS, options=_NARROW
        ),
    },
    "noise": {
        **_with_and_without(
            "band-passed", _GRAD, Patches(course="cycle"), noise="band-passed"
        ),
        **_with_and_without("recorded", noise="recorded"),
        **_with_and_without("all sensors, slow EEG", Setup("all"), noise="slow EEG"),
        "whole epoch, 6 windows": _cell(n_before=60, n_times=30, n_after=90),
    },
    "40 trials": {
        "gradiometers": _cell(nave=40, as_trials=True),
        "gradiometers, their average": _cell(nave=40),
        "gradiometers, no signal": _exact(_GRAD),
        "59 electrodes, no covariance, no signal": _exact(
            Setup("eeg59", covariance="none")
        ),
    },
    "covariance": {
        **_with_and_without("of 600 samples", Setup(covariance="few samples")),
        "10 times too small, no signal": _cell(
            Setup(covariance="too small"), NO_PATCHES
        ),
    },
    "ensemble": {
        # With coarse clusters, delta may grow.
        f"{count} clusters": Cell(
            Scenario(Setup(options=(("n_clusters", count),)), _USUAL)
        )
        for count in (300, 2000)
    },
    "baseline": {
        **_with_and_without("MEG, true", _GRAD, Patches(100), n_before=_BASELINE),
        **_wrong_covariances("MEG", "grad"),
        **_wrong_covariances("EEG", "eeg59"),
    },
}
CELLS = {
    f"{group}: {name}": cell
    for group, members in _GROUPS.items()
    for name, cell in members.items()
}

if __name__ == "__main__":
    raise SystemExit(run_benchmark("calibration", CELLS, __doc__))
