"""The bundled tables of sensor geometry."""

import csv
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from .._prepare.names import bare_names
from .._types import Array

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


@cache
def read_table(name: str) -> dict[str, Array]:
    """Return the numbers in each row of a table, by the row's name."""
    text = (Path(__file__).parent / "data" / f"{name}.csv").read_text("utf-8")
    _, *rows = csv.reader(text.splitlines())
    return {row[0]: np.array(row[1:], float) for row in rows}


def standard_sites(names: Sequence[str]) -> Array:
    """Return each name's 10-05 site in the MRI frame, or NaN if it has none."""
    sites = {name.lower(): site for name, site in read_table("sites1005").items()}
    unknown = np.full(3, np.nan)
    return np.array(
        [sites.get(x, unknown) for x in map(_spelling, names, bare_names(names))]
    )


def _spelling(name: str, bare: str) -> str:
    # In one naming of the 10-05 system, "pO3" is another site than "PO3".
    if re.match(r"[a-z][A-Z]", name):
        return name
    plain = re.sub(r"^eeg-?|-(le|avg?)$", "", bare)
    return _OLD_NAMES.get(plain, plain)
