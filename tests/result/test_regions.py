"""Tables, labels and reprs, on maps that are painted by hand."""

import csv
import shutil

import mne
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from painted import (
    DEEP,
    HOSTILE,
    LEFT,
    RIGHT,
    coarse_volume,
    disc,
    nearest,
    painted,
    positions,
)

from mne_ecdmtl import apply_ecdmtl, read_ecdmtl


@pytest.fixture
def result(head):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    spots = [(disc(head, left), 0, -2), (left, 0, -3), (right, 0, -400), (left, 2, -1)]
    return painted(head, spots)


@pytest.fixture
def subjects_dir(head, tmp_path):
    """A copy of the template subject, with only a left atlas: front and back."""
    folder = shutil.copytree(head.subjects_dir / head.subject, tmp_path / head.subject)
    (folder / "label").mkdir()
    front = mne.read_surface(folder / "surf" / "lh.white")[0][:, 1] > 0
    colors = np.array([[9, 0, 0, 0], [0, 9, 0, 0]])
    annotation = folder / "label" / "lh.aparc.annot"
    nib.freesurfer.write_annot(annotation, front.astype(int), colors, [HOSTILE, "f"])
    return tmp_path


def test_regions_are_connected_detections_by_window_then_p(head, result):
    right, left = result.regions()
    center = nearest(head, LEFT)
    assert (right.hemi, right.size, right.pvalue) == ("rh", 1, 0)
    assert right.neg_log10 == pytest.approx(400)
    assert (left.window, left.hemi, left.peak) == (0, "lh", center)
    assert (left.tmin, left.tmax) == pytest.approx((0, 5 / 600))
    assert left.vertex == head.forward["src"][0]["vertno"][center]
    assert left.pvalue == pytest.approx(1e-3)
    assert (left.name, left.mni) == ("", None)
    assert_array_equal(left.sources, disc(head, center))
    assert_allclose(left.position, positions(head)[center] / 1000, atol=1e-6)
    assert [region.window for region in result.regions(0.2)] == [0, 0, 2]
    assert [region.size for region in result.regions(0.005)] == [1, 1]


def test_a_tie_peaks_in_its_middle(template):
    head = coarse_volume(template)
    center = nearest(head, DEEP)
    ball = np.linalg.norm(positions(head) - positions(head)[center], axis=1) < 16
    (region,) = painted(head, [(ball, 1, -3)]).regions()
    assert (region.peak, region.size, region.hemi) == (center, 7, "rh")


def test_text_shows_a_p_too_small_for_a_float(result):
    caption, header, right, left, _ = repr(result.regions()).splitlines()
    assert caption == "2 regions at corrected p <= 0.05:"
    assert header.split() == ["Window", "Hemi", "Vertex", "MRI", "(mm)", "Sources", "p"]
    assert right.startswith("0 to 8 ms  rh")
    assert right[header.rindex("p") :] == "1.0e-400"
    assert left.endswith(" 0.001")
    assert "1284 (surface), windows: 3 (0 to 28 ms), smallest p: 1.0e-400" in repr(
        result
    )


def test_an_empty_table_says_so_and_keeps_its_columns(head, result, tmp_path):
    regions = painted(head).regions()
    assert (len(regions), repr(regions).splitlines()[0]) == (
        0,
        "Nothing passed p <= 0.05.",
    )
    assert painted(head).to_labels() == []
    columns = list(result.regions().to_data_frame())
    assert list(regions.to_data_frame()) == columns
    regions.save(tmp_path / "empty.csv")
    assert (tmp_path / "empty.csv").read_text().strip() == ",".join(columns)


def test_names_stay_text_and_a_missing_atlas_leaves_none(result, subjects_dir):
    regions = result.regions(subjects_dir=subjects_dir)
    assert list(regions.to_data_frame()["name"]) == ["", HOSTILE]
    assert "<script>" not in regions._repr_html_()
    assert "&lt;script&gt;" in regions._repr_html_()

    path = subjects_dir / "regions.csv"
    regions.save(path)
    right, left = csv.DictReader(path.read_text().splitlines())
    assert (right["name"], left["name"]) == ("", f"'{HOSTILE}")
    assert float(left["mni_x"]) == pytest.approx(1000 * float(left["x"]))
    assert float(left["mni_x"]) < 0


def test_a_comment_stays_text(head):
    assert "<script>" not in painted(head, comment=HOSTILE)._repr_html_()


def test_csv_is_replaced_only_on_request(result, tmp_path):
    path = tmp_path / "regions.csv"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.regions().save(path)
    assert path.read_text() == "mine"
    result.regions()[:1].save(path, overwrite=True)
    assert len(path.read_text().splitlines()) == 2
    assert list(tmp_path.iterdir()) == [path]


def test_no_transform_leaves_no_mni_position(head, result, subjects_dir):
    shutil.rmtree(subjects_dir / head.subject / "mri")
    _, left = result.regions(subjects_dir=subjects_dir)
    assert (left.name, left.mni) == (HOSTILE, None)


def test_volumes_are_named_by_aseg(own_head, subjects_dir):
    head = own_head(space="mixed")
    mri = subjects_dir / head.subject / "mri"
    t1 = nib.load(mri / "T1.mgz")
    codes = np.full(t1.shape, 10, np.int32)
    codes[: len(codes) // 2] = 49  # the first axis runs from right to left
    nib.save(nib.MGHImage(codes, t1.affine), mri / "aseg.mgz")
    deep = 1284 + np.argsort(positions(head)[1284:, 0])[[0, -1]]
    result = painted(head, [(deep, 0, -3), (nearest(head, LEFT), 0, -2)])
    regions = result.regions(subjects_dir=subjects_dir)
    assert {
        (each.space, each.hemi, each.name.split("-Thal")[0]) for each in regions
    } == {
        ("volume", "lh", "Left"),
        ("volume", "rh", "Right"),
        ("cortex", "lh", HOSTILE),
    }
    assert [label.hemi for label in result.to_labels()] == ["lh"]


def test_anatomy_agrees_with_mne_on_a_real_subject(sample, sample_path):
    evokeds, forward, noise_cov = sample
    options = {"tmin": 0.05, "tmax": 0.1, "picks": "grad", "n_bootstraps": 1}
    _, result = apply_ecdmtl(
        evokeds["Right visual"], forward, noise_cov, return_result=True, **options
    )
    result._findings.log_p[:] = 0
    result._findings.log_p[::700] = -9
    where = {"subject": "sample", "subjects_dir": sample_path / "subjects"}
    atlas = {label.name: label for label in mne.read_labels_from_annot(**where)}
    regions = result.regions(subjects_dir=where["subjects_dir"])
    assert sum(region.name not in ("", "unknown") for region in regions) > 6
    for region in regions:
        mni = mne.vertex_to_mni(region.vertex, int(region.hemi == "rh"), **where)
        assert_allclose(region.mni, mni, atol=0.05)
        if region.name not in ("", "unknown"):
            assert region.vertex in atlas[f"{region.name}-{region.hemi}"].vertices


def test_labels_extract_their_regions(head, result):
    courses = mne.extract_label_time_course(
        result.amplitudes, result.to_labels(), head.forward["src"], mode="mean"
    )
    rows = [nearest(head, RIGHT)], disc(head, nearest(head, LEFT))
    assert_allclose(courses, [result.amplitudes.data[each].mean(0) for each in rows])


def test_a_volume_has_no_labels(template):
    with pytest.raises(ValueError, match=r"in a volume.*sources"):
        painted(coarse_volume(template)).to_labels()


def test_a_saved_result_has_the_same_regions(result, tmp_path):
    result.save(tmp_path / "a-ecdmtl.h5")
    assert list(read_ecdmtl(tmp_path / "a-ecdmtl.h5").regions()) == list(
        result.regions()
    )


@pytest.mark.parametrize("alpha", [0, 1, 5, np.nan, "0.05", None])
def test_a_bad_level_is_refused(result, alpha):
    with pytest.raises(ValueError, match="alpha must be between 0 and 1"):
        result.regions(alpha)


def test_a_wrong_subjects_dir_is_refused(result, tmp_path):
    with pytest.raises(FileNotFoundError, match="no subject 'person'"):
        result.regions(subjects_dir=tmp_path)
