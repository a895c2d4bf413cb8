"""Runs that survive an interruption, and the small files of results."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

_FOLDER = Path(__file__).parent


def generator(*keys: object) -> np.random.Generator:
    """Return a generator that depends on the keys alone."""
    return np.random.default_rng([crc32(str(key).encode()) for key in keys])


def resume(
    name: str, n_runs: int, prepare: Callable[[], Callable[[int], Any]]
) -> list[Any]:
    """Return ``n_runs`` records, computing only those not yet in ``runs/``.

    ``prepare`` is called if any is missing, and returns the function of a run's index.
    """
    path = _FOLDER / "runs" / f"{crc32(name.encode()):08x}.json"
    records = json.loads(path.read_text()) if path.exists() else []
    if len(records) < n_runs:
        run = prepare()
        for index in range(len(records), n_runs):
            records.append(run(index))
            _write(path, json.dumps(records))
    return records[:n_runs]


def save_results(name: str, results: Any) -> None:
    """Write ``results/NAME.json``, from which the documentation is drawn."""
    rounded = json.loads(
        json.dumps(results), parse_float=lambda x: float(f"{float(x):.4g}")
    )
    rows = (
        f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items()
    )
    _write(_FOLDER / "results" / f"{name}.json", "{\n" + ",\n".join(rows) + "\n}\n")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)
