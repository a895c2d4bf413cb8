"""Versioned HDF5 files, written whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5io
import h5py

FORMAT_VERSION = 1
_TITLE = "mne_ecdmtl"
_VERSION_KEY = "mne_ecdmtl_format"

PathLike = str | os.PathLike[str]


def check_output(fname: PathLike, overwrite: bool) -> Path:
    """Return the path if a file may be written there."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"{path.parent} is read-only. Choose another folder.")
    return path


@contextmanager
def writing(fname: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a draft's path, and move the draft into place once it is complete."""
    path = check_output(fname, overwrite).resolve()
    with TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
        draft = Path(folder) / path.name
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        check_output(path, overwrite)
        draft.replace(path)


def write_state(
    fname: PathLike, kind: str, state: dict[str, Any], overwrite: bool
) -> None:
    """Save arrays, numbers, text, and lists and dicts of them."""
    with writing(fname, overwrite) as draft:
        # h5io compresses only text, at a cost of kilobytes for each channel's name.
        content = {"kind": kind, "state": state}
        h5io.write_hdf5(draft, content, compression=0, title=_TITLE)
        with h5py.File(draft, "a") as file:
            file.attrs[_VERSION_KEY] = FORMAT_VERSION


@contextmanager
def reading(fname: PathLike) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a file's kind and state; a part that is missing counts as damage."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    with _blaming(path), h5py.File(path, "r") as file:
        version = int(file.attrs.get(_VERSION_KEY, 0))
    if version < 1:
        raise ValueError(
            f"{path} is not an mne-ecdmtl file. Pass one that a result's or an "
            "operator's save method wrote."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this release's "
            f"{FORMAT_VERSION}. Upgrade mne-ecdmtl to read it."
        )
    with _blaming(path):
        content = h5io.read_hdf5(path, title=_TITLE)
        yield content["kind"], content["state"]


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not an mne-ecdmtl file. Copy or compute "
            "it again."
        ) from error
