"""The band is what the data hold, whatever their header says."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from mne_ecdmtl._prepare.filters import passband


def trials(seed, edges, method="fir"):
    """Return 1.5 s trials of EEG-like noise, filtered as one recording."""
    noise = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=(8, 9000)))
    noise = mne.filter.filter_data(noise, 250, *edges, method=method)
    return noise.reshape(8, -1, 375).swapaxes(0, 1) + 50


def header(*edges):
    blank = mne.EvokedArray(np.zeros((8, 9000)), mne.create_info(8, 250.0, "eeg"))
    return blank.filter(*edges).info


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["fir", "iir"])
@pytest.mark.parametrize("edges", [(0.1, 40), (1, 15), (10, 30), (60, 100)])
def test_a_true_header_stands(seed, method, edges):
    data = trials(seed, edges, method)
    for each in data, data.mean(axis=0, keepdims=True):
        assert passband(header(*edges), each) == edges


@pytest.mark.parametrize("seed", range(3))
def test_another_channels_filters_do_not_count(seed):
    assert passband(header(10, 40), trials(seed, (0.1, 40))) == (0, 40)
    assert passband(header(0.1, 15), trials(seed, (0.1, 70))) == (0.1, 125)


@pytest.mark.parametrize("seed", range(3))
def test_a_high_pass_that_the_header_lacks_is_seen(seed):
    found = passband(header(None, None), trials(seed, (60, 100)))
    assert 48 < found.highpass <= 60
    assert passband(header(None, None), trials(seed, (1, 30))).highpass == 0
