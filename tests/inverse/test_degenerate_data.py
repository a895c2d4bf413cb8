"""Data with no noise, or with nothing at all, still give valid output."""

import mne
import numpy as np
import pytest
from helpers import assert_found, burst, noise, plant, run

NODEWISE = {"scores": "nodewise", "n_clusters": 60, "n_bootstraps": 1, "picks": "mag"}
METHODS = [{}] + [NODEWISE | {"noise_model": x} for x in ("ar1", "white")]


def assert_finite(result):
    for estimate in result.neg_log10, result.zscores, result.amplitudes:
        assert np.isfinite(estimate.data).all()


@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("options", METHODS)
def test_zeros_give_p_of_one(small_head, loose, options):
    evoked = noise(small_head, noise=None)
    result = run(
        evoked, small_head.forward, small_head.noise_cov, loose=loose, **options
    )
    assert (result.pvalues.data == 1).all()
    assert (result.window_pvalues == 1).all()
    assert not result.amplitudes.data.any()


@pytest.mark.parametrize("n_clusters", [None, 250])
def test_noise_free_source_is_found(small_head, n_clusters):
    evoked = plant(small_head, noise=None, time_courses=np.hanning(8))
    result = run(
        evoked, small_head.forward, small_head.noise_cov, n_clusters=n_clusters
    )
    assert_finite(result)
    assert_found(result, small_head.forward)
    assert len(result.foci()) == 1


def test_nodewise_scores_survive_noise_free_data(small_head):
    evoked = plant(small_head, noise=None, time_courses=np.hanning(8))
    result = run(evoked, small_head.forward, small_head.noise_cov, **NODEWISE)
    assert_finite(result)
    assert result.neg_log10.data.max() > 3
    with pytest.raises(ValueError, match="far from white in time"):
        run(evoked, small_head.forward, small_head.noise_cov, **METHODS[-1])


def test_baseline_of_zeros_leaves_the_noise_to_the_covariance(small_head, mag_operator):
    result = mag_operator.apply(burst(small_head, noise=None))
    assert result.diagnostics["noise"] == "covariance"
    assert_found(result, small_head.forward)
    assert (result.pvalues.data[:, :5] == 1).all()


def test_baseline_of_zeros_cannot_replace_a_covariance(small_head):
    with pytest.raises(ValueError, match=r"pre-stimulus samples.* are all zero"):
        run(burst(small_head, noise=None), small_head.forward, None)


@pytest.mark.parametrize("has_covariance", [True, False])
def test_baseline_padded_with_zeros_still_tells_the_noise(small_head, has_covariance):
    evoked = burst(small_head, first=-0.3)
    evoked.data[:, :60] = 0
    noise_cov = small_head.noise_cov if has_covariance else None
    result = run(evoked, small_head.forward, noise_cov, picks="mag", tmin=0)
    assert_found(result, small_head.forward)


@pytest.mark.parametrize(("scores", "least"), [("adaptive", 0.99), ("nodewise", 1)])
def test_empty_lasso_support_gives_valid_output(small_head, scores, least):
    # The sources' fields are taken out of the noise.
    gain = mne.convert_forward_solution(small_head.forward, force_fixed=True)
    label = mne.Label(gain["src"][0]["vertno"][:20], hemi="lh")
    forward = mne.forward.restrict_forward_to_label(gain, label)
    evoked, fields = noise(small_head), forward["sol"]["data"].astype(float)
    filters = np.linalg.solve(small_head.noise_cov.data, fields)
    moments = np.linalg.solve(filters.T @ fields, filters.T @ evoked.data)
    evoked.data -= fields @ moments
    options = {"n_clusters": None, "n_bootstraps": 1, "scores": scores}
    result = run(evoked, forward, small_head.noise_cov, **options)
    assert not result.diagnostics["support_sizes"].any()
    assert result.pvalues.data.min() >= least
    assert_finite(result)
