"""Evoked responses from known sources."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from scipy.sparse.csgraph import dijkstra

from ._prepare.channels import picks_of
from ._prepare.sources import ESTIMATES, mesh_graph
from ._types import Array

__all__ = ["Simulation", "simulate_evoked"]

_NOISES = ("white", "ar1", "filtered", None)
_Band = tuple[float | None, float | None]


def _check_types(forward: object, info: object, noise_cov: object) -> None:
    for name, value, kind in [
        ("forward", forward, mne.Forward),
        ("info", info, mne.Info),
        ("noise_cov", noise_cov, mne.Covariance),
    ]:
        if not isinstance(value, kind):
            raise TypeError(
                f"{name} must be an mne.{kind.__name__}, got {type(value).__name__}. "
                "Call simulate_evoked(forward, info, noise_cov)."
            )


def _check_options(
    radius: float, tmin: float, nave: float, noise: str | None, rho: float
) -> None:
    if noise not in _NOISES:
        raise ValueError(f"noise must be one of {_NOISES}, got {noise!r}.")
    for name, value, low, high, expected in [
        ("radius", radius, np.nextafter(0, -1), 1, "in metres, from 0 to below 1"),
        ("tmin", tmin, -np.inf, np.inf, "a time in seconds"),
        ("nave", nave, 0, np.inf, "positive and finite"),
        ("rho", rho, -1, 1, "strictly between -1 and 1"),
    ]:
        if not (isinstance(value, Real) and low < float(value) < high):
            raise ValueError(f"{name} must be {expected}, got {value!r}.")


def _choose_centers(
    centers: ArrayLike | None, n_patches: int, n_sources: int, rng: np.random.Generator
) -> Array:
    if centers is None:
        if not (isinstance(n_patches, Integral) and 0 <= n_patches <= n_sources):
            raise ValueError(
                f"n_patches must be an integer from 0 to {n_sources}, "
                f"got {n_patches!r}."
            )
        return rng.choice(n_sources, n_patches, replace=False)
    centers = np.atleast_1d(centers)
    integers = centers.ndim == 1 and (centers.dtype.kind in "iu" or not centers.size)
    if not integers or ((centers < 0) | (centers >= n_sources)).any():
        raise ValueError(
            f"centers must be integers from 0 to {n_sources - 1} (indices of the "
            f"forward's sources, not vertex numbers), got {centers}."
        )
    return centers.astype(int)


def _patch_courses(
    amplitude: ArrayLike, time_courses: ArrayLike | None, n_patches: int, n_times: int
) -> Array:
    """Return the moment of each patch's dipoles, shape (n_patches, n_times)."""
    if time_courses is None:
        if not (isinstance(n_times, Integral) and n_times > 0):
            raise ValueError(f"n_times must be a positive integer, got {n_times!r}.")
        time_courses = np.ones(n_times)
    amplitude, shapes = np.asarray(amplitude, float), np.asarray(time_courses, float)
    if amplitude.shape not in ((), (n_patches,)):
        raise ValueError(
            f"amplitude must be one number, or one for each of the {n_patches} "
            f"patches, got shape {amplitude.shape}."
        )
    if shapes.shape[:-1] not in ((), (n_patches,)) or shapes.shape[-1:] in ((), (0,)):
        raise ValueError(
            f"time_courses must have shape (n_times,) or ({n_patches}, n_times), "
            f"got {shapes.shape}."
        )
    if not (np.isfinite(amplitude).all() and np.isfinite(shapes).all()):
        raise ValueError(
            "amplitude and time_courses must be finite; remove NaN or inf."
        )
    courses: Array = np.broadcast_to(amplitude, n_patches)[:, None] * shapes
    return courses


def _shared_info(forward: mne.Forward, info: mne.Info, cov: mne.Covariance) -> mne.Info:
    shared = set(forward.ch_names) & set(cov.ch_names)
    picks = [index for index, name in enumerate(info.ch_names) if name in shared]
    if not picks:
        raise ValueError(
            f"No channel is in all of forward ({forward.ch_names[0]!r}, ...), info "
            f"({info.ch_names[0]!r}, ...) and noise_cov ({cov.ch_names[0]!r}, ...). "
            "Use those of one recording, or rename the channels."
        )
    # A copy is slow, and the evoked will make its own.
    return info if len(picks) == info["nchan"] else mne.pick_info(info, picks)


def _apply_active_projectors(data: Array, info: mne.Info) -> Array:
    """Apply the active projectors only; `apply_proj` would activate the others."""
    active = [proj["data"] for proj in info["projs"] if proj["active"]]
    if not active:
        return data
    vectors = np.vstack([_on_good_channels(proj, info) for proj in active])
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(
        vectors / np.where(norms > 0, norms, 1.0), full_matrices=False
    )
    # MNE's threshold for vectors that repeat one another.
    basis = basis[values > 1e-2 * values[0]]
    projected: Array = data - basis.T @ (basis @ data)
    return projected


def _on_good_channels(proj: dict[str, Any], info: mne.Info) -> Array:
    good = set(info.ch_names) - set(info["bads"])
    names = [name for name in proj["col_names"] if name in good]
    vectors = np.zeros((len(proj["data"]), info["nchan"]))
    columns = picks_of(names, proj["col_names"])
    vectors[:, picks_of(names, info.ch_names)] = proj["data"][:, columns]
    return vectors


def _unit_noise(
    shape: tuple[int, ...],
    noise: str,
    rho: float,
    band: _Band,
    sfreq: float,
    rng: np.random.Generator,
) -> Array:
    """Return independent stationary series of unit variance, one a row."""
    if noise == "filtered":
        taps = _unit_filter(band, sfreq)
        white = rng.standard_normal((shape[0], shape[1] + len(taps) - 1))
        return np.asarray(signal.fftconvolve(white, taps[None], "valid", axes=1))
    white = rng.standard_normal(shape)
    if noise == "white":
        return white
    # The first sample keeps its unit variance, so there is no transient.
    white[:, 1:] *= np.sqrt(1 - rho**2)
    return np.asarray(signal.lfilter([1.0], [1.0, -rho], white))


def _unit_filter(band: _Band, sfreq: float) -> Array:
    pair = np.array(band, object)
    edges = [edge for edge in pair.flat if edge is not None]
    if pair.shape != (2,) or not (np.diff([0, *edges, sfreq / 2]) > 0).all():
        raise ValueError(
            f"band must be (l_freq, h_freq) with 0 < l_freq < h_freq < {sfreq / 2:g} "
            f"Hz, and None for an open end, got {band!r}."
        )
    taps: Array = mne.filter.create_filter(None, sfreq, *band, verbose=False)
    return taps / float(np.linalg.norm(taps))


def _color_noise(series: Array, cov: mne.Covariance, names: list[str]) -> Array:
    """Mix independent unit series so that they have the covariance."""
    picks = picks_of(names, cov.ch_names)
    matrix = np.diag(cov.data[picks]) if cov["diag"] else cov.data[np.ix_(picks, picks)]
    if not np.isfinite(matrix).all():
        raise ValueError("noise_cov contains NaN or infinity; compute it again.")
    # In their own units, EEG's rounding errors would drown the magnetometers.
    scale = np.sqrt(np.abs(np.diag(matrix)), dtype=float)
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    if values[0] < -1e-4 * values[-1]:
        raise ValueError("noise_cov is not positive semi-definite; compute it again.")
    # The symmetric root does not depend on the eigenvectors' arbitrary signs.
    root = np.sqrt(np.maximum(values, 0))
    colored: Array = scale[:, None] * ((vectors * root) @ (vectors.T @ series))
    return colored


def _plant_patches(
    src: mne.SourceSpaces,
    centers: Array,
    courses: Array,
    radius: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return all moments (n_sources, n_times) and orientations (n_sources, 3)."""
    starts = np.cumsum([0, *(len(space["vertno"]) for space in src)])
    moments = np.zeros((starts[-1], courses.shape[1]))
    orientations = np.zeros((starts[-1], 3))
    for center, course in zip(centers, courses, strict=True):
        index = np.searchsorted(starts, center, side="right") - 1
        space, start = src[index], starts[index]
        members = _patch(space, center - start, radius)
        on_surface = space["type"] == "surf"
        axes = _normals(space, members) if on_surface else rng.standard_normal((1, 3))
        orientations[start + members] = axes / np.linalg.norm(axes, axis=1)[:, None]
        moments[start + members] += course
    return moments, orientations


def _patch(space: dict[str, Any], center: int, radius: float) -> Array:
    """Return the sources of a space that are within the radius of one of them."""
    vertex = space["vertno"][center]
    # Rounding must not decide on grid points that are exactly a radius away.
    radius *= 1 + 1e-5
    near = np.linalg.norm(space["rr"] - space["rr"][vertex], axis=1) <= radius
    if space["type"] == "surf":
        # No path this short leaves the ball, so most of the mesh is not needed.
        local = {"rr": space["rr"], "tris": space["tris"][near[space["tris"]].any(1)]}
        near = dijkstra(mesh_graph(local), indices=vertex, limit=radius) <= radius
    return np.flatnonzero(near[space["vertno"]])


def _normals(surface: dict[str, Any], sources: Array) -> Array:
    """Return normals, pooled over each source's territory if MNE would do so."""
    if surface.get("patch_inds") is None:
        return np.asarray(surface["nn"][surface["vertno"][sources]])
    territories = [surface["pinfo"][index] for index in surface["patch_inds"][sources]]
    return np.array([surface["nn"][vertices].sum(axis=0) for vertices in territories])


def _oriented_gain(forward: mne.Forward, sources: Array, orientations: Array) -> Array:
    """Return one column of gain a source, without converting the whole forward."""
    gain: Array = forward["sol"]["data"]
    if mne.forward.is_fixed_orient(forward):
        return gain[:, sources].astype(float)
    columns = 3 * sources[:, None] + np.arange(3)
    weights = np.einsum("sax,sx->sa", forward["source_nn"][columns], orientations)
    fields: Array = np.einsum("csa,sa->cs", gain[:, columns], weights)
    return fields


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
    _check_types(forward, info, noise_cov)
    _check_options(radius, tmin, nave, noise, rho)
    rng = np.random.default_rng(rng)
    info = _shared_info(forward, info, noise_cov)
    centers = _choose_centers(centers, n_patches, forward["nsource"], rng)
    courses = _patch_courses(amplitude, time_courses, len(centers), n_times)

    moments, orientations = _plant_patches(
        forward["src"], centers, courses, radius, rng
    )
    active = np.count_nonzero(moments, axis=1) > 0
    gain = _oriented_gain(forward, np.flatnonzero(active), orientations[active])
    data = gain[picks_of(info.ch_names, forward["sol"]["row_names"])] @ moments[active]
    if noise is not None:
        series = _unit_noise(data.shape, noise, rho, band, info["sfreq"], rng)
        data += _color_noise(series, noise_cov, info.ch_names) / np.sqrt(nave)

    evoked = mne.EvokedArray(
        _apply_active_projectors(data, info),
        info,
        tmin,
        comment="Simulation",
        nave=nave,
    )
    stc = ESTIMATES[forward["src"].kind][0](
        moments,
        [space["vertno"].copy() for space in forward["src"]],
        tmin=evoked.times[0],
        tstep=1 / info["sfreq"],
        subject=forward["src"][0].get("subject_his_id"),
    )
    return Simulation(evoked, stc, centers, active)
