"""A small slice of the calibration benchmark."""

import warnings

import mne
import numpy as np
import pytest
from helpers import detections, distances, most_errors, noise, plant

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl._inference.nodewise import procedure

pytestmark = pytest.mark.slow

LEVEL, N_RUNS, N_PUBLISHED = 0.1, 30, 200
NOISES = {
    "white": {"noise": "white"},
    "AR(1)": {"noise": "ar1", "rho": 0.8},
    "low-passed": {"noise": "filtered", "band": (None, 40)},
    "band-passed": {"noise": "filtered", "band": (15, 30)},
}


@pytest.fixture(scope="module")
def operator(head):
    return make_ecdmtl(head.info, head.forward, head.noise_cov, n_bootstraps=3)


@pytest.fixture(scope="module")
def published(small_head):
    inputs = small_head.info, small_head.forward, small_head.noise_cov
    options = {"scores": "nodewise", "n_clusters": 100, "n_bootstraps": 1}
    return make_ecdmtl(*inputs, picks="mag", **options)


def cut(evoked, n_runs):
    """Cut a long stretch of noise into responses."""
    pieces = np.split(evoked.data, n_runs, axis=1)
    return [mne.EvokedArray(piece, evoked.info) for piece in pieces]


def count_detections(results):
    return sum(detections(result, LEVEL).any() for result in results)


@pytest.fixture(scope="module")
def nulls(head, operator):
    """Results on each kind of noise, with three windows each."""
    return {
        name: operator.apply_epochs(
            cut(noise(head, n_times=90 * N_RUNS, rng=seed, **options), N_RUNS)
        )
        for seed, (name, options) in enumerate(NOISES.items())
    }


@pytest.mark.parametrize("kind", NOISES)
def test_maps_of_noise_stay_within_the_level(nulls, kind):
    assert count_detections(nulls[kind]) <= LEVEL * N_RUNS


@pytest.mark.parametrize("level", [0.1, 0.01])
def test_foci_and_windows_of_noise_stay_within_the_level(nulls, level):
    results = [result for each in nulls.values() for result in each]
    most = most_errors(len(results), level)
    assert sum(len(result.foci(level)) > 0 for result in results) <= most
    assert sum(result.window_pvalues.min() <= level for result in results) <= most


@pytest.mark.parametrize("nave", [25, 400])
def test_detections_and_regions_stay_near_the_sources(head, operator, nave):
    rng, n_errors, n_found, covered = np.random.default_rng(nave), 0, 0, []
    for _ in range(20):
        centers = rng.choice(head.forward["nsource"], 2, replace=False)
        result = operator.apply(plant(head, centers=centers, nave=nave, rng=rng))
        away = [distances(head.forward, x) for x in head.forward["source_rr"][centers]]
        away = np.min(away, axis=0)[detections(result, LEVEL)]
        n_errors += np.any(away > 0.02)
        n_found += np.any(away < 0.01)
        covered += [np.isin(centers, focus.sources).any() for focus in result.foci()]
    assert n_errors <= LEVEL * 20
    assert n_found >= 0.8 * 20
    assert np.mean(covered) >= 0.9


def test_sensor_types_may_differ_in_noise_level_and_spectrum(head, operator):
    evoked, slow = (
        noise(head, n_times=150 * 20, rho=rho, rng=seed)
        for seed, rho in enumerate([0.0, 0.95])
    )
    mags = mne.pick_types(head.info, meg="mag")
    evoked.data[mags] += 3 * slow.data[mags]
    evokeds = [each.shift_time(-0.2) for each in cut(evoked, 20)]
    assert count_detections(operator.apply_epochs(evokeds, tmin=0)) <= LEVEL * 20


def published_errors(head, published, kind, **options):
    evokeds = cut(noise(head, n_times=12 * N_PUBLISHED, **NOISES[kind]), N_PUBLISHED)
    return count_detections(published.apply_epochs(evokeds, **options))


@pytest.mark.parametrize("kind", NOISES)
def test_nodewise_scores_stay_within_the_level(small_head, published, kind):
    assert published_errors(small_head, published, kind) <= LEVEL * N_PUBLISHED


def test_nodewise_scores_fail_without_bonferroni(small_head, published, monkeypatch):
    monkeypatch.setattr(procedure, "bonferroni", lambda log_p, n_tests: log_p)
    assert published_errors(small_head, published, "white") > most_errors(
        N_PUBLISHED, LEVEL
    )


def test_nodewise_scores_fail_without_temporal_whitening(small_head, published):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        errors = published_errors(
            small_head, published, "low-passed", noise_model="white"
        )
    assert errors > most_errors(N_PUBLISHED, LEVEL)
