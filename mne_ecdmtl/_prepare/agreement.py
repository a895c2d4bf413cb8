"""Whether the data, the forward and the covariance describe the same recording.

What cannot give a true map is an error; what may not is a message, for a warning.
"""

from typing import TypedDict

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from scipy.spatial.distance import cdist

from .._types import Array
from .caps import HEAD_AXES, bearing_by_names
from .channels import (
    MODALITIES,
    channel_types,
    compensation_grade,
    dead_channels,
    electrode_positions,
    match_names,
    removed_directions,
    rows_of,
    split_derivation,
)
from .heads import is_fitted_array
from .whitening import maxwell_origin

_MAX_LOST_SHARE = 0.1
# Metres, from the middle of a cap to its farthest electrode, with a wide margin.
_CAP_RADII = 0.01, 0.3
_MIN_CAP_SIZE = 8
# In millimetres and degrees: above what digitising again, or a quiet subject, gives.
_MAX_HEAD_SHIFT = 5
_MAX_MEAN_SHIFT, _MAX_SHIFT = 5, 15
_MAX_MEAN_TURN, _MAX_TURN = 5, 15
# Six points on a typical cortex, in the head frame.
_CORTEX = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
# Vectorview's coils have several codes, which mne.channels.fix_mag_coil_types swaps.
_SAME_COIL = {3013: 3012, 3014: 3012, 3022: 3024, 3023: 3024}
_RECOMPUTE = "Compute the forward from these data's info."
_MIN_ELECTRODES = 16
_N_NEIGHBOURS = 4
# Recordings give 0.65 to 0.95, and under 0.25 once referred to four neighbours.
_MIN_LIKENESS = 0.25
# Independent channels seldom reach the first, and lose all say by the second.
_COUPLINGS = 1.15, 1.5
# A few independent samples cannot show that channels are coupled.
_MAX_CHANCE = 0.3
_MIN_CORRELATION = 0.2
_REREFERENCE = (
    "Pass the EEG with one reference for all electrodes: any of them, the mastoids, "
    "the average or REST."
)
# Shares of the power. Single precision leaves far less than the first outside.
_ROUNDING = 1e-4
# Regularising a covariance must not excuse Maxwell-filtered data from their span.
_MAX_MAXWELL_SHARE = 0.01
_MARGIN = 10
_MAX_ORIGIN_SHIFT = 0.001
_UNITS = {
    "grad": ("gradiometers", "T/m, not T/cm or fT/cm"),
    "mag": ("magnetometers", "T, not fT"),
    "eeg": ("EEG channels", "volts, not microvolts"),
}
# The least slip is T/cm, a factor of 100.
_MAX_RATIO = 30
# A covariance may be of an empty room, or made up, for one type more than another.
_MAX_NOISE_RATIO = 50
_TYPICAL_MOMENT, _MAX_FACTOR_ON_TYPICAL = 3e-8, 3000
_N_COLUMNS = 1000


def find_lost_channels(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    picked: list[str],
) -> list[str]:
    """Say if an input lacks many good channels of a type that it was made for."""
    good = [name for name in picked if name not in info["bads"]]
    types, modelled = channel_types(info, good), forward["sol"]["row_names"]
    in_forward = match_names(info.ch_names, modelled)
    with_noise = info.ch_names if noise_cov is None else noise_cov.ch_names
    in_cov = match_names(info.ch_names, with_noise)
    modelled_types = set(forward["info"].get_channel_types())
    # A covariance has no types: names that nothing else knows may be of any.
    known = match_names(with_noise, sorted({*info.ch_names, *modelled}))
    has_strangers = len(known) < len(with_noise)
    problems = []
    for kind in sorted(modelled_types.intersection(types)):
        names = [name for name, each in zip(good, types, strict=True) if each == kind]
        for owner, found in ("the forward", in_forward), ("noise_cov", in_cov):
            lost = [name for name in names if name not in found]
            if found is in_cov and lost == names and not has_strangers:
                continue
            if len(lost) > max(_MAX_LOST_SHARE * len(names), 2):
                problems.append(
                    f"{len(lost)} of the {len(names)} good {kind} channels, such as "
                    f"{lost[0]!r}, are not in {owner} and are left out. Match the "
                    "names with rename_channels, use inputs from the same recording, "
                    "or choose the channels with picks."
                )
    return problems


def find_misplaced_cap(forward: mne.Forward, names: list[str]) -> list[str]:
    """Catch what both headers agree on; MNE moves such electrodes onto the scalp."""
    header = forward["info"]
    channels = [header["chs"][row] for row in rows_of(names, header.ch_names)]
    electrodes = np.array([x for x in channels if x["kind"] == FIFF.FIFFV_EEG_CH])
    if len(electrodes) < _MIN_CAP_SIZE:
        return []
    places = electrode_positions(electrodes)
    known = np.isfinite(places).all(axis=1)
    if known.sum() < _MIN_CAP_SIZE:
        return []
    places = places[known]
    radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
    if not _CAP_RADII[0] < radius < _CAP_RADII[1]:
        return [
            f"The forward's electrodes lie up to {radius:.2g} m from their middle, "
            "which fits no head, and sources will be misplaced. Give the montage in "
            "metres, not mm or cm, and compute the forward again."
        ]
    # A discrete source space can have any axes; the others have FreeSurfer's.
    if forward["src"].kind == "discrete":
        return []
    in_mri = places @ forward["mri_head_t"]["trans"][:3, :3]
    bearing = bearing_by_names([x["ch_name"] for x in electrodes[known]], in_mri)
    # Another axis is 90 degrees away, and an MRI is pitched by up to 30.
    if bearing and (bearing.mirrored or bearing.turn.magnitude() > np.pi / 3):
        fault = "is mirrored" if bearing.mirrored else f"has {bearing}"
        return [
            f"By its channels' names, the forward's cap {fault} in the axes of the "
            f"MRI, and sources will be misplaced. {HEAD_AXES}. Set a montage with "
            "those axes or with fiducials, and compute the forward again."
        ]
    return []


class SensorLayout(TypedDict):
    """The sensors as one header has them; NaN stands for what it does not say."""

    types: Array
    coils: Array
    positions: Array  # (n_channels, 3): MEG in the device frame, EEG in the head's
    axes: Array  # (n_channels, 2, 3): a planar gradiometer's baseline, and the normal
    device_to_head: Array  # (4, 4)


def read_layout(info: mne.Info, names: list[str]) -> SensorLayout:
    """Collect what a header says about the named channels."""
    chs = [info["chs"][row] for row in rows_of(names, info.ch_names)]
    types = channel_types(info, names)
    vectors = np.array([ch["loc"] for ch in chs], float).reshape(-1, 4, 3)
    vectors[~vectors.any(axis=2)] = np.nan
    vectors[types != "grad", 1] = vectors[types == "eeg", 3] = np.nan
    # The upper half of a coil's code is the compensation grade.
    coils = [int(ch["coil_type"]) & 0xFFFF for ch in chs]
    to_head = info["dev_head_t"]
    return SensorLayout(
        types=types,
        coils=np.array([_SAME_COIL.get(coil, coil) for coil in coils]),
        positions=vectors[:, 0],
        axes=vectors[:, [1, 3]],
        device_to_head=np.array(to_head["trans"] if to_head else np.eye(4) * np.nan),
    )


def compare_layouts(
    data: SensorLayout, forward: SensorLayout, names: list[str]
) -> list[str]:
    """Return a message for each way in which the forward models other sensors."""
    eeg = forward["types"] == "eeg"
    labels = np.array(names)
    shifts, turns = _differences(data, forward, np.eye(4))
    problems = _misplaced("electrodes", labels[eeg], shifts[eeg], turns[eeg])
    if eeg.all():
        return problems

    motion = np.linalg.inv(forward["device_to_head"]) @ data["device_to_head"]
    if not _misplaced("MEG sensors", labels[~eeg], shifts[~eeg], turns[~eeg]):
        problems += _moved_head(data["device_to_head"], forward["device_to_head"])
    else:
        # Two device frames may differ, and yet put the sensors alike about the head.
        if np.isfinite(motion).all():
            shifts, turns = _differences(data, forward, motion)
        problems += _misplaced("MEG sensors", labels[~eeg], shifts[~eeg], turns[~eeg])

    # A header with no positions has only MNE's default coils.
    other = ~eeg & (data["coils"] != forward["coils"]) & np.isfinite(shifts)
    if other.any():
        first = other.argmax()
        problems.append(
            f"{other.sum()} MEG sensor(s) have another coil in the forward: "
            f"{names[first]!r} is of coil type {data['coils'][first]} in the data and "
            f"{forward['coils'][first]} there, so fields are mispredicted. {_RECOMPUTE}"
        )
    return problems


def _differences(
    data: SensorLayout, forward: SensorLayout, motion: Array
) -> tuple[Array, Array]:
    """Return each sensor's shift in mm and turn in degrees, after ``motion``."""
    shifts = apply_trans(motion, data["positions"]) - forward["positions"]
    ours, theirs = data["axes"] @ motion[:3, :3].T, forward["axes"]
    sines = np.linalg.norm(np.cross(ours, theirs), axis=2)
    turns = np.degrees(np.arctan2(sines, np.sum(ours * theirs, axis=2)))
    return 1000 * np.linalg.norm(shifts, axis=1), np.fmax.reduce(turns, axis=1)


def _misplaced(sensors: str, names: Array, shifts: Array, turns: Array) -> list[str]:
    for sizes, unit, max_mean, max_size, fault in [
        (shifts, "mm", _MAX_MEAN_SHIFT, _MAX_SHIFT, "are not at the data's positions"),
        (turns, "degrees", _MAX_MEAN_TURN, _MAX_TURN, "do not point as the data's do"),
    ]:
        known = sizes[np.isfinite(sizes)]
        if known.size and (known.mean() > max_mean or known.max() > max_size):
            return [
                f"The forward's {sensors} {fault}: they are {known.mean():.0f} {unit} "
                f"off on average, and {str(names[np.nanargmax(sizes)])!r} is "
                f"{known.max():.0f} {unit} off. Sources will be misplaced. {_RECOMPUTE}"
            ]
    return []


def _moved_head(data: Array, forward: Array) -> list[str]:
    motion = forward @ np.linalg.inv(data)
    shifts = np.linalg.norm(apply_trans(motion, _CORTEX) - _CORTEX, axis=1)
    distance = np.round(1000 * shifts.mean())
    if np.isnan(distance) or distance <= _MAX_HEAD_SHIFT:
        return []
    angle = np.degrees(np.arccos(np.clip((np.trace(motion[:3, :3]) - 1) / 2, -1, 1)))
    return [
        f"The forward is for another head position (dev_head_t): the cortex is "
        f"{distance:.0f} mm away on average, and turned by {angle:.0f} degrees. "
        f"Sources will be misplaced. {_RECOMPUTE} To pool runs, first bring them to "
        "one position, with maxwell_filter's destination."
    ]


def check_common_reference(info: mne.Info, rows: Array) -> None:
    """Refuse electrodes that the header shows to have references of their own."""
    chs = [info["chs"][row] for row in rows]
    if chs and info["custom_ref_applied"] == FIFF.FIFFV_MNE_CUSTOM_REF_CSD:
        raise ValueError(
            "The EEG channels hold current source densities (CSD), and a forward "
            f"predicts potentials. {_REREFERENCE}"
        )
    references = [split_derivation(ch["ch_name"])[1] for ch in chs]
    several = len(set(filter(None, references))) > 1
    bipolar = [
        ch["ch_name"]
        for ch, named in zip(chs, references, strict=True)
        if ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR or (several and named)
    ]
    if bipolar:
        raise ValueError(
            f"{len(bipolar)} EEG channel(s), such as {bipolar[0]!r}, are bipolar, and "
            f"the forward models single electrodes. {_REREFERENCE} Leave out any "
            "others with picks."
        )


def is_correlated(covariance: Array, positions: Array) -> bool:
    """Say whether the noise of neighbouring electrodes is far from independent."""
    if len(positions) < _MIN_ELECTRODES or np.isnan(positions).any():
        return False
    pairs = np.take_along_axis(covariance, _neighbours(positions), axis=1)
    return bool(
        np.sqrt(np.mean(pairs**2)) > _MIN_CORRELATION * covariance.diagonal().mean()
    )


def find_local_reference(data: Array, positions: Array, correlated: bool) -> list[str]:
    """Say if the data lack the smoothness that the skull gives to all potentials.

    Unless the noise is known to be ``correlated``, it may be white and hide that.
    """
    if len(data) < _MIN_ELECTRODES or np.isnan(positions).any():
        return []
    # Neither the reference nor a few loud channels may decide.
    data = data - np.median(data, axis=0)
    sizes = np.linalg.norm(data, axis=1, keepdims=True)
    if not np.median(sizes):
        return []
    data /= np.maximum(sizes, np.median(sizes))
    data -= data.mean(axis=0)
    products, neighbours = data @ data.T, _neighbours(positions)
    # The products stress the largest component, which may be a source in white noise.
    likeness = max(
        np.sum(each * each[neighbours].mean(axis=1)) / np.sum(each**2)
        for each in ([data] if correlated else [data, products])
    )
    concentration = np.sum(products**2) / np.trace(products) ** 2
    if_white = -1 / len(data) - 2 * np.sqrt(concentration / len(data))
    by_chance = _chance_concentration(data)
    coupling = concentration / by_chance if by_chance < _MAX_CHANCE else 1
    floor = np.interp(coupling, _COUPLINGS, (if_white, _MIN_LIKENESS))
    if likeness >= (_MIN_LIKENESS if correlated else floor):
        return []
    return [
        f"The electrodes hardly resemble their neighbours (likeness {likeness:.2f}, "
        "where scalp potentials give 0.5 or more). They seem to have a local or "
        "bipolar reference, or each other's positions, and sources will be "
        f"misplaced. {_REREFERENCE} Check the montage too."
    ]


def _chance_concentration(data: Array) -> float:
    """Return ``tr(C^2) / tr(C)^2`` for independent channels of the same spectrum."""
    n_channels, n_times = data.shape
    spectrum = np.sum(np.abs(np.fft.rfft(data, 2 * n_times)) ** 2, axis=0)
    lagged = np.fft.irfft(spectrum)[:n_times]
    squares = (lagged / lagged[0]) ** 2 / np.arange(n_times, 0, -1)
    return float(1 / n_channels + 2 * squares.sum() - squares[0])


def _neighbours(positions: Array) -> Array:
    order: Array = np.argsort(cdist(positions, positions), axis=1, kind="stable")
    return order[:, 1 : 1 + _N_NEIGHBOURS]


class NoiseSpan(TypedDict):
    """The directions that the whitener keeps, and how much may lie outside them."""

    to_unit: Array
    subspace: Array
    allowed: dict[str, float]  # for each modality that has lost directions
    maxwell_origin: Array | None


def allowed_outside(
    covariance: Array, subspace: Array, types: Array, nfree: int, filtered: bool
) -> dict[str, float]:
    """Allow outside the span what the covariance itself has there, with a margin."""
    allowed = {}
    for modality, members in MODALITIES.items():
        rows = np.isin(types, members)
        block, basis = covariance[np.ix_(rows, rows)], subspace[rows]
        rank = np.count_nonzero(basis.any(axis=0))
        # A covariance of few samples lacks directions by chance, not by processing.
        if not rank or 0.9 * nfree <= rank <= nfree + 1:
            continue
        share = 1 - np.sum(basis * (block @ basis)) / np.trace(block)
        ceiling = _MAX_MAXWELL_SHARE if modality == "meg" and filtered else 1
        allowed[modality] = float(min(_MARGIN * share, ceiling) + _ROUNDING)
    return allowed


def find_data_outside(
    data: Array, types: Array, origin: Array | None, span: NoiseSpan
) -> list[str]:
    """Say if the data were cut down to other directions than the covariance."""
    theirs = span["maxwell_origin"]
    if origin is not None and theirs is not None and (types != "eeg").any():
        shift = np.linalg.norm(origin - theirs)
        if shift > _MAX_ORIGIN_SHIFT:
            return [
                f"The data were Maxwell-filtered about an origin {1000 * shift:.0f} mm "
                "from the operator's, which therefore does not span the data. Use one "
                "origin for all, or make a new operator from these data."
            ]
    scaled = span["to_unit"] @ data
    outside = scaled - span["subspace"] @ (span["subspace"].T @ scaled)
    problems = []
    for modality, allowed in span["allowed"].items():
        rows = np.isin(types, MODALITIES[modality])
        lost, power = np.sum(outside[rows] ** 2), np.sum(scaled[rows] ** 2)
        if lost > allowed * power:
            steps = "Maxwell origin and head position, " * (modality == "meg")
            problems.append(
                f"noise_cov does not span the data: {100 * lost / power:.2g} % of the "
                f"{modality.upper()} power lies outside its directions, which can hide "
                "or move sources. Compute it from data that were processed in the same "
                f"way: the same {steps}ICA and interpolated channels."
            )
    return problems


def gain_levels(gain: Array, rows: Array, types: Array) -> dict[str, float]:
    """Return the typical reading of each sensor type for a unit dipole."""
    columns = np.linspace(0, gain.shape[1] - 1, _N_COLUMNS).astype(int)
    sample = gain[np.ix_(rows, columns)].astype(float)
    # A gain that is not finite gets its own error later.
    sample[~np.isfinite(sample)] = 0
    eeg = types == "eeg"
    if eeg.any():
        sample[eeg] -= sample[eeg].mean(axis=0)
    return _medians(np.sqrt(np.mean(sample**2, axis=1)), types)


def find_wrong_units(data: Array, types: Array, gains: dict[str, float]) -> list[str]:
    """Say if the types call for dipoles of very different sizes."""
    moments = _moments(np.sqrt(np.mean(data**2, axis=1)), types, gains)
    problems = [
        f"The {fault}, so no source can fit both. Check their units: the forward is "
        f"in {units}. Rescale the data, or analyse one type with picks."
        for fault, units in _out_of_scale(moments, _MAX_RATIO)
    ]
    for kind, moment in moments.items():
        if not problems and _factor(moment / _TYPICAL_MOMENT) > _MAX_FACTOR_ON_TYPICAL:
            sensors, units = _UNITS[kind]
            logger.warning(
                f"The {sensors} ({kind}) call for dipoles of {moment:.0e} A·m. The "
                f"p-values hold, but amplitudes need the forward's units: {units}."
            )
    return problems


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


class Expected(TypedDict):
    """All that an operator keeps of its inputs in order to check later data."""

    layout: SensorLayout
    gain_levels: dict[str, float]
    span: NoiseSpan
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
        span=NoiseSpan(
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
