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
# An electrode and what it is referred to: "Fp1-A1", "Fp1:Cz", "Fp1-LE".
_DERIVATION = re.compile(
    r"(?!e[ocmk]g)([a-z]{1,4}(?:\d{1,3}h?|z))[-:/]([a-z][a-z\d+/]*)"
)


@lru_cache(4096)
def bare_name(name: str) -> str:
    """Return a name without its case, padding and exporter's additions."""
    return re.sub(r"[ ._]", "", _DECORATION.sub("", name.strip().casefold()))


def split_derivation(name: str) -> tuple[str, str | None]:
    """Return an electrode's bare name, and its reference if the name has one."""
    found = _DERIVATION.fullmatch(bare := bare_name(name))
    return (found[1], found[2]) if found else (bare, None)


def bare_names(names: Sequence[str]) -> list[str]:
    """Return the bare names, also without a reference that most derivations share."""
    pairs = [split_derivation(name) for name in names]
    references = Counter(reference for _, reference in pairs if reference)
    shared = [
        x for x, count in references.items() if 2 * count > references.total() > 1
    ]
    return [
        electrode if reference in shared else bare_name(name)
        for name, (electrode, reference) in zip(names, pairs, strict=True)
    ]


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
    bare = bare_names(names)
    counts = Counter(bare)
    return {name: row for row, name in enumerate(bare) if counts[name] == 1}
