"""Connected sets of detected sources."""

from dataclasses import dataclass, field

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components

from ._anatomy import anatomical_names, mni_positions, subject_folder
from ._levels import detected, to_neg_log10
from ._prepare.sources import Sources
from ._storage import PathLike

CORTEX = "cortex"
Point = tuple[float, float, float]


@dataclass(frozen=True)
class Region:
    """One row of :meth:`ECDMTLResult.regions`, which describes the fields."""

    window: int
    tmin: float
    tmax: float
    space: str
    hemi: str
    vertex: int
    position: Point
    size: int
    pvalue: float
    neg_log10: float
    name: str
    mni: Point | None
    peak: int
    sources: np.ndarray = field(repr=False, compare=False)


def find_regions(
    sources: Sources,
    log_p: np.ndarray,
    windows: np.ndarray,
    alpha: float,
    subjects_dir: PathLike | None,
) -> list[Region]:
    """List the regions by window, and within a window the most significant first."""
    passed = detected(log_p, alpha)
    names, mni = _read_anatomy(sources, subjects_dir)
    spaces, hemis = _spaces_and_sides(sources, mni)
    vertices = np.concatenate(sources.vertices)
    regions = []
    for window, (tmin, tmax) in enumerate(windows.tolist()):
        for members in _components(sources, passed[:, window]):
            peak = _peak(members, log_p[:, window], sources.positions)
            region = Region(
                window=window,
                tmin=tmin,
                tmax=tmax,
                space=str(spaces[peak]),
                hemi=str(hemis[peak]),
                vertex=int(vertices[peak]),
                position=tuple(sources.positions[peak].tolist()),
                size=len(members),
                pvalue=float(np.exp(log_p[peak, window])),
                neg_log10=float(to_neg_log10(log_p[peak, window])),
                name=names[peak],
                mni=None if mni is None else tuple(mni[peak].tolist()),
                peak=peak,
                sources=members,
            )
            regions.append(region)
    return sorted(regions, key=lambda region: (region.window, -region.neg_log10))


def make_labels(
    sources: Sources, log_p: np.ndarray, regions: list[Region]
) -> list[mne.Label]:
    """Turn the regions that lie on the cortex into labels."""
    if not sources.on_surface.any():
        raise ValueError(
            "MNE's labels lie on surfaces, and this result is in a volume. Take a "
            "region's rows instead: stc.data[result.regions()[0].sources]."
        )
    vertices = np.concatenate(sources.vertices)
    return [
        mne.Label(
            vertices[region.sources],
            sources.positions[region.sources],
            to_neg_log10(log_p[region.sources, region.window]),
            hemi=region.hemi,
            name=f"window{region.window}_vertex{region.vertex}-{region.hemi}",
            subject=sources.subject,
        )
        for region in regions
        if sources.on_surface[region.peak]
    ]


def _read_anatomy(
    sources: Sources, subjects_dir: PathLike | None
) -> tuple[np.ndarray, np.ndarray | None]:
    if subjects_dir is None:
        return np.full(len(sources.positions), "", object), None
    folder = subject_folder(sources.subject, subjects_dir)
    return anatomical_names(sources, folder), mni_positions(sources, folder)


def _spaces_and_sides(
    sources: Sources, mni: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's space, and its hemisphere or its side of the midline."""
    spaces = np.repeat(sources.space_names, list(map(len, sources.vertices)))
    across = (sources.positions if mni is None else mni)[:, 0]
    sides = np.where(sources.on_surface, spaces, np.where(across < 0, "lh", "rh"))
    return np.where(sources.on_surface, CORTEX, spaces), sides


def _components(sources: Sources, passed: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(passed)
    count, labels = connected_components(sources.graph[rows][:, rows], directed=False)
    return [rows[labels == label] for label in range(count)]


def _peak(members: np.ndarray, log_p: np.ndarray, positions: np.ndarray) -> int:
    """Return the most central of the best sources: a cluster's sources tie."""
    best = members[log_p[members] == log_p[members].min()]
    offsets = positions[best] - positions[best].mean(axis=0)
    return int(best[np.linalg.norm(offsets, axis=1).argmin()])
