"""Where the plain call's time goes, and what more clusterings would buy.

Like those of ``timings``, each function runs in a process of its own.
"""

import signal
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from time import perf_counter
from types import FrameType
from typing import Any
from unittest.mock import patch

import numpy as np

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl

from ..harness.data import sample_recording
from ..harness.scoring import LEVEL
from .timings import Figures, report, response, seconds

_SCAN = "mne_ecdmtl._inference.adaptive.window.scan"
_SAMPLING_INTERVAL, _SIDE = 0.001, 1500
_SPANS = {
    "Right Auditory": (0.06, 0.11),
    "Left visual": (0.07, 0.12),
    "Right visual": (0.05, 0.1),
}


def profile() -> Figures:
    """Return each module's share of the time, with the libraries that it calls."""
    call, spent = _warm_call(), defaultdict[str, float](float)
    last = perf_counter()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        now = perf_counter()
        # A long call into compiled code holds back its samples, so weigh by time.
        spent[_innermost_module(frame)] += now - last
        last = now

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _SAMPLING_INTERVAL, _SAMPLING_INTERVAL)
    call()
    signal.setitimer(signal.ITIMER_REAL, 0)
    total = sum(spent.values())
    return {"shares": {name: elapsed / total for name, elapsed in spent.items()}}


def scan_rate() -> Figures:
    """Return the GFLOP/s of the evidence scans in a call, and of a large product.

    Only the whitening of the fields counts as work, but all of a scan is timed.
    """
    call, scan, laps = _warm_call(), resolve_name(_SCAN), []

    def timed_scan(likelihoods: Any, fields: np.ndarray) -> Any:
        start = perf_counter()
        output = scan(likelihoods, fields)
        laps.append(
            (
                len(likelihoods) * fields.size * fields.shape[-1],
                perf_counter() - start,
            )
        )
        return output

    with patch(_SCAN, timed_scan):
        call()
    operations, elapsed = np.sum(laps, axis=0)
    # The scan is in single precision too.
    left, right = np.ones((2, _SIDE, _SIDE), np.float32)
    best = 2 * _SIDE**3 / seconds(lambda: left @ right, 5)
    return {"scan": operations / elapsed / 1e9, "product": best / 1e9}


def movement(counts: list[int], reference: int, n_seeds: int) -> Figures:
    """Compare the maps of three real responses with those of many clusterings."""
    positions, steady = response()[1]["source_rr"], _maps(reference, seed=0)
    threshold, rows = -np.log10(LEVEL), []
    for count in counts:
        maps = np.array([_maps(count, seed) for seed in range(1, n_seeds + 1)])
        found, expected = maps >= threshold, steady >= threshold
        n_both, n_each = (
            (found & expected).sum(),
            found.sum() + n_seeds * expected.sum(),
        )
        shifts = positions[maps.argmax(axis=-1)] - positions[steady.argmax(axis=-1)]
        rows.append(
            {
                "overlap": 2 * n_both / max(n_each, 1),
                "shift": float(np.linalg.norm(shifts, axis=-1).mean()),
                "height": np.abs(maps.max(axis=-1) - steady.max(axis=-1)).mean(),
            }
        )
    return {"rows": rows}


def _maps(count: int, seed: int) -> np.ndarray:
    """Return -log10 p on the gradiometers, (n_responses, n_sources)."""
    evoked, forward, noise_cov = response("grad")
    operator = make_ecdmtl(
        evoked.info, forward, noise_cov, n_bootstraps=count, rng=seed
    )
    evokeds = {each.comment: each for each in sample_recording()[0]}
    results = (
        operator.apply(
            evokeds[name].copy().pick(evoked.ch_names),
            tmin=tmin,
            tmax=tmax,
            window=None,
        )
        for name, (tmin, tmax) in _SPANS.items()
    )
    return np.array([result.neg_log10.data[:, 0] for result in results], float)


def _warm_call() -> Callable[[], Any]:
    call = partial(apply_ecdmtl, *response(), n_jobs=1)
    call(n_bootstraps=2)
    return call


def _innermost_module(frame: FrameType | None) -> str:
    while frame:
        package, _, module = frame.f_globals.get("__name__", "").partition(".")
        if package == "mne_ecdmtl":
            return str(module)
        frame = frame.f_back
    return "other"


if __name__ == "__main__":
    report(globals()[sys.argv[1]], sys.argv[2])
