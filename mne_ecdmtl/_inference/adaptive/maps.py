"""From the sources of all windows to one map of corrected p-values."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Array
from .findings import Findings
from .geometry import Geometry
from .placement import joint_risks

# The share of a window's level that goes to the test for a focal source.
_FOCAL_SHARE = 0.8
# Where nothing is shown, p lies this close to 1, and only ranks the sources.
_RANKING = 0.01
_SMOOTHING_STEPS = 2


class Maps(NamedTuple):
    """Log p-values, all corrected over the windows."""

    sources: Array  # (n_sources, n_windows)
    windows: Array
    found: list[list[float]]  # for each window, that each of its sources exists
    outside: Array  # for each window, that a source lies outside the map


def make_maps(windows: list[Findings], geometry: Geometry) -> Maps:
    """Take the worse of a source's existence and of the risk that it lies elsewhere."""
    correction = np.log(len(windows))
    existence = [[min(x.log_p + correction, 0) for x in w.found] for w in windows]
    log_p = _ranking(np.transpose([each.intensity for each in windows]), geometry.graph)
    entries = [
        (index, found.placement, exists)
        for index, window in enumerate(windows)
        for found, exists in zip(window.found, existence[index], strict=True)
    ]
    risks = joint_risks([x[1] for x in entries], [np.exp(x[2]) for x in entries])
    for (index, placement, exists), risk in zip(entries, risks, strict=True):
        # The nearer to the peak the smaller, even where existence decides.
        order = 1e-3 * np.arange(len(risk)) / len(risk)
        own = np.maximum(np.log(risk), exists) + order
        log_p[placement.ball, index] = np.minimum(log_p[placement.ball, index], own)

    outside = np.array([each.outside_log_p for each in windows]) + correction
    focal = np.minimum([min(each, default=0) for each in existence], outside)
    widespread = np.array([each.widespread_log_p for each in windows]) + correction
    either = np.minimum(
        focal - np.log(_FOCAL_SHARE), widespread - np.log(1 - _FOCAL_SHARE)
    )
    return Maps(log_p, np.minimum(either, 0), existence, np.minimum(outside, 0))


def _ranking(intensity: Array, graph: sparse.csr_array) -> Array:
    """Return log p-values near 0, in the order of the chance of a source nearby."""
    links = graph.sign() + sparse.eye_array(len(intensity))
    for _ in range(_SMOOTHING_STEPS):
        intensity = links @ intensity / links.sum(axis=1)[:, None]
    log_p: Array = np.log1p(-_RANKING * np.minimum(intensity, 1))
    return log_p
