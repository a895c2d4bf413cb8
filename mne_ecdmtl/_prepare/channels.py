"""The channels that the data, the forward model and the covariance share."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import NDArray

MODALITIES = {"meg": ("grad", "mag"), "eeg": ("eeg",)}
# What exporters add to a name: EDF's "EEG Fp1-Ref", and CTF's "MLC11-606".
_DECORATION = re.compile(r"^eeg[ _](?=[a-z])|-(ref|\d{3,4})$")
# An electrode and what it is referred to: "Fp1-A1", "Fp1:Cz", "Fp1-LE".
_DERIVATION = re.compile(
    r"(?!e[ocmk]g)([a-z]{1,4}(?:\d{1,3}h?|z))[-:/]([a-z][a-z\d+/]*)"
)
SENSOR_TYPES = ("grad", "mag", "eeg")
# Relative to unit-norm vectors: below this, two projectors are the same one.
_SAME_DIRECTION = 1e-3
# Relative to the largest of its type: a variance that only rounding leaves.
_FLAT_VARIANCE = 1e-16


# The part of an electrode's "loc" that MNE leaves unused. The template's forward keeps
# the fitted position there, since the first part must be as the data have it.
FITTED = slice(6, 9)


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
    exact = {name: pick for pick, name in enumerate(among)}
    if all(name in exact for name in names):
        return {name: exact[name] for name in names}
    ours, theirs = _by_bare_name(names), _by_bare_name(among)
    alike = {names[pick]: theirs[bare] for bare, pick in ours.items() if bare in theirs}
    found = alike | exact
    return {name: found[name] for name in names if name in found}


def picks_of(names: Sequence[str], among: Sequence[str]) -> NDArray[np.int_]:
    """Return the position of each of ``names`` in ``among``."""
    picks = match_names(names, among)
    return np.array([picks[name] for name in names], dtype=int)


def channel_types(info: mne.Info, names: list[str]) -> NDArray[np.str_]:
    """Return the type of each named channel."""
    return np.array(info.get_channel_types())[picks_of(names, info.ch_names)]


def _by_bare_name(names: Sequence[str]) -> dict[str, int]:
    bare = bare_names(names)
    counts = Counter(bare)
    return {name: pick for pick, name in enumerate(bare) if counts[name] == 1}


def pick_sensors(info: mne.Info, picks: Any) -> list[str]:
    """Return the names of the picked MEG and EEG channels, sorted."""
    names, types = info.ch_names, info.get_channel_types()
    if not set(types).intersection(SENSOR_TYPES):
        raise ValueError(_without_sensors(set(types)))
    if picks is not None:
        # MNE resolves picks in public only on an object that holds data.
        holder = mne.EvokedArray(np.zeros((len(names), 1)), info, verbose="error")
        holder.pick(picks, verbose="error")
        names, types = holder.ch_names, holder.get_channel_types()
    if not set(types).intersection(SENSOR_TYPES):
        raise ValueError(
            f"picks={picks!r} selects no MEG or EEG channel, only "
            f"{sorted(set(types))}. Pick 'meg', 'grad', 'mag' or 'eeg'."
        )
    return sorted(str(name) for name in compress(names, np.isin(types, SENSOR_TYPES)))


def select_channels(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    picked: list[str],
) -> tuple[list[str], list[str]]:
    """Return the shared good channels, as the forward spells them, and those left out.

    Both are sorted by name, so that no input's order matters.
    """
    modelled = forward["sol"]["row_names"]
    used = set(picked) - set(info["bads"])
    others = [("forward", modelled, forward["info"]["bads"])]
    if noise_cov is not None:
        others.append(("noise_cov", noise_cov.ch_names, noise_cov["bads"]))
    for owner, names, bads in others:
        picks = match_names(info.ch_names, names)
        if picks.keys().isdisjoint(picked):
            raise ValueError(
                f"The data and {owner} share no MEG or EEG channel: the data have "
                f"{picked[0]!r} and {owner} has {names[0]!r}. Use inputs from the "
                "same recording, check picks, or match the names with rename_channels."
            )
        used &= {name for name, pick in picks.items() if names[pick] not in bads}
    if noise_cov is not None:
        used -= _without_noise(info, noise_cov, sorted(used))
    if not used:
        raise ValueError(
            "No good channel is in the data, the forward and noise_cov at once. Check "
            "their lists of bad channels, and that they cover the same sensors."
        )
    dropped = sorted(set(picked) - used)
    if dropped:
        logger.info(
            f"Leaving out {len(dropped)} channel(s) that are bad, flat or absent in an "
            "input: " + ", ".join(dropped[:8] + ["..."] * (len(dropped) > 8))
        )
    return sorted(modelled[pick] for pick in picks_of(sorted(used), modelled)), dropped


def dead_channels(variances: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Say which channels are flat while others of their type are not."""
    dead = np.zeros(len(types), bool)
    for kind in np.unique(types):
        sizes = np.abs(variances[types == kind])
        flat = sizes < _FLAT_VARIANCE * sizes.max()
        # One flat electrode is the reference, and its zeros are a true reading.
        dead[types == kind] = flat & (kind != "eeg" or flat.sum() > 1)
    return dead


def compensation_grade(info: mne.Info, names: list[str]) -> int:
    """Return the CTF compensation grade of the named channels, 0 if they have none."""
    # FIF keeps the grade in the upper half of the coil type.
    chs = info["chs"]
    return max(
        int(chs[pick]["coil_type"]) >> 16 for pick in picks_of(names, info.ch_names)
    )


def removed_directions(
    projs: list[mne.Projection], names: list[str], types: np.ndarray
) -> np.ndarray:
    """Return orthonormal columns that span the projectors and the EEG reference.

    Vectors are cut down to ``names``. Removing what is left of them is right even
    if the data were projected while they still had more channels.
    """
    vectors = [(types == "eeg").astype(float)]
    for proj in projs:
        columns = match_names(names, proj["data"]["col_names"])
        for values in np.atleast_2d(proj["data"]["data"]):
            weights = [
                values[columns[name]] if name in columns else 0 for name in names
            ]
            vectors.append(np.array(weights, float))
    units = [vector / np.linalg.norm(vector) for vector in vectors if vector.any()]
    if not units:
        return np.zeros((len(names), 0))
    basis, strengths, _ = np.linalg.svd(np.transpose(units), full_matrices=False)
    return basis[:, strengths > _SAME_DIRECTION]


def _without_noise(
    info: mne.Info, noise_cov: mne.Covariance, names: list[str]
) -> set[str]:
    variances = noise_cov.data if noise_cov.data.ndim == 1 else np.diag(noise_cov.data)
    dead = dead_channels(
        variances[picks_of(names, noise_cov.ch_names)], channel_types(info, names)
    )
    return set(compress(names, dead))


def _without_sensors(types: set[str]) -> str:
    if "csd" in types:
        return (
            "The data are current source densities (CSD), and a forward predicts "
            "potentials. Pass the EEG from before compute_current_source_density."
        )
    if types & {"seeg", "ecog", "dbs"}:
        return (
            f"The data have only {sorted(types)} channels, and MNE has no forward "
            "model for intracranial electrodes. Pass MEG or scalp EEG; if that is what "
            "these are, say so with set_channel_types."
        )
    return (
        f"The data have no MEG or EEG channel, only {sorted(types)}. If their types "
        "are wrong, mend them with set_channel_types."
    )


def electrode_positions(channels: np.ndarray) -> np.ndarray:
    """Return where a forward's electrodes were modelled, or NaN if it does not say."""
    given, fitted = (
        np.array([each["loc"][part] for each in channels], float).reshape(-1, 3)
        for part in (slice(3), FITTED)
    )
    given[~given.any(axis=1)] = np.nan
    # A recording's FIF file has the same unit vector there for every electrode.
    fitted = np.nan_to_num(fitted)
    is_fitted = fitted.any(axis=1).all() and (fitted != fitted[:1]).any(axis=0).all()
    return fitted if is_fitted else given
