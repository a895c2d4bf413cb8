"""Small, quick runs of the method, and what the tests ask of their maps."""

from contextlib import contextmanager
from dataclasses import replace

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from mne_ecdmtl import apply_ecdmtl
from mne_ecdmtl._prepare.agreement import Leeway
from mne_ecdmtl._prepare.sensors import Sensors
from mne_ecdmtl.simulation import simulate_evoked

# On coarse test meshes, neighbours have unrelated normals, so clusters stay small.
QUICK = {"n_bootstraps": 3, "n_clusters": 250}
# Head-frame positions in the left parietal and the right temporal lobe.
LEFT, RIGHT = (-0.045, 0.0, 0.09), (0.055, 0.02, 0.05)
LEVEL = 0.05


def run(evoked, forward, noise_cov, **options):
    return apply_ecdmtl(
        evoked, forward, noise_cov, return_result=True, **QUICK | options
    )[1]


@contextmanager
def on_dask():
    """Send joblib's tasks to a local cluster, and yield its client."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        yield client


def distances(forward, position):
    return np.linalg.norm(forward["source_rr"] - position, axis=1)


def nearest(forward, position=LEFT):
    return int(distances(forward, position).argmin())


def ball_label(forward, position=LEFT, radius=0.02, hole=-1):
    """Return a label of the sources within a radius, and outside a hole."""
    away, src = distances(forward, position), forward["src"]
    masks = np.split((away <= radius) & (away > hole), [src[0]["nuse"]])
    first, *second = (
        mne.Label(space["vertno"][mask], hemi=hemi, name=f"ball-{hemi}")
        for space, mask, hemi in zip(src, masks, ("lh", "rh"), strict=True)
        if mask.any()
    )
    return sum(second, first)


def plant(head, forward=None, position=LEFT, **options):
    """Return the response to one dipole of 50 nA·m, averaged over 50 trials."""
    forward = head.forward if forward is None else forward
    dipole = {"centers": [nearest(forward, position)], "radius": 0, "amplitude": 5e-8}
    options = dipole | {"nave": 50} | options
    return simulate_evoked(forward, head.info, head.noise_cov, **options).evoked


def noise(head, **options):
    return plant(head, centers=[], **options)


def burst(head, first=-0.2, last=0.1, onset=0.05, **options):
    """Return a low-passed response whose dipole is active for 50 ms from ``onset``."""
    start, stop = round(600 * first), round(600 * last)
    course = np.zeros(stop - start)
    course[round(600 * onset) - start :][:30] = np.hanning(30)
    options = {"noise": "filtered", "time_courses": course} | options
    return plant(head, tmin=first, **options)


def noise_trials(head, n_trials, n_times):
    """Return single trials of the magnetometers' low-passed noise, and their info."""
    blank = mne.EvokedArray(np.zeros((head.info["nchan"], 300)), head.info)
    head = replace(head, info=blank.pick("mag").filter(None, 40).info)
    evoked = noise(head, n_times=n_trials * n_times, noise="filtered", nave=1)
    return np.array(np.split(evoked.data, n_trials, axis=1)), head.info


def most_errors(n_runs, level=LEVEL):
    """Return the count that a method exactly at the level exceeds 1 time in 100."""
    return binom.isf(0.01, n_runs, level)


def covariance(data, info):
    """Return the covariance of the rows of ``data``, without MNE's slow checks."""
    return mne.Covariance(np.cov(data), info.ch_names, [], [], data.shape[1] - 1)


def sensors_of(info, forward, noise_cov, picks=None, rank=None):
    return Sensors.from_inputs(info, forward, noise_cov, picks, rank)


def refusals(sensors, evoked):
    """Return the warnings or the error for a response on a person's own head."""
    try:
        sensors.check_agreement(evoked, Leeway(0.0035, template=False))
    except ValueError as error:
        return [*sensors.problems, str(error)]
    return sensors.problems


def as_given(window, *_):
    """Stand in for what adds a movement's noise to a window."""
    return window


def detections(result, alpha=LEVEL):
    """Say which sources are detected in any window."""
    return result.pvalues.data.min(axis=1) <= alpha


def assert_same(result, expected, rtol=1e-4):
    # Two empty maps would agree for the wrong reason.
    assert expected.neg_log10.data.max() > 3
    assert_allclose(result.neg_log10.data, expected.neg_log10.data, rtol, atol=rtol)


def assert_found(result, forward, position=LEFT, least=3):
    """Check for a clear peak at the source, and no detection beyond the tolerance."""
    strength = result.neg_log10.data.max(axis=1)
    away = distances(forward, forward["source_rr"][nearest(forward, position)])
    assert strength.max() > least
    assert away[strength == strength.max()].min() < 0.02
    assert away[detections(result)].max() <= result.delta
    if result.has_tracks:
        track = min(result.tracks(), key=lambda each: away[each.peak])
        assert away[track.peak] <= result.delta
        tested = np.isfinite(track.amplitude) if result.band else slice(None)
        amplitude, error = track.amplitude[tested], track.standard_error[tested]
        assert (abs(amplitude) if result.band else amplitude).max() > error.min() > 0
        assert np.isfinite([amplitude, error]).all()


def assert_silent(result):
    """Check that nothing is detected, and that no window is a near-certain response."""
    assert not detections(result).any()
    assert result.window_pvalues.min() > 1e-3
