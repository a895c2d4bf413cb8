"""The channels that the data, the forward model and the covariance share."""

from itertools import compress
from typing import Any

import mne
import numpy as np
from mne.utils import logger

SENSOR_TYPES = ("grad", "mag", "eeg")
# Relative to unit-norm vectors: below this, two projectors are the same one.
_SAME_DIRECTION = 1e-3
# Relative to the largest of its type: a variance that only rounding leaves.
_FLAT_VARIANCE = 1e-16


def select_channels(
    info: mne.Info, forward: mne.Forward, noise_cov: mne.Covariance, picks: Any
) -> tuple[list[str], list[str]]:
    """Return the shared good MEG and EEG channels, and the picked ones left out.

    Both are sorted by name, so that no input's order matters.
    """
    picked = _picked_sensors(info, picks)
    listed = {"forward": forward["sol"]["row_names"], "noise_cov": noise_cov.ch_names}
    for owner, names in listed.items():
        if not picked.intersection(names):
            raise ValueError(
                f"The data and {owner} share no MEG or EEG channel: the data have "
                f"{min(picked)!r} and {owner} has {names[0]!r}. Use inputs from the "
                "same recording, check picks, or match the names with rename_channels."
            )
    bads = {*info["bads"], *forward["info"]["bads"], *noise_cov["bads"]}
    used = picked.intersection(*listed.values()) - bads
    used -= _without_noise(info, noise_cov, sorted(used))
    if not used:
        raise ValueError(
            "No good channel is in the data, the forward and noise_cov at once. Check "
            "their lists of bad channels, and that they cover the same sensors."
        )
    dropped = sorted(picked - used)
    if dropped:
        logger.info(
            f"Leaving out {len(dropped)} channel(s) that are bad, flat or absent in an "
            "input: " + ", ".join(dropped[:8] + ["..."] * (len(dropped) > 8))
        )
    return sorted(used), dropped


def dead_channels(variances: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Say which channels are flat while others of their type are not."""
    dead = np.zeros(len(types), bool)
    for kind in np.unique(types):
        sizes = np.abs(variances[types == kind])
        flat = sizes < _FLAT_VARIANCE * sizes.max()
        # One flat electrode is the reference, and its zeros are a true reading.
        dead[types == kind] = flat & (kind != "eeg" or flat.sum() > 1)
    return dead


def rows_of(names: list[str], among: list[str]) -> np.ndarray:
    """Return the position of each of ``names`` in ``among``."""
    positions = {name: row for row, name in enumerate(among)}
    return np.array([positions[name] for name in names], dtype=int)


def channel_types(info: mne.Info, names: list[str]) -> np.ndarray:
    """Return the type of each named channel."""
    return np.array(info.get_channel_types())[rows_of(names, info.ch_names)]


def compensation_grade(info: mne.Info, names: list[str]) -> int:
    """Return the CTF compensation grade of the named channels, 0 if they have none."""
    # FIF keeps the grade in the upper half of the coil type.
    return max(
        int(ch["coil_type"]) >> 16 for ch in info["chs"] if ch["ch_name"] in names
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
        columns = proj["data"]["col_names"]
        for values in np.atleast_2d(proj["data"]["data"]):
            weights = dict(zip(columns, values, strict=True))
            vectors.append(np.array([weights.get(name, 0.0) for name in names], float))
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
        variances[rows_of(names, noise_cov.ch_names)], channel_types(info, names)
    )
    return set(compress(names, dead))


def _picked_sensors(info: mne.Info, picks: Any) -> set[str]:
    names = info.ch_names
    if picks is not None:
        # MNE resolves picks in public only on an object that holds data.
        holder = mne.EvokedArray(np.zeros((len(names), 1)), info, verbose="error")
        names = holder.pick(picks, verbose="error").ch_names
    types = channel_types(info, names)
    sensors = {str(name) for name in np.array(names)[np.isin(types, SENSOR_TYPES)]}
    if not sensors:
        raise ValueError(
            f"picks={picks!r} selects no MEG or EEG channel, only "
            f"{np.unique(types).tolist()}. Pick 'meg', 'grad', 'mag' or 'eeg'."
        )
    return sensors
