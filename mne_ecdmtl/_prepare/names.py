"""Finding a channel in another input, which may spell its name otherwise."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import mne
import numpy as np
from numpy.typing import NDArray

MODALITIES = {"meg": ("grad", "mag"), "eeg": ("eeg",)}
# What exporters add to a name: EDF's "EEG Fp1-Ref", and CTF's "MLC11-606".
_DECORATION = re.compile(r"^eeg[ _](?=[a-z])|-(ref|\d{3,4})$")


@lru_cache(4096)
def bare_name(name: str) -> str:
    """Return a name without its case, padding and exporter's additions."""
    return re.sub(r"[ ._]", "", _DECORATION.sub("", name.strip().casefold()))


def match_names(names: Sequence[str], among: Sequence[str]) -> dict[str, int]:
    """Return the position in ``among`` of each name that it holds beyond doubt."""
    exact = {name: row for row, name in enumerate(among)}
    if all(name in exact for name in names):
        return {name: exact[name] for name in names}
    ours, theirs = _by_bare_name(names), _by_bare_name(among)
    alike = {names[row]: theirs[bare] for bare, row in ours.items() if bare in theirs}
    found = alike | exact
    return {name: found[name] for name in names if name in found}


def rows_of(names: Sequence[str], among: Sequence[str]) -> NDArray[np.int_]:
    """Return the position of each of ``names`` in ``among``."""
    rows = match_names(names, among)
    return np.array([rows[name] for name in names], dtype=int)


def channel_types(info: mne.Info, names: list[str]) -> NDArray[np.str_]:
    """Return the type of each named channel."""
    return np.array(info.get_channel_types())[rows_of(names, info.ch_names)]


def _by_bare_name(names: Sequence[str]) -> dict[str, int]:
    bare = [bare_name(name) for name in names]
    counts = Counter(bare)
    return {name: row for row, name in enumerate(bare) if counts[name] == 1}
