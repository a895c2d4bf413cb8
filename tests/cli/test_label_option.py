"""``--labels``: files, and the names of a parcellation."""

from pathlib import Path

import numpy as np
import pytest
from nibabel.freesurfer.io import write_annot
from painted import RIGHT, positions

from mne_ecdmtl import read_ecdmtl
from mne_ecdmtl.cli._labels import read_labels

RUN = "run a-ave.fif a-fwd.fif a-cov.fif --condition touch --picks grad --tmin 0"
N_VERTICES = 10_242
LABEL = "#!ascii label\n2\n7 0.0 1.5 2.0 0.0\n3 0.0 1.5 2.0 0.0\n"


@pytest.fixture(scope="module")
def atlas(head, tmp_path_factory):
    """A subjects directory whose parcellations have a hand area and a tiny one."""
    root = tmp_path_factory.mktemp("subjects")
    near = np.linalg.norm(positions(head) - RIGHT, axis=1) < 20
    codes = np.ones(N_VERTICES, int)
    codes[np.flatnonzero(near) - 642], codes[-5:], codes[0] = 2, 3, 0
    colors = np.c_[50 * np.arange(1, 5), np.zeros((4, 3), int)]
    for subject in "person", "fsaverage":
        (folder := root / subject / "label").mkdir(parents=True)
        for name in "lh.aparc", "rh.aparc", "lh.own", "rh.own":
            names = ["unknown", "rest", "hand", "tiny"]
            write_annot(folder / f"{name}.annot", codes, colors, names)
    return root


def test_the_command_prints_and_saves_each_label(command, atlas):
    status, out, err = command(
        f"{RUN} --labels hand --subjects-dir {atlas} --out a-ecdmtl.h5"
    )
    result = read_ecdmtl("a-ecdmtl.h5")
    assert (status, err) == (0, "Wrote a-ecdmtl.h5\n")
    assert result.label_names == ["hand-lh", "hand-rh"]
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [False, True]
    left, right = (x for x in out.splitlines() if x.startswith("hand-"))
    assert (left.endswith("no time"), right.endswith("0 to 50 ms")) == (True, True)


def test_a_region_outside_the_source_space_stops_the_command(command, atlas):
    status, _, err = command(f"{RUN} --labels tiny-lh --subjects-dir {atlas}")
    assert (status, "'tiny-lh' is outside the source space" in err) == (1, True)


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ("hand-rh", "hand-rh"),
        ("lh.Hand", "hand-lh"),
        ("own:rest hand_lh hand", "rest-lh rest-rh hand-lh hand-rh"),
        ("own", "rest-lh hand-lh rest-rh hand-rh"),
        ("{}/person/label/rh.own.annot", "rest-rh hand-rh"),
    ],
)
def test_names_give_their_regions(head, atlas, wanted, names):
    labels = read_labels(wanted.format(atlas).split(), atlas, head.forward["src"])
    assert [label.name for label in labels] == names.split()
    rest = next((x for x in labels if x.name.startswith("rest")), None)
    assert rest is None or (1 in rest.vertices and 0 not in rest.vertices)


def test_the_template_takes_its_regions_from_fsaverage(template, atlas):
    (label,) = read_labels(["tiny-lh"], atlas, template().forward["src"])
    assert label.vertices.tolist() == list(range(N_VERTICES - 5, N_VERTICES))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("rh.a.label", LABEL.encode()),
        ("a-rh.label", (LABEL + "\n\n").replace("\n", "\r\n").encode("utf-8-sig")),
        ("a_RH.label", LABEL.replace(" ", "\t").encode("utf-16")),
    ],
)
def test_a_label_file_as_editors_save_it(head, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    (label,) = read_labels([str(tmp_path / name)], None, head.forward["src"])
    assert (label.name, label.hemi, label.vertices.tolist()) == ("a-rh", "rh", [3, 7])


def test_a_file_of_another_subject_is_refused(head, tmp_path):
    header = "label , from subject bert vox2ras=TkReg"
    (path := tmp_path / "lh.a.label").write_text(LABEL.replace("label", header))
    with pytest.raises(ValueError, match="drawn on the subject 'bert'"):
        read_labels([str(path)], None, head.forward["src"])


@pytest.mark.parametrize(
    ("wanted", "content", "message"),
    [
        ("hands", None, "not a region of aparc, whose nearest names are: hand"),
        ("other:hand", None, "needs the parcellation other, which was not found"),
        ("lh.a.label", None, "There is no file lh.a.label"),
        ("a.label", LABEL, "does not say its hemisphere"),
        ("lh.a.label", LABEL.replace("\n2\n", "\n3\n"), "3 vertices, and lists 2"),
        ("lh.a.label", LABEL.replace("\n7", "\nx"), "line 3 starts with 'x'"),
        ("lh.a.annot", "text", "Cannot read a parcellation"),
    ],
)
def test_bad_labels(head, atlas, tmp_path, monkeypatch, wanted, content, message):
    monkeypatch.chdir(tmp_path)
    if content:
        Path(wanted).write_text(content)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read_labels([wanted], atlas, head.forward["src"])


def write_annotation(path, n_vertices, indices):
    """Write three regions in turn, whose entries have these indices in the table."""

    def numbers(*values):
        return np.array(values, ">i4").tobytes()

    colours = 1 + np.arange(n_vertices) % 3
    content = numbers(n_vertices, *np.c_[range(n_vertices), colours].ravel())
    content += numbers(1, -2, max(indices) + 1, 2) + b"x\0" + numbers(3)
    for red, (index, name) in enumerate(zip(indices, "abc", strict=True), 1):
        content += numbers(index, 2) + name.encode() + b"\0" + numbers(red, 0, 0, 0)
    path.write_bytes(content)
    return [str(path)]


@pytest.mark.parametrize("indices", [(0, 1, 2), (1, 2, 3), (0, 2, 7)])
def test_a_colour_table_may_skip_indices(head, tmp_path, indices):
    wanted = write_annotation(tmp_path / "lh.x.annot", 10242, indices)
    labels = read_labels(wanted, None, head.forward["src"])
    assert {x.name: x.vertices[0] for x in labels} == {"a-lh": 0, "b-lh": 1, "c-lh": 2}


def test_an_annotation_of_another_mesh_is_refused(head, template, tmp_path):
    finer = write_annotation(tmp_path / "lh.x.annot", 40962, (0, 1, 2))
    with pytest.raises(ValueError, match=r"40962 vertices.*mesh has 10242"):
        read_labels(finer, None, head.forward["src"])
    assert len(read_labels(finer, None, template().forward["src"])) == 3
    own = write_annotation(tmp_path / "lh.y.annot", 13000, (0, 1, 2))
    with pytest.raises(ValueError, match="no mesh of fsaverage"):
        read_labels(own, None, template().forward["src"])
