"""Versioned HDF5 files, written whole or not at all.

Format 1 is h5io's layout. From format 2 on, a file is a JSON outline of the state,
which holds the small values and points to a dataset for each large array. Every part
has a checksum. ``_migrations`` says how the state itself differs between formats.
"""

import errno
import io
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5io
import h5py
import numpy as np
from scipy import sparse

from ._types import Array, PathLike

FORMAT_VERSION = 10
_TITLE = "mne_ecdmtl"
_VERSION_KEY = "mne_ecdmtl_format"
# A dataset costs kilobytes, so arrays up to this size go in the outline.
_INLINE_SIZE = 256
_NO_ROOM = errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)
_SPARSE_TYPES = {
    f"{layout}_{flavour}": getattr(sparse, f"{layout}_{flavour}")
    for layout in ("csr", "csc", "coo")
    for flavour in ("array", "matrix")
}


def check_output(fname: PathLike, overwrite: bool) -> Path:
    """Return the path if a file may be written there."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.is_symlink() and path.resolve().suffix != path.suffix:
        raise ValueError(
            f"{path} is a link to {path.resolve()}, a file of another kind, which "
            "would be replaced. Remove the link, or give another name."
        )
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
    try:
        with TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            check_output(path, overwrite)
            draft.replace(path)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(
            error.errno,
            f"There is no room for {path} ({error.strerror}), and nothing was "
            "written. Free some space, or choose another disk.",
        ) from None


def write_state(
    fname: PathLike, kind: str, state: dict[str, Any], overwrite: bool
) -> None:
    """Save dense and sparse arrays, numbers, text, and lists and dicts of them."""
    # Built in memory, since HDF5 crashes the process if a write to its file fails.
    with writing(fname, overwrite) as draft, io.BytesIO() as image:
        # From its 1.10 layout on, HDF5 has checksums on all its own tables too.
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            file.attrs[_VERSION_KEY] = FORMAT_VERSION
            outline = json.dumps(_encode({"kind": kind, "state": state}, file, _TITLE))
            _write_array(file, "outline", np.frombuffer(outline.encode(), np.uint8))
        draft.write_bytes(image.getvalue())


@contextmanager
def reading(fname: PathLike) -> Iterator[tuple[int, str, dict[str, Any]]]:
    """Yield a file's format, kind and state; a missing part counts as damage."""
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
        if version == 1:
            content = h5io.read_hdf5(path, title=_TITLE)
        else:
            with h5py.File(path, "r") as file:
                outline = json.loads(_read_array(file, "outline").tobytes())
                content = _decode(outline, file)
        yield version, content["kind"], content["state"]


def _encode(value: Any, file: h5py.File, name: str) -> Any:
    """Return the outline of ``value``, in which each dict has one key: a type."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        items = zip(value, _encode_parts(value, file, name), strict=True)
        return {"dict": dict(items)}
    if isinstance(value, list | tuple):
        parts = _encode_parts(dict(enumerate(value)), file, name)
        return parts if isinstance(value, list) else {"tuple": parts}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        if value.size <= _INLINE_SIZE or value.dtype.kind == "U":
            return {"array": [value.ravel().tolist(), value.dtype.str, value.shape]}
        _write_array(file, name, value)
        return {"dataset": name}
    if type(value).__name__ in _SPARSE_TYPES:
        rows = value.tocsr()
        arrays = _encode((rows.data, rows.indices, rows.indptr), file, name)
        return {"sparse": [type(value).__name__, arrays, rows.shape]}
    raise TypeError(f"{name} is a {type(value).__name__}, which cannot be saved.")


def _encode_parts(parts: dict[Any, Any], file: h5py.File, name: str) -> list[Any]:
    # A user's text, such as a condition's name, need not be a valid name in HDF5.
    names = [x if str(x).isidentifier() else k for k, x in enumerate(parts)]
    return [
        _encode(part, file, f"{name}/{key}")
        for key, part in zip(names, parts.values(), strict=True)
    ]


def _decode(outline: Any, file: h5py.File) -> Any:
    match outline:
        case list():
            return [_decode(part, file) for part in outline]
        case {"dict": parts}:
            return {key: _decode(part, file) for key, part in parts.items()}
        case {"tuple": parts}:
            return tuple(_decode(parts, file))
        case {"array": [values, dtype, shape]}:
            return np.array(values, dtype).reshape(shape)
        case {"dataset": name}:
            return _read_array(file, name)
        case {"sparse": [kind, arrays, shape]}:
            rows = sparse.csr_array(_decode(arrays, file), shape=tuple(shape))
            return _SPARSE_TYPES[kind](rows)
    return outline


def _write_array(file: h5py.File, name: str, values: Array) -> None:
    dataset = file.create_dataset(
        name, data=values, shuffle=True, compression=1, fletcher32=True
    )
    # Fletcher's sum of zeros is zero, so it passes a chunk that is wiped whole.
    dataset.attrs["crc32"] = zlib.crc32(np.ascontiguousarray(values).data)


def _read_array(file: h5py.File, name: str) -> Array:
    values: Array = file[name][()]
    if zlib.crc32(values.data) != file[name].attrs["crc32"]:
        raise ValueError(f"{name} does not match its checksum")
    return values


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        if "lock file" in str(error) or "already open for write" in str(error):
            raise _lock_error(path, error) from error
        cause = error.args[-1] if error.args else type(error).__name__
        if "filter returned failure" in str(cause) or "Fletcher32" in str(cause):
            cause = "an array does not match its checksum"
        raise ValueError(
            f"{path} is truncated, damaged or not an mne-ecdmtl file ({cause}). Copy "
            "or compute it again."
        ) from error


def _lock_error(path: Path, error: Exception) -> OSError:
    if getattr(error, "errno", None) in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
        return OSError(
            f"{path} is on a file system that cannot lock files. Copy it to a local "
            "disk, or set HDF5_USE_FILE_LOCKING=FALSE before Python starts."
        )
    return BlockingIOError(
        f"{path} is locked by another process, which has it open for writing. Close "
        "it there, and try again."
    )
