"""Step 8: p-values for each source, each window and the map, corrected over all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, logsumexp

from ..._types import Array
from .. import constants
from ..linear_model import count_as_large
from .clusters import Geometry
from .detections import Detection, number_tracks
from .labels import Claim, best_of_pieces, label_log_p
from .location import Location, joint_risks
from .tails import as_student


def existence_log_p(
    evidence: float, rank: float, tail_inflation: float = 1, dof: float = np.inf
) -> float:
    """Return the log chance that noise alone gives this much evidence.

    It is ``exp(-evidence)`` times the density of that evidence when there is a source,
    and a source's power is uniform on a log scale. Recorded noise has a heavier tail,
    and its variance is known with ``dof`` degrees of freedom.
    """
    search = constants.SEARCH_COST
    excess = as_student(max(evidence + search, 0) / tail_inflation, dof)
    if excess <= 1:
        return 0.0
    log_range = (constants.N_POWERS - 1) * np.log(constants.POWER_STEP)
    slope = -rank / 2 * np.expm1(-2 * excess / rank)
    return min(float(search - excess - np.log(log_range * slope)), 0.0)


def background_log_p(gain: float, dof: float) -> float:
    """Return the log chance that a background gains this log likelihood from noise.

    That is a one-sided likelihood-ratio test. No covariance is quite right about how
    brain-like the noise is, so its z-score is deflated for that as for the tail.
    """
    z_score = np.sqrt(2 * as_student(gain, dof)) / constants.TAIL_INFLATION**2
    return float(log_ndtr(-z_score)) if gain > 0 else 0.0


class WindowTest(NamedTuple):
    """What one window holds."""

    found: list[Detection]
    widespread_log_p: float
    inclusion: Array  # the chance of a source at each place, however faint
    eyes: bool = False  # whether they moved, and were removed
    outside_log_p: float = 0  # for a source that is surely outside the map
    support_sizes: list[int] | None = None  # of each search's Lasso
    # Under each flip of the trials' signs, the evidence and the power: (2, n_flips).
    flipped: Array | None = None
    independent: bool = True  # whether what was flipped is
    unmapped: tuple[int, ...] = ()  # the peaks of sources outside the map
    is_rough: bool = False  # whether the model has electrodes that are far off, or dead
    claims: Sequence[Claim] = ()  # one for each label

    def without_places(self) -> "WindowTest":
        """Keep only that the window holds something."""
        claims, inclusion = [Claim()] * len(self.claims), 0 * self.inclusion
        return self._replace(
            found=[], inclusion=inclusion, outside_log_p=0, claims=claims
        )


def join_pieces(parts: list[WindowTest]) -> WindowTest:
    """Make one test of those of a long window, which is first, and of its pieces."""
    # The whole has half of the level, and the pieces share the other half.
    return _join(parts, np.log([2] + [2 * len(parts[1:])] * len(parts[1:])))


def join_comparisons(parts: Sequence[WindowTest]) -> WindowTest:
    """Make one test of those of several comparisons in one window."""
    numbered = [
        part._replace(found=[x._replace(comparison=index) for x in part.found])
        for index, part in enumerate(parts)
    ]
    return _join(numbered, np.full(len(parts), np.log(len(parts))))


def _join(parts: list[WindowTest], costs: Array) -> WindowTest:
    """Make one test of several, which each have ``exp(-cost)`` of the level."""
    whole, *pieces = parts
    if not pieces:
        return whole
    found = [
        [x._replace(log_p=min(x.log_p + cost, 0)) for x in part.found]
        for part, cost in zip(parts, costs, strict=True)
    ]
    # Noise has a faint source in some piece, so each counts only as far as it is sure.
    sure = [
        -np.expm1(min((x.log_p for x in own), default=0)) * piece.inclusion
        for piece, own in zip(pieces, found[1:], strict=True)
    ]
    flipped = None
    if all(part.flipped is not None for part in parts):
        evidence, powers = np.swapaxes([np.asarray(x.flipped) for x in parts], 0, 1)
        mixed = logsumexp(evidence - costs[:, None], axis=0)
        flipped = np.array([mixed, powers.max(axis=0)])
    return whole._replace(
        found=_distinct(found),
        widespread_log_p=min(*([x.widespread_log_p for x in parts] + costs), 0),
        inclusion=np.max([whole.inclusion, *sure], axis=0),
        eyes=any(part.eyes for part in parts),
        outside_log_p=min(*([x.outside_log_p for x in parts] + costs), 0),
        flipped=flipped,
        unmapped=sum((part.unmapped for part in parts), ()),
        is_rough=any(part.is_rough for part in parts),
        independent=all(part.independent for part in parts),
        claims=best_of_pieces([part.claims for part in parts], costs),
    )


def _distinct(found: list[list[Detection]]) -> list[Detection]:
    """Keep each source once, from the part that shows it best."""

    def coincide(ours: Location, theirs: Location) -> bool:
        return ours.peak in theirs.region or theirs.peak in ours.region

    listed = [(part, x) for part, own in enumerate(found) for x in own if x.log_p < 0]
    kept: list[tuple[int, Detection]] = []
    for part, each in sorted(listed, key=lambda pair: pair[1].log_p):
        if not any(k != part and coincide(each.location, x.location) for k, x in kept):
            kept.append((part, each))
    return [each for _, each in kept]


class Maps(NamedTuple):
    """Log p-values, all corrected over the windows."""

    sources: Array  # (n_sources, n_windows)
    windows: Array
    windows_alone: Array  # the same, not corrected
    detections: list[Detection]  # of all windows
    outside: Array  # for each window, that a source lies outside the map
    labels: Array  # (n_labels, n_windows)

    @property
    def is_empty(self) -> bool:
        """Whether no source is shown to exist."""
        return all(x.log_p > np.log(constants.LEVEL) for x in self.detections)


def make_maps(windows: list[WindowTest], geometry: Geometry) -> Maps:
    """Take the worse of a source's existence and of the risk that it lies elsewhere."""
    bonferroni = np.log(len(windows))
    present, floors = _test_windows(windows)
    detections = [
        x._replace(window=k, log_p=float(np.clip(x.log_p + bonferroni, floors[k], 0)))
        for k, window in enumerate(windows)
        for x in window.found
    ]
    log_p = _ranking(np.transpose([each.inclusion for each in windows]), geometry.graph)
    risks = joint_risks(
        [each.location.risks for each in detections],
        [np.exp(each.log_p) for each in detections],
        number_tracks(detections, geometry),
    )
    for each, risk in zip(detections, risks, strict=True):
        # The nearer to the peak the smaller, even where existence decides.
        order = constants.TIE * np.arange(len(risk)) / len(risk)
        own = np.maximum(np.log(risk), each.log_p) + order
        ball = each.location.ball, each.window
        log_p[ball] = np.minimum(log_p[ball], own)

    outside = np.array([each.outside_log_p for each in windows]) + bonferroni
    alone = np.concatenate([_test_windows([each])[0] for each in windows])
    labels = label_log_p([each.claims for each in windows])
    return Maps(log_p, present, alone, detections, outside.clip(floors, 0), labels)


def _test_windows(windows: list[WindowTest]) -> tuple[Array, Array]:
    """Return the windows' log p-values, and the least that their sources may have.

    Where trials allow the exact test, nothing in a window is surer than that. Only when
    no flip reaches the data do the sources say how much surer it is.
    """
    focal = [min(w.outside_log_p, *(x.log_p for x in w.found), 0) for w in windows]
    both = np.array([focal, [each.widespread_log_p for each in windows]])
    modelled = _either(both + np.log(len(windows)))
    exact = np.array([each.flipped is not None for each in windows])
    present, floors = modelled.copy(), np.full(len(windows), -np.inf)
    if exact.any():
        flipped = np.stack([x.flipped for x in windows if x.flipped is not None], 1)
        counts = np.array([count_as_large(each) for each in flipped])
        by_flips = np.log(counts / flipped.shape[2])
        floors[exact] = np.where((counts == 1).any(axis=0), -np.inf, _either(by_flips))
        # Power can be any artefact's, so it passes only if the model sees it too.
        by_evidence = np.minimum(by_flips[0] - np.log(constants.FOCAL_SHARE), 0)
        present[exact] = np.clip(modelled[exact], floors[exact], by_evidence)
    # The flips take the eyes for a response, and what blocks share too. The model knows
    # both, so there it must agree.
    wary = np.array([each.eyes or not each.independent for each in windows])
    return np.where(wary, np.maximum(present, modelled), present), floors


def _either(log_p: Array) -> Array:
    """Share the level between a focal and a widespread test, (2, n_windows)."""
    shares = np.log([[constants.FOCAL_SHARE], [1 - constants.FOCAL_SHARE]])
    return np.asarray(np.min(log_p - shares, axis=0, initial=0))


def _ranking(inclusion: Array, graph: sparse.csr_array) -> Array:
    """Return log p-values near 0, by the chance of a source within two steps."""
    links = graph.sign() + sparse.eye_array(len(inclusion))
    counts = links.sum(axis=1)[:, None]
    smooth = links @ (links @ inclusion / counts) / counts
    log_p = np.log1p(-constants.RANKING_RANGE * np.minimum(smooth, 1))
    # Single precision ranks as well, and takes half the room in a file.
    return np.asarray(log_p.astype(np.float32), float)
