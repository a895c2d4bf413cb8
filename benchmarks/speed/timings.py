"""What the speed benchmark times, each in a process of its own.

``python -m benchmarks.speed.timings FUNCTION '{"argument": 1}'`` prints its figures as
JSON.
"""

import json
import resource
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import mne
import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.feature_extraction import grid_to_graph

import mne_ecdmtl
from mne_ecdmtl import ECDMTLasso, apply_ecdmtl, make_ecdmtl
from mne_ecdmtl.simulation import simulate_evoked

from ..harness.beamformer import dics_cluster_test
from ..harness.data import sample_recording
from ..simulated.recorded import eegbci_recording, template_under
from .paired import dspm_cluster_test, paired_study

Figures = dict[str, Any]

_ONE_WINDOW = {"tmin": 0.05, "tmax": 0.1}


def first_call() -> Figures:
    """Time how much longer the first call takes than the second."""
    call = partial(apply_ecdmtl, *response(), **_ONE_WINDOW)
    # With nothing to compile, jitter could make the difference negative.
    return {"seconds": max(seconds(call) - seconds(call), 0.01)}


def whole_response(n_jobs: int, repeats: int) -> Figures:
    """Time the plain call on all sensors and all 700 ms."""
    call = partial(apply_ecdmtl, *response(), n_jobs=n_jobs)
    call(**_ONE_WINDOW, n_bootstraps=2)
    return {"seconds": seconds(call, repeats)}


def paper_window(repeats: int, **options: Any) -> Figures:
    """Time a call on the paper's problem: 203 gradiometers by 6 samples."""
    call = partial(apply_ecdmtl, *_paper_problem(), **options, return_result=True)
    call(n_bootstraps=2)
    results = []
    elapsed = seconds(lambda: results.append(call()[1]), repeats)
    settings = results[0].diagnostics["settings"]
    count, penalty = settings["n_bootstraps"], settings.get("score_penalty")
    return {"seconds": elapsed, "clusterings": count, "penalty": penalty}


def recipe_clustering(
    repeats: int, penalty: float, cross_validate: bool = True
) -> Figures:
    """Time one clustering of the paper's problem with scikit-learn and celer."""
    from . import recipe  # celer is an optional dependency

    problem = recipe.whitened_problem(*_paper_problem())
    fit = partial(
        recipe.fit_one_clustering,
        *problem,
        penalty,
        cross_validate,
        np.random.default_rng(0),
    )
    return {"seconds": seconds(fit, repeats)}


def trials(count: int, averaged: bool = False) -> Figures:
    """Time the gradiometers' response in trials whose average is equally noisy."""
    evoked, forward, noise_cov = response("grad")
    noise = simulate_evoked(
        forward,
        evoked.info,
        noise_cov,
        n_patches=0,
        n_times=count * len(evoked.times),
        nave=evoked.nave / count,
        noise="filtered",
    ).evoked.data.reshape(len(evoked.data), count, -1)
    noise -= noise.mean(axis=1, keepdims=True)
    epochs = mne.EpochsArray(
        evoked.data + noise.swapaxes(0, 1), evoked.info, tmin=evoked.tmin
    )
    inputs = (evoked, forward, noise_cov) if averaged else (epochs, forward)
    apply_ecdmtl(*inputs, **_ONE_WINDOW, n_bootstraps=2)
    return {"seconds": seconds(partial(apply_ecdmtl, *inputs))}


def windows(count: int) -> Figures:
    """Time an operator on copies of a window that holds a response."""
    evoked, forward, noise_cov = response("grad")
    operator = make_ecdmtl(evoked.info, forward, noise_cov)
    operator.apply(evoked.crop(**_ONE_WINDOW))
    copies = mne.EvokedArray(np.tile(evoked.data, count), evoked.info, nave=evoked.nave)
    length = len(evoked.times) / evoked.info["sfreq"]
    return {"seconds": seconds(partial(operator.apply, copies, window=length), 3)}


def long_response() -> Figures:
    """Save the result of ten seconds at 5 kHz, with a free source that never rests."""
    evoked, forward, noise_cov = response()
    info, times = evoked.resample(5000).info, np.arange(-1000, 49000) / 5000
    course = np.sin(2 * np.pi * 11 * times) * (times > 0)
    evoked = simulate_evoked(
        forward, info, noise_cov, n_patches=1, time_courses=course, tmin=times[0]
    ).evoked
    result = apply_ecdmtl(evoked, forward, noise_cov, loose=1, return_result=True)[1]
    with TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "long-ecdmtl.h5")
        return {"file": path.stat().st_size / 1e9}


def sources(n_side: int) -> Figures:
    """Time the array estimator on a square sheet of sources with a smooth gain."""
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((203, n_side, n_side))
    gain = gaussian_filter(fields, n_side / 40, axes=(1, 2)).reshape(203, -1)
    gain /= gain.std()
    signal = gain[:, rng.choice(n_side**2, 3)].sum(axis=1, keepdims=True)
    data = signal + rng.standard_normal((203, 6))
    # About the area of a cortex.
    positions = 0.4 / n_side * np.indices((n_side, n_side, 1)).reshape(3, -1).T
    make = partial(ECDMTLasso, grid_to_graph(n_side, n_side), positions=positions)
    make(n_bootstraps=2).fit(gain, data)
    return {"seconds": seconds(partial(make().fit, gain, data))}


def group(count: int, n_jobs: int = 1, n_times: int = 31) -> Figures:
    """Time the EEG of people who each need an operator of their own."""
    evoked, forward, noise_cov = response("eeg")
    source = {"centers": [0], "n_times": n_times, "nave": 60, "noise": "filtered"}
    evokeds = [
        simulate_evoked(forward, evoked.info, noise_cov, **source, rng=index).evoked
        for index in range(count)
    ]
    covariances = [noise_cov.copy().pick_channels(evoked.ch_names) for _ in evokeds]
    for index, each in enumerate(covariances):
        each.data[:] *= 1 + index / count
    call = partial(mne_ecdmtl.apply_ecdmtl_group, n_jobs=n_jobs)
    call(evokeds[:2], forward, covariances[:2])
    return {"seconds": seconds(partial(call, evokeds, forward, covariances))}


def two_conditions(count: int, dspm: bool = False) -> Figures:
    """Time a paired contrast of 700 ms at 64 electrodes, on one template for all."""
    info = eegbci_recording(1, (3,)).info
    forward = template_under("eegbci", info).forward
    people = paired_study(count, forward)
    call = partial(mne_ecdmtl.apply_ecdmtl_population, contrast={"a": 1, "b": -1})
    call(people[:8], forward, **_ONE_WINDOW)
    return {
        "seconds": seconds(
            partial(dspm_cluster_test if dspm else call, people, forward)
        )
    }


def band_power(dics: bool) -> Figures:
    """Time fists less rest from 13 to 30 Hz: 90 trials of 3 s on 64 electrodes."""
    raw, contrast = eegbci_recording(1, (3, 7, 11)), {"fist": 1, "rest": -1}
    events, _ = mne.events_from_annotations(raw, {"T0": 1, "T1": 2, "T2": 2})
    epochs = mne.Epochs(raw, events, {"rest": 1, "fist": 2}, 0.5, 3.5, baseline=None)
    inputs = epochs.load_data(), template_under("eegbci", raw.info).forward
    options = {"fmin": 13, "fmax": 30, "contrast": contrast}
    call = partial(mne_ecdmtl.apply_ecdmtl_power, *inputs, **options)
    if dics:
        call = partial(dics_cluster_test, *inputs, (13, 30), contrast, 1024, 0)
    call()
    return {"seconds": seconds(call, 3)}


def long_epochs(length: int) -> Figures:
    """Time the band from 13 to 30 Hz in 12 epochs of so many seconds."""
    raw = eegbci_recording(1, (3, 7, 11))
    codes = np.resize([1, 2], 12)
    n_times = round(length * raw.info["sfreq"])
    # The recording has six minutes, so the longest epochs go round it twice.
    samples = np.arange(12 * n_times).reshape(12, -1) % raw.n_times
    trials = raw.get_data()[:, samples].swapaxes(0, 1)
    events = np.c_[n_times * np.arange(12), 0 * codes, codes]
    epochs = mne.EpochsArray(trials, raw.info, events, event_id={"a": 1, "b": 2})
    inputs = epochs, template_under("eegbci", raw.info).forward
    options = {"fmin": 13, "fmax": 30, "contrast": {"a": 1, "b": -1}}
    call = partial(mne_ecdmtl.apply_ecdmtl_power, *inputs, **options)
    call()
    return {"seconds": seconds(call, 3)}


def other_method(name: str, repeats: int = 1) -> Figures:
    """Time one of MNE's inverse methods on the whole response."""
    evoked, forward, noise_cov = inputs = response()
    fixed = {"loose": 0.0, "depth": 0.8}
    methods: dict[str, Callable[[], Any]] = {
        "dSPM": lambda: mne.minimum_norm.apply_inverse(
            evoked,
            mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise_cov),
        ),
        "mixed_norm": partial(mne.inverse_sparse.mixed_norm, *inputs, 50, **fixed),
        "gamma_map": partial(mne.inverse_sparse.gamma_map, *inputs, 0.5, **fixed),
        "trap_music": partial(mne.beamformer.trap_music, *inputs, n_dipoles=3),
    }
    return {"seconds": seconds(methods[name], repeats)}


def response(picks: Any = ("meg", "eeg")) -> tuple[mne.Evoked, Any, mne.Covariance]:
    """Return the sample subject's right visual response, forward and covariance."""
    evokeds, forward, noise_cov = sample_recording()
    return evokeds[3].copy().pick(picks, exclude=noise_cov["bads"]), forward, noise_cov


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """Return the median time of a call."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    return float(np.median(times))


def report(function: Callable[..., Figures], arguments: str) -> None:
    """Print a function's figures, the peak memory, and which package ran."""
    mne.set_log_level("ERROR")
    with warnings.catch_warnings(action="ignore"):
        figures = function(**json.loads(arguments))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(json.dumps(figures | {"GB": peak, "package": mne_ecdmtl.__file__}))


def _paper_problem() -> tuple[mne.Evoked, mne.Forward, mne.Covariance]:
    evoked, forward, noise_cov = response("grad")
    simulation = simulate_evoked(forward, evoked.resample(100).info, noise_cov, nave=55)
    return simulation.evoked, forward, noise_cov


if __name__ == "__main__":
    report(globals()[sys.argv[1]], sys.argv[2])
