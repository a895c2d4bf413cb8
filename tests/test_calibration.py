"""A small slice of the calibration benchmark."""

import warnings

import mne
import numpy as np
import pytest
from scipy.stats import binom

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl._inference import inference
from mne_ecdmtl.metrics import source_distances
from mne_ecdmtl.simulation import simulate_evoked

LEVEL, N_RUNS = 0.1, 30
# A method that is exactly at the level makes more errors one time in a hundred.
MOST_ERRORS = binom.isf(0.01, N_RUNS, LEVEL)
NOISES = {
    "white": {"noise": "white"},
    "AR(1)": {"noise": "ar1", "rho": 0.8},
    "low-passed": {"noise": "filtered", "band": (None, 40)},
    "band-passed": {"noise": "filtered", "band": (15, 30)},
}


@pytest.fixture(scope="module")
def setup(template):
    head = template("opm", spacing="ico4")
    forward = mne.convert_forward_solution(head.forward, force_fixed=True)
    operator = make_ecdmtl(head.info, forward, head.noise_cov, n_bootstraps=8)
    return operator, (forward, head.info, head.noise_cov)


def count_errors(setup, noise, **options):
    operator, inputs = setup
    evokeds = (
        simulate_evoked(
            *inputs, n_patches=0, n_times=30, rng=seed, **NOISES[noise]
        ).evoked
        for seed in range(N_RUNS)
    )
    return sum(
        operator.apply(e, **options).pvalues.data.min() <= LEVEL for e in evokeds
    )


@pytest.mark.parametrize("noise", NOISES)
def test_noise_alone_stays_within_the_level(setup, noise):
    assert count_errors(setup, noise) <= LEVEL * N_RUNS


def test_the_slice_fails_without_bonferroni(setup, monkeypatch):
    monkeypatch.setattr(inference, "bonferroni", lambda log_p, n_tests: log_p)
    assert count_errors(setup, "white") > MOST_ERRORS


def test_the_slice_fails_without_temporal_whitening(setup, monkeypatch):
    # One penalty saves cross-validating 30 redundant samples.
    monkeypatch.setattr(inference, "PENALTY_GRID", np.array([0.8]))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        assert count_errors(setup, "low-passed", noise_model="white") > MOST_ERRORS


@pytest.mark.parametrize("nave", [8, 400])
def test_detections_stay_near_the_sources(setup, nave):
    operator, inputs = setup
    n_errors = n_found = 0
    for seed in range(N_RUNS):
        truth = simulate_evoked(*inputs, amplitude=2e-8, nave=nave, rng=seed)
        result = operator.apply(truth.evoked)
        detected = result.pvalues.data[:, 0] <= LEVEL
        distances = source_distances(inputs[0]["src"], truth.active).min(axis=0)
        n_errors += np.any(distances[detected] >= result.delta)
        n_found += np.any(distances[detected] < 0.02)
    assert n_errors <= MOST_ERRORS
    assert n_found >= 0.8 * N_RUNS


def test_sensor_types_may_differ_in_noise_level_and_spectrum(head):
    cov = head.noise_cov.copy().as_diag()
    operator = make_ecdmtl(head.info, head.forward, cov, n_bootstraps=4)
    mags, n_errors = mne.pick_types(head.info, meg="mag"), 0
    for seed in range(N_RUNS):
        evoked, slow = (
            simulate_evoked(
                head.forward, head.info, cov, n_patches=0, rho=rho, rng=rng
            ).evoked
            for rho, rng in [(0.0, seed), (0.95, N_RUNS + seed)]
        )
        evoked.data[mags] += 3 * slow.data[mags]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            n_errors += operator.apply(evoked).pvalues.data.min() <= LEVEL
    assert n_errors <= MOST_ERRORS
