"""Thresholded maps in MNE's interactive viewers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import AutoLocator
from nibabel.freesurfer.io import read_geometry
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .._prepare.sources import mesh_graph
from .._types import Array
from ._anatomy import check_vertices, read_subject, with_template
from ._levels import P_COLORS, color_ticks, nothing_passed

# Where the viewer of a left hemisphere stands, and which way is up, in RAS.
VIEWS = {
    "lateral": ((-1, 0, 0), (0, 0, 1)),
    "medial": ((1, 0, 0), (0, 0, 1)),
    "ventral": ((0, 0, -1), (0, 1, 0)),
    "dorsal": ((0, 0, 1), (0, 1, 0)),
    "caudal": ((0, -1, 0), (0, 0, 1)),
    "rostral": ((0, 1, 0), (0, 0, 1)),
}
USUAL_VIEWS = ("lateral", "medial")
# A patch that keeps less of its area than this in a view is a sliver.
PLAIN = 0.65
# In metres: a vertex is hidden by one this near its line of sight, and this far ahead.
_BESIDE, _AHEAD = 0.003, 0.012
_BAR_TITLE = "p"
_N_NEIGHBOURS = 6  # of a source on a mesh


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """An inflated surface, and the sources that lie on it."""

    hemi: str
    points: Array  # (n_vertices, 3), in metres
    triangles: Array
    vertices: dict[int, int]  # of each source, by its row
    owners: Array  # each vertex's nearest source, or -1 if none is near

    @classmethod
    def read(cls, used: list[Array], folder: Path, hemi: str) -> Self:
        """Read ``"lh"`` or ``"rh"`` from a subject's folder, for the vertices used."""
        path = folder / "surf" / f"{hemi}.inflated"
        points, triangles = _read_surface(path)
        check_vertices(vertices := used[hemi == "rh"], len(points), path)
        by_row = dict(enumerate(vertices.tolist(), len(used[0]) * (hemi == "rh")))
        return cls(hemi, points, triangles, by_row, _find_owners(used, folder, hemi)[0])

    @cached_property
    def facing(self) -> Array:
        """Each triangle's outward normal, at twice its area."""
        first, second, third = self.points[self.triangles.T]
        return np.cross(second - first, third - first)

    @cached_property
    def normals(self) -> Array:
        """Each vertex's outward unit normal."""
        total = np.zeros_like(self.points)
        np.add.at(total, self.triangles, self.facing[:, None])
        lengths = np.linalg.norm(total, axis=1, keepdims=True)
        return np.asarray(total / lengths.clip(1e-30))

    def camera(self, view: str) -> Array:
        """Return the directions to the right, up, and toward the viewer, as columns."""
        eye, up = np.array(VIEWS[view]) * (1 if self.hemi == "lh" else -1, 1, 1)
        return np.column_stack([np.cross(up, eye), up, eye])

    def visibility(self, row: int, view: str) -> float:
        """Return the share of a source's area that a view keeps: 0 if it is hidden."""
        if row not in self.vertices:
            return 0.0
        camera, vertex = self.camera(view), self.vertices[row]
        offsets = (self.points - self.points[vertex]) @ camera
        ahead = offsets[offsets[:, 2] > _AHEAD, :2]
        if (np.linalg.norm(ahead, axis=1) < _BESIDE).any():
            return 0.0
        return max(float(self.normals[vertex] @ camera[:, 2]), 0.0)

    def views_showing(self, rows: list[int]) -> list[str]:
        """Return the usual views, and one more for each source that all those hide."""
        views = list(USUAL_VIEWS)
        for row in filter(self.vertices.__contains__, rows):
            if max(self.visibility(row, view) for view in views) < PLAIN:
                views.append(max(VIEWS, key=lambda view: self.visibility(row, view)))
        return [view for view in VIEWS if view in views]


def _find_owners(used: list[Array], folder: Path, hemi: str) -> tuple[Array, Array]:
    """Give each vertex to its nearest source, or -1; also return the triangles.

    Holes in the source space, and the cortex outside a label, are not flooded.
    """
    path = folder / "surf" / f"{hemi}.white"
    points, triangles = _read_surface(path)
    check_vertices(vertices := used[hemi == "rh"], len(points), path)
    if not len(vertices):
        return np.full(len(points), -1), triangles
    count = min(_N_NEIGHBOURS + 1, len(vertices))
    spacing = np.median(KDTree(points[vertices]).query(points[vertices], [count])[0])
    *_, nearest = dijkstra(
        mesh_graph({"rr": points, "tris": triangles}),
        indices=vertices,
        min_only=True,
        return_predecessors=True,
        limit=1.5 * (spacing or 0.005),
    )
    rows = len(used[0]) * (hemi == "rh") + np.searchsorted(vertices, nearest)
    return np.where(nearest < 0, -1, rows), triangles


def _read_surface(path: Path) -> tuple[Array, Array]:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no surface {path}. Restore it, or use viz.plot_comparison with "
            "no subjects directory, which draws the sources without the cortex."
        )
    points, triangles = read_geometry(path)[:2]  # type: ignore[no-untyped-call]
    return points / 1000, triangles.astype(int)


def plot_map(
    stc: Any,
    alpha: float,
    method: str,
    options: dict[str, Any],
    captions: Sequence[tuple[str, str]] = (),
    peaks: list[int] | None = None,
) -> Any:
    """Open the viewer that suits the sources, at the most significant window.

    ``stc`` has -log10 p where that passes the level, and 0 elsewhere. A window's
    caption has its span, and why it is empty if it is. The views show the ``peaks``.
    """
    if not isinstance(stc, mne.SourceEstimate):
        _check_grid(options.get("src"))
    captions = captions or [
        (f"{1000 * time:.0f} ms", nothing_passed(alpha) * (not column.any()))
        for time, column in zip(stc.times, stc.data.T, strict=True)
    ]
    # Among empty windows, one that holds something comes first.
    is_silent = [remark == nothing_passed(alpha) for _, remark in captions]
    best = np.lexsort((is_silent, -stc.data.max(axis=0)))[0]
    times = stc.times * (1000 if options.get("time_unit") == "ms" else 1)
    options = {"initial_time": times[best]} | color_options(alpha) | options
    options["subjects_dir"] = with_template(stc.subject, options.get("subjects_dir"))
    if isinstance(stc, mne.VolSourceEstimate):
        title = ": ".join(filter(None, [method, captions[best][1]]))
        return _plot_slices(stc, alpha, title, options)

    def time_label(time: float) -> str:
        return "\n".join([method, *captions[np.abs(times - time).argmin()]]).strip()

    peaks = stc.data.argmax(axis=0)[stc.data.any(axis=0)] if peaks is None else peaks
    return _plot_brain(stc, alpha, list(peaks), {"time_label": time_label} | options)


def _check_grid(src: mne.SourceSpaces | None) -> None:
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "A volume or mixed result is drawn on its source space. Pass "
            f"src=forward['src'], not {type(src).__name__}."
        )
    if any(space["type"] == "discrete" for space in src):
        raise ValueError(
            "MNE cannot draw a discrete source space. Use "
            "mne_ecdmtl.viz.plot_comparison(result)."
        )


def color_options(alpha: float) -> dict[str, Any]:
    """Return the options of MNE's viewers that start -log10 p at the level."""
    level, *_, top = color_ticks(alpha)
    # MNE fades in the lower half of a colour map between its first two limits. With
    # those a few steps of its table apart, a bare detection is already opaque.
    fade = top / 64
    colors = [P_COLORS[0]] * (len(P_COLORS) - 1) + list(P_COLORS)
    return {
        "colormap": LinearSegmentedColormap.from_list("p", colors),
        "clim": {"kind": "value", "lims": [max(level - fade, 0), level, top]},
        "transparent": True,
    }


def _plot_brain(
    stc: Any, alpha: float, peaks: list[int], options: dict[str, Any]
) -> Any:
    if not find_spec("pyvista"):
        raise ImportError(
            "result.plot needs PyVista and Qt: install mne-ecdmtl with its 'brain' "
            "extra. mne_ecdmtl.viz.plot_comparison(result) needs neither."
        )

    where = options.get("subject") or stc.subject, options["subjects_dir"]
    defaults: dict[str, Any] = {
        "hemi": "split",
        # An average of p-values is no p-value.
        "smoothing_steps": "nearest",
        "background": "white",
        "cortex": ["#d6d6d6", "#a8a8a8"],
        # The traces' markers would hide a small detection.
        "show_traces": False,
        "add_data_kwargs": {
            "colorbar_kwargs": {"title": _BAR_TITLE, "n_labels": 2},
            "time_label_size": 10,
        },
    }
    if isinstance(stc, mne.MixedSourceEstimate):
        defaults |= _see_through()
    elif not ("views" in options or options.get("surface") == "flat"):
        views = read_subject(*where, lambda at: _views_showing(stc.vertices, peaks, at))
        defaults["views"] = views or list(USUAL_VIEWS)
    defaults["size"] = (1200, 900 if len(defaults.get("views", ())) > 2 else 650)
    stc = read_subject(*where, lambda at: _fenced(stc, at)) or stc
    brain = stc.plot(**defaults | options)
    if _BAR_TITLE in brain.plotter.scalar_bars:
        _label_in_p(brain.plotter.scalar_bars[_BAR_TITLE], alpha)
        brain.plotter.render()
    return brain


def _see_through() -> dict[str, Any]:
    volume: dict[str, Any] = {"resolution": None, "alpha": 1.0}
    # Only recent versions of MNE have this option, and the others refuse it.
    if "interpolation" in mne.defaults.DEFAULTS["volume_options"]:
        volume |= {"interpolation": "nearest"}
    brain = {"hemi": "both", "views": ["dorsal"], "surface": "white"}
    return brain | {"brain_kwargs": {"alpha": 0.3}, "volume_options": volume}


def _fenced(stc: Any, folder: Path) -> Any:
    """Add zeros where the sources end: MNE paints each vertex as its nearest datum."""
    vertices = list(stc.vertices)
    parts = np.split(stc.data, np.cumsum([len(each) for each in vertices[:2]]))
    for side, hemi in enumerate(("lh", "rh")):
        owners, triangles = _find_owners(stc.vertices, folder, hemi)
        near = owners[triangles] >= 0
        fence = triangles[~near & near.any(axis=1, keepdims=True)]
        vertices[side] = np.union1d(stc.vertices[side], fence)
        padded = np.zeros((len(vertices[side]), len(stc.times)))
        padded[np.searchsorted(vertices[side], stc.vertices[side])] = parts[side]
        parts[side] = padded
    return type(stc)(np.vstack(parts), vertices, stc.tmin, stc.tstep, stc.subject)


def _views_showing(used: list[Array], peaks: list[int], folder: Path) -> list[str]:
    meshes = [Hemisphere.read(used, folder, hemi) for hemi in ("lh", "rh")]
    needed = {view for mesh in meshes for view in mesh.views_showing(peaks)}
    return [view for view in VIEWS if view in needed]


def _label_in_p(bar: Any, alpha: float) -> None:
    def annotate(*_: Any) -> None:
        for value, text in color_ticks(alpha).items():
            bar.GetLookupTable().SetAnnotation(value, text)

    bar.DrawTickLabelsOff()
    bar.DrawAnnotationsOn()
    # Annotations go on the side opposite to the text position.
    bar.SetTextPositionToPrecedeScalarBar()
    annotate()
    # MNE gives the bar a new table whenever the limits move.
    bar.AddObserver("ModifiedEvent", annotate)


def _plot_slices(
    stc: mne.VolSourceEstimate, alpha: float, title: str, options: dict[str, Any]
) -> Any:
    figure = stc.plot(**options | {"show": False})
    ticks = color_ticks(alpha)

    def label_in_p(_: Any = None) -> None:
        bar = figure.axes[-1]
        bar.set_yticks(list(ticks), list(ticks.values()), va="bottom")
        bar.set_title("p", color="white")
        figure.canvas.draw_idle()

    if options.get("colorbar", True):
        label_in_p()
        # MNE draws a new colour bar after each click or key.
        for event in ("button_press_event", "key_press_event"):
            figure.canvas.mpl_connect(event, label_in_p)
    figure.axes[1].yaxis.set_major_locator(AutoLocator())
    figure.axes[1].set_ylabel(r"$-\log_{10}$ p, where detected")
    figure.suptitle(title)
    mne.viz.utils.plt_show(options.get("show", True))
    return figure
