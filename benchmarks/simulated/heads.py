"""The heads that the method is given, and the cortex that the sources truly lie on.

The truth is always one real person's folds. The method gets either that cortex's own
forward, as a user with an MRI would, or a template's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from mne_ecdmtl.datasets import TemplateHead, make_template_head
from mne_ecdmtl.datasets._head import Coregistration

from ..harness.data import data_folder, sample_file, sample_recording, subjects_dir
from ..harness.store import cached, fingerprint

SAMPLE_PICKS = {
    "grad": "grad",
    "mag": "mag",
    "all": ["meg", "eeg"],
    "eeg59": "eeg",
    "eeg32": "eeg",
}
_HEAD_SHIFT, _GRID_SHIFT, _TILT = 0.005, 0.0025, np.deg2rad(20)


@dataclass(frozen=True, eq=False)
class Head:
    """What the method is given, less the data."""

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance

    def covariance(self) -> np.ndarray:
        """Return the covariance as a matrix over the channels of ``info``."""
        rows = [self.noise_cov.ch_names.index(name) for name in self.info.ch_names]
        return self.noise_cov.data[np.ix_(rows, rows)]

    def with_covariance(self, matrix: np.ndarray, n_samples: int) -> "Head":
        """Return the same head with another covariance."""
        noise_cov = mne.Covariance(matrix, self.info.ch_names, [], [], n_samples)
        return replace(self, noise_cov=noise_cov)


class Cortex(NamedTuple):
    """The true sources, which point along the cortex's normals."""

    fields: np.ndarray  # (n_sources, n_channels)
    ch_names: list[str]
    positions: np.ndarray  # in the head frame
    rows: np.ndarray  # of patch_members; sources too near the skull are left out

    def pick(self, names: list[str]) -> "Cortex":
        """Keep these channels, in this order."""
        columns = [self.ch_names.index(name) for name in names]
        return self._replace(fields=self.fields[:, columns], ch_names=names)


@lru_cache(4)
def load_head(sensors: str, forward: str) -> Head:
    """Return the sample subject's sensors, or else an array on the template head.

    ``forward`` is "own", "fixed" (the own one, with its normal components alone),
    "template", or on the template head "volume" or "mixed".
    """
    if sensors not in SAMPLE_PICKS:
        head = _template(sensors, "surface" if forward == "template" else forward)
        return Head(head.info, head.forward, head.noise_cov)
    evokeds, template, noise_cov = sample_recording()
    evoked = evokeds[0].copy().pick(SAMPLE_PICKS[sensors], exclude=noise_cov["bads"])
    if sensors == "eeg32":
        evoked.pick(_spread_out(evoked.info, 32))
    given = {
        "template": lambda: template,
        "own": _own_forward,
        "fixed": lambda: mne.convert_forward_solution(_own_forward(), force_fixed=True),
    }
    return Head(evoked.info, given[forward](), noise_cov)


def load_cortex(sensors: str, errors: str = "", axis: int = 0) -> Cortex:
    """Return the true sources under these sensors.

    ``errors``, for the sample subject's MEG, names what its forward does not know, with
    a conductor of one layer in place of three: "head" (moved by 5 mm along ``axis``),
    "grid" (sources 2.5 mm off their vertices), "normals" (tilted by 20 degrees).
    """
    if sensors not in SAMPLE_PICKS:
        return on_disk(
            ("cortex", sensors, fingerprint("mne_ecdmtl/datasets")),
            lambda: cortex_in_template(_template(sensors, "surface")),
        )
    if errors:
        return on_disk((errors, axis), lambda: as_cortex(_wrong_forward(errors, axis)))
    return on_disk("cortex", lambda: as_cortex(_own_forward()))


def cortex_in_template(head: TemplateHead, *, fitted: bool = False) -> Cortex:
    """Carry the true cortex into the template's skull, through MNI space.

    A recording's sensors are ``fitted`` to the scalp first, as for the head's forward.
    """
    to_mni = mne.read_talxfm("sample", subjects_dir())["trans"]
    src = individual_cortex().copy()
    for space in src:
        space["rr"] = apply_trans(to_mni, space["rr"])
        space["nn"] = _unit(space["nn"] @ np.linalg.inv(to_mni[:3, :3]))
    if fitted:
        return as_cortex(
            Coregistration.from_info(head.info).make_forward(src, head.bem)
        )
    return as_cortex(
        mne.make_forward_solution(head.info, head.trans, src, head.bem, mindist=5)
    )


@cache
def patch_members(radius: float) -> sparse.csr_array:
    """Say which true sources are within a radius of each other, along the cortex."""
    return on_disk(
        ("patches", radius),
        lambda: sparse.csr_array(
            sparse.block_diag([_within(space, radius) for space in individual_cortex()])
        ),
    )


def maxwell_filter(head: Head) -> tuple[Head, np.ndarray]:
    """Return the head as it is after Maxwell filtering, and the filter's matrix."""
    impulses = mne.io.RawArray(1e-12 * np.eye(head.info["nchan"]), head.info)
    filtered = mne.preprocessing.maxwell_filter(impulses, origin=(0, 0, 0.04))
    matrix = filtered.get_data() / 1e-12
    covariance = matrix @ head.covariance() @ matrix.T
    head = replace(head, info=filtered.info)
    return head.with_covariance(covariance, head.noise_cov["nfree"]), matrix


def on_disk(key: object, make: Callable[[], Any]) -> Any:
    """Keep a slow input for as long as this file and MNE stay the same."""
    return cached(
        (key, fingerprint("benchmarks/simulated/heads.py"), mne.__version__), make
    )


def _template(sensors: str, space: str) -> TemplateHead:
    return on_disk(
        (sensors, space, fingerprint("mne_ecdmtl/datasets")),
        lambda: make_template_head(sensors, space=space),
    )


@cache
def individual_cortex() -> mne.SourceSpaces:
    """Read the true sources, in the sample subject's MRI frame."""
    return mne.read_source_spaces(
        data_folder("individual") / "individual-oct-6-src.fif"
    )


@cache
def _own_forward() -> mne.Forward:
    info = sample_recording()[0][0].info
    return on_disk(
        "own", lambda: _in_sample_head(info, individual_cortex(), n_layers=3)
    )


def _wrong_forward(errors: str, axis: int) -> mne.Forward:
    info, src = sample_recording()[0][0].info.copy(), individual_cortex().copy()
    if "head" in errors:
        info["dev_head_t"]["trans"][axis, 3] += _HEAD_SHIFT
    rng = np.random.default_rng(axis)
    for space in src:
        along = _unit(np.cross(space["nn"], rng.normal(size=(2, space["np"], 3))))
        if "grid" in errors:
            space["rr"] = space["rr"] + _GRID_SHIFT * along[0]
        if "normals" in errors:
            space["nn"] = np.cos(_TILT) * space["nn"] + np.sin(_TILT) * along[1]
    return _in_sample_head(info, src, n_layers=1)


def _in_sample_head(
    info: mne.Info, src: mne.SourceSpaces, n_layers: int
) -> mne.Forward:
    file = min((subjects_dir() / "sample" / "bem").glob("sample-*-*-*-bem.fif"))
    # The inner skull comes last.
    bem = mne.make_bem_solution(mne.read_bem_surfaces(file)[-n_layers:])
    trans = sample_file("_raw-trans.fif")
    return mne.make_forward_solution(info, trans, src, bem, eeg=n_layers > 1, mindist=5)


def as_cortex(forward: mne.Forward) -> Cortex:
    """Keep the normal fields of a forward on the true cortex."""
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    kept = [
        np.isin(whole["vertno"], part["vertno"])
        for whole, part in zip(individual_cortex(), fixed["src"], strict=True)
    ]
    return Cortex(
        np.array(fixed["sol"]["data"].T, float, order="C"),
        list(fixed["sol"]["row_names"]),
        fixed["source_rr"],
        np.flatnonzero(np.concatenate(kept)),
    )


def _within(space: dict[str, Any], radius: float) -> sparse.csr_array:
    points, used = space["rr"], space["vertno"]
    starts, ends = space["tris"].ravel(), space["tris"][:, [1, 2, 0]].ravel()
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    mesh = sparse.csr_array((lengths, (starts, ends)), shape=(len(points),) * 2)
    blocks = [
        sparse.csr_array(dijkstra(mesh, indices=some, limit=radius)[:, used] <= radius)
        for some in np.array_split(used, 64)
    ]
    return sparse.vstack(blocks)


def _spread_out(info: mne.Info, count: int) -> list[int]:
    """Choose electrodes one by one, each as far as it can be from the others."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances, chosen = cdist(positions, positions), [int(positions[:, 2].argmax())]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    return sorted(chosen)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
