"""Mistakes get an error with a remedy, before any clustering is made."""

import re

import mne
import numpy as np
import pytest
from helpers import noise, plant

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
        for module in "adaptive.clusters", "nodewise.ensemble":
            monkeypatch.setattr(f"mne_ecdmtl._inference.{module}.ward_labels", fail)
        with pytest.raises(error, match=message):
            apply_ecdmtl(**inputs | changes)

    return check


def test_raw(inputs, refuses):
    raw = mne.io.RawArray(inputs["evoked"].data, inputs["evoked"].info)
    refuses(TypeError, "Cut it into epochs", evoked=raw)


def test_contrast_of_an_average(refuses):
    refuses(ValueError, r"needs epochs, or a list", contrast={"a": 1})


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


def test_no_covariance_and_no_baseline(refuses):
    refuses(ValueError, r"0 are too few.*mne\.compute_covariance", noise_cov=None)


@pytest.mark.parametrize("diagonal", [False, True])
def test_nodewise_scores_need_trials_or_a_full_covariance(inputs, refuses, diagonal):
    noise_cov = inputs["noise_cov"].as_diag() if diagonal else None
    message = r"need a full noise_cov.*Pass the epochs.*mne\.compute_covariance"
    refuses(ValueError, message, noise_cov=noise_cov, scores="nodewise")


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
        ("delta", -0.01),
        ("delta", np.nan),
        ("delta", np.inf),
        ("delta", None),
        ("delta", True),
        ("delta", "20 mm"),
    ],
)
def test_option_out_of_range_is_named(refuses, name, value):
    refuses(ValueError, name, **{name: value})


def test_delta_in_millimetres(refuses):
    refuses(ValueError, r"metres: did you mean 0.02\?", delta=20)


def test_delta_with_nodewise_scores(refuses):
    refuses(ValueError, "set their own tolerance", delta=0.02, scores="nodewise")


def test_too_many_windows(small_head, refuses):
    evoked = noise(small_head, n_times=5001)
    message = r"5,001 windows.*GB.*Lengthen window"
    refuses(ValueError, message, evoked=evoked, window=1e-3)


def test_too_many_clusterings(refuses):
    refuses(ValueError, r"clusterings.*GB.*Lower n_bootstraps", n_bootstraps=10**6)


def test_a_refusal_gives_the_memory_that_clusterings_take(head, monkeypatch):
    inputs = head.info, head.forward, head.noise_cov
    (one,) = make_ecdmtl(*inputs, n_bootstraps=1)._inverse.ensemble.clusterings
    with pytest.raises(ValueError, match="10,001 clusterings") as refusal:
        make_ecdmtl(*inputs, n_bootstraps=10_001)
    said = float(re.search(r"about (\S+) GB", str(refusal.value))[1])
    # The cerebellum's clusters are not counted.
    assert said == pytest.approx(
        (one.fields.nbytes + one.labels.nbytes) / 1e5, rel=0.15
    )
    monkeypatch.setattr("mne_ecdmtl._inference.settings._installed_memory", lambda: 1e9)
    with pytest.raises(ValueError, match=r"this machine has 1.0.*n_bootstraps"):
        make_ecdmtl(*inputs, n_bootstraps=10_000)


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
    monkeypatch.setattr(f"mne_ecdmtl._inference.settings.{limit}", 300)
    refuses(ValueError, f"324 .*GB.*{remedy}", n_clusters=None, **options)
