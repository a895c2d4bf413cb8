"""The arguments of a simulation, checked and filled in."""

from numbers import Integral, Real

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

_NOISES = ("white", "ar1", "filtered", None)


def check_types(forward: object, info: object, noise_cov: object) -> None:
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


def check_options(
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


def choose_centers(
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


def patch_courses(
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
