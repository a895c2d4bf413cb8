"""Whether the data and the covariance are in the forward's units."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from .._types import Array
from .._wording import listed

_UNITS = {
    "grad": ("gradiometers", "T/m, not T/cm or fT/cm"),
    "mag": ("magnetometers", "T, not fT"),
    "eeg": ("EEG channels", "volts, not microvolts"),
}
# The least slip is T/cm, a factor of 100.
_MAX_RATIO, _LONE_MARGIN = 30, 10
# A covariance may be of an empty room, or made up, for one type more than another.
_MAX_NOISE_RATIO = 50
_TYPICAL_MOMENT, _MAX_FACTOR_ON_TYPICAL = 3e-8, 3000
_N_COLUMNS = 1000


def gain_levels(gain: Array, picks: Array, types: Array) -> dict[str, float]:
    """Return the typical reading of each sensor type for a unit dipole."""
    columns = np.linspace(0, gain.shape[1] - 1, _N_COLUMNS).astype(int)
    sample = gain[np.ix_(picks, columns)].astype(float)
    # A gain that is not finite gets its own error later.
    sample[~np.isfinite(sample)] = 0
    eeg = types == "eeg"
    if eeg.any():
        sample[eeg] -= sample[eeg].mean(axis=0)
    return _medians(np.sqrt(np.mean(sample**2, axis=1)), types)


def check_units(data: Array, types: Array, gains: dict[str, float]) -> float:
    """Refuse data that call for dipoles of no brain, or of another size in each type.

    Return their usual size, in A·m.
    """
    moments = _moments(np.sqrt(np.mean(data**2, axis=1)), types, gains)
    for fault, units in _out_of_scale(moments, _MAX_RATIO):
        raise ValueError(
            f"The {fault}, so no source can fit both. Check their units: the forward "
            f"is in {units}. Rescale the data, or analyse one type with picks."
        )
    for kind, moment in moments.items():
        if _factor(moment / _TYPICAL_MOMENT) > _MAX_FACTOR_ON_TYPICAL:
            sensors, units = _UNITS[kind]
            raise ValueError(
                f"The {sensors} ({kind}) call for dipoles of {moment:.0e} A·m, and a "
                f"brain's have about 1e-08. Rescale the data to the forward's units: "
                f"{units}."
            )
    return float(np.median([*moments.values()] or 0))


def check_same_units(moments: Mapping[str, float]) -> None:
    """Refuse people, or conditions, whose usual sizes fall into two far-off sets."""
    names = sorted((x for x in moments if moments[x]), key=moments.__getitem__)
    for count, (lower, higher) in enumerate(pairwise(names), 1):
        ratio = moments[higher] / moments[lower]
        fewer = min(names[:count], names[count:], key=len)
        # One person alone can be that noisy, and then counts for little.
        if ratio > _MAX_RATIO * (1 if len(fewer) > 1 else _LONE_MARGIN):
            raise ValueError(
                f"The data of {listed(fewer)} are at least {ratio:.0f} times "
                f"{'smaller' if lower in fewer else 'larger'} than all others, which "
                "no brain explains. Check their units, and rescale them to volts, T "
                "and T/m."
            )


def find_wrong_noise_units(
    deviations: Array, types: Array, gains: dict[str, float]
) -> list[str]:
    """Say if a covariance would give one type next to no weight."""
    moments = _moments(deviations, types, gains)
    return [
        f"In noise_cov, the {fault}, so the types are wrongly weighted. Check its "
        f"units: the forward is in {units}. Compute it from data in those units."
        for fault, units in _out_of_scale(moments, _MAX_NOISE_RATIO)
    ]


def _moments(sizes: Array, types: Array, gains: dict[str, float]) -> dict[str, float]:
    return {
        kind: level / gains[kind]
        for kind, level in _medians(sizes, types).items()
        if level > 0 and gains[kind] > 0
    }


def _out_of_scale(moments: dict[str, float], limit: float) -> list[tuple[str, str]]:
    """Describe each type that is far from the likeliest one, and give its units."""
    if not moments:
        return []
    sound = min(moments, key=lambda kind: _factor(moments[kind] / _TYPICAL_MOMENT))
    faults = []
    for kind, moment in moments.items():
        ratio = moment / moments[sound]
        if _factor(ratio) > limit:
            sensors, units = _UNITS[kind]
            rounded = float(f"{_factor(ratio):.0e}")
            fault = (
                f"{sensors} ({kind}) read about {rounded:,.7g} times too "
                f"{'much' if ratio > 1 else 'little'} beside the {_UNITS[sound][0]}"
            )
            faults.append((fault, units))
    return faults


def _factor(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _medians(sizes: Array, types: Array) -> dict[str, float]:
    return {
        kind: float(np.median(sizes[types == kind])) for kind in _UNITS if kind in types
    }
