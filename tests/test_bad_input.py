"""Mistakes get an error with a remedy, before any clustering is made."""

import mne
import numpy as np
import pytest
from helpers import assert_found, noise, plant, run

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl


@pytest.fixture
def inputs(small_head):
    return {
        "evoked": plant(small_head),
        "forward": small_head.forward.copy(),
        "noise_cov": small_head.noise_cov.copy(),
    }


@pytest.fixture
def refuses(inputs, monkeypatch):
    def fail(*args):
        pytest.fail("The long computation began.")

    def check(error, message, **changes):
        monkeypatch.setattr("mne_ecdmtl._inference.ensemble.make_clustering", fail)
        with pytest.raises(error, match=message):
            apply_ecdmtl(**inputs | changes)

    return check


def test_raw(inputs, refuses):
    raw = mne.io.RawArray(inputs["evoked"].data, inputs["evoked"].info)
    refuses(TypeError, "Cut it into epochs", evoked=raw)


def test_epochs(inputs, refuses):
    epochs = mne.EpochsArray([inputs["evoked"].data], inputs["evoked"].info)
    refuses(TypeError, r"epochs.average\(\)", evoked=epochs)


def test_list_of_evokeds(inputs, refuses):
    refuses(TypeError, r"evokeds\[0\]", evoked=[inputs["evoked"]])


def test_inverse_operator(refuses):
    inverse = mne.minimum_norm.InverseOperator()
    refuses(TypeError, "Pass the forward and the noise covariance", forward=inverse)


def test_swapped_arguments(inputs, refuses):
    swapped = {"forward": inputs["noise_cov"], "noise_cov": inputs["forward"]}
    refuses(TypeError, "order of the arguments", **swapped)


@pytest.mark.parametrize("name", ["evoked", "forward", "noise_cov"])
def test_file_name(refuses, name):
    refuses(TypeError, r"Read the file first, with mne\.read_", **{name: "a.fif"})


def test_no_covariance(refuses):
    refuses(TypeError, r"mne\.compute_covariance", noise_cov=None)


def test_evoked_in_place_of_its_info(inputs):
    with pytest.raises(TypeError, match=r"Pass its \.info"):
        make_ecdmtl(*inputs.values())


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("owner", ["evoked", "forward", "noise_cov"])
def test_value_that_is_not_finite_names_its_channel(inputs, refuses, owner, value):
    if owner == "forward":
        inputs[owner]["sol"]["data"][7, 7] = inputs[owner]["_orig_sol"][7, 7] = value
    else:
        inputs[owner].data[7, 7 if owner == "noise_cov" else 0] = value
    refuses(ValueError, f"(?=.*NaN).*{inputs['evoked'].ch_names[7]}")


def test_complex_data(inputs, refuses):
    refuses(ValueError, "complex", evoked=inputs["evoked"].apply_hilbert())


def test_standard_error(inputs, refuses):
    evoked = inputs["evoked"]
    epochs = mne.EpochsArray([evoked.data, 2 * evoked.data], evoked.info)
    refuses(ValueError, "standard error", evoked=epochs.standard_error())


def test_covariance_of_zeros(inputs, refuses):
    inputs["noise_cov"].data[:] = 0
    refuses(ValueError, "noise_cov is all zeros")


def test_forward_that_was_computed_fixed_cannot_be_freed(inputs, refuses):
    fixed = mne.convert_forward_solution(inputs["forward"], force_fixed=True)
    fixed.update(_orig_sol=fixed["sol"]["data"], _orig_source_ori=fixed["source_ori"])
    refuses(ValueError, "fixed orientations only", forward=fixed, loose=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("loose", 2),
        ("loose", None),
        ("loose", "free"),
        ("loose", {"volume": 1}),
        ("loose", {"surface": np.nan}),
        ("rank", 70),
        ("rank", {"meg": 0}),
        ("rank", {"MEG": 70}),
        ("picks", "eeg"),
        ("adjacency", np.eye(3)),
        ("n_clusters", 0),
        ("n_bootstraps", 2.5),
        ("subsample", 0),
        ("scores", "lasso"),
        ("score_penalty", 0.1),
        ("solver", "cd"),
        ("noise_model", "ar2"),
        ("gamma_min", 1.5),
        ("rng", -1),
        ("n_jobs", 0),
        ("tmax", 0.5),
    ],
)
def test_option_out_of_range_is_named(refuses, name, value):
    refuses(ValueError, name, **{name: value})


def test_too_many_windows(small_head, refuses):
    evoked = noise(small_head, n_times=5001)
    message = r"5,001 windows.*GB.*Lengthen window"
    refuses(ValueError, message, evoked=evoked, window=1e-3)


def test_too_many_clusterings(refuses):
    refuses(ValueError, r"clusterings.*GB.*Lower n_bootstraps", n_bootstraps=10**6)


def test_too_many_sources(inputs, refuses):
    inputs["forward"]["nsource"] = 10**6
    refuses(ValueError, r"1,000,000 sources.*7.3 GB.*coarser source space")


@pytest.mark.parametrize(
    ("limit", "options", "remedy"),
    [
        ("MAX_CLUSTERS", {}, "Lower n_clusters"),
        ("MAX_NODEWISE_COLUMNS", {"scores": "nodewise"}, "scores='adaptive'"),
    ],
)
def test_too_many_clusters(refuses, monkeypatch, limit, options, remedy):
    monkeypatch.setattr(f"mne_ecdmtl._inference.limits.{limit}", 300)
    refuses(ValueError, f"324 .*GB.*{remedy}", n_clusters=None, **options)


@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("noise_model", ["auto", "ar1", "white"])
def test_zeros_give_p_of_one(inputs, loose, noise_model):
    inputs["evoked"].data[:] = 0
    result = run(**inputs, loose=loose, noise_model=noise_model)
    assert (result.pvalues.data == 1).all()
    assert not result.amplitudes.data.any()


@pytest.mark.filterwarnings("ignore:noise_cov does not whiten")
@pytest.mark.filterwarnings("ignore:The (residuals|Lasso's support|response)")
@pytest.mark.parametrize("n_clusters", [None, 250])
@pytest.mark.parametrize("noise_model", ["auto", "ar1", "white"])
def test_noise_free_data_give_valid_output(small_head, noise_model, n_clusters):
    evoked = plant(small_head, noise=None, time_courses=np.hanning(8))
    model = small_head.forward, small_head.noise_cov
    result = run(evoked, *model, noise_model=noise_model, n_clusters=n_clusters)
    for estimate in result.neg_log10, result.zscores, result.amplitudes:
        assert np.isfinite(estimate.data).all()
    if noise_model == "auto":
        assert_found(result, small_head.forward)


def test_empty_lasso_support_gives_valid_output(inputs, small_head):
    # The sources' fields are taken out of the noise.
    gain = mne.convert_forward_solution(inputs["forward"], force_fixed=True)
    label = mne.Label(gain["src"][0]["vertno"][:20], hemi="lh")
    forward = mne.forward.restrict_forward_to_label(gain, label)
    evoked, fields = noise(small_head), forward["sol"]["data"].astype(float)
    filters = np.linalg.solve(small_head.noise_cov.data, fields)
    moments = np.linalg.solve(filters.T @ fields, filters.T @ evoked.data)
    evoked.data -= fields @ moments
    result = run(evoked, forward, small_head.noise_cov, n_clusters=None)
    assert not result.diagnostics["support_sizes"].any()
    assert (result.pvalues.data == 1).all()
    assert np.isfinite(result.amplitudes.data).all()
