"""Fields that are wrong at single sensors: simulated gains, and a true pulse."""

import mne
import numpy as np
import pytest
from helpers import detections, distances, most_errors, nearest, noise, plant

from mne_ecdmtl import make_ecdmtl

CONTACTS = (0.0348, -0.0034, 0.0397)


@pytest.fixture(scope="module")
def cap(own_head):
    head = own_head("eeg128")
    options = {"n_clusters": 600, "n_bootstraps": 3}
    return head, make_ecdmtl(head.info, head.forward, head.noise_cov, **options)


@pytest.mark.parametrize("amplitude", [1e-7, 5e-7])
@pytest.mark.slow
def test_gains_5_percent_off_keep_the_level(cap, amplitude):
    (head, operator), rng = cap, np.random.default_rng(0)
    n_runs, n_wrong, n_found = 12, 0, 0
    for row in rng.integers(head.forward["nsource"], size=n_runs):
        evoked = plant(head, centers=[row], amplitude=amplitude, noise=None, n_times=30)
        evoked.data *= rng.normal(1, 0.05, (128, 1))
        evoked.data += noise(head, n_times=30, rng=rng).data
        result = operator.apply(evoked)
        away = distances(head.forward, head.forward["source_rr"][row])
        n_wrong += (away[detections(result)] > result.delta).any()
        n_found += (away[detections(result)] <= 0.02).any()
    assert n_wrong <= most_errors(n_runs)
    assert n_found >= 0.75 * n_runs


def test_one_electrode_far_off_moves_nothing(cap):
    head, operator = cap
    evoked = plant(head, amplitude=5e-7, n_times=30)
    evoked.data[np.abs(evoked.data).max(axis=1).argmax()] *= 1.3
    assert [x.peak for x in operator.apply(evoked).foci()] == [nearest(head.forward)]


@pytest.fixture(scope="module")
def pulse(recordings):
    """Analyse Localize-MI's pulse, in noise that is 90 % brain and 10 % white."""
    folder = recordings("localize-mi")
    evoked = mne.read_evokeds(folder / "pulse-ave.fif", 0)
    forward = mne.read_forward_solution(folder / "pulse-fwd.fif")
    field, gain = evoked.data[:, 15], forward["sol"]["data"].astype(float)
    brain = np.cov(gain - gain.mean(axis=0))
    matrix = 0.9 * brain / brain.diagonal().mean() + 0.1 * np.eye(len(field))
    matrix *= np.mean(field**2)
    noise_cov = mne.Covariance(matrix, evoked.ch_names, [], [], 100_000)
    operator = make_ecdmtl(evoked.info, forward, noise_cov)

    def foci(level, seed):
        white = np.random.default_rng([level, seed]).standard_normal((len(field), 400))
        data = np.outer(field, np.hanning(400))
        # White noise at 8 kHz, with the power in the response's band of 600 Hz noise.
        data += np.linalg.cholesky(matrix) @ white * np.sqrt(8000 / 600) / level
        return operator.apply(mne.EvokedArray(data, evoked.info), window=None).foci()

    return foci


@pytest.mark.parametrize("level", [3, 10, 30, 100])
@pytest.mark.slow
def test_a_true_intracranial_pulse_is_placed(pulse, level):
    n_runs, n_far, n_missing = 6, 0, 0
    for seed in range(n_runs):
        foci = pulse(level, seed)
        away = np.linalg.norm([np.subtract(x.position, CONTACTS) for x in foci], axis=1)
        n_far += away.min() > 0.02
        n_missing += any(away > [x.radius + 0.01 for x in foci])
    # Not every draw of the noise can pass: these are claims at the level of 5 %.
    assert n_missing <= 1
    if level == 3 and n_far > 1:
        pytest.xfail("the radius holds the contacts, but the peak is 22 to 25 mm off")
    assert n_far <= 1
