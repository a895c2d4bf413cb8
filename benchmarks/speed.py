"""Time and memory at the paper's size, against off-the-shelf solvers.

Run ``python -m benchmarks.speed`` on an idle machine. Each case runs in a new process,
after a small call that loads the compiled kernels.
"""

import argparse
import json
import platform
import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from mne_ecdmtl import ECDMTLasso, apply_ecdmtl, make_ecdmtl

from . import stages
from .heads import load_head, sample_recording
from .scenarios import Scenario, Simulator
from .store import generator, save_results

_PUBLISHED = {"scores": "nodewise", "noise_model": "ar1"}


def _inputs(**changes: Any) -> tuple[mne.Evoked, mne.Forward, mne.Covariance]:
    """Simulate three patches at nave 55, on 203 x 7,957 with 6 samples."""
    simulator = Simulator(Scenario(**changes), generator("speed"))
    head = simulator.head
    return simulator.draw(generator("speed")).evoked, head.forward, head.noise_cov


def _seconds(function: Callable[[], Any], repeats: int) -> dict[str, float]:
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    return {"seconds": float(np.median(times))}


def whole_call(
    repeats: int = 3, scenario: Any = (), **options: Any
) -> dict[str, float]:
    """Time ``apply_ecdmtl`` on a simulated window."""
    return _seconds(
        partial(apply_ecdmtl, *_inputs(**dict(scenario)), **options), repeats
    )


def real_call(**options: Any) -> dict[str, float]:
    """Time ``apply_ecdmtl`` on the sample subject's right visual response."""
    evokeds, forward, noise_cov = sample_recording()
    return _seconds(partial(apply_ecdmtl, evokeds[3], forward, noise_cov, **options), 1)


def more_windows(n_windows: int, n_jobs: int, repeats: int) -> dict[str, float]:
    """Time an existing operator on copies of one window."""
    evoked, forward, noise_cov = _inputs()
    operator = make_ecdmtl(evoked.info, forward, noise_cov, n_jobs=2)
    evoked = mne.EvokedArray(np.tile(evoked.data, n_windows), evoked.info)
    options = {"window": 6 / evoked.info["sfreq"], "n_jobs": n_jobs}
    return _seconds(partial(operator.apply, evoked, **options), repeats)


def on_grid(n_side: int) -> dict[str, float]:
    """Time the array estimator on a square sheet of sources with a smooth gain."""
    gain, data, adjacency = stages.sheet(n_side)
    return _seconds(partial(ECDMTLasso(adjacency).fit, gain, data), 1)


def on_arrays(function: Callable[..., dict[str, float]]) -> dict[str, float]:
    """Call one of ``stages`` with the whitened problem."""
    evoked, forward, noise_cov = _inputs()
    head = load_head("grad")
    operator = make_ecdmtl(head.info, forward, noise_cov, n_bootstraps=2)
    return function(operator._ensemble, operator._sensors.whiten(evoked))


CASES: dict[str, Callable[[], dict[str, float]]] = {
    "default": whole_call,
    "default, 2 cores": partial(whole_call, n_jobs=2),
    "published": partial(whole_call, 1, **_PUBLISHED),
    "published, 2 cores": partial(whole_call, 1, **_PUBLISHED, n_jobs=2),
    "baseline": partial(on_arrays, stages.baseline),
    "stages": partial(on_arrays, stages.by_stage),
    "real 50 ms, 2 cores": partial(
        real_call, picks="grad", tmin=0.05, tmax=0.1, n_jobs=2
    ),
    "real 50 ms, nodewise, 2 cores": partial(
        real_call, picks="grad", tmin=0.05, tmax=0.1, scores="nodewise", n_jobs=2
    ),
    "real 700 ms, all sensors, 2 cores": partial(real_call, n_jobs=2),
    "one more window, 2 cores": partial(more_windows, 1, 2, 3),
    "10 more windows, 2 cores": partial(more_windows, 10, 2, 1),
    "EEG, nave 400": partial(whole_call, scenario={"sensors": "eeg", "nave": 400}),
    "free orientation": partial(whole_call, 1, loose=1),
    "unclustered nodewise, 2 cores": partial(
        whole_call, 1, **_PUBLISHED, n_clusters=None, n_jobs=2
    ),
    "1,000 clusterings, 2 cores": partial(whole_call, 1, n_bootstraps=1000, n_jobs=2),
    "arrays, 7,921 features": partial(on_grid, 89),
    "arrays, 79,524 features": partial(on_grid, 282),
    "hidimstat": partial(on_arrays, stages.hidimstat),
}


def _measure(name: str) -> dict[str, float]:
    mne.set_log_level("ERROR")
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        gain, data, adjacency = stages.sheet(12)
        ECDMTLasso(adjacency, n_bootstraps=2, scores="nodewise").fit(gain, data)
        figures = CASES[name]()
    unit = 1 if sys.platform == "darwin" else 1024
    return figures | {
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    }


def main() -> None:
    """Measure the cases, and save the results if all were run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="print these only")
    chosen = parser.parse_args().cases
    results: dict[str, Any] = {"machine": {"processor": _processor()}}
    for name in chosen or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            try:
                results[name] = process.submit(_measure, name).result()
            except ModuleNotFoundError as error:
                print(f"{name}: skipped, as {error.name} is not installed")
                continue
        print(
            name,
            json.dumps({k: round(v, 4) for k, v in results[name].items()}),
            flush=True,
        )
    if not chosen:
        save_results("speed", results)


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


if __name__ == "__main__":
    main()
