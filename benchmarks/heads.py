"""The heads and sensor arrays that the benchmarks simulate on."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import mne
import numpy as np

from mne_ecdmtl.datasets import make_template_head


@dataclass(frozen=True, eq=False)
class Head:
    """What the method is given, less the data."""

    info: mne.Info
    forward: mne.Forward
    noise_cov: mne.Covariance


def sample_folder() -> Path:
    """Return the folder of MNE's sample data, which is never downloaded here."""
    path = mne.datasets.sample.data_path(download=False, update_path=False)
    if not (path / "MEG").is_dir():
        raise SystemExit(
            "Set MNE_DATASETS_SAMPLE_PATH to the folder of MNE-sample-data."
        )
    return path


@cache
def sample_recording() -> tuple[list[mne.Evoked], mne.Forward, mne.Covariance]:
    """Read the sample subject's responses, forward and covariance."""
    stem = sample_folder() / "MEG" / "sample" / "sample_audvis"
    return (
        mne.read_evokeds(f"{stem}-ave.fif", baseline=(None, 0)),
        mne.read_forward_solution(f"{stem}-meg-eeg-oct-6-fwd.fif"),
        mne.read_cov(f"{stem}-cov.fif"),
    )


@cache
def load_head(sensors: str, space: str = "surface") -> Head:
    """Return the sample subject for a channel type, or else the template head."""
    picks = {"grad": "grad", "meg": "meg", "eeg": "eeg", "meg+eeg": ["meg", "eeg"]}
    if sensors not in picks:
        array = "vectorview" if sensors == "maxwell" else sensors
        template = make_template_head(array, space=space)
        return Head(template.info, template.forward, template.noise_cov)
    evokeds, forward, noise_cov = sample_recording()
    evoked = evokeds[0].copy().pick(picks[sensors], exclude=noise_cov["bads"])
    return Head(evoked.info, forward, noise_cov)


@cache
def maxwell_filter(head: Head) -> tuple[Head, np.ndarray]:
    """Return the head as it is after Maxwell filtering, and the filter's matrix."""
    impulses = mne.io.RawArray(1e-12 * np.eye(head.info["nchan"]), head.info)
    filtered = mne.preprocessing.maxwell_filter(impulses, origin=(0, 0, 0.04))
    matrix = filtered.get_data() / 1e-12
    names = head.info.ch_names
    covariance = matrix @ _covariance(head) @ matrix.T
    noise_cov = mne.Covariance(covariance, names, [], [], head.noise_cov["nfree"])
    return Head(filtered.info, head.forward, noise_cov), matrix


def with_few_samples(head: Head, n_samples: int, rng: np.random.Generator) -> Head:
    """Replace the covariance with an unregularised estimate of it."""
    variances, axes = np.linalg.eigh(_covariance(head))
    noise = axes * np.sqrt(np.abs(variances)) @ rng.normal(size=(len(axes), n_samples))
    covariance = noise @ noise.T / n_samples
    noise_cov = mne.Covariance(covariance, head.info.ch_names, [], [], n_samples)
    return replace(head, noise_cov=noise_cov)


def wrong_forward(head: Head, errors: str, rng: np.random.Generator) -> mne.Forward:
    """Return the sample subject's true MEG forward, which the method is not given.

    It has a one-layer conductor. ``errors`` names any of "grid" (each source is
    2.5 mm along the cortex from its vertex), "head" (moved by 3 mm) and "normals"
    (each tilted by 20 degrees).
    """
    fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
    positions, normals = fixed["source_rr"], fixed["source_nn"].astype(float)
    if "grid" in errors:
        positions = positions + 0.0025 * _tangents(normals, rng)
    if "normals" in errors:
        tilt = np.deg2rad(20)
        normals = np.cos(tilt) * normals + np.sin(tilt) * _tangents(normals, rng)
    info = head.info.copy()
    if "head" in errors:
        info["dev_head_t"]["trans"][:3, 3] += 0.003 * _tangents(normals[:1], rng)[0]

    to_mri = mne.transforms.invert_transform(fixed["mri_head_t"])
    src = mne.setup_volume_source_space(
        pos={
            "rr": mne.transforms.apply_trans(to_mri, positions),
            "nn": mne.transforms.apply_trans(to_mri, normals, move=False),
        }
    )
    bem = min(
        (sample_folder() / "subjects/sample/bem").glob("*0-bem-sol.fif"), key=_length
    )
    true = mne.make_forward_solution(info, fixed["mri_head_t"], src, bem, eeg=False)
    true = mne.convert_forward_solution(true, force_fixed=True, use_cps=False)
    fixed = mne.pick_channels_forward(fixed, true["sol"]["row_names"], ordered=True)
    fixed["sol"]["data"][:, true["src"][0]["vertno"]] = true["sol"]["data"]
    return fixed


def _length(path: Path) -> int:
    return len(path.name)


def _covariance(head: Head) -> np.ndarray:
    return mne.pick_channels_cov(head.noise_cov, head.info.ch_names, ordered=True).data


def _tangents(normals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    tangents = np.cross(normals, rng.normal(size=normals.shape))
    return tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
