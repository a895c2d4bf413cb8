"""The names, sides and MNI positions of the sources."""

from pathlib import Path
from typing import Any

import numpy as np

from .._prepare.heads import TEMPLATE_SUBJECT, is_fsaverage
from .._prepare.sources import Sources
from .._types import Array, PathLike
from ._anatomy import mni_positions, read_subject
from ._atlas import HOW_TO_GET_NAMES, fsaverage_names, subject_names
from ._levels import to_neg_log10
from ._places import CORTEX


class Gazetteer:
    """Says when each window is, and where each source is."""

    def __init__(
        self, sources: Sources, windows: Array, subjects_dir: PathLike | None
    ) -> None:
        self._windows, self._positions = windows, sources.positions
        self._vertices = np.concatenate(sources.vertices)
        self._names, self._mni = _look_up(sources, subjects_dir)
        nameless = is_fsaverage(sources.subject) and not self._names.any()
        self.hint = HOW_TO_GET_NAMES * nameless
        spaces = np.repeat(sources.space_names, list(map(len, sources.vertices)))
        across = (sources.positions if self._mni is None else self._mni)[:, 0]
        sides = np.where(across < 0, "lh", "rh")
        self._hemis = np.where(sources.on_surface, spaces, sides)
        self._spaces = np.where(sources.on_surface, CORTEX, spaces)

    def describe(self, window: int, peak: int, log_p: float) -> dict[str, Any]:
        """Return the fields of a :class:`Place`, but for its sources."""
        tmin, tmax = self._windows[window].tolist()
        return {
            "window": int(window),
            "tmin": tmin,
            "tmax": tmax,
            "space": str(self._spaces[peak]),
            "hemi": str(self._hemis[peak]),
            "name": self._names[peak],
            "vertex": int(self._vertices[peak]),
            "position": tuple(self._positions[peak].tolist()),
            "mni": None if self._mni is None else tuple(self._mni[peak].tolist()),
            "pvalue": float(np.exp(log_p)),
            "neg_log10": float(to_neg_log10(np.asarray(log_p))),
            "peak": int(peak),
        }


def _look_up(
    sources: Sources, subjects_dir: PathLike | None
) -> tuple[Array, Array | None]:
    """Return each source's name, or an empty one, and the MNI positions if known."""
    names, mni = np.full(len(sources.positions), "", object), None
    # The template needs no folder, but a directory that is named must exist.
    lost = subjects_dir is not None and not Path(subjects_dir).expanduser().is_dir()
    if lost or sources.subject != TEMPLATE_SUBJECT:
        names, mni = read_subject(
            sources.subject,
            subjects_dir,
            lambda at: (
                subject_names(sources, at),
                mni_positions(sources.positions, at),
            ),
        ) or (names, mni)
    if not is_fsaverage(sources.subject):
        return names, mni
    names = names if names.any() else fsaverage_names(sources, subjects_dir)
    return names, 1000 * sources.positions
