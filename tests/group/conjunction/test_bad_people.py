"""Bad input is named before any person is computed."""

import mne
import numpy as np
import pytest

from mne_ecdmtl import apply_ecdmtl_group


@pytest.fixture(autouse=True)
def no_long_work(monkeypatch):
    monkeypatch.setattr("mne_ecdmtl._pipeline.study.evidence._analyse_people", None)


@pytest.fixture
def inputs(people, small_head):
    return {
        "evokeds": [each.copy() for each in people[:3]],
        "forwards": small_head.forward,
        "noise_covs": small_head.noise_cov,
    }


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"evokeds": "files"}, TypeError, "must be a list"),
        ({"evokeds": ["a-ave.fif", "b"]}, TypeError, "person 0: .*Read the file first"),
        ({"evokeds": [[], []]}, TypeError, "one response, not a list"),
        ({"evokeds": []}, ValueError, "at least 2 people"),
        ({"forwards": [None]}, ValueError, "3 people and 1 forwards"),
        ({"forwards": {"a": None}}, TypeError, "evokeds must be one too"),
        ({"min_people": 4}, ValueError, "from 2 to the 3 people"),
        ({"min_people": 0.5}, ValueError, "whole number"),
        ({"scores": "nodewise"}, TypeError, "unexpected keyword"),
        ({"delta": 30}, ValueError, "in metres"),
        ({"tmax": 3.0}, ValueError, "outside the data"),
        ({"subject_to": 5}, TypeError, "subject's name"),
        ({"subject_to": "x", "subjects_dir": "."}, FileNotFoundError, "no subject 'x'"),
    ],
)
def test_bad_arguments(inputs, changes, error, message):
    with pytest.raises(error, match=message):
        apply_ecdmtl_group(**inputs | changes)


def test_all_bad_people_are_named(inputs):
    for evoked in inputs["evokeds"][1:]:
        evoked.data[0, 0] = np.nan
    with pytest.raises(ValueError, match=r"^person 1: Channel .* NaN.* person 2 fail"):
        apply_ecdmtl_group(**inputs)


def test_a_broken_gain(inputs):
    broken = inputs["forwards"].copy()
    broken["sol"]["data"][4, 9] = np.nan
    with pytest.raises(ValueError, match=r"^person 2: .*(not finite|NaN)"):
        apply_ecdmtl_group(**inputs | {"forwards": [inputs["forwards"]] * 2 + [broken]})


def test_a_person_given_twice(inputs):
    inputs["evokeds"][2] = inputs["evokeds"][0].copy()
    with pytest.raises(ValueError, match="person 0 and person 2 have the same data"):
        apply_ecdmtl_group(**inputs)


def test_no_common_time(inputs):
    inputs["evokeds"][0].shift_time(1.0)
    with pytest.raises(ValueError, match="no time in common"):
        apply_ecdmtl_group(**inputs)


def test_morphing_needs_anatomy(inputs, monkeypatch):
    monkeypatch.setattr(mne, "get_config", lambda *_, **__: None)
    with pytest.raises(ValueError, match="Pass subjects_dir"):
        apply_ecdmtl_group(**inputs, subject_to="fsaverage")


def test_a_source_space_in_the_head_frame(inputs):
    with pytest.raises(ValueError, match="in a head frame"):
        apply_ecdmtl_group(**inputs, subject_to=inputs["forwards"]["src"])
