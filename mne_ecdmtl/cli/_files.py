"""Read the user's files and montages, and say what is wrong with bad ones."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import mne
import numpy as np

from .._types import Array

_Content = TypeVar("_Content")
_ORDER = "Give whole FIF files, in the order DATA FORWARD COV."
_CUT_EPOCHS = "If it is a continuous recording, cut it into epochs first (mne.Epochs)."
_CARTESIAN, _POLAR = ("name", "x", "y", "z"), ("number", "theta", "radius", "name")
# The columns that a file of each ending can have, if no header says otherwise.
LAYOUTS = {
    **dict.fromkeys([".csv", ".tsv", ".sfp"], (_CARTESIAN,)),
    **dict.fromkeys([".loc", ".locs", ".eloc"], (_POLAR,)),
    ".txt": (("name", "theta", "phi"), _CARTESIAN),
    ".xyz": (("number", "x", "y", "z", "name"),),
}
_COORDINATES = ("x", "y", "z"), ("theta", "phi"), ("theta", "radius")
_NAME = re.compile(r"(ch|chan|channel|electrode|site|sensor)?(name|label)?s?")
_UNIT = re.compile(r"(.+?)[ _]*[(\[ _](mm|cm|m|deg|°)[)\]]?")
_MISSING = {"", "n/a", "na", "nan", "null", "none", "-", "#n/a"}

_Line = tuple[int, list[str]]
_FIDUCIALS = {
    "nasion": ("nasion", "nas", "nz", "fidnz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}
# In metres: MNE gives this radius to an .sfp file, which has no unit.
_HEAD_SIZE = 0.095
_REMEDY = (
    "Give a table with a name, x, y and z in each row, a FIF file, or one that "
    "mne.channels.read_custom_montage reads."
)


def read_data(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    """Read a file's averages, or its epochs, whatever its name says."""
    if path.suffix.lower() == ".set":
        return read_file(mne.read_epochs_eeglab, path, "epochs", _CUT_EPOCHS)
    remedy = f"{_ORDER} {_CUT_EPOCHS}"
    return read_file(_averages_or_epochs, path, "an average or epochs", remedy)


def read_forward(path: Path) -> mne.Forward:
    """Read a forward solution."""
    remedy = f"{_ORDER} With no forward, give a covariance as --noise-cov."
    return read_file(mne.read_forward_solution, path, "a forward solution", remedy)


def read_noise_cov(path: Path) -> mne.Covariance:
    """Read a noise covariance."""
    return read_file(mne.read_cov, path, "a noise covariance", _ORDER)


def read_source_space(path: Path) -> mne.SourceSpaces:
    """Read a source space."""
    remedy = "Give a *-src.fif file, or a subject's name."
    return read_file(mne.read_source_spaces, path, "a source space", remedy)


def _averages_or_epochs(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    try:
        evokeds = mne.read_evokeds(path)
    except ValueError as error:
        if "Could not find" not in str(error):
            raise
        evokeds = []
    try:
        return evokeds or mne.read_epochs(path)
    except ValueError as error:
        if "values to unpack" not in str(error):
            raise
        raise ValueError(
            "MNE cannot read back epochs whose condition names have a semicolon or "
            "characters outside Latin-1: rename those, and save the epochs again"
        ) from error


def read_file(
    reader: Callable[[Path], _Content], path: Path, content: str, remedy: str
) -> _Content:
    """Call a reader; if it fails, say what the file should hold, and the remedy."""
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    try:
        with mne.use_log_level("error"):
            found = reader(path.expanduser())
    except (MemoryError, PermissionError):
        raise
    # MNE's readers fail in many ways on a foreign or truncated file.
    except Exception as error:
        reason = str(error).rstrip(". ")
    else:
        if found:
            return found
        reason = "it holds none"
    raise ValueError(f"Cannot read {content} from {path} ({reason}). {remedy}")


class MontageTable(NamedTuple):
    """The electrodes that have a position."""

    names: list[str]
    columns: tuple[str, ...]
    values: Array
    head_shape: Array  # further points of the scalp, as BESA lists them


def read_table(path: Path) -> MontageTable:
    """Read names and coordinates; an error names the line that cannot be read."""
    lines, separator = _split(decode(path.read_bytes()))
    layout, rows = _find_columns(lines, LAYOUTS[path.suffix.lower()])
    columns = next(each for each in _COORDINATES if set(each) <= set(layout))
    places: dict[str, list[float]] = {}
    shape = []
    for number, cells in rows:
        # Spreadsheets repeat a header on each page.
        if _as_header(cells) == layout:
            continue
        # Further cells are notes, unless they can be the halves of numbers.
        if separator == "," and any(map(str.isdigit, cells[len(layout) :])):
            raise ValueError(
                f"line {number} has {len(cells)} cells, and the table {len(layout)} "
                "columns: with decimal commas, separate the cells by semicolons"
            )
        row = dict(zip(layout, cells, strict=False))
        name, texts = row.get("name", ""), [row.get(each, "") for each in columns]
        # As BIDS lists a channel that is not on the scalp.
        if all(text.casefold() in _MISSING for text in texts):
            continue
        values = [as_number(text) for text in texts]
        if not (name and np.isfinite(values).all()):
            raise ValueError(
                f"line {number} needs a name and numbers for {', '.join(columns)}, and "
                f"has {name!r} and {texts}"
            )
        if name.casefold() == "headshape":
            shape.append(values)
        elif places.setdefault(name, values) != values:
            raise ValueError(f"line {number} gives {name!r} a second position")
    if not places:
        raise ValueError("it has no row with a position")
    return MontageTable(
        list(places),
        columns,
        np.array([*places.values()]),
        np.array(shape).reshape(-1, len(columns)),
    )


def decode(content: bytes) -> str:
    """Read text in any encoding that an editor or a spreadsheet saves."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    elif b"\0" in content:
        raise ValueError("it is not text: save a workbook as CSV")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeError:
            text = content.decode("cp1252", "replace")
    # This also makes plain spaces of the others; Ctrl-Z ends some old files.
    return unicodedata.normalize("NFKC", text).replace("\x1a", "")


def _split(text: str) -> tuple[list[_Line], str]:
    """Return each line's cells, and the separator that gives most lines two numbers."""
    numbered = [(i, x) for i, x in enumerate(text.splitlines(), 1) if x.strip()]
    numbered = [(i, x) for i, x in numbered if not x.lstrip().startswith("//")]

    def cells(line: str, separator: str) -> list[str]:
        line = " ".join(line.split()) if separator == " " else line
        found = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        found = [cell.strip() for cell in found]
        while found and not found[-1]:
            found.pop()
        return found

    def score(lines: list[_Line]) -> int:
        return sum(np.isfinite([*map(as_number, row)]).sum() >= 2 for _, row in lines)

    # The comma comes last, since it can be the decimal mark.
    splits = {mark: [(i, cells(x, mark)) for i, x in numbered] for mark in "\t;| ,"}
    separator = max(splits, key=lambda mark: score(splits[mark]))
    lines = [(i, row) for i, row in splits[separator] if row]
    comments = [x for x in lines if x[1][0].startswith("#") and not _as_header(x[1])]
    lines = [each for each in lines if each not in comments]
    margin = min((next(i for i, x in enumerate(r) if x) for _, r in lines), default=0)
    return [(i, row[margin:]) for i, row in lines], separator


def _find_columns(
    lines: list[_Line], layouts: tuple[tuple[str, ...], ...]
) -> tuple[tuple[str, ...], list[_Line]]:
    """Return the columns' meanings, and the lines below any title and header."""
    for index, (_, cells) in enumerate(lines):
        if header := _as_header(cells):
            return header, lines[index + 1 :]
    numeric = [np.isfinite([*map(as_number, cells)]).sum() >= 2 for _, cells in lines]
    if not any(numeric):
        raise ValueError("it has no row with a position")
    first = numeric.index(True)
    rows, headings = lines[first:], lines[first - 1][1] if first else []
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for layout in layouts[::-1]:
        if len(layout) <= width:
            return layout + ("",) * (len(headings) - len(layout)), rows
    raise ValueError(
        f"line {rows[0][0]} has {len(rows[0][1])} cells, and no header says which they "
        f"are: expected {', '.join(layouts[-1])}"
    )


def _as_header(cells: list[str]) -> tuple[str, ...] | None:
    """Return a line's headings in our spelling, if they are those of such a table."""
    plain = [_UNIT.sub(r"\1", cell.casefold().lstrip("# ")) for cell in cells]
    plain = [re.sub(r"[\W_]", "", each) for each in plain]
    if not any(set(each) <= set(plain) for each in _COORDINATES):
        return None
    named = [i for i, each in enumerate(plain) if each and _NAME.fullmatch(each)]
    others = [i for i, x in enumerate(plain) if x not in set().union(*_COORDINATES)]
    if not others:
        return "name", *plain
    # Beside a label, "channel" is a number.
    worded = [i for i in named if re.search("name|label", plain[i])]
    chosen = (worded or named or others)[0]
    return tuple(
        "name" if i == chosen else f"{x}" * (x != "name") for i, x in enumerate(plain)
    )


def as_number(text: str) -> float:
    """Read a number with either decimal mark; other text gives NaN."""
    try:
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan


def read_montage(name: str) -> mne.channels.DigMontage:
    """Return MNE's montage of this name, in any letter case, or else a file's."""
    builtin = mne.channels.get_builtin_montages()
    for each in builtin:
        # MNE 1.13 renamed these; either name serves with any version.
        if _newer_name(each) == _newer_name(name):
            return mne.channels.make_standard_montage(each)
    path = Path(name)
    if not path.expanduser().is_file():
        raise ValueError(
            f"--montage {name!r} is neither a file nor one of MNE's montages: "
            f"{', '.join(builtin)}."
        )
    return read_file(_read_any, path, "a montage", _REMEDY)


def _newer_name(montage: str) -> str:
    return montage.lower().replace("standard_", "colin27_")


def _read_any(path: Path) -> mne.channels.DigMontage:
    suffix = path.suffix.lower()
    if suffix == ".fif":
        return mne.channels.read_dig_fif(path)
    if suffix not in LAYOUTS:
        return mne.channels.read_custom_montage(path)
    table = read_table(path)
    if table.columns != ("x", "y", "z"):
        return _from_angles(table)
    radius = np.median(np.linalg.norm(table.values, axis=1))
    scale = _HEAD_SIZE / radius if suffix == ".sfp" else 1
    places = dict(zip(table.names, scale * table.values, strict=True))
    marks = {
        mark: name
        for mark, spellings in _FIDUCIALS.items()
        for name in places
        if name.casefold() in spellings
    }
    # Alone, "Nz" is an electrode; and beside the ears it can be one too.
    fiducials = {x: places[name] for x, name in marks.items() if len(marks) == 3}
    shape = scale * table.head_shape if len(table.head_shape) else None
    return mne.channels.make_dig_montage(places, hsp=shape, **fiducials)


def _from_angles(table: MontageTable) -> mne.channels.DigMontage:
    """Leave the conventions of BESA's and EEGLAB's angles to MNE, in a clean file."""
    stand_ins = [
        x if x in ("Nz", "LPA", "RPA") else f"s{i}" for i, x in enumerate(table.names)
    ]
    rows = list(zip(stand_ins, table.values.tolist(), strict=True))
    if table.columns == ("theta", "phi"):
        name, lines = "clean.txt", ["Site Theta Phi"]
        lines += [f"{site} {theta} {phi}" for site, (theta, phi) in rows]
    else:
        name = "clean.loc"
        lines = [f"0 {theta} {radius} {site}" for site, (theta, radius) in rows]
    with TemporaryDirectory() as folder:
        (path := Path(folder) / name).write_text("\n".join(lines), "utf-8")
        montage = mne.channels.read_custom_montage(path)
    real = dict(zip(stand_ins, table.names, strict=True))
    montage.ch_names = [real[each] for each in montage.ch_names]
    return montage
