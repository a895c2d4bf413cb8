"""A long window, tested as a whole and in short pieces.

The rows allow a window only so many cosines, and in a long one they are all slow. Its
pieces see the rest of the band. The whole has half of the level, and they share the
other half.
"""

from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from ..noise.inputs import Response
from .findings import Findings, Found


def with_pieces(window: slice, response: Response, n_rows: int) -> list[slice]:
    """Return a window, and its pieces if they reach frequencies that it does not."""
    n_times, band = window.stop - window.start, response.bands[-1]
    count = round(n_times / (response.piece or n_times))
    if count < 2:
        return [window]
    gained = band.reach(n_times // count, n_rows) - band.reach(n_times, n_rows)
    # Cosines lie 1 / (2 n) apart, so less than that is only rounding.
    if 2 * n_times * gained < 1:
        return [window]
    edges = window.start + n_times * np.arange(count + 1) // count
    return [window, *(slice(*pair) for pair in pairwise(edges.tolist()))]


def join(parts: list[Findings]) -> Findings:
    """Make one window's findings of those of its whole, which is first, and pieces."""
    whole, *pieces = parts
    if not pieces:
        return whole
    costs = np.log([2] + [2 * len(pieces)] * len(pieces))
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
        independent=all(part.independent for part in parts),
    )


def _distinct(found: list[list[Found]]) -> list[Found]:
    """Keep each source once, from the part that shows it best."""
    listed = [(part, x) for part, own in enumerate(found) for x in own if x.log_p < 0]
    kept: list[tuple[int, Found]] = []
    for part, each in sorted(listed, key=lambda pair: pair[1].log_p):
        if not any(other != part and _coincide(each, x) for other, x in kept):
            kept.append((part, each))
    return [each for _, each in kept]


def _coincide(first: Found, second: Found) -> bool:
    ours, theirs = first.placement, second.placement
    return ours.peak in theirs.region or theirs.peak in ours.region
