"""A design as people and spreadsheets save it gives the clean one, or the cause."""

import zipfile

import pytest

from mne_ecdmtl._prepare.columns import Rows, read_column
from mne_ecdmtl.cli._design import read_people_table

PEOPLE = ["sub-01", "sub-02", "sub-03"]
DESIGN = {
    "group": ["patient", "control", "patient"],
    "age": [34, 41, 29],
    "score": [1.5, -0.25, 12],
}
HEADER = "participant_id,group,age,score,note\n"
ROWS = (
    "sub-03,patient,29,12,ok\nsub-01,patient,34,1.5,n/a\nsub-02,control,41,-0.25,ok\n"
)
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
STRIPPED = CLEAN.replace("sub-0", "")


def numbered(text, heading=""):
    lines = text.splitlines()
    return "".join(f"{i or heading},{line}\n" for i, line in enumerate(lines))


FORMS = {
    "clean": CLEAN,
    "BIDS": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted": "".join(f'"{x}"\n' for x in EUROPEAN.replace(";", '","').split()),
    "a note of two lines": CLEAN.replace("n/a", '"late, as was\nsub-02,too"'),
    "a stray quote": CLEAN.replace("n/a", '"late'),
    "Windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "blank lines": f"\n{CLEAN}\n".replace("\nsub-02", "\n,,,,\nsub-02"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.split()),
    "padding": CLEAN.replace(",", " ,\u00a0").replace("-0.", "\u22120."),
    "a short row": CLEAN.replace(",n/a", ""),
    "title and total": f"sep=;\nStudy 3, room 12;;;\nName:;Pilot\n{EUROPEAN}Mean;;34,7",
    "repeated header": CLEAN.replace("sub-02", f"{HEADER}sub-02"),
    "repeated rows": CLEAN + ROWS,
    "other people": f"{HEADER}sub-09,?,old,1,5,a,b\n{ROWS}sub-09,x\n",
    "another heading": "Study\n" + CLEAN.replace("participant_id", "Kennung"),
    "no heading": "Study\n" + CLEAN.replace("participant_id", ""),
    "names last": "group,age,score,note,who\n"
    + "".join(f"{x[7:]},{x[:6]}\n" for x in ROWS.split()),
    "capitals": CLEAN.replace("sub-", "SUB-"),
    "headings in capitals": HEADER.upper() + ROWS,
    "no prefix": CLEAN.replace("sub-", ""),
    "no zeros": STRIPPED,
    "no zeros, another heading": STRIPPED.replace("participant_id", "Kennung"),
    "row numbers": numbered(CLEAN.replace("participant_id", "who"), "ID"),
    "row numbers, no zeros": numbered(STRIPPED.replace("participant_id", "Subject")),
    "faults elsewhere": CLEAN.replace("note", "x,x").replace("ok", "#REF!,4"),
}


def read(tmp_path, text, people=PEOPLE, encoding="utf-8"):
    (tmp_path / "people.csv").write_bytes(text.encode(encoding))
    return read_people_table(tmp_path / "people.csv", people)


def checked(table, name):
    rows = Rows(table.rows, "people", "--effect")
    return read_column(name, table.column(name), rows, False).values


def with_cells(tmp_path, cells, mark="\t"):
    rows = zip(["participant_id", *PEOPLE], ["x", *cells.split("|")], strict=True)
    return read(tmp_path, "\n".join(map(mark.join, rows)))


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    table = read(tmp_path, FORMS[form])
    columns = {x.lower(): table.column(x) for x in table.names if x.lower() in DESIGN}
    assert columns == DESIGN


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_file_stems_in_any_encoding(tmp_path, encoding):
    text = "µV;Name\n1;Eve\n2;Zoë\n3;Anna\n"
    table = read(tmp_path, text, ["anna", "zoe\u0308"], encoding)
    assert table.column(table.names[0]) == [3, 2]


def test_names_and_texts(tmp_path):
    table = read(tmp_path, numbered(CLEAN))
    assert table.names == ["group", "age", "score", "note"]
    assert (table.levels("note"), table.levels("age")) == (["ok"], [])


def test_an_exact_name_comes_first(tmp_path):
    text = "id,x\nsub-1,5\nsub-01,6\nsub-001,7\n"
    assert read(tmp_path, text, ["sub-01", "sub-1"]).column("x") == [6, 5]
    with pytest.raises(ValueError, match="no row for sub-01, sub-1 "):
        read(tmp_path, "id,x\n001,5\n", ["sub-01", "sub-1"])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1e-3|+2,5E2|\u2212.5", [0.001, 250, -0.5]),
        ("1,234|0,5|7", [1.234, 0.5, 7]),
        ("1.234|2.345|7", [1.234, 2.345, 7]),
        ("TRUE|false|True", [1, 0, 1]),
        ("=cmd|<b>|None", None),
        ("none|-|lithium", None),
        ("3T|7T|3T", None),
        ("20-25|25-30|30-35", None),
        ("1_1|1_2|2_1", None),
    ],
)
def test_values(tmp_path, cells, values):
    assert checked(with_cells(tmp_path, cells), "x") == (values or cells.split("|"))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        *[
            (f"a|{x}|b", "Fill it in")
            for x in ("", "n/a", "NA", "NaN", "#N/A", "#DIV/0!")
        ],
        *[(f"34|{x}|29", "mixes") for x in ("41 y", "89+", "-", "TRUE", "1e999")],
        *[(f"34|{x}|29", "thousands") for x in ("1,234", "1.234,5", "1 234")],
        ("0,5|1.234|2", "thousands"),
        ("0.5|1,234|2", "thousands"),
        ("a|7|b", "mixes"),
        ("Patient|patient|control", "also 'Patient'"),
        ("patient.|patient|control", "also 'patient.'"),
        ("low dose|lowdose|none", "also 'low dose'"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, cells, cause):
    with pytest.raises(ValueError, match=f"'x' .* for sub-02 on line 3.*{cause}"):
        checked(with_cells(tmp_path, cells), "x")


@pytest.mark.parametrize("cells", ["34 y|41 y|29 y", "5%|7.5%|9%", "$5|$6|$7"])
def test_numbers_with_units_are_not_categories(tmp_path, cells):
    with pytest.raises(ValueError, match="numbers with a unit"):
        checked(with_cells(tmp_path, cells), "x")


def test_other_columns_settle_the_decimal_mark(tmp_path):
    assert read(tmp_path, "id;x;y\na;1,234;0,5", ["a"]).column("x") == [1.234]
    for row in "1.234;0,5", "1.234;5", "1,234;5":
        with pytest.raises(ValueError, match="thousands"):
            read(tmp_path, f"id;x;y\na;{row}", ["a"]).column("x")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of headings"),
        (ROWS, "no row of headings"),
        (CLEAN.replace("sub-02", "sub-04"), "no row for sub-02 "),
        (numbered(CLEAN.replace("sub-02", "sub-04")), "no row for sub-02 "),
        (numbered(CLEAN.replace("sub-", "S")), "no row for sub-01, sub-02, sub-03"),
        (f"{CLEAN}sub-01,patient,35,1.5,n/a", "sub-01 is on lines 3 and 5"),
        ("a,b,age\n1,2,34\n2,3,41\n3,1,29", "'a' and 'b' .* disagree"),
        ("ID,who,age\n1,S02,34\n2,S03,41\n3,S01,29", "'ID' and 'who' .* disagree"),
        ("age,visits\n34,1\n41,3\n29,2", "'visits' may be data"),
        (CLEAN.replace("1.5", "1,5"), "line 3 has 6 cells.*decimal comma"),
        (CLEAN.replace("1.5,n/a", "1,5,"), "line 3 has 6 cells"),
        ("id,age,note\n1,34\n2,41,5\n3,29", "line 3 has 3 cells"),
        ("id,age,\n1,34,\n2,41,5\n3,29,", "line 3 has 3 cells"),
        ("id,age,x\n1,34,5\nid,x,age\n2,6,41\n3,7,29", "line 3 reorders"),
        (CLEAN.replace("score", "age"), "'age' .* appears twice"),
        ("group,age\npatient,34", "no column holds the names sub-01, "),
        (
            CLEAN.replace("n/a", '"a\nb"').replace("41", ""),
            "no value for sub-02 on line 5",
        ),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        checked(read(tmp_path, text), "age")


def test_a_workbook_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "people.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(ValueError, match="save a workbook as CSV"):
        read_people_table(tmp_path / "people.xlsx", PEOPLE)
