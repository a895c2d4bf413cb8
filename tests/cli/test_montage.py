"""A montage as people and spreadsheets save it gives the clean one, or the cause."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_ecdmtl.cli._files import read_montage

PLACES = {"Fp1": (-29.5, 90.25, -3), "Cz": (0, 0.5, 95), "O2": (29, -90.75, -3.5)}
ROWS = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in PLACES.items())
CLEAN = f"name,x,y,z\n{ROWS}"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "no header": ROWS,
    "another header": f"Electrode,Left-right,Back-front,Up\n{ROWS}",
    "further columns": "Electrode,a,b,c,kOhm\n" + ROWS.replace("\n", ",5\n"),
    "a note": CLEAN.replace("95", "95,loose"),
    "capitals and units": f"Label,X (mm),Y (mm),Z (mm)\n{ROWS}",
    "blank lines": f"\n{CLEAN}\n\n".replace("\nCz", "\n,,,\nCz"),
    "Windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", "  "),
    "quoted": "".join(f'"{x}"\n' for x in EUROPEAN.replace(";", '","').split()),
    "title": f"sep=;\nCap 3, room 12;;;\n;;;\n{EUROPEAN}",
    "comments": f"# measured in 2024\n{CLEAN}# the end\n",
    "margins": "".join(f",{line},,\n" for line in CLEAN.split()),
    "padding": CLEAN.replace(",", " ,\u00a0").replace("-", "\u2212"),
    "other order": "z,type,x,name,y\n"
    + "".join(f"{z},cup,{x},{name},{y}\n" for name, (x, y, z) in PLACES.items()),
    "BIDS": f"{CLEAN}VEOG,n/a,n/a,n/a\n".replace(",", "\t"),
}


def read(tmp_path, text, name="cap.csv", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_montage(str(tmp_path / name))


def assert_clean(montage):
    places = montage.get_positions()["ch_pos"]
    assert {name: tuple(place) for name, place in places.items()} == PLACES


@pytest.mark.parametrize("name", ["cap.csv", "CAP.TSV", "cap.txt"])
@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form, name):
    assert_clean(read(tmp_path, FORMS[form], name))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_clean(read(tmp_path, f"Électrodes\n{CLEAN}", encoding=encoding))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", CLEAN),
        ("a.tsv", CLEAN.replace(",", "\t")),
        (
            "a.xyz",
            "1 -29.5 90 -3 Fp1\n2 0 0.5 95 Cz\n3 29 -90 -3 O2\n".replace(" ", "\t"),
        ),
        ("a.txt", "Site Theta Phi\nFp1 -92 -72\nCz 0 0\nO2 92 -72.5\n"),
        ("a.loc", "1 -18 0.511 Fp1\n2 0 0 Cz\n3 162 0.511 O2\n"),
        (
            "a.sfp",
            "FidNz 0 9 -2\nFidT9 -7 0 -3\nFidT10 7 0 -3\nE1 5.5 5 1\nE2 0 0 9\n"
            "headshape 1 2 8\nheadshape 2 1 8\n",
        ),
    ],
)
def test_a_clean_file_is_read_as_by_mne(tmp_path, name, text):
    ours = read(tmp_path, text, name).get_positions()
    theirs = mne.channels.read_custom_montage(tmp_path / name).get_positions()
    for channel, place in theirs["ch_pos"].items():
        assert_allclose(ours["ch_pos"][channel], place, atol=1e-7)
    assert np.shape(ours["hsp"]) == np.shape(theirs["hsp"])
    for key in "nasion", "lpa", "rpa":
        assert np.shape(ours[key]) == np.shape(theirs[key])
        assert theirs[key] is None or np.allclose(ours[key], theirs[key])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row with a position"),
        ("name,x,y,z\n", "no row with a position"),
        (CLEAN.replace(".", ","), "line 2 has 6 cells.*semicolons"),
        (ROWS.replace(".", ","), "line 1 has 6 cells.*semicolons"),
        (CLEAN.replace("95", "#REF!"), "line 3 needs.*#REF!"),
        (CLEAN.replace(",95", ""), "line 3 needs"),
        (f"{CLEAN}Cz,1,2,3\n", "line 5 gives 'Cz' a second position"),
        ("Fp1,1,2\nCz,3,4\n", "line 1 has 3 cells.*name, x, y, z"),
        ("PK\x03\x04\x00", "not text.*CSV"),
    ],
)
def test_the_cause_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=f"cap.csv .*{cause}"):
        read(tmp_path, text)
