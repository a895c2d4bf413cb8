"""Whether the data, the forward and the covariance describe the same recording.

What cannot give a true map is an error. Channels that are left out get a warning.
"""

from typing import NamedTuple, NotRequired, TypedDict

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import procrustes

from .._types import Array
from .channels import (
    MODALITIES,
    channel_types,
    compensation_grade,
    dead_channels,
    electrode_positions,
    match_names,
    picks_of,
    removed_directions,
)
from .heads import is_fitted_array
from .reference import check_common_reference, check_smoothness, is_correlated
from .units import check_units, find_wrong_noise_units, gain_levels
from .whitening import maxwell_origin

_MAX_LOST_SHARE = 0.1
# In millimetres and degrees: above what digitising again, or a quiet subject, gives.
_USUAL_SHIFT, _MAX_MEAN_TURN = 5, 5
# One sensor may be so many times as far off as all are on average.
_LONE_MARGIN = 3
# A head_error of 0.0035 covers a shift of 5 mm.
_SHIFT_A_HEAD_ERROR = 5 / 0.0035
# Six points on a typical cortex, in the head frame.
_CORTEX = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
# Vectorview's coils have several codes, which mne.channels.fix_mag_coil_types swaps.
_SAME_COIL = {3013: 3012, 3014: 3012, 3022: 3024, 3023: 3024}
_RECOMPUTE = "Compute the forward from these data's info."
# Shares of the power. Single precision leaves far less than the first outside.
_ROUNDING = 1e-4
# Regularising a covariance must not excuse Maxwell-filtered data from their span.
_MAX_MAXWELL_SHARE = 0.01
_MARGIN = 10
_MAX_ORIGIN_SHIFT = 0.001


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


class Leeway(NamedTuple):
    """How far the test lets the sensors lie from where the forward has them."""

    head_error: float
    template: (
        bool  # if so, the cap was fitted to another head, and only its shape counts
    )

    @property
    def shift(self) -> float:
        """In millimetres, on average."""
        return max(_USUAL_SHIFT, _SHIFT_A_HEAD_ERROR * self.head_error)


class SensorLayout(TypedDict):
    """The sensors as one header has them; NaN stands for what it does not say."""

    types: Array
    coils: Array
    positions: Array  # (n_channels, 3): MEG in the device frame, EEG in the head's
    axes: Array  # (n_channels, 2, 3): a planar gradiometer's baseline, and the normal
    device_to_head: Array  # (4, 4)


def read_layout(info: mne.Info, names: list[str]) -> SensorLayout:
    """Collect what a header says about the named channels."""
    chs = [info["chs"][pick] for pick in picks_of(names, info.ch_names)]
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


def check_layout(
    data: SensorLayout, forward: SensorLayout, names: list[str], leeway: Leeway
) -> None:
    """Refuse a forward that models other sensors, or another head position."""
    eeg, labels = forward["types"] == "eeg", np.array(names)
    shifts, turns = _differences(data, forward, np.eye(4))
    known = eeg & np.isfinite(shifts)
    if leeway.template and known.sum() > 3 and shifts[known].any():
        shifts[known] = _shape_differences(
            *(x["positions"][known] for x in (data, forward))
        )
    if fault := _misplaced(labels[eeg], shifts[eeg], turns[eeg], leeway.shift):
        raise ValueError(f"The forward's electrodes {fault}. {_RECOMPUTE}")
    if eeg.all():
        return

    motion = np.linalg.inv(forward["device_to_head"]) @ data["device_to_head"]
    if not _misplaced(labels[~eeg], shifts[~eeg], turns[~eeg], _USUAL_SHIFT):
        distance = head_shift(data["device_to_head"], forward["device_to_head"])
        if np.round(distance) > leeway.shift:
            raise ValueError(
                f"The forward is for another head position (dev_head_t): the cortex is "
                f"{distance:.0f} mm away on average. {_RECOMPUTE} To pool runs, first "
                "bring them to one position, with maxwell_filter's destination."
            )
    elif np.isfinite(motion).all():
        # Two device frames may differ, and yet put the sensors alike about the head.
        shifts, turns = _differences(data, forward, motion)
    if fault := _misplaced(labels[~eeg], shifts[~eeg], turns[~eeg], leeway.shift):
        raise ValueError(f"The forward's MEG sensors {fault}. {_RECOMPUTE}")

    # A header with no positions has only MNE's default coils.
    other = ~eeg & (data["coils"] != forward["coils"]) & np.isfinite(shifts)
    if other.any():
        first = other.argmax()
        raise ValueError(
            f"{other.sum()} MEG sensor(s) have another coil in the forward: "
            f"{names[first]!r} is of coil type {data['coils'][first]} in the data and "
            f"{forward['coils'][first]} there. {_RECOMPUTE}"
        )


def _differences(
    data: SensorLayout, forward: SensorLayout, motion: Array
) -> tuple[Array, Array]:
    """Return each sensor's shift in mm and turn in degrees, after ``motion``."""
    shifts = apply_trans(motion, data["positions"]) - forward["positions"]
    ours, theirs = data["axes"] @ motion[:3, :3].T, forward["axes"]
    sines = np.linalg.norm(np.cross(ours, theirs), axis=2)
    turns = np.degrees(np.arctan2(sines, np.sum(ours * theirs, axis=2)))
    return 1000 * np.linalg.norm(shifts, axis=1), np.fmax.reduce(turns, axis=1)


def _shape_differences(ours: Array, theirs: Array) -> Array:
    """Return each electrode's shift in mm, at the best size and pose of their cap."""
    target, fitted, _ = procrustes(theirs, ours)
    size = np.linalg.norm(theirs - theirs.mean(axis=0))
    return np.asarray(1000 * size * np.linalg.norm(fitted - target, axis=1))


def _misplaced(names: Array, shifts: Array, turns: Array, max_shift: float) -> str:
    """Say how sensors are further off than is allowed, if they are."""
    for sizes, unit, most, fault in [
        (shifts, "mm", max_shift, "are not at the data's positions"),
        (turns, "degrees", _MAX_MEAN_TURN, "do not point as the data's do"),
    ]:
        known = sizes[np.isfinite(sizes)]
        if known.size and max(known.mean(), known.max() / _LONE_MARGIN) > most:
            return (
                f"{fault}: they are {known.mean():.0f} {unit} off on average, and "
                f"{str(names[np.nanargmax(sizes)])!r} is {known.max():.0f} {unit} off"
            )
    return ""


def head_shift(first: Array, second: Array) -> float:
    """Return the cortex's mean distance between two head positions, in mm, or NaN."""
    moved = apply_trans(second @ np.linalg.inv(first), _CORTEX)
    return float(1000 * np.linalg.norm(moved - _CORTEX, axis=1).mean())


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
        picks = np.isin(types, members)
        block, basis = covariance[np.ix_(picks, picks)], subspace[picks]
        rank = np.count_nonzero(basis.any(axis=0))
        # A covariance of few samples lacks directions by chance, not by processing.
        if not rank or 0.9 * nfree <= rank <= nfree + 1:
            continue
        share = 1 - np.sum(basis * (block @ basis)) / np.trace(block)
        ceiling = _MAX_MAXWELL_SHARE if modality == "meg" and filtered else 1
        allowed[modality] = float(min(_MARGIN * share, ceiling) + _ROUNDING)
    return allowed


def check_span(
    data: Array, types: Array, origin: Array | None, span: NoiseSpan
) -> None:
    """Refuse data that were cut down to other directions than the covariance."""
    theirs = span["maxwell_origin"]
    if origin is not None and theirs is not None and (types != "eeg").any():
        shift = np.linalg.norm(origin - theirs)
        if shift > _MAX_ORIGIN_SHIFT:
            raise ValueError(
                f"The data were Maxwell-filtered about an origin {1000 * shift:.0f} mm "
                "from the operator's, which therefore does not span the data. Use one "
                "origin for all, or make a new operator from these data."
            )
    scaled = span["to_unit"] @ data
    outside = scaled - span["subspace"] @ (span["subspace"].T @ scaled)
    for modality, allowed in span["allowed"].items():
        picks = np.isin(types, MODALITIES[modality])
        lost, power = np.sum(outside[picks] ** 2), np.sum(scaled[picks] ** 2)
        if lost > allowed * power:
            steps = "Maxwell origin and head position, " * (modality == "meg")
            raise ValueError(
                f"noise_cov does not span the data: {100 * lost / power:.2g} % of the "
                f"{modality.upper()} power lies outside its directions, which can hide "
                "or move sources. Compute it from data that were processed in the same "
                f"way: the same {steps}ICA and interpolated channels. Or pass "
                "noise_cov=None."
            )


class Expected(TypedDict):
    """All that an operator keeps of its inputs in order to check later data."""

    layout: SensorLayout
    gain_levels: dict[str, float]
    span: NoiseSpan
    correlated_eeg: bool
    noise_problems: list[str]
    electrodes: NotRequired[Array]  # where they were modelled; formats 1 to 7 lack it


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
    types, picks = layout["types"], picks_of(names, forward["sol"]["row_names"])
    levels = gain_levels(forward["sol"]["data"], picks, types)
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
    chs = np.array(forward["info"]["chs"])[picks_of(names, forward["info"].ch_names)]
    return Expected(
        layout=layout,
        electrodes=electrode_positions(chs[types == "eeg"]),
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
    check_common_reference(info, picks_of(names, info.ch_names)[found == "eeg"])


def check_agreement(
    evoked: mne.Evoked, names: list[str], expected: Expected | None, leeway: Leeway
) -> float:
    """Refuse data that disagree with the other inputs, and return their usual moment.

    With no expectations, little can show.
    """
    info, moment = evoked.info, 0.0
    layout = read_layout(info, names)
    types, eeg = layout["types"], layout["types"] == "eeg"
    changes = _changes(evoked.data[picks_of(names, info.ch_names)])
    dead = dead_channels(np.mean(changes**2, axis=1), types)
    # The model allows for one dead electrode, and the reference is flat too.
    if dead[~eeg].any() or dead.sum() > 2:
        raise ValueError(
            f"{dead.sum()} channel(s), such as {names[dead.argmax()]!r}, are flat in "
            "the data, which can pass for a source under them. Add them to "
            "info['bads'], and make the operator again."
        )
    positions, correlated = layout["positions"][eeg], False
    if expected:
        check_layout(layout, expected["layout"], names, leeway)
        # Each of these would set off the later ones, which are then not the cause.
        moment = usual_moment(evoked, names, expected)
        for problem in expected["noise_problems"]:
            raise ValueError(problem)
        check_span(changes, types, maxwell_origin(info), expected["span"])
        correlated = expected["correlated_eeg"]
        if np.isnan(positions).any():
            positions = expected["layout"]["positions"][eeg]
    check_smoothness(changes[eeg], positions, correlated)
    return moment


def usual_moment(evoked: mne.Evoked, names: list[str], expected: Expected) -> float:
    """Return the size of a dipole that gives the data, unless no brain has such."""
    types = expected["layout"]["types"]
    changes = _changes(evoked.data[picks_of(names, evoked.ch_names)])
    removed = removed_directions(evoked.info["projs"], names, types)
    projected = changes - removed @ (removed.T @ changes)
    return check_units(projected, types, expected["gain_levels"])


def _changes(data: Array) -> Array:
    # Taking a sample off, and not the mean, leaves exact zeros in a flat channel.
    changes = data.astype(float) - data[:, :1]
    return np.asarray(changes - changes.mean(axis=1, keepdims=True))
