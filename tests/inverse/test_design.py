"""A linear model over trials, in the noise of EEGLAB's tutorial recording."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    LEFT,
    QUICK,
    RIGHT,
    assert_same,
    ball_label,
    burst,
    detections,
    distances,
    most_errors,
    nearest,
    noise_trials,
)

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl, read_ecdmtl
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.result import ECDMTLDesignResult

SPAN = {"tmin": 0.1, "tmax": 0.15}


@pytest.fixture(scope="module")
def recorded(recordings, shared_folder):
    """Make 200 trials of real noise, with moments in nA·m at the left and the right."""
    file = recordings("eeglab-visual") / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(file, preload=True).drop_channels(["EOG1", "EOG2"])
    raw.set_eeg_reference(projection=True).apply_proj()
    folder = shared_folder / "subjects"
    forward = make_template_head(raw.info, spacing="ico3", subjects_dir=folder).forward
    fixed = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    fields = 1e-9 * fixed[:, [nearest(forward, LEFT), nearest(forward, RIGHT)]]
    trials = raw.get_data(stop=200 * 150).reshape(-1, 200, 150)[..., :64].swapaxes(0, 1)
    course = np.r_[np.zeros(38), np.hanning(9), np.zeros(17)]

    def make(left, right):
        data = trials + (np.c_[left, right] @ fields.T)[..., None] * course
        return mne.EpochsArray(data, raw.info, tmin=-26 / 128, baseline=(None, 0))

    return make, make_ecdmtl(raw.info, forward, **QUICK), forward


def test_a_source_that_follows_a_covariate_is_found_and_a_steady_one_is_not(recorded):
    make, operator, forward = recorded
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"rt": rng.normal(0.5, 0.1, 200), "side": ["l", "r"] * 100})
    epochs = make(200 + 800 * (table.rt - 0.5), rng.normal(600, 100, 200))
    labels = [ball_label(forward, each) for each in (LEFT, RIGHT)]
    options = {"design": table, "labels": labels, **SPAN}
    result = operator.apply(epochs, contrast={"rt": 1}, **options)
    assert distances(forward, LEFT)[detections(result)].max() <= result.delta
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]
    for (source,) in result.foci(), result.tracks():
        assert distances(forward, LEFT)[source.peak] < 0.02
        assert source.direction == "stronger"
        assert source.effect == pytest.approx(800e-9, rel=0.15)
        slope, covariance = np.polyfit(table.rt, source.values, 1, cov=True)
        assert source.effect == pytest.approx(slope[0], rel=0.1)
        # Under a template, a cap's gain is off by 35 %, and the place adds a little.
        added = source.effect_error**2 - covariance[0, 0]
        assert 0.35 < np.sqrt(added) / source.effect < 0.45
    mean = operator.apply(epochs, contrast={"intercept": 1}, **options)
    assert mean.label_pvalues.max() <= 0.05


@pytest.mark.slow
def test_a_nuisance_column_keeps_its_source_out(recorded):
    make, operator, _ = recorded
    rng, claims = np.random.default_rng(0), []
    for _ in range(20):
        size = rng.normal(size=200)
        design = {"rt": size + rng.normal(size=200), "size": size}
        epochs = make(300 * size, np.full(200, 600))
        result = operator.apply(epochs, design=design, contrast={"rt": 1}, **SPAN)
        claims.append(bool(result.foci()) or result.window_pvalues.min() <= 0.05)
    assert sum(claims) <= most_errors(20)
    assert operator.apply(epochs, design={"rt": design["rt"]}, **SPAN).foci()


@pytest.fixture(scope="module")
def epochs(small_head):
    """Every other trial has a source."""
    trials, info = noise_trials(small_head, 60, 120)
    trials[::2] += 4 * burst(small_head, first=-0.1, noise=None).pick("mag").data
    events = np.c_[200 * np.arange(60), [0] * 60, [1, 2] * 30]
    return mne.EpochsArray(trials, info, events, -0.1, {"a": 1, "b": 2})


def test_two_categories_are_a_contrast_in_any_order_and_unit(epochs, mag_operator):
    expected = mag_operator.apply(epochs, contrast={"a": 1, "b": -1}, tmin=0.05)
    names, order = np.array(["a", "b"] * 30), np.random.default_rng(0).permutation(60)
    result = mag_operator.apply(
        epochs[order], design={"kind": names[order]}, contrast={"a": 1}, tmin=0.05
    )
    assert_same(result, expected, rtol=1e-3)
    (focus,) = result.foci()
    assert np.abs(focus.values[order % 2 == 0].mean()) == pytest.approx(2e-7, rel=0.2)
    tiny = mag_operator.apply(epochs, design={"x": 1e-9 * (names == "a")}, tmin=0.05)
    assert_same(tiny, expected, rtol=1e-3)
    assert tiny.foci()[0].effect == pytest.approx(1e9 * focus.effect, rel=1e-3)


def test_a_saved_result_keeps_its_design(epochs, mag_operator, tmp_path):
    expected = mag_operator.apply(epochs, design={"x": [2, 0] * 30}, tmin=0.05)
    expected.save(tmp_path / "a-ecdmtl.h5")
    result = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert (type(result), result.design) == (ECDMTLDesignResult, {"x": [2, 0] * 30})
    assert result.tracks().to_data_frame().equals(expected.tracks().to_data_frame())


def test_what_cannot_take_a_design_says_so(epochs, small_head):
    options = {"forward": small_head.forward, "design": {"x": np.arange(60)}}
    with pytest.raises(ValueError, match="needs epochs"):
        apply_ecdmtl(epochs.average(), **options)
    with pytest.raises(ValueError, match="60 rows, and there are 59 epochs"):
        apply_ecdmtl(epochs[1:], **options)
    with pytest.raises(ValueError, match="Nodewise scores cannot test a design"):
        apply_ecdmtl(
            epochs, noise_cov=small_head.noise_cov, scores="nodewise", **options
        )
