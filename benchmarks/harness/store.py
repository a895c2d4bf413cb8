"""Runs that survive an interruption, cached inputs, and the small files of results."""

import ast
import hashlib
import json
import os
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

import numpy as np

import mne_ecdmtl

Record = dict[str, Any]
_T = TypeVar("_T")

# What decides the p-values.
METHOD = tuple(
    f"mne_ecdmtl/{part}" for part in ("_inference", "_solvers", "_prepare", "_pipeline")
)
_FOLDER = Path(__file__).parents[1]
_ROOTS = {"benchmarks": _FOLDER, "mne_ecdmtl": Path(mne_ecdmtl.__file__).parent}
_CACHE = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "ecdmtl-bench"
_RUNS_A_WRITE = 10
_DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef


def generator(*keys: object) -> np.random.Generator:
    """Return a generator that depends on the keys alone."""
    return np.random.default_rng([crc32(str(key).encode()) for key in keys])


def fingerprint(*paths: str) -> str:
    """Hash the code in files and folders, less its comments, docstrings and types.

    Paths start with ``mne_ecdmtl/`` or ``benchmarks/``.
    """
    return _digest("".join(map(_code_digest, paths)))


def cached(key: object, make: Callable[[], _T]) -> _T:
    """Return ``make()``, from the cache if it was made for this key before."""
    path = _CACHE / "inputs" / f"{_digest(repr(key))}.pickle"
    if not path.exists():
        write_whole(path, pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def resume(
    key: object, n_runs: int, prepare: Callable[[], Callable[[int], Record]]
) -> list[Record]:
    """Return ``n_runs`` records, computing only those not yet in the cache.

    The key must hold the code's fingerprint. ``prepare`` is called if any run is
    missing, and returns the function of a run's index.
    """
    path = _CACHE / "runs" / f"{_digest(repr(key))}.json"
    records = json.loads(path.read_text()) if path.exists() else []
    if len(records) < n_runs:
        run = prepare()
        while len(records) < n_runs:
            records.append(run(len(records)))
            if len(records) % _RUNS_A_WRITE == 0 or len(records) == n_runs:
                write_whole(path, json.dumps(records).encode())
    return records[:n_runs]


def load_results(name: str) -> dict[str, Any]:
    """Read ``results/NAME.json``, or return nothing if there is none."""
    path = _FOLDER / "results" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def save_results(name: str, results: dict[str, Any]) -> None:
    """Write ``results/NAME.json``, from which the documentation's tables are made."""
    rounded = json.loads(
        json.dumps(results), parse_float=lambda x: float(f"{float(x):.4g}")
    )
    rows = (
        f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items()
    )
    text = "{\n" + ",\n".join(rows) + "\n}\n"
    write_whole(_FOLDER / "results" / f"{name}.json", text.encode())


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that no reader finds half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.draft")
    draft.write_bytes(content)
    draft.replace(path)


@cache
def _code_digest(name: str) -> str:
    root, _, rest = name.partition("/")
    path = _ROOTS[root] / rest
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return _digest("".join(_bare_code(file) for file in files))


def _bare_code(file: Path) -> str:
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
            del node.body[0]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.AnnAssign):
            node.annotation = ast.Constant(None)
    return ast.unparse(tree)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
