"""The positions that an info gives, and whether they were measured on a head."""

import mne
import numpy as np

# Fewer points than this do not show a head's shape.
FEWEST = 6
# Heads depart from a sphere by 5 % of its radius; drawn layouts only by rounding.
ROUND = 0.01


def has_position(info: mne.Info) -> np.ndarray:
    """Return whether each channel has a position."""
    points = positions(info)
    return np.asarray(np.isfinite(points).all(axis=1) & points.any(axis=1))


def positions(info: mne.Info) -> np.ndarray:
    """Return the channels' positions, as the info has them."""
    return np.array([channel["loc"][:3] for channel in info["chs"]], float)


def on_a_sphere(points: np.ndarray) -> bool:
    """Return whether the points were drawn on a sphere, not measured on a head."""
    if len(points) < FEWEST:
        return False
    radii = np.linalg.norm(points - sphere_center(points), axis=1)
    return bool(radii.std() < ROUND * radii.mean())


def sphere_center(points: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere that fits best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.asarray(np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3])
