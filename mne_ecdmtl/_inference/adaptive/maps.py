"""From the sources of all windows to one map of corrected p-values."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._types import Array
from ..linear_model import count_as_large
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
    windows_alone: Array  # the same, not corrected
    found: list[list[float]]  # for each window, that each of its sources exists
    outside: Array  # for each window, that a source lies outside the map


def make_maps(windows: list[Findings], geometry: Geometry) -> Maps:
    """Take the worse of a source's existence and of the risk that it lies elsewhere."""
    correction = np.log(len(windows))
    present, least = _test_windows(windows)
    existence = [
        [float(np.clip(x.log_p + correction, floor, 0)) for x in window.found]
        for window, floor in zip(windows, least, strict=True)
    ]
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
    alone = np.concatenate([_test_windows([each])[0] for each in windows])
    return Maps(log_p, present, alone, existence, np.clip(outside, least, 0))


def _test_windows(windows: list[Findings]) -> tuple[Array, Array]:
    """Return the windows' log p-values, and the least that their sources may have.

    Where trials allow the exact test, nothing in a window is surer than that. Only when
    no flip reaches the data do the sources say how much surer it is.
    """
    focal = [min(w.outside_log_p, *(x.log_p for x in w.found), 0) for w in windows]
    both = np.array([focal, [each.widespread_log_p for each in windows]])
    modelled = _either(both + np.log(len(windows)))
    exact = np.array([each.flipped is not None for each in windows])
    present, least = modelled.copy(), np.full(len(windows), -np.inf)
    if exact.any():
        flipped = np.stack([x.flipped for x in windows if x.flipped is not None], 1)
        counts = np.array([count_as_large(each) for each in flipped])
        by_flips = np.log(counts / flipped.shape[2])
        least[exact] = np.where((counts == 1).any(axis=0), -np.inf, _either(by_flips))
        # Power can be any artefact's, so it passes only if the model sees it too.
        by_evidence = np.minimum(by_flips[0] - np.log(_FOCAL_SHARE), 0)
        present[exact] = np.clip(modelled[exact], least[exact], by_evidence)
    # The flips take the eyes for a response, and what blocks share too. The model knows
    # both, so there it must agree.
    wary = np.array([each.eyes or not each.independent for each in windows])
    return np.where(wary, np.maximum(present, modelled), present), least


def _either(log_p: Array) -> Array:
    """Share the level between a focal and a widespread test, (2, n_windows)."""
    shares = np.log([[_FOCAL_SHARE], [1 - _FOCAL_SHARE]])
    return np.asarray(np.min(log_p - shares, axis=0, initial=0))


def _ranking(intensity: Array, graph: sparse.csr_array) -> Array:
    """Return log p-values near 0, in the order of the chance of a source nearby."""
    links = graph.sign() + sparse.eye_array(len(intensity))
    for _ in range(_SMOOTHING_STEPS):
        intensity = links @ intensity / links.sum(axis=1)[:, None]
    log_p = np.log1p(-_RANKING * np.minimum(intensity, 1))
    # Single precision ranks as well, and takes half the room in a file.
    return np.asarray(log_p.astype(np.float32), float)
