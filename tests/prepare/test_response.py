"""Which samples count as noise, and which frequencies are tested."""

import mne
import numpy as np
import pytest

from mne_ecdmtl._prepare.recording import Recording
from mne_ecdmtl._prepare.response import has_trials, make_response
from mne_ecdmtl._prepare.trials import as_recording


def evoked_from(tmin):
    data = np.random.default_rng(0).standard_normal((20, 800))
    return mne.EvokedArray(data, mne.create_info(20, 1000.0, "eeg"), tmin)


def response_of(evoked, covariance="none"):
    return make_response(Recording(evoked), evoked.data, [slice(0, 50)], covariance)


@pytest.mark.parametrize(
    ("baseline", "last"),
    [(None, 0), ((None, 0), 0), ((-0.5, -0.3), -0.3), ((0, 0.1), 0)],
)
def test_noise_ends_with_the_users_baseline_or_before_the_stimulus(baseline, last):
    evoked = evoked_from(-0.5).apply_baseline(baseline)
    times = evoked.times[response_of(evoked).baseline.samples]
    assert times[0] == -0.5
    assert last - 0.005 <= times[-1] <= min(last, -0.001)


@pytest.mark.parametrize("tmin", [0.1, 0, -0.02])
def test_a_few_samples_are_no_baseline(tmin):
    assert not response_of(evoked_from(tmin), "full").baseline.samples.any()


@pytest.mark.parametrize("edges", [(None, 30), (8, 30), (60, 90)])
def test_the_dct_holds_what_the_filter_left(edges):
    evoked = evoked_from(0).filter(*edges, method="iir")
    basis = response_of(evoked, "full").bands[-1].dct_basis(50, 90)
    window = evoked.data[:, 400:450]
    assert len(basis) <= 8
    assert np.sum((window @ basis.T) ** 2) > 0.85 * np.sum(window**2)


@pytest.mark.parametrize(
    ("codes", "contrast", "enough"),
    [
        ([1, 1, 1], None, False),
        ([1, 1, 1, 2], None, True),
        ([1, 1, 1, 2], {"1": 1}, False),
        ([1] * 9 + [2] * 2, {"1": 1, "2": -1}, True),
    ],
)
def test_trials_tell_the_noise_only_if_each_condition_has_some(codes, contrast, enough):
    events = np.c_[range(len(codes)), np.zeros_like(codes), codes]
    info = mne.create_info(2, 100.0, "eeg")
    epochs = mne.EpochsArray(np.zeros((len(codes), 2, 5)), info, events)
    assert has_trials(as_recording(epochs, contrast)) is enough


@pytest.mark.parametrize(
    ("baseline", "start", "tested", "noise"),
    [
        ((-0.5, -0.4), -0.3, -0.1, None),
        ((-0.5, -0.45), -0.5, -0.1, (-0.5, -0.45)),
        ((0.2, 0.29), -0.5, -0.1, (0.2, 0.29)),
        ((-0.5, -0.4), -0.3, 0.1, (-0.3, 0)),
        ((-0.5, -0.3), -0.5, -0.1, (-0.5, -0.3)),
        ((None, 0), -0.3, -0.1, (-0.3, 0)),
    ],
)
def test_a_response_before_0_does_not_pass_for_noise(baseline, start, tested, noise):
    evoked = evoked_from(-0.5).apply_baseline(baseline).crop(start)
    first = int(evoked.time_as_index(tested)[0])
    inputs = Recording(evoked), evoked.data, [slice(first, first + 50)], "full"
    times = evoked.times[make_response(*inputs).baseline.samples]
    assert (
        times[[0, -1]] == pytest.approx(noise, abs=0.003) if noise else not len(times)
    )
