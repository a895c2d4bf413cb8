"""Evoked responses from known sources."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._prepare.names import rows_of
from .._prepare.sources import ESTIMATES
from .._types import Array
from ._arguments import (
    check_options,
    check_types,
    choose_centers,
    patch_courses,
)
from ._channels import apply_active_projectors, shared_info
from ._noise import color_noise, unit_noise
from ._patches import oriented_gain, plant_patches


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """An evoked response and its truth; see :func:`simulate_evoked`.

    Attributes
    ----------
    evoked : mne.Evoked
        Signal plus noise at the sensors.
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The moment of every source of the forward along its orientation, in A·m.
    centers : ndarray of int, shape (n_patches,)
        The centre of each patch, as a row of ``stc``.
    active : ndarray of bool, shape (n_sources,)
        The sources whose moment is not always zero.
    """

    evoked: mne.Evoked
    stc: mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
    centers: Array
    active: Array

    def __repr__(self) -> str:
        return (
            f"<Simulation | {len(self.centers)} patches, {self.active.sum()} of "
            f"{len(self.active)} sources active, nave={self.evoked.nave:g}>"
        )


def simulate_evoked(
    forward: mne.Forward,
    info: mne.Info,
    noise_cov: mne.Covariance,
    *,
    n_patches: int = 3,
    centers: ArrayLike | None = None,
    radius: float = 0.01,
    amplitude: ArrayLike = 1e-8,
    time_courses: ArrayLike | None = None,
    n_times: int = 6,
    tmin: float = 0.0,
    nave: float = 1,
    noise: str | None = "ar1",
    rho: float = 0.3,
    band: tuple[float | None, float | None] = (None, 40.0),
    rng: int | np.random.Generator | None = 0,
) -> Simulation:
    """Simulate patches of activity in Gaussian noise.

    Parameters
    ----------
    forward : mne.Forward
        Any forward solution. A fixed one sets the orientations. Otherwise dipoles
        are normal to a surface, and elsewhere have one random orientation a patch.
    info : mne.Info
        Gives the channel order, sampling rate, bad channels and projectors. Active
        projectors are applied.
    noise_cov : mne.Covariance
        The noise covariance of one trial. It may be diagonal or rank-deficient.
    n_patches : int
        The number of patches, at distinct random centres; 0 gives pure noise.
    centers : array-like of int, shape (n_patches,) | None
        The centres, as indices of the forward's sources. Overrides ``n_patches``.
    radius : float
        In metres: geodesic on a surface, Euclidean elsewhere; 0 gives single
        dipoles. A patch stays in the hemisphere or volume of its centre. Where
        patches overlap, moments add up along the last one's orientation.
    amplitude : float | array-like, shape (n_patches,)
        The moment of each dipole of a patch, in A·m.
    time_courses : array-like, shape (n_times,) | (n_patches, n_times) | None
        Factors on ``amplitude``, by default 1. Overrides ``n_times``.
    n_times : int
        The number of samples.
    tmin : float
        The time of the first sample in seconds, rounded to a whole sample.
    nave : float
        The number of trials: each noise sample has covariance ``noise_cov / nave``.
    noise : "white" | "ar1" | "filtered" | None
        The kind of stationary noise over time, or None for no noise.
    rho : float
        The correlation of successive samples of ``"ar1"`` noise.
    band : tuple of (float | None)
        The ``l_freq`` and ``h_freq`` in Hz of MNE's default filter, for
        ``"filtered"`` noise. The signal and ``info`` are not filtered.
    rng : int | numpy.random.Generator | None
        The seed or generator of the centres, orientations and noise.

    Returns
    -------
    simulation : Simulation
        The evoked, on the channels that the three inputs share, and the truth.
    """
    check_types(forward, info, noise_cov)
    check_options(radius, tmin, nave, noise, rho)
    rng = np.random.default_rng(rng)
    info = shared_info(forward, info, noise_cov)
    centers = choose_centers(centers, n_patches, forward["nsource"], rng)
    courses = patch_courses(amplitude, time_courses, len(centers), n_times)

    moments, orientations = plant_patches(forward["src"], centers, courses, radius, rng)
    active = np.count_nonzero(moments, axis=1) > 0
    gain = oriented_gain(forward, np.flatnonzero(active), orientations[active])
    data = gain[rows_of(info.ch_names, forward["sol"]["row_names"])] @ moments[active]
    if noise is not None:
        series = unit_noise(data.shape, noise, rho, band, info["sfreq"], rng)
        data += color_noise(series, noise_cov, info.ch_names) / np.sqrt(nave)

    evoked = mne.EvokedArray(
        apply_active_projectors(data, info), info, tmin, comment="Simulation", nave=nave
    )
    stc = ESTIMATES[forward["src"].kind][0](
        moments,
        [space["vertno"].copy() for space in forward["src"]],
        tmin=evoked.times[0],
        tstep=1 / info["sfreq"],
        subject=forward["src"][0].get("subject_his_id"),
    )
    return Simulation(evoked, stc, centers, active)
