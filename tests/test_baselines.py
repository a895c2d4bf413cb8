"""The baselines are MNE's own maps, on the method's channels, sources and windows."""

import mne
import numpy as np
import pytest
from helpers import RIGHT, distances, nearest, plant, run
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numpy.testing import assert_allclose, assert_array_equal
from painted import as_epochs

from mne_ecdmtl.baselines import apply_baseline_inverse


def direct(evoked, forward, noise_cov, method="sLORETA", **options):
    inverse = make_inverse_operator(evoked.info, forward, noise_cov, **options)
    stc = apply_inverse(evoked, inverse, 1 / 9, method)
    return np.sqrt(np.mean(stc.data**2, axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("kind", "loose", "options"),
    [
        ("surface", "auto", {"fixed": True}),
        ("surface", 0.2, {"loose": 1}),
        ("one hemisphere", "auto", {"fixed": True}),
        ("volume", "auto", {}),
        ("two volumes", "auto", {}),
        ("discrete", "auto", {}),
        ("discrete", 0, {"fixed": True}),
        ("mixed", 1, {"loose": 1}),
        ("mixed", "auto", {"loose": {"surface": 0, "volume": 1}}),
    ],
)
@pytest.mark.parametrize("method", ["sLORETA", "dSPM"])
def test_agrees_with_mne(small_head, forwards, kind, loose, options, method):
    forward = forwards(kind)
    inputs = plant(small_head).pick("mag"), forward, small_head.noise_cov
    stc = apply_baseline_inverse(*inputs, method, loose=loose)
    assert_allclose(stc.data, direct(*inputs, method, **options), rtol=1e-4)
    for vertices, space in zip(stc.vertices, forward["src"], strict=True):
        assert_array_equal(vertices, space["vertno"])


def test_has_the_class_and_times_of_the_p_values(small_head, forwards):
    evoked = plant(small_head, n_times=60).pick("mag")
    inputs = evoked, forwards("mixed"), small_head.noise_cov
    stc = apply_baseline_inverse(*inputs, tmin=0.01, step=0.03)
    pvalues = run(*inputs, tmin=0.01, step=0.03, n_bootstraps=1).pvalues
    assert isinstance(pvalues, type(stc)) and stc.subject == pvalues.subject
    assert_allclose(stc.times, pvalues.times)
    second = direct(
        evoked.crop(24 / 600, 53 / 600), *inputs[1:], loose={"surface": 0, "volume": 1}
    )
    assert_allclose(stc.data[:, 1:], second, rtol=1e-4)


def test_fixed_forward_gives_the_same_map(small_head):
    evoked, noise_cov = plant(small_head).pick("mag"), small_head.noise_cov
    fixed = mne.convert_forward_solution(small_head.forward, force_fixed=True)
    expected = apply_baseline_inverse(evoked, small_head.forward, noise_cov)
    assert_allclose(
        apply_baseline_inverse(evoked, fixed, noise_cov).data, expected.data
    )


def test_forward_that_was_computed_fixed_has_no_depth_weighting(small_head):
    fixed = mne.convert_forward_solution(small_head.forward, force_fixed=True)
    fixed.update(_orig_sol=fixed["sol"]["data"], _orig_source_ori=fixed["source_ori"])
    inputs = plant(small_head).pick("mag"), fixed, small_head.noise_cov
    expected = direct(*inputs, fixed=True, depth=None)
    assert_allclose(apply_baseline_inverse(*inputs).data, expected, rtol=1e-4)


@pytest.mark.parametrize("reference", [[], "average", ["Cz"]])
def test_eeg_needs_no_reference_projector(meeg_head, reference):
    evoked = plant(meeg_head).pick(["eeg", "mag"])
    model = meeg_head.forward, meeg_head.noise_cov
    expected = direct(evoked, *model, fixed=True)
    evoked.del_proj().set_eeg_reference(reference)
    assert_allclose(apply_baseline_inverse(evoked, *model).data, expected, rtol=1e-4)


def test_average_reference_follows_the_channels_in_use(eeg_head):
    evoked, model = plant(eeg_head), (eeg_head.forward, eeg_head.noise_cov)
    picked = evoked.copy().del_proj().pick(range(40)).set_eeg_reference(projection=True)
    stc = apply_baseline_inverse(evoked.apply_proj(), *model, picks=range(40))
    assert_allclose(stc.data, direct(picked, *model, fixed=True), rtol=1e-4)


def test_channel_that_is_bad_in_the_forward_is_left_out(small_head):
    evoked, forward = plant(small_head).pick("mag"), small_head.forward.copy()
    forward["info"]["bads"] = evoked.ch_names[:1]
    evoked.data[0] = np.nan
    stc = apply_baseline_inverse(evoked, forward, small_head.noise_cov)
    evoked.pick(evoked.ch_names[1:])
    expected = direct(evoked, forward, small_head.noise_cov, fixed=True)
    assert_allclose(stc.data, expected, rtol=1e-4)


def test_source_without_gain_is_zero(small_head, forwards):
    forward = forwards("grid without MRI")
    evoked = plant(small_head, forward).pick("mag")
    stc = apply_baseline_inverse(evoked, forward, small_head.noise_cov)
    assert stc.data[distances(forward, (0, 0, 0.04)).argmin()] == 0
    assert stc.data.argmax() == nearest(forward)


@pytest.mark.parametrize(
    ("name", "value"), [("method", "MNE"), ("lambda2", -1), ("lambda2", "auto")]
)
def test_bad_option_is_named(small_head, name, value):
    inputs = plant(small_head), small_head.forward, small_head.noise_cov
    with pytest.raises(ValueError, match=f"{name} must be"):
        apply_baseline_inverse(*inputs, **{name: value})


@pytest.fixture(scope="module")
def epochs(small_head):
    """Trials with a source on the left, or with that and a weaker one on the right."""
    left = plant(small_head, amplitude=5e-7)
    right = plant(small_head, position=RIGHT, amplitude=2e-7)
    both = mne.combine_evoked([left, right], [1, 1])
    return as_epochs(small_head, left=left, both=both)


def test_a_contrast_of_epochs_is_mnes_difference(small_head, epochs):
    model = small_head.forward, small_head.noise_cov
    contrast = {"both": 1, "left": -1}
    stc = apply_baseline_inverse(epochs, *model, "dSPM", contrast=contrast, window=None)
    difference = mne.combine_evoked([epochs[x].average() for x in contrast], [1, -1])
    assert_allclose(stc.data, direct(difference, *model, "dSPM", fixed=True), rtol=1e-4)


@pytest.mark.parametrize("averaged", [False, True])
def test_with_no_covariance_dspm_is_in_units_of_the_noise(small_head, epochs, averaged):
    data = epochs["left"].average() if averaged else epochs["left"]
    options = {"method": "dSPM", "tmin": 0, "window": None}
    stc = apply_baseline_inverse(data, small_head.forward, **options)
    white = small_head.noise_cov.copy().as_diag()
    expected = direct(
        epochs["left"].average().crop(0), small_head.forward, white, "dSPM", fixed=True
    )
    assert stc.data.argmax() == expected.argmax()
    assert stc.data.max() == pytest.approx(expected.max(), rel=0.15)


def test_what_the_data_cannot_give_is_named(small_head):
    evoked, forward = plant(small_head), small_head.forward
    with pytest.raises(ValueError, match="5 samples before 0 s, and there are 0"):
        apply_baseline_inverse(evoked, forward)
    with pytest.raises(ValueError, match="contrast"):
        apply_baseline_inverse(evoked, forward, small_head.noise_cov, contrast={"a": 1})
