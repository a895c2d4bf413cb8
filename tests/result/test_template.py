"""A result on the template: MNI positions, names from an atlas at hand, and units."""

import csv

import numpy as np
import pytest
from nibabel.freesurfer.io import write_annot
from numpy.testing import assert_allclose
from painted import LEFT, RIGHT, focus, nearest, painted, positions


@pytest.fixture(autouse=True)
def no_atlas(tmp_path, monkeypatch):
    """Hide the atlases of whoever runs the tests."""
    for name in "SUBJECTS_DIR", "MNE_DATA", "FREESURFER_HOME", "NILEARN_DATA", "HOME":
        (tmp_path / name).mkdir()
        monkeypatch.setenv(name, str(tmp_path / name))


@pytest.fixture(scope="module")
def result(template):
    rows = [nearest(template(), place) for place in (LEFT, RIGHT)]
    foci = [focus(rows[0]), focus(rows[1], log10_p=-3)]
    return painted(template(), [(rows, 0, -4)], foci=foci)


def write_atlas(folder, files, n_vertices):
    """Call each vertex odd or even, after its number."""
    folder.mkdir(parents=True)
    colours = np.array([[10, 0, 0, 0], [0, 10, 0, 0]])
    for file in files:
        write_annot(folder / file, np.arange(n_vertices) % 2, colours, ["even", "odd"])


def test_mni_positions_need_nothing_and_names_say_what_they_need(result, template):
    for table in result.foci(), result.regions():
        assert_allclose(table[0].mni, positions(template())[table[0].peak], atol=1e-4)
        assert "MNI (mm)" in str(table)
        assert "fetch_fsaverage" in str(table)


@pytest.mark.parametrize(
    ("folder", "n_vertices"),
    [
        ("given/fsaverage/label", 163842),
        ("SUBJECTS_DIR/fsaverage5/label", 10242),
        ("MNE_DATA/MNE-fsaverage-data/fsaverage/label", 163842),
        ("FREESURFER_HOME/subjects/fsaverage/label", 163842),
        ("NILEARN_DATA/destrieux_surface", 10242),
    ],
)
def test_names_come_from_any_fsaverage(result, tmp_path, folder, n_vertices):
    files = "lh.aparc.annot", "rh.aparc.annot"
    if folder.startswith("NILEARN"):
        files = "left.aparc.a2009s.annot", "right.aparc.a2009s.annot"
    write_atlas(tmp_path / folder, files, n_vertices)
    given = tmp_path / "given" if folder.startswith("given") else None
    foci = result.foci(subjects_dir=given)
    assert [x.name for x in foci] == [("even", "odd")[x.vertex % 2] for x in foci]
    assert "fetch_fsaverage" not in str(foci)


def test_a_mistyped_directory_is_reported(result, tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        result.foci(subjects_dir=tmp_path / "nowhere")


def test_a_csv_file_has_its_units(result, tmp_path):
    result.foci().save(tmp_path / "a.csv")
    row, _ = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (row["time_unit"], row["position_unit"], row["mni_unit"]) == ("s", "m", "mm")
    assert float(row["mni_x"]) == pytest.approx(1000 * float(row["x"]))


def test_a_volume_of_neg_log10_passes_only_what_the_map_does(template):
    head = template(space="volume", spacing=0.02)
    result = painted(head, [([3, 4, 5], 0, -4)])
    image = result.neg_log10.as_volume(head.forward["src"], mri_resolution=False)
    assert np.sum(image.get_fdata() >= -np.log10(0.05)) == 3
