"""``scores="nodewise"`` alone is the paper's procedure, on all that users pass."""

import mne
import numpy as np
import pytest
from helpers import (
    LEFT,
    RIGHT,
    assert_found,
    assert_same,
    burst,
    detections,
    noise,
    noise_trials,
    plant,
    run,
)
from painted import words

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl, read_ecdmtl, viz

FEW = {"scores": "nodewise", "n_clusters": 250, "n_bootstraps": 6}


@pytest.fixture(scope="module")
def inputs(small_head):
    evoked = plant(small_head, n_times=30).pick("mag")
    return evoked, small_head.forward, small_head.noise_cov


@pytest.fixture(scope="module")
def epochs(small_head):
    """Both conditions have the source on the right, and faces that on the left too."""
    trials, info = noise_trials(small_head, 120, 60)
    left, right = (
        burst(small_head, first=0, position=x, noise=None).pick("mag").data
        for x in (LEFT, RIGHT)
    )
    codes = np.random.default_rng(0).permutation(120) % 2 + 1
    trials += right + (codes == 1)[:, None, None] * left
    events = np.c_[100 * np.arange(120), 0 * codes, codes]
    return mne.EpochsArray(trials, info, events, 0, {"faces": 1, "cars": 2})


def test_one_keyword_brings_the_papers_settings(inputs):
    _, result = apply_ecdmtl(*inputs, scores="nodewise", return_result=True)
    settings = result.diagnostics["settings"]
    papers = {"n_bootstraps": 100, "noise_model": "ar1", "subsample": 0.1}
    assert settings == settings | papers | {"gamma_min": 0.25}
    assert result.method == "ecd-MTLasso (published)"
    assert_found(result, inputs[1])
    operator = make_ecdmtl(inputs[0].info, *inputs[1:], scores="nodewise")
    assert_same(operator.apply(inputs[0], noise_model="ar1"), result, 1e-12)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "adaptive test (mne-ecdmtl)"),
        (FEW, "ecd-MTLasso (published)"),
        (FEW | {"n_bootstraps": 1}, "cd-MTLasso (published)"),
        (
            FEW | {"n_bootstraps": 1, "n_clusters": None, "noise_model": "white"},
            "d-MTLasso (published, AR0)",
        ),
    ],
)
@pytest.mark.slow
def test_every_output_names_the_method(inputs, tmp_path, options, name):
    run(*inputs, **options).save(tmp_path / "a-ecdmtl.h5")
    result = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    tables = [result.regions]
    plots = [viz.plot_comparison, viz.plot_diagnostics, viz.plot_time_course]
    if result.has_foci:
        tables, plots = [*tables, result.foci, result.tracks], [*plots, viz.plot_tracks]
    printed = [result, *(table() for table in tables)]
    texts = [*map(repr, printed), *(each._repr_html_() for each in printed)]
    texts += [words(plot(result, show=False)) for plot in plots]
    assert [name in text for text in texts] == [True] * len(texts)
    assert any("MTLasso" in text for text in texts) == bool(options)


@pytest.mark.parametrize(
    "options",
    [
        {"noise_model": "ar1"},
        {"noise_model": "white"},
        {"score_penalty": 0.005},
        {"gamma_min": 0.5},
        {"scores": "nodewise", "n_bootstraps": 1, "gamma_min": 0.5},
        {"scores": "nodewise", "n_bootstraps": 1, "subsample": 0.5},
        {"scores": "nodewise", "n_clusters": None, "n_bootstraps": 10},
    ],
)
def test_a_keyword_that_would_do_nothing_is_an_error(inputs, options):
    name, value = list(options.items())[-1]
    with pytest.raises(ValueError, match=f"{name}={value!r} would do nothing"):
        apply_ecdmtl(*inputs, **options)


def test_an_operator_refuses_such_a_keyword_too(inputs, mag_operator):
    with pytest.raises(ValueError, match="would do nothing"):
        mag_operator.apply(inputs[0], noise_model="ar1")


@pytest.mark.parametrize(
    "option",
    [{"noise_model": "white"}, {"score_penalty": 0.005}, {"gamma_min": 0.9}],
)
def test_each_of_the_papers_knobs_does_something(small_head, inputs, option):
    evoked = plant(small_head, n_times=30, nave=10, rho=0.8).pick("mag")
    usual, other = (
        run(evoked, *inputs[1:], **FEW | x).neg_log10.data for x in ({}, option)
    )
    assert np.abs(usual - other).max() > 0.5


@pytest.mark.parametrize("covariance", ["none", "ad hoc", "full"])
def test_a_contrast_of_epochs_shows_only_the_difference(
    small_head, epochs, tmp_path, covariance
):
    known = {"ad hoc": mne.make_ad_hoc_cov(epochs.info), "full": small_head.noise_cov}
    operator = make_ecdmtl(
        epochs.info, small_head.forward, known.get(covariance), **FEW
    )
    options = {"contrast": {"faces": 1, "cars": -1}}
    result = operator.apply(epochs, **options)
    assert result.diagnostics["noise"] == "trials"
    assert result.pvalues.data[:, 0].min() > 0.05
    assert_found(result, small_head.forward)
    assert_found(operator.apply(epochs["cars"]), small_head.forward, RIGHT)
    operator.save(tmp_path / "a-ecdmtl.h5")
    read = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    assert_same(read.apply(epochs, **options), result, 1e-12)


@pytest.mark.parametrize("sfreq", [150, 300, 1200])
def test_the_files_rate_hardly_changes_the_map(small_head, sfreq):
    evoked = burst(small_head, first=0, last=0.15).pick("mag")
    model, options = (small_head.forward, small_head.noise_cov), FEW | {"tmin": 0.05}
    usual, other = (
        run(each, *model, tmax=0.1 - 0.9 / each.info["sfreq"], **options)
        for each in (evoked, evoked.copy().resample(sfreq))
    )
    assert_found(other, small_head.forward)
    assert other.neg_log10.data.max() == pytest.approx(usual.neg_log10.data.max(), 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("sfreq", [150, 300, 600, 1200])
def test_low_passed_noise_stays_within_the_level(small_head, sfreq):
    evoked = noise(small_head, n_times=30 * 60, noise="filtered").pick("mag")
    evoked.resample(sfreq)
    operator = make_ecdmtl(evoked.info, small_head.forward, small_head.noise_cov, **FEW)
    pieces = np.array_split(evoked.data, 60, axis=1)
    results = (operator.apply(mne.EvokedArray(x, evoked.info)) for x in pieces)
    assert sum(detections(result).any() for result in results) <= 0.05 * 60


def test_a_template_has_a_wider_tolerance(template, own_head):
    options = {"scores": "nodewise", "n_clusters": None, "n_bootstraps": 1}
    heads = template(spacing="ico2"), own_head(spacing="ico2")
    results = (
        run(plant(x).pick("mag"), x.forward, x.noise_cov, **options) for x in heads
    )
    assert [(x.delta, x.delta_along) for x in results] == [
        (0.05, "line"),
        (0.04, "line"),
    ]
