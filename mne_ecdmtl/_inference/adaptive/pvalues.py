"""Step 8: p-values for each source, each window and the map, corrected over all."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, logsumexp

from ..._types import Array
from .. import constants
from ..linear_model import count_as_large
from .clusters import Geometry
from .location import Location, joint_risks
from .sightings import Sighting, number_tracks
from .tails import as_student


def existence_log_p(
    evidence: float, n_rows: float, tail_inflation: float = 1, dof: float = np.inf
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
    slope = -n_rows / 2 * np.expm1(-2 * excess / n_rows)
    return min(float(search - excess - np.log(log_range * slope)), 0.0)


def background_log_p(gain: float, dof: float) -> float:
    """Return the log chance that a background gains this log likelihood from noise.

    That is a one-sided likelihood-ratio test. No covariance is quite right about how
    brain-like the noise is, so its z-score is deflated for that as for the tail.
    """
    z_score = np.sqrt(2 * as_student(gain, dof)) / constants.TAIL_INFLATION**2
    return float(log_ndtr(-z_score)) if gain > 0 else 0.0


class Found(NamedTuple):
    """A source of one window."""

    log_p: float  # that it exists, corrected over sources but not over windows
    location: Location
    unmixing: Array  # (n_fields, n_rows): from data to the coefficients at its peak
    pair_chance: float = 0  # that it is one half of a mirrored pair
    # If a single source and a pair both fit and lie apart, the best place of each.
    alternatives: tuple[int, ...] = ()

    def rivals(self, rows: Array) -> dict[str, Any]:
        """Return what a result keeps of the last two, given its sources' rows."""
        places = rows[list(self.alternatives)].tolist()
        return {"pair_chance": float(self.pair_chance), "alternatives": places}


class WindowTest(NamedTuple):
    """What one window holds."""

    found: list[Found]
    widespread_log_p: float
    intensity: Array  # the chance of a source at each place, however faint
    eyes: bool = False  # whether they moved, and were removed
    outside_log_p: float = 0  # for a source that is surely outside the map
    support_sizes: list[int] | None = None  # of each search's Lasso
    # Under each flip of the trials' signs, the evidence and the power: (2, n_flips).
    flipped: Array | None = None
    independent: bool = True  # whether what was flipped is
    unmapped: tuple[int, ...] = ()  # the peaks of sources outside the map
    is_rough: bool = False  # whether the model has electrodes that are far off, or dead

    def without_places(self) -> "WindowTest":
        """Keep only that the window holds something."""
        return self._replace(found=[], intensity=0 * self.intensity, outside_log_p=0)


def costs_of_parts(n_pieces: int) -> Array:
    """Return what is added to the log p of a long window, and then of each piece.

    The whole has half of the level, and the pieces share the other half.
    """
    return np.log([2] + [2 * n_pieces] * n_pieces if n_pieces else [1])


def join_pieces(parts: list[WindowTest]) -> WindowTest:
    """Make one test of those of a long window, which is first, and of its pieces."""
    whole, *pieces = parts
    if not pieces:
        return whole
    costs = costs_of_parts(len(pieces))
    found = [
        [x._replace(log_p=min(x.log_p + cost, 0)) for x in part.found]
        for part, cost in zip(parts, costs, strict=True)
    ]
    # Noise has a faint source in some piece, so each counts only as far as it is sure.
    sure = [
        -np.expm1(min((x.log_p for x in own), default=0)) * piece.intensity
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
        intensity=np.max([whole.intensity, *sure], axis=0),
        eyes=any(part.eyes for part in parts),
        outside_log_p=min(*([x.outside_log_p for x in parts] + costs), 0),
        flipped=flipped,
        unmapped=sum((part.unmapped for part in parts), ()),
        is_rough=any(part.is_rough for part in parts),
        independent=all(part.independent for part in parts),
    )


def _distinct(found: list[list[Found]]) -> list[Found]:
    """Keep each source once, from the part that shows it best."""

    def coincide(ours: Location, theirs: Location) -> bool:
        return ours.peak in theirs.region or theirs.peak in ours.region

    listed = [(part, x) for part, own in enumerate(found) for x in own if x.log_p < 0]
    kept: list[tuple[int, Found]] = []
    for part, each in sorted(listed, key=lambda pair: pair[1].log_p):
        if not any(k != part and coincide(each.location, x.location) for k, x in kept):
            kept.append((part, each))
    return [each for _, each in kept]


class Maps(NamedTuple):
    """Log p-values, all corrected over the windows."""

    sources: Array  # (n_sources, n_windows)
    windows: Array
    windows_alone: Array  # the same, not corrected
    found: list[list[float]]  # for each window, that each of its sources exists
    outside: Array  # for each window, that a source lies outside the map


def make_maps(windows: list[WindowTest], geometry: Geometry) -> Maps:
    """Take the worse of a source's existence and of the risk that it lies elsewhere."""
    bonferroni = np.log(len(windows))
    present, floors = _test_windows(windows)
    existence = [
        [float(np.clip(x.log_p + bonferroni, floor, 0)) for x in window.found]
        for window, floor in zip(windows, floors, strict=True)
    ]
    log_p = _ranking(np.transpose([each.intensity for each in windows]), geometry.graph)
    entries = [
        (index, found.location, exists)
        for index, window in enumerate(windows)
        for found, exists in zip(window.found, existence[index], strict=True)
    ]
    sightings = [Sighting(k, exists, x.posterior) for k, x, exists in entries]
    owners = number_tracks(sightings, geometry)
    risks = joint_risks(
        [x[1].risks for x in entries], [np.exp(x[2]) for x in entries], owners
    )
    for (index, location, exists), risk in zip(entries, risks, strict=True):
        # The nearer to the peak the smaller, even where existence decides.
        order = constants.RIDGE * np.arange(len(risk)) / len(risk)
        own = np.maximum(np.log(risk), exists) + order
        log_p[location.ball, index] = np.minimum(log_p[location.ball, index], own)

    outside = np.array([each.outside_log_p for each in windows]) + bonferroni
    alone = np.concatenate([_test_windows([each])[0] for each in windows])
    return Maps(log_p, present, alone, existence, np.clip(outside, floors, 0))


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


def _ranking(intensity: Array, graph: sparse.csr_array) -> Array:
    """Return log p-values near 0, by the chance of a source within two steps."""
    links = graph.sign() + sparse.eye_array(len(intensity))
    counts = links.sum(axis=1)[:, None]
    smooth = links @ (links @ intensity / counts) / counts
    log_p = np.log1p(-constants.RANKING_RANGE * np.minimum(smooth, 1))
    # Single precision ranks as well, and takes half the room in a file.
    return np.asarray(log_p.astype(np.float32), float)
