"""The head's error: where it comes from, and what it widens."""

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_same,
    detections,
    distances,
    nearest,
    noise,
    plant,
    run,
)
from scipy.stats import chi

from mne_ecdmtl import apply_ecdmtl_group, make_ecdmtl, read_ecdmtl
from mne_ecdmtl.viz._methods import methods_paragraph

FINE = {"n_clusters": 1000, "n_bootstraps": 1, "picks": "mag"}


@pytest.fixture(scope="module")
def operator(head):
    return make_ecdmtl(head.info, head.forward, head.noise_cov, **FINE)


@pytest.fixture(scope="module")
def strong(head):
    """A response whose place among the sensors is certain."""
    return plant(head, nave=1000)


def renamed(forward, subject):
    forward = forward.copy()
    for space in forward["src"]:
        space["subject_his_id"] = subject
    return forward


@pytest.mark.parametrize(
    ("subject", "head_error"),
    [
        ("sample", 0.0035),
        (None, 0.0035),
        ("participants3", 0.0035),
        ("fsaverage", 0.008),
        ("fsaverage5", 0.008),
        ("ANTS6-0Months3T", 0.008),
    ],
)
def test_a_template_is_known_by_its_name(small_head, subject, head_error):
    forward = renamed(small_head.forward, subject)
    options = {"picks": "mag", "n_bootstraps": 1}
    result = run(noise(small_head), forward, small_head.noise_cov, **options)
    assert result.head_error == head_error


@pytest.mark.parametrize(("sensors", "delta"), [("vectorview", 0.03), ("eeg32", 0.04)])
def test_the_template_head_widens_delta_and_says_so(template, sensors, delta):
    head = template(sensors)
    options = {"n_clusters": 1000, "n_bootstraps": 1}
    result = run(plant(head, nave=1000), head.forward, head.noise_cov, **options)
    assert (result.head_error, result.delta) == (0.008, pytest.approx(delta))
    assert result.foci()[0].radius > 0.022
    assert "8 mm along each axis" in repr(result)
    text = methods_paragraph(result, 0.05)
    assert "The head was a template" in text
    assert "8 mm along each axis" in text


@pytest.mark.parametrize("head_error", [0.004, 0.007, 0.012])
def test_a_certain_source_is_as_uncertain_as_the_head(operator, strong, head_error):
    result = operator.apply(strong, delta=3 * head_error, head_error=head_error)
    (focus,) = result.foci()
    assert focus.radius == pytest.approx(head_error * chi.isf(0.05, 3), rel=0.05)
    assert result.pvalues.data.min() == pytest.approx(chi.sf(3, 3), rel=0.05)
    assert focus.neg_log10 > 20


def test_automatic_delta_grows_with_the_error(head, operator, strong):
    results = [operator.apply(strong, head_error=x) for x in (0, "auto", 0.012)]
    assert [x.delta for x in results] == pytest.approx([0.025, 0.025, 0.045])
    assert all(detections(x)[nearest(head.forward)] for x in results)
    assert "template" not in methods_paragraph(results[2], 0.05)


@pytest.mark.parametrize("shift", [(0.01, 0, 0), (0, -0.01, 0), (0, 0, -0.01)])
@pytest.mark.slow
def test_a_head_10_mm_off_is_covered_by_an_error_of_7_mm(head, operator, shift):
    info = head.info.copy()
    info["dev_head_t"]["trans"][:3, 3] += shift
    source = head.forward["source_rr"][nearest(head.forward)]
    dipole = mne.Dipole([0], [source], [1e-7], [(0, 1, 0)], [1])
    field = mne.make_forward_dipole(dipole, head.bem, info, head.trans)[0]["sol"]
    evoked = noise(head, nave=200)
    evoked.data += 1e-7 * field["data"]
    result = operator.apply(evoked, head_error=0.007)
    away, focus = distances(head.forward, source), result.foci()[0]
    assert away[focus.peak] <= focus.radius
    assert away[detections(result)].max() <= result.delta


def test_every_call_takes_it_and_a_file_keeps_it(head, operator, strong, tmp_path):
    expected = operator.apply(strong, head_error=0.002)
    (each,) = operator.apply_epochs([strong], head_error=0.002)
    plain = run(strong, head.forward, head.noise_cov, head_error=0.002, **FINE)
    plain.save(tmp_path / "a-ecdmtl.h5")
    for result in each, plain, read_ecdmtl(tmp_path / "a-ecdmtl.h5"):
        assert result.head_error == 0.002
        assert_same(result, expected)


def test_a_group_takes_it_too(small_head):
    people = [plant(small_head, nave=200, rng=seed).pick("mag") for seed in range(3)]
    exact, usual, wide = (
        apply_ecdmtl_group(
            people,
            small_head.forward,
            small_head.noise_cov,
            head_error=head_error,
            return_result=True,
            **QUICK,
        )[1]
        for head_error in (0, "auto", 0.015)
    )
    assert [x.head_error for x in (exact, usual, wide)] == [0, 0.0035, 0.015]
    assert exact.foci()[0].radius <= usual.foci()[0].radius < wide.foci()[0].radius
    assert wide.delta == 0.056
    assert "15 mm along each axis" in methods_paragraph(wide, 0.05)


@pytest.mark.parametrize("head_error", [-0.001, 7, np.nan, "template", None, True])
def test_a_bad_error_is_refused(operator, strong, head_error):
    with pytest.raises((TypeError, ValueError), match="head_error"):
        operator.apply(strong, head_error=head_error)


def test_the_published_procedure_has_no_such_term(head, strong):
    with pytest.raises(ValueError, match=r"head_error.*adaptive"):
        run(strong, head.forward, head.noise_cov, scores="nodewise", head_error=0.007)
