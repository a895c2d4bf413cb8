import numpy as np
import pytest
from helpers import LEFT, RIGHT, ball_label, noise, plant

from mne_ecdmtl import apply_ecdmtl_group


@pytest.fixture(scope="session")
def run_group():
    """Run a quick analysis, by default of one window, and return its result."""

    def run(*inputs, **options):
        options = {"tmin": 0, "window": None, "n_clusters": 250} | options
        return apply_ecdmtl_group(*inputs, return_result=True, **options)[1]

    return run


@pytest.fixture(scope="session")
def timing():
    """150 ms of baseline, and then 50 ms of a steady source."""
    return {"tmin": -0.15, "time_courses": np.arange(-90, 31) >= 0}


@pytest.fixture(scope="session")
def people(small_head, timing):
    """Eight responses, of which the first six have one source, of 30 to 80 nA·m."""
    with_source = [
        plant(small_head, amplitude=amplitude, rng=seed, **timing)
        for seed, amplitude in enumerate(np.arange(3, 9) * 1e-8)
    ]
    return with_source + [noise(small_head, rng=seed, **timing) for seed in (6, 7)]


@pytest.fixture(scope="session")
def group(run_group, people, small_head):
    labels = [ball_label(small_head.forward, each) for each in (LEFT, RIGHT)]
    return run_group(people, small_head.forward, small_head.noise_cov, labels=labels)
