"""What a baseline's autocorrelation says of the noise that it has not seen."""

import numpy as np
import pytest
from designs import ar1_noise, smooth_gain

from mne_ecdmtl._inference.noise.covariance import (
    allow_for_rhythms,
    independent_samples,
)


@pytest.mark.parametrize("rho", [0, 0.6, 0.9])
def test_degrees_of_freedom_are_within_a_factor_of_two_of_theory(rho):
    """The sample's own autocorrelation is noisy, which errs on the safe side."""
    courses = ar1_noise(np.random.default_rng(0), 100, 2000, rho)[None]
    theory = 2000 * (1 - rho**2) / (1 + rho**2)
    assert 0.48 < independent_samples(courses).mean() / theory < 1


@pytest.mark.parametrize("n_cycles", [3, 30])
def test_a_steady_rhythm_has_three_however_long_it_lasts(n_cycles):
    # Its autocorrelation is a cosine under a triangle, whose square has the mean 1/6.
    wave = np.sin(np.linspace(0, 2 * np.pi * n_cycles, 600))
    assert independent_samples(wave[None, None]) == pytest.approx(3, rel=0.05)


def test_a_rhythm_raises_the_noise_of_its_neighbours_and_not_of_others():
    rng = np.random.default_rng(0)
    fields = smooth_gain(rng, 60, 200).T
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    likeness, white = np.abs(fields @ fields[100]), rng.standard_normal((60, 40))

    def added(course):
        samples = white + 6 * np.outer(fields[100], course / course.std())
        allowance = allow_for_rhythms([samples], np.eye(60), fields[None])
        return np.sum(fields @ allowance.covariance * fields, axis=1)

    by_rhythm = added(np.sin(np.linspace(0, 4 * np.pi, 40)))
    assert by_rhythm[likeness > 0.7].min() > 10 * np.median(by_rhythm[likeness < 0.2])
    # As loud a hiss is known far better.
    assert by_rhythm[100] > 2 * added(rng.standard_normal(40))[100]
