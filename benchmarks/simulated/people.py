"""People with heads of their own: two real ones, and warps of them.

Each has the cortex ``individual``, carried in through MNI space, a skull of their own,
a cap that sits a little askew, and ears that are marked in their laboratory's way.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from mne_ecdmtl.datasets._sensors import standard_sites

from ..harness.data import data_folder, sample_file, sample_recording, subjects_dir
from ..harness.store import generator
from .heads import individual_cortex

# All lengths are in metres, places in MNI space, and spreads along or about each axis.
_MIDDLE = np.array([0, -0.02, 0.005])
_SIZE, _PROPORTIONS, _BULGE = 0.04, 0.03, 0.003
# From the helix, as on fsaverage, to below the canal, as on the sample subject.
_EARS_Y, _EARS_Z = (-0.03, -0.014), (-0.068, -0.04)
_NASION, _MARKING = (0, 0.085, -0.038), 0.003
_CAP_TURN, _ELECTRODE, _DIGITISER = np.radians(4), 0.003, 0.0015
_SEAT_SHIFT, _SEAT_TURN = 0.004, np.radians(4)
_SHAPE_POINTS = 80
_N_WORN, _STANDOFFS = 96, (0.005, 0.015)
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_CAPS = {32: "biosemi32", 64: "biosemi64", 128: "brainproducts-RNP-BA-128"}


def cap_names(n_electrodes: int) -> list[str]:
    """Return the 10-05 names of a common cap of 19, 32, 64 or 128 electrodes."""
    if n_electrodes not in _CAPS:
        return _TEN_TWENTY.split()
    montage = mne.channels.make_standard_montage(_CAPS[n_electrodes])
    return montage.ch_names[:n_electrodes]


@dataclass(frozen=True)
class Person:
    """Even numbers have the sample subject's head and odd ones ``second-head``.

    The first two are not warped.
    """

    seed: int
    number: int

    def from_mni(self, points: np.ndarray) -> np.ndarray:
        """Return where places of MNI space lie in this person's MRI frame."""
        rng, offsets = self._rng("warp"), points - _MIDDLE
        if self.number >= 2:
            scales = np.exp(rng.normal(0, _SIZE) + rng.normal(0, _PROPORTIONS, 3))
            pairs = combinations_with_replacement(offsets.T / 0.09, 2)
            bulges = np.transpose([first * second for first, second in pairs])
            offsets = scales * offsets + bulges @ rng.normal(0, _BULGE, (6, 3))
        return apply_trans(np.linalg.inv(self._base[1]), _MIDDLE + offsets)

    @cached_property
    def layers(self) -> list[dict[str, Any]]:
        """The scalp and the outer and inner skull, whose conductivity varies."""
        surfaces, to_mni = self._base
        bone = 0.3 / np.exp(self._rng("skull").uniform(np.log(20), np.log(80)))
        return [
            complete_surface_info(
                {key: x[key] for key in ("id", "coord_frame", "np", "tris", "ntri")}
                | {"rr": self.from_mni(apply_trans(to_mni, x["rr"])), "sigma": sigma}
            )
            for x, sigma in zip(surfaces, (0.3, bone, 0.3), strict=True)
        ]

    @cached_property
    def fiducials(self) -> np.ndarray:
        """The left ear, the nasion and the right ear as marked, in the MRI frame."""
        rng = self._rng("fiducials")
        y, z = rng.uniform(*_EARS_Y), rng.uniform(*_EARS_Z)
        marks = np.array([(-0.078, y, z), _NASION, (0.078, y, z)])
        return self._on_scalp(marks + rng.normal(0, _MARKING, (3, 3)))

    @cached_property
    def to_head(self) -> np.ndarray:
        """The matrix from the MRI frame to the head frame of those marks."""
        left, nasion, right = self.fiducials
        return mne.transforms.get_ras_to_neuromag_trans(nasion, left, right)

    def cortex(self) -> mne.SourceSpaces:
        """Return the true sources, in the MRI frame."""
        src = individual_cortex().copy()
        for space in src:
            in_mni = apply_trans(_sample_to_mni(), space["rr"])
            ahead = apply_trans(_sample_to_mni(), space["rr"] + 1e-4 * space["nn"])
            space["rr"] = self.from_mni(in_mni)
            normals = self.from_mni(ahead) - space["rr"]
            space["nn"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        return src

    def electrodes(self, names: list[str], *, digitised: bool = False) -> mne.Info:
        """Return a cap where it truly sits, or as a digitiser records it."""
        turn = Rotation.from_rotvec(self._rng("cap").normal(0, _CAP_TURN, 3))
        sites = _MIDDLE + turn.apply(standard_sites(names) - _MIDDLE)
        slips = [self._rng(name).normal(0, _ELECTRODE, 3) for name in names]
        points = apply_trans(self.to_head, self._on_scalp(sites + slips))
        if digitised:
            points += self._rng("digitiser").normal(0, _DIGITISER, points.shape)
        info = mne.create_info(names, 600.0, "eeg")
        info.set_montage(self._montage(ch_pos=dict(zip(names, points, strict=True))))
        blank = mne.EvokedArray(np.zeros((len(names), 1)), info)
        return blank.set_eeg_reference(projection=True).info

    def helmet(self, *, head_shape: bool) -> mne.Info:
        """Return the sample subject's gradiometers, with this head among them."""
        evokeds, _, noise_cov = sample_recording()
        info = evokeds[0].copy().pick("grad", exclude=noise_cov["bads"]).info
        rng = self._rng("seat")
        # The brain lies where the sample subject's does, give or take.
        brain = _MIDDLE + 0.06 * np.vstack([np.eye(3), -np.eye(3)])
        to_device = np.linalg.inv(sample_head_to_mni() @ info["dev_head_t"]["trans"])
        seat = rigid_fit(
            apply_trans(to_device, brain),
            apply_trans(self.to_head, self.from_mni(brain)),
        )
        shift, turn = rng.normal(0, [[_SEAT_SHIFT], [_SEAT_TURN]], (2, 3))
        info["dev_head_t"] = mne.Transform("meg", "head", motion(shift, turn) @ seat)
        rays = rng.normal(size=(4 * _SHAPE_POINTS, 3))
        rays = rays[rays[:, 2] > -0.15 * np.linalg.norm(rays, axis=1)][:_SHAPE_POINTS]
        shape = apply_trans(self.to_head, self._on_scalp(_MIDDLE + 0.05 * rays))
        shape += rng.normal(0, _DIGITISER, shape.shape)
        return info.set_montage(self._montage(hsp=shape if head_shape else None))

    def worn_array(self) -> mne.Info:
        """Return magnetometers on a cap, whose device frame has any axes and origin."""
        rng = self._rng("array")
        names = rng.choice(cap_names(128), _N_WORN, replace=False).tolist()
        points = np.array([x["loc"][:3] for x in self.electrodes(names)["chs"]])
        normals = points - apply_trans(self.to_head, self.from_mni(_MIDDLE[None]))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        points += (
            rng.uniform(*_STANDOFFS) + rng.normal(0, 0.001, (_N_WORN, 1))
        ) * normals
        to_head = motion(rng.normal(0, 0.05, 3), Rotation.random(rng=rng).as_rotvec())
        to_device = np.linalg.inv(to_head)
        info = mne.create_info([f"OPM {x}" for x in range(_N_WORN)], 600.0, "mag")
        for channel, point, normal in zip(info["chs"], points, normals, strict=True):
            tangent = np.linalg.svd(normal[None])[2][1]
            axes = np.array([tangent, np.cross(normal, tangent), normal])
            channel["loc"] = np.r_[
                apply_trans(to_device, point), (axes @ to_head[:3, :3]).ravel()
            ]
            channel["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
        info["dev_head_t"] = mne.Transform("meg", "head", to_head)
        return info

    def forward(
        self, info: mne.Info, src: mne.SourceSpaces, error: np.ndarray | None = None
    ) -> mne.Forward:
        """Solve this head's conductor, with three layers for EEG and else one.

        ``error`` is the motion by which the coregistration is off.
        """
        bem = _conductor(self, 3 if "eeg" in info.get_channel_types() else 1)
        to_head = self.to_head if error is None else error @ self.to_head
        trans = mne.Transform("mri", "head", to_head)
        return mne.make_forward_solution(info, trans, src, bem, mindist=4)

    @property
    def _base(self) -> tuple[list[dict[str, Any]], np.ndarray]:
        return _real_head(self.number % 2)

    def _rng(self, topic: str) -> np.random.Generator:
        return generator("person", self.seed, self.number, topic)

    def _on_scalp(self, places: np.ndarray) -> np.ndarray:
        """Follow the rays from the head's middle through MNI places to the scalp."""
        middle, scalp = self.from_mni(_MIDDLE[None]), self.layers[0]
        rays = self.from_mni(places) - middle
        # A ray crosses a triangle if it is a positive mixture of the corners.
        weights = rays @ np.linalg.inv((scalp["rr"] - middle)[scalp["tris"]])
        nearness = np.where(weights.min(axis=2) > -1e-9, weights.sum(axis=2), 0)
        return middle + rays / nearness.max(axis=0)[:, None]

    def _montage(self, **points: Any) -> mne.channels.DigMontage:
        left, nasion, right = apply_trans(self.to_head, self.fiducials)
        return mne.channels.make_dig_montage(
            nasion=nasion, lpa=left, rpa=right, coord_frame="head", **points
        )


def motion(shift: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Return the matrix that turns about the head frame's origin, and then shifts."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return matrix


def rigid_fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the motion that takes some points closest to others."""
    turn = Rotation.align_vectors(*(x - x.mean(axis=0) for x in (target, source)))[0]
    shift = target.mean(axis=0) - turn.apply(source.mean(axis=0))
    return motion(shift, turn.as_rotvec())


def sample_head_to_mni() -> np.ndarray:
    """Return the matrix from the sample subject's head frame to MNI space."""
    trans = mne.read_trans(sample_file("_raw-trans.fif"))
    return _sample_to_mni() @ trans["trans"]


def cortex_in_mni() -> np.ndarray:
    """Return the MNI position of each true source, which is the same in everyone."""
    points = [space["rr"][space["vertno"]] for space in individual_cortex()]
    return apply_trans(_sample_to_mni(), np.vstack(points))


@lru_cache(2)
def _conductor(person: Person, n_layers: int) -> mne.bem.ConductorModel:
    return mne.make_bem_solution(person.layers[-n_layers:])


@cache
def _sample_to_mni() -> np.ndarray:
    return mne.read_talxfm("sample", subjects_dir())["trans"]


@cache
def _real_head(index: int) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Return a real head's three layers, and the matrix from them to MNI space."""
    if index == 0:
        file = min((subjects_dir() / "sample" / "bem").glob("sample-*-*-*-bem.fif"))
        return mne.read_bem_surfaces(file), _sample_to_mni()
    folder = data_folder("second-head")
    surfaces = mne.read_bem_surfaces(folder / "second-bem.fif")
    return surfaces, np.loadtxt(folder / "mri-to-mni.txt")
