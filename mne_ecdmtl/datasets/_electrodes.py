"""Where a user's electrodes lie on the template's scalp."""

import warnings

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._prepare.heads import sphere_center
from .._prepare.reference import check_common_reference
from .._types import Array
from .._wording import listed
from ._axes import turn_cap
from ._fit import (
    FEWEST,
    ROUND,
    Landmarks,
    digitised,
    fit_to_scalp,
    has_position,
    height_above_scalp,
    match_spheres,
    measured_fiducials,
    on_a_sphere,
    positions,
)
from ._scalp import CENTER, scalp_points
from ._sensors import standard_sites

_DENSEST_CAP = 257
_FAR_FROM_SCALP, _FAR_FROM_SITE, _ANOTHER_SITE = 0.008, 0.02, 0.035
_POLES = {
    "Cz": (0, 0, 1),
    "Fpz": (0, 1, 0),
    "Oz": (0, -1, 0),
    "T7": (-1, 0, 0),
    "T8": (1, 0, 0),
}
_SET_MONTAGE = (
    "Set a montage that fits the cap (set_montage, or --montage in the command)"
)


def named_sites(info: mne.Info) -> Array:
    """Return the 10-05 sites that the electrodes are named after, NaN for the rest."""
    sites = standard_sites(info.ch_names)
    # In a cap numbered A1 to D32, "C3" is not the site of that name.
    if np.isnan(sites[:, 0]).mean() > 0.5:
        sites[:] = np.nan
    return sites


def place_electrodes(info: mne.Info) -> tuple[Array, list[str]]:
    """Return points of the scalp in the MRI frame, and the electrodes to leave out."""
    sites, located, astray = named_sites(info), has_position(info), list[str]()
    named = np.isfinite(sites[:, 0])
    if not np.all(located | named):
        # Bipolar names are no sites, and a montage would not mend them.
        check_common_reference(info, mne.pick_types(info, eeg=True))
        raise ValueError(
            f"The EEG channels {_some(info, ~(located | named))} have no position, "
            f"and no name of a 10-05 cap. {_SET_MONTAGE}, or, if they are not on the "
            "scalp, change their type (set_channel_types) or mark them as bad."
        )
    if located.sum() >= FEWEST or not named.all():
        cap = mne.pick_info(info, np.flatnonzero(located))
        sites[located], astray = _fit_cap(cap, sites[located])
    return scalp_points(sites - CENTER)[0], astray


def _fit_cap(info: mne.Info, sites: Array) -> tuple[Array, list[str]]:
    """Carry the positions to the template, by the best landmarks that there are."""
    points, named = positions(info), np.isfinite(sites[:, 0])
    _check_spread(points)
    drawn, turn = on_a_sphere(points), turn_cap(info, sites)
    if drawn:
        points = _unit_sphere(turn.apply(points))
    landmarks: Landmarks | None
    scalp = points
    if named.sum() >= FEWEST:
        landmarks = Landmarks(points[named], sites[named])
    elif drawn:
        landmarks = Landmarks(np.array([*_POLES.values()]), standard_sites([*_POLES]))
    elif (landmarks := measured_fiducials(info)) is not None:
        scalp = np.vstack([points, digitised(info, FIFF.FIFFV_POINT_EXTRA)])
    else:
        scalp = points = turn.apply(points)
    start = match_spheres(points) if landmarks is None else landmarks.align()
    fitted = apply_trans(fit_to_scalp(start, scalp, landmarks, stretch=True), points)
    gaps = np.linalg.norm(scalp_points(fitted - CENTER)[0] - sites, axis=1)
    astray = _far_from_sites(info, gaps) | _far_from_scalp(info, fitted)
    if (astray := astray & ~np.isin(info.ch_names, info["bads"])).any():
        warnings.warn(
            f"The positions of {_some(info, astray)} are over "
            f"{1000 * _ANOTHER_SITE:.0f} mm off the scalp, or from the 10-05 sites of "
            "those names, so the forward marks them as bad. To use them, mend their "
            "positions or their names.",
            RuntimeWarning,
            stacklevel=2,
        )
    if drawn:
        # A drawing says no more about an electrode than its name does.
        fitted = np.where((gaps < _FAR_FROM_SITE)[:, None], sites, fitted)
    return fitted, np.array(info.ch_names)[astray].tolist()


def _unit_sphere(points: Array) -> Array:
    """Redraw a layout on the unit sphere, with Fpz, T7 and Oz on the equator."""
    center = sphere_center(points)
    x, y, z = (points - center).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    # Some layouts have the ears on the equator, and that ring at 72 degrees. They are
    # centred on the head frame's origin, and have nothing below it. Only the densest
    # has electrodes at the nasion: in any other cap, that is Fpz or its neighbours.
    upper_half = max(abs(center[2]), -points[:, 2].min()) < ROUND * np.ptp(x)
    at_the_front = (y > 0.9 * np.ptp(x) / 2) & (polar > np.radians(85))
    if upper_half and (len(points) > _DENSEST_CAP or not at_the_front.any()):
        polar *= 90 / 72
    ring = np.sin(polar)
    return np.column_stack(
        [ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)]
    )


def _check_spread(points: Array) -> None:
    if len(points) < FEWEST:
        raise ValueError(
            f"{len(points)} EEG positions are too few to fit to the template's scalp. "
            f"Give at least {FEWEST}, or name the channels after their 10-05 sites."
        )
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[2] <= 1e-3 * extents[0]:
        raise ValueError(
            f"The EEG positions lie in one plane, not on a head. {_SET_MONTAGE}."
        )


def _far_from_sites(info: mne.Info, gaps: Array) -> Array:
    """Compare positions with names; ``gaps`` is NaN where a name says nothing."""
    astray = gaps > _ANOTHER_SITE
    if astray.sum() > np.isfinite(gaps).sum() / 4:
        raise ValueError(
            f"The positions of {_some(info, astray)} are up to "
            f"{1000 * np.nanmax(gaps):.0f} mm from the 10-05 sites of those names: "
            f"they may be mirrored, or in another order. {_SET_MONTAGE}."
        )
    return astray


def _far_from_scalp(info: mne.Info, fitted: Array) -> Array:
    heights = np.abs(height_above_scalp(fitted))
    if np.median(heights) > _FAR_FROM_SCALP:
        raise ValueError(
            "The EEG positions do not have the shape of a head: at best, half are "
            f"{1000 * np.median(heights):.0f} mm or more off the template's scalp. "
            f"{_SET_MONTAGE}."
        )
    return np.asarray(heights > _ANOTHER_SITE)


def _some(info: mne.Info, chosen: Array) -> str:
    return listed(map(repr, np.array(info.ch_names)[chosen].tolist()))
