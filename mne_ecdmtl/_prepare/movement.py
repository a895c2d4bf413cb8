"""How the sensors' readings change if a head or a cap moves between conditions.

Each change is a matrix over the channels. For MEG it comes from dipoles in a sphere,
which can give any field of the brain, and for EEG from a spline over the scalp.
"""

from itertools import combinations

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from .._inference import constants
from .._inference.noise.inputs import Movement, SensorChanges
from .._inference.noise.movement import separation
from .._types import Array
from .agreement import head_shift, read_layout
from .heads import sphere_center
from .outside import sphere_fields
from .recording import Averages, Recording, mix
from .sensors import Sensors

# In the head frame, in metres: the middle of a brain.
_CENTER = np.array([0, 0.01, 0.045])
# In metres: how far below the sensors the dipoles lie.
_DEPTHS, _N_A_LAYER = (0.045, 0.06), 160
# What keeps the maps from blowing up noise, relative to their largest variance.
_MEG_RIDGE, _SPLINE_RIDGE = 1e-4, 1e-5
# Perrin's spline, with MNE's stiffness.
_ORDERS = np.arange(1, 51)
_LEGENDRE = np.r_[0, (2 * _ORDERS + 1) / (_ORDERS * (_ORDERS + 1.0)) ** 4 / (4 * np.pi)]
_FEWEST = 8
# In millimetres. From farther off, a field cannot be carried to another position.
_FARTHEST = 25


class _Helmet:
    """The MEG sensors in use, around a head at one position."""

    def __init__(self, info: mne.Info, sensors: Sensors, to_head: Array) -> None:
        layout = read_layout(info, sensors.names)
        self.picks = np.flatnonzero(layout["types"] != "eeg")
        self._channels = np.array(info["chs"])[sensors.picks(info)[self.picks]]
        places, self._to_head = layout["positions"][self.picks], to_head
        if not np.isfinite(to_head).all():
            self._to_head = mne.transforms.translation(*_CENTER - sphere_center(places))
        offsets = mne.transforms.apply_trans(self._to_head, places) - _CENTER
        # A helmet is no sphere, so the dipoles lie on layers that follow its shape.
        offsets = np.unique(offsets.round(3), axis=0)
        offsets = offsets[:: 1 + len(offsets) // _N_A_LAYER]
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        layers = [offsets * (1 - x / radii).clip(0.1) for x in _DEPTHS]
        self._dipoles = _CENTER + np.vstack(layers)
        self._gain = self._fields(self._to_head)
        numbers = np.unique(layout["types"][self.picks], return_inverse=True)[1]
        units = np.bincount(numbers, np.sum(self._gain**2, axis=1))[numbers] ** -0.5
        removed = sensors.projected_out[self.picks]
        seen = units[:, None] * (np.eye(len(units)) - removed @ removed.T)
        left, sizes, right = np.linalg.svd(seen @ self._gain, full_matrices=False)
        gains = sizes / (sizes**2 + _MEG_RIDGE * sizes[0] ** 2)
        self._to_moments = right.T * gains @ left.T @ seen

    def change(self, to_head: Array) -> Array:
        """Return what turns a field into its change, as the head goes to a position."""
        return np.asarray((self._fields(to_head) - self._gain) @ self._to_moments)

    def derivatives(self) -> Array:
        """Return the changes of a usual shift along each axis, and turn about it."""
        motions = np.tile(np.eye(4), (2, 6, 1, 1))
        for motion, sign in zip(motions, (1, -1), strict=True):
            motion[:3, :3, 3] = sign * constants.HEAD_SHIFT * np.eye(3)
            motion[3:, :3, :3] = _turns(sign * constants.HEAD_TURN)
        ahead, back = (map(self.change, each @ self._to_head) for each in motions)
        return np.array([(a - b) / 2 for a, b in zip(ahead, back, strict=True)])

    def _fields(self, to_head: Array) -> Array:
        trans = mne.Transform("meg", "head", to_head)
        fields = sphere_fields(self._channels, trans, self._dipoles, _CENTER)
        return fields.reshape(-1, len(self.picks)).T


def _turns(degrees: float) -> Array:
    return np.asarray(Rotation.from_rotvec(degrees * np.eye(3), True).as_matrix())


def _cap_changes(places: Array) -> tuple[Array, Array]:
    """Return those of a usual turn about each axis, and of interpolating each one."""
    directions = places - sphere_center(places)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def kernel(points: Array) -> Array:
        values = np.polynomial.legendre.legval(points @ directions.T, _LEGENDRE)
        return np.column_stack([values, np.ones(len(points))])

    count = len(places)
    system = np.vstack([kernel(directions), np.r_[np.ones(count), 0]])
    system[:count, :count] += _SPLINE_RIDGE * np.eye(count)
    solver = np.linalg.pinv(system)[:, :count]
    turns = _turns(constants.CAP_TURN)
    turned = [(kernel(directions @ x.T) - kernel(directions @ x)) / 2 for x in turns]
    # By Rippa's formula, this is each reading less what the others predict of it.
    return np.array(turned) @ solver, solver[:count] / solver.diagonal()[:, None]


def at_forward_position(recording: Recording, sensors: Sensors) -> Recording:
    """Carry each of a list's MEG averages to the forward's head position."""
    evoked, averages = recording.evoked, recording.averages
    if averages is None or len(averages.evokeds) < 2:
        return recording
    layouts = [read_layout(each.info, sensors.names) for each in averages.evokeds]
    positions = np.array([each["device_to_head"] for each in layouts])
    if (layouts[0]["types"] == "eeg").all() or not np.ptp(positions, axis=0).any():
        return recording
    widest = np.max([head_shift(*pair) for pair in combinations(positions, 2)])
    if not widest <= _FARTHEST:
        raise ValueError(
            f"The averages' head positions (dev_head_t) lie {widest:.0f} mm apart, and "
            f"fields can be carried over {_FARTHEST} at most. Bring the runs to one "
            "position, with maxwell_filter's destination."
        )
    target = sensors.head_position
    if not np.isfinite(target).all() or not all(
        head_shift(each, target) <= widest + 1 for each in positions
    ):
        # The forward lies beside them all, and will be compared with the nearest.
        target = min(positions, key=lambda each: head_shift(each, target))
    helmet, evoked = _Helmet(evoked.info, sensors, target), evoked.copy()
    picks, parts = sensors.picks(evoked.info)[helmet.picks], []
    changes = np.array([helmet.change(each) for each in positions])
    for each, change in zip(averages.evokeds, changes, strict=True):
        parts.append(each.copy())
        parts[-1].data[picks] = np.linalg.solve(
            np.eye(len(picks)) + change, each.data[picks]
        )
    evoked.data = np.tensordot(averages.weights, [each.data for each in parts], 1)
    evoked.info["dev_head_t"] = mne.Transform("meg", "head", target)
    undone = _spread(
        np.tensordot(averages.weights, changes, 1)[None],
        helmet.picks,
        len(sensors.names),
    )
    averages = averages._replace(evokeds=parts, undone=undone)
    return recording._replace(evoked=evoked, averages=averages)


def _spread(changes: Array, picks: Array, count: int) -> Array:
    """Put matrices over some of the channels among zeros for the others."""
    whole = np.zeros((len(changes), count, count))
    whole[:, picks[:, None], picks] = changes
    return whole


def find_movement(recording: Recording, sensors: Sensors) -> Movement | None:
    """Return how the sensors may have moved between the two sides of a contrast."""
    trials, contrast = recording.trials, recording.contrast
    if averages := recording.averages:
        counts = np.array([each.nave for each in averages.evokeds], float)
        shares, weights = counts / counts.sum(), averages.weights
        shared = np.tensordot(shares, [each.data for each in averages.evokeds], 1)
        size = np.linalg.norm(weights - weights.mean()) / np.sqrt(2)
        # Its header has each average's head position, but for an error.
        sizes = constants.RECORDED_POSITION_ERROR * size, size
        noise = 1 / counts.sum() / np.sum(weights**2 / counts)
        is_certain = not _of_one_recording(averages, sensors)
    elif contrast and (size := separation(weights := contrast.model.weights)):
        assert trials is not None
        used = contrast.order
        shared = mix(np.full(len(used), 1 / len(used)), trials, used)
        sizes, is_certain = (size, size), True
        noise = 1 / len(used) / np.sum(weights**2)
    else:
        return None
    if not size:
        return None
    info = recording.evoked.info
    # An interpolated electrode loses its noise, which is a change of power of its own.
    together, apart = sensor_changes(info, sensors, *sizes, recording.band is None)
    if averages and averages.undone is not None:
        apart = np.concatenate([apart, constants.HEAD_REMAINDER * averages.undone])
    shared = sensors.whitener @ shared[sensors.picks(info)]
    return Movement(SensorChanges(together, apart), shared, noise, is_certain)


def sensor_changes(
    info: mne.Info, sensors: Sensors, of_head: float, of_cap: float, interpolated: bool
) -> SensorChanges:
    """Return those of a head and of a cap, each at so many times its usual size."""
    layout, count = read_layout(info, sensors.names), len(sensors.names)
    eeg, places = layout["types"] == "eeg", layout["positions"]
    if (
        sensors.expected
        and (modelled := sensors.expected.get("electrodes")) is not None
    ):
        places[eeg] = modelled if np.isfinite(modelled).all() else places[eeg]
    together, apart = [np.zeros((0, count, count))], [np.diag(eeg)[None] * of_cap]
    apart[0] = apart[0] * constants.EEG_GAIN_ERROR

    if not eeg.all() and np.isfinite(places[~eeg]).all():
        helmet = _Helmet(info, sensors, layout["device_to_head"])
        together.append(_spread(of_head * helmet.derivatives(), helmet.picks, count))
        apart.append(constants.HEAD_REMAINDER * together[-1][:3])
    if eeg.sum() >= _FEWEST and np.isfinite(places[eeg]).all():
        (turned, missed), picks = _cap_changes(places[eeg]), np.flatnonzero(eeg)
        together.append(_spread(of_cap * turned, picks, count))
        apart.append(constants.CAP_SLIP * together[-1])
        if interpolated:
            share = of_cap * constants.INTERPOLATED_SHARE
            apart.append(_spread(share * missed[None], picks, count))
    return SensorChanges(np.concatenate(together), np.concatenate(apart))


def _of_one_recording(averages: Averages, sensors: Sensors) -> bool:
    """Say whether nothing in the headers shows that they were recorded apart."""

    def history(info: mne.Info) -> str:
        places = read_layout(info, sensors.names)["positions"].tolist()
        to_head = info["dev_head_t"] and info["dev_head_t"]["trans"].tolist()
        projectors = sorted(each["desc"] for each in info["projs"])
        return repr((info["meas_date"], places, to_head, projectors))

    return not averages.had_other_channels and (
        len({history(each.info) for each in averages.evokeds}) == 1
    )
