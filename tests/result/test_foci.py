"""Foci, their dipoles and labels, and what is said of an empty map."""

import csv
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from painted import (
    COURSE,
    DIRECTION,
    LEFT,
    RIGHT,
    coarse_volume,
    focus,
    nearest,
    painted,
)

from mne_ecdmtl import read_ecdmtl

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1-result-ecdmtl.h5"
UNPLACED = "1 focus exists but cannot be placed within 20 mm (0 to 8 ms)."


@pytest.fixture
def result(head):
    """A sharp focus, a vague one across the midline, and a doubtful one."""
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    foci = [
        focus(3, 2, -1),
        focus([right, 5], 0, -3, radius=0.034),
        focus([left, left - 9], 0, -400),
    ]
    window_log_p = np.log([1e-9, 0.5, 0.1])
    return painted(head, [(left, 0, -5)], foci=foci, window_log_p=window_log_p)


def test_foci_are_those_that_exist_placed_or_not(head, result):
    sharp, vague = result.foci(subjects_dir=head.subjects_dir)
    assert (sharp.hemi, sharp.placed, sharp.radius) == ("lh", True, 0.008)
    assert (vague.hemi, vague.placed, vague.radius) == ("rh", False, 0.034)
    assert (sharp.neg_log10, vague.pvalue) == pytest.approx((400, 1e-3))
    assert np.linalg.norm(np.subtract(vague.mni, RIGHT)) < 8
    assert_array_equal(vague.sources, [nearest(head, RIGHT), 5])
    assert [each.window for each in result.foci(0.2)] == [0, 0, 2]
    assert_allclose(result.window_pvalues, [1e-9, 0.5, 0.1])
    sharp.moment[:] = 0
    assert result.foci()[0].moment.any()


def test_the_table_says_which_focus_is_not_placed(result, tmp_path):
    caption, _, sharp, vague, note, _ = repr(result.foci()).splitlines()
    assert (caption, note) == ("2 foci at corrected p <= 0.05:", UNPLACED)
    assert sharp.split()[-3:] == ["8", "mm", "1.0e-400"]
    assert "34 mm (not placed)" in vague
    assert "34 mm (not placed)" in result._repr_html_()
    assert list(result.foci().to_data_frame()["placed"]) == [True, False]
    result.foci().save(tmp_path / "foci.csv")
    rows = csv.DictReader((tmp_path / "foci.csv").read_text().splitlines())
    assert [row["radius"] for row in rows] == ["0.008", "0.034"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"foci": [focus(0, radius=0.03)]},
            "1 focus exists but cannot be placed within 20 mm",
        ),
        (
            {"window_log_p": np.log([1, 0.01, 0.04])},
            "A response is present but cannot be placed (10 to 28 ms).",
        ),
        (
            {"window_log_p": np.log([0.01, 0.06, 0.04])},
            "present but cannot be placed (0 to 8 ms, 20 to 28 ms).",
        ),
    ],
)
def test_an_empty_map_is_explained(head, changes, said):
    result = painted(head, **changes)
    for each in (result, result.foci(), result.regions()):
        for text in (repr(each), each._repr_html_()):
            assert said in text
            assert "Nothing passed" not in text
    empty = f"Nothing passed p <= 1e-05.\nMethod: {result.method}."
    assert repr(result.foci(1e-5)) == repr(result.regions(1e-5)) == empty


def test_a_focus_that_the_map_loses_at_a_strict_level_is_noted(head):
    result = painted(head, [(0, 0, -2)], foci=[focus(0, log10_p=-9)])
    assert result.regions().notes == result.foci(1e-3).notes == []
    assert "surely enough for the map (0 to 8 ms)" in result.regions(1e-3).notes[0]


def test_dipoles_lie_in_the_head_frame(head, result, tmp_path):
    dipole, _ = result.foci().to_dipoles()
    position = head.forward["source_rr"][nearest(head, LEFT)]
    assert_allclose(dipole.pos, [position] * 6, atol=1e-6)
    assert_allclose(dipole.ori, [DIRECTION] * 6, atol=1e-12)
    assert_allclose(dipole.amplitude, COURSE, atol=1e-20)
    assert_allclose(dipole.gof, [10, 20, 30, 40, 50, 60])
    assert_allclose(result.foci(0.2)[2:].to_dipoles()[0].times * 600, range(12, 18))
    dipole.save(tmp_path / "a.bdip")
    assert_allclose(mne.read_dipole(tmp_path / "a.bdip").pos, dipole.pos, atol=1e-6)


def test_dipoles_need_the_head_frame(head, result):
    sources = replace(result.geometry, mri_to_head=None)
    with pytest.raises(ValueError, match="Make the operator again"):
        painted(head, foci=[focus(0)], geometry=sources).foci().to_dipoles()


def test_labels_hold_the_confidence_regions(head, result):
    sharp, vague = result.foci().to_labels()
    left, vertices = nearest(head, LEFT), head.forward["src"][0]["vertno"]
    assert_array_equal(sharp.vertices, vertices[[left - 9, left]])
    assert_allclose(sharp.values, [0.95 / 3, 0.95 * 2 / 3])
    rows = np.arange(1284.0)[:, None]
    stc = mne.SourceEstimate(rows, result.pvalues.vertices, 0, 1, head.subject)
    assert_array_equal(stc.in_label(vague).data[:, 0], [5, nearest(head, RIGHT)])


def test_a_volume_has_dipoles_and_no_labels(template):
    foci = painted(coarse_volume(template), foci=[focus(7)]).foci()
    assert len(foci.to_dipoles()) == 1
    with pytest.raises(ValueError, match=r"in a volume.*foci\(\)\[0\]\.sources"):
        foci.to_labels()


def test_foci_are_saved(head, result, tmp_path):
    result.save(tmp_path / "a.h5")
    read = read_ecdmtl(tmp_path / "a.h5")
    assert len(read.foci(0.2)) == 3
    for ours, theirs in zip(read.foci(0.2), result.foci(0.2), strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))
    assert_array_equal(read.window_pvalues, result.window_pvalues)
    assert "20 mm in a straight line" in repr(read)
    painted(head).save(tmp_path / "none.h5")
    assert len(read_ecdmtl(tmp_path / "none.h5").foci()) == 0


def test_a_result_of_format_1_points_to_its_regions():
    result = read_ecdmtl(FORMAT_1)
    assert (result.has_foci, result.delta_along) == (False, "cortex")
    assert_array_equal(result.window_pvalues, result.pvalues.data.min(axis=0))
    assert "along the cortex" in repr(result)
    assert "at corrected p" in result._repr_html_()
    with pytest.raises(ValueError, match=r"no foci.*result\.regions\(\)"):
        result.foci()
