"""Studies as they really come: the right answer, or the cause before the long work."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, burst, nearest
from numpy.testing import assert_allclose

from mne_ecdmtl import apply_ecdmtl_group, apply_ecdmtl_population
from mne_ecdmtl._pipeline.study.anatomy import Anatomy, morph
from mne_ecdmtl._pipeline.study.pooling import _named_warnings

pytestmark = pytest.mark.slow

N = 16
NAMES = [f"sub-{k + 1:02}" for k in range(N)]
TABLE = pd.DataFrame({"participant_id": NAMES, "group": ["patient", "control"] * 8})
SPAN = {"tmin": 0.05, "window": None, "return_result": True}


@pytest.fixture(scope="module")
def cap(template):
    return template("eeg32", spacing="ico2")


@pytest.fixture
def people(cap):
    sizes = zip(NAMES, [2e-7, 5e-8] * 8, strict=True)
    return {x: burst(cap, amplitude=y, rng=k) for k, (x, y) in enumerate(sizes)}


@pytest.fixture
def refused(cap, monkeypatch):
    """Return the error of a population's call, in which nobody may be analysed."""
    monkeypatch.setattr("mne_ecdmtl._pipeline.driver.with_evidence", None)

    def call(people, design=TABLE):
        with pytest.raises(ValueError) as caught:
            apply_ecdmtl_population(people, cap.forward, design=design, **SPAN)
        return str(caught.value)

    return call


def test_the_order_of_people_and_of_rows_does_not_matter(cap, people):
    expected = apply_ecdmtl_population(people, cap.forward, design=TABLE, **SPAN)[1]
    rng = np.random.default_rng(0)
    for name, evoked in people.items():
        evoked.info["subject_info"] = {"his_id": name}
    listed = [people[x] for x in rng.permutation(NAMES)]
    design = TABLE.iloc[rng.permutation(N)]
    result = apply_ecdmtl_population(listed, cap.forward, design=design, **SPAN)[1]
    assert_allclose(result.neg_log10.data, expected.neg_log10.data, atol=0.01)
    assert result.foci()[0].direction == expected.foci()[0].direction == "stronger"


def test_sessions_are_refused(people, refused):
    for row, evoked in enumerate(people.values()):
        evoked.info["subject_info"] = {"his_id": f"P{row // 2}"}
    assert "person 0, person 1 are all P0" in refused([*people.values()], None)


@pytest.mark.parametrize("edges", [(1, None), (None, 20)])
def test_groups_with_other_filters_are_refused(people, refused, edges):
    for name in NAMES[::2]:
        people[name].filter(*edges, method="iir")
    assert "filters differ with the design" in refused(people)


def test_filters_that_do_not_go_with_the_design_are_not(cap, people):
    for name in NAMES[:8]:
        people[name].filter(None, 30, method="iir")
    assert apply_ecdmtl_population(people, cap.forward, design=TABLE, **SPAN)[1].foci()


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-3])
def test_a_group_in_other_units_is_refused(people, refused, factor):
    for name in NAMES[::2]:
        people[name].data *= factor
    message = refused(people)
    assert ("units" in message, "more" in message, "sub-15" in message) == (1, 1, 0)


def test_a_warning_about_many_names_a_few():
    facts = {
        f"s{k}": {"warnings": [f"The eyes move at {k} to 90 ms, 2 to 3 ms.", "Alike."]}
        for k in range(61)
    }
    assert _named_warnings(facts) == [
        "s0, and likewise s1, s2, s3, s4, s5 and 55 more: The eyes move at 0 to 90 ms, "
        "2 to 3 ms.",
        "s0, s1, s2, s3, s4 and 56 more: Alike.",
    ]


def test_people_with_an_mri_go_beside_people_on_the_template(
    cap, own_head, people, tmp_path, monkeypatch
):
    own = own_head("eeg32", spacing="ico2")
    # The user's directory has the person, and neither fsaverage nor the template.
    (tmp_path / "person").symlink_to(own.subjects_dir / "person")
    monkeypatch.setattr(
        "mne_ecdmtl.result._anatomy.template_cache", lambda: cap.subjects_dir
    )
    common = morph(Anatomy.from_forward(own.forward), cap.subject, tmp_path)
    assert_allclose(common, Anatomy.from_forward(cap.forward).positions, atol=1e-5)
    some, forwards = [people[x] for x in NAMES[:8:2]], [own.forward, cap.forward] * 2
    result = apply_ecdmtl_group(some, forwards, subjects_dir=tmp_path, **SPAN)[1]
    places = cap.forward["source_rr"][[result.foci()[0].peak, nearest(cap.forward)]]
    assert np.linalg.norm(np.diff(places, axis=0)) < result.delta


def test_each_person_can_have_a_list_of_conditions(cap, people):
    pairs = [
        [people[x], people[y]] for x, y in zip(NAMES[::2], NAMES[1::2], strict=True)
    ]
    for first, second in pairs:
        first.comment, second.comment = "a", "b"
    differences = [mne.combine_evoked(each, [1, -1]) for each in pairs]
    result = apply_ecdmtl_group(pairs, cap.forward, contrast={"a": 1, "b": -1}, **SPAN)
    assert_same(
        result[1], apply_ecdmtl_group(differences, cap.forward, **SPAN)[1], 0.05
    )
