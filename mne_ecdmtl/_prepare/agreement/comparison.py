"""What the forward and the covariance expect of the data, and all checks against it."""

from typing import TypedDict

import mne
import numpy as np

from ..._types import Array
from ..channels import compensation_grade, dead_channels, removed_directions
from ..heads import is_fitted_array
from ..maxwell import maxwell_origin
from ..names import channel_types, rows_of
from .layout import Layout, compare_layouts, read_layout
from .reference import check_common_reference, find_local_reference, is_correlated
from .span import Span, allowed_outside, find_data_outside
from .units import find_wrong_noise_units, find_wrong_units, gain_levels


class Expected(TypedDict):
    """All that an operator keeps of its inputs in order to check later data."""

    layout: Layout
    gain_levels: dict[str, float]
    span: Span
    correlated_eeg: bool
    noise_problems: list[str]


def expect(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    names: list[str],
    *,
    to_unit: Array,
    covariance: Array,
    subspace: Array,
) -> Expected:
    """Note what the forward and the covariance say about the named channels.

    The arrays are the steps of the whitening.
    """
    layout, origin = read_layout(forward["info"], names), maxwell_origin(info)
    if is_fitted_array(forward):
        # The data have no position of their own to compare with it.
        layout["device_to_head"][:] = np.nan
    types, rows = layout["types"], rows_of(names, forward["sol"]["row_names"])
    levels = gain_levels(forward["sol"]["data"], rows, types)
    allowed, correlated, noise_problems = {}, False, []
    if noise_cov is not None:
        nfree, filtered, eeg = noise_cov["nfree"], origin is not None, types == "eeg"
        allowed = allowed_outside(covariance, subspace, types, nfree, filtered)
        positions = layout["positions"][eeg]
        correlated = is_correlated(covariance[np.ix_(eeg, eeg)], positions)
        # The whitening gave each type a variance of 1, so its scale is the noise's.
        inverse_sizes = np.linalg.norm(to_unit, axis=1)
        sizes = 1 / np.where(inverse_sizes > 0, inverse_sizes, np.inf)
        noise_problems = find_wrong_noise_units(sizes, types, levels)
    return Expected(
        layout=layout,
        gain_levels=levels,
        span=Span(
            to_unit=to_unit, subspace=subspace, allowed=allowed, maxwell_origin=origin
        ),
        correlated_eeg=correlated,
        noise_problems=noise_problems,
    )


def check_header(
    info: mne.Info, names: list[str], types: Array | None, compensation: int
) -> None:
    """Refuse channels that measure something else than the forward predicts."""
    found = channel_types(info, names)
    if types is not None and (found != types).any():
        first = (found != types).argmax()
        raise ValueError(
            f"{np.sum(found != types)} channel(s) are not of the same type in the data "
            f"and the forward: {names[first]!r} is {found[first]} and {types[first]}. "
            "Use the forward of this recording, and data as the sensors measure them."
        )
    grade = compensation_grade(info, names)
    if grade != compensation:
        raise ValueError(
            f"The data have CTF compensation grade {grade} and the forward has grade "
            f"{compensation}. Compute the forward from these data's info, with their "
            "reference channels. Or go back to the continuous recording, call "
            f"raw.apply_gradient_compensation({compensation}), and make the epochs and "
            "noise_cov again."
        )
    check_common_reference(info, rows_of(names, info.ch_names)[found == "eeg"])


def compare(
    evoked: mne.Evoked, names: list[str], expected: Expected | None
) -> list[str]:
    """Return a message for each disagreement; with no expectations, few can show."""
    info = evoked.info
    layout = read_layout(info, names)
    types, eeg = layout["types"], layout["types"] == "eeg"
    data = evoked.data[rows_of(names, info.ch_names)].astype(float)
    # Taking a sample off, and not the mean, leaves exact zeros in a flat channel.
    changes = data - data[:, :1]
    changes -= changes.mean(axis=1, keepdims=True)
    problems = _find_flat_channels(changes, names, types)
    positions, correlated = layout["positions"][eeg], False
    if expected:
        problems += compare_layouts(layout, expected["layout"], names)
        removed = removed_directions(info["projs"], names, types)
        projected = changes - removed @ (removed.T @ changes)
        # Each of these would set off the later ones, which are then not the cause.
        problems += (
            find_wrong_units(projected, types, expected["gain_levels"])
            or expected["noise_problems"]
            or find_data_outside(changes, types, maxwell_origin(info), expected["span"])
        )
        correlated = expected["correlated_eeg"]
        if np.isnan(positions).any():
            positions = expected["layout"]["positions"][eeg]
    return problems + find_local_reference(changes[eeg], positions, correlated)


def _find_flat_channels(changes: Array, names: list[str], types: Array) -> list[str]:
    dead = dead_channels(np.mean(changes**2, axis=1), types)
    if not dead.any():
        return []
    return [
        f"{dead.sum()} channel(s), such as {names[dead.argmax()]!r}, are flat in the "
        "data, which can pass for a source under them. Add them to info['bads']."
    ]
