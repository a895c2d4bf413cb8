"""The parts of the test of power, against theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, stats

from mne_ecdmtl._inference.linear_model import LinearModel
from mne_ecdmtl._inference.noise.dependence import drift_inflation
from mne_ecdmtl._inference.power.changes import Filters, _normal_scores
from mne_ecdmtl._inference.power.segments import Passband, Segments


def two_conditions(codes):
    return LinearModel.of_conditions(np.array(list("ab"))[codes], {"a": 1, "b": -1})


@pytest.mark.parametrize("seed", range(8))
def test_waves_are_orthonormal_and_stay_in_any_band(seed):
    rng = np.random.default_rng(seed)
    fmin = rng.uniform(2, 40)
    band = Passband(fmin, fmin + rng.uniform(2, 30), 100, 200)
    waves = band.coefficients(np.eye(round(200 * band.shortest * rng.uniform(1, 5))))
    assert_allclose(waves.T @ waves, np.eye(waves.shape[1]), atol=1e-9)
    powers = np.sum(np.abs(fft.rfft(waves, 2**14, axis=0)) ** 2, axis=1)
    frequencies = fft.rfftfreq(2**14, 1 / 200)
    inside = (frequencies >= band.fmin) & (frequencies <= band.fmax)
    assert powers[inside].sum() / powers.sum() > 0.9


def test_a_sine_has_half_its_squared_amplitude():
    sine = 3 * np.sin(2 * np.pi * 20 * np.arange(400) / 200 + 1)
    model, band = two_conditions([0, 1]), Passband(13, 30, 100, 200)
    segments = Segments.cut(np.tile(sine, (2, 1, 1)), [slice(0, 400)], model, band)
    assert_allclose(segments.powers(np.ones(1)), 4.5, rtol=0.01)


def test_a_short_baseline_brings_no_bias():
    """Whole, the log powers of 1.5 and 0.5 s of one noise would differ by 0.2."""
    noise = np.random.default_rng(0).normal(size=(4000, 1, 200))
    spans, band = [slice(50, 200), slice(0, 50)], Passband(8, 13, 50, 100)
    segments = Segments.cut(noise, spans, None, band)
    assert segments.shares.tolist() == [1 / 3] * 3 + [-1]
    values = np.log(segments.powers(np.ones(1))) @ segments.shares
    assert abs(values.mean()) < 3 * stats.sem(values)


def test_normal_scores_are_scipys_ranks():
    values = np.random.default_rng(0).exponential(size=(7, 3, 5))
    ranks = stats.rankdata(values.reshape(21, 5), axis=0).reshape(values.shape)
    assert_allclose(_normal_scores(values), stats.norm.ppf((ranks - 0.5) / 21))


@pytest.mark.parametrize("seed", range(8))
def test_a_cancelled_filter_passes_nothing_and_the_others_their_rest(seed):
    rng = np.random.default_rng(seed)
    fields = rng.normal(size=(3, 6, 20)).astype(np.float32)
    filters = Filters(fields, np.full(3, 1 / 3), np.eye(20))
    white, index = rng.normal(size=(9, 1, 20, 10)), rng.integers(7 * 6)
    axes = np.array([filters.pick(each) for each in range(7 * 6)])
    others = np.eye(20) - np.outer(axes[index], axes[index])
    found = filters.cancelling(others).log_powers(white)[:, 0]
    expected = np.log(np.sum((axes @ others @ white[:, 0]) ** 2, axis=2) + 1e-300)
    expected[:, index] = 0
    # Only the differences between trials are tested.
    assert_allclose(found - found[0], expected - expected[0], atol=1e-4)


@pytest.mark.parametrize("exponent", [0, 0.4, 0.8])
def test_drift_inflation_is_that_of_the_effect(exponent):
    model = two_conditions(np.repeat([0, 1], 60))
    spectra = np.random.default_rng(0).normal(size=(120, 4000))
    spectra[1:] *= np.arange(1, 120)[:, None] ** (-exponent / 2)
    values = fft.idct(spectra, axis=0, norm="ortho")
    if_independent = np.mean(np.sum(model.noise_terms(values) ** 2, axis=0))
    actual = np.var(model.weights @ values) / if_independent
    assert np.median(drift_inflation(model, values)) == pytest.approx(actual, rel=0.2)


def test_conditions_that_alternate_feel_no_drift():
    drift = np.cumsum(np.random.default_rng(0).normal(size=(60, 3)), axis=0)
    assert drift_inflation(two_conditions(np.arange(60) % 2), drift) is None


@pytest.mark.parametrize("seed", range(4))
def test_shuffles_start_with_the_correlation_and_ignore_the_nuisance(seed):
    x, other, y = np.random.default_rng(seed).exponential(size=(3, 30))
    design = np.c_[np.ones(30), x + other, other]
    model = LinearModel(design, np.eye(3)[1], np.zeros(30), np.ones(30))
    permutations = model.permutations()
    assert_allclose(permutations @ design[:, ::2], 0, atol=1e-12)
    assert_allclose(np.linalg.norm(permutations, axis=1), 1)
    ours, theirs = (z - np.polyval(np.polyfit(other, z, 1), other) for z in (x, y))
    partial = stats.pearsonr(ours, theirs).statistic
    assert permutations[0] @ y / np.linalg.norm(theirs) == pytest.approx(partial)


def test_a_rank_among_shuffles_is_uniform_for_skewed_and_unequal_conditions():
    permutations = two_conditions(np.repeat([0, 1], [5, 45])).permutations()
    scores = permutations @ np.random.default_rng(0).lognormal(size=(50, 4000))
    pvalues = np.mean(scores >= scores[0], axis=0)
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.012)
