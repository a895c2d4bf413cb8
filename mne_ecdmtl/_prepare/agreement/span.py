"""Whether the covariance has noise in all the directions in which the data vary."""

from typing import TypedDict

import numpy as np

from ..._types import Array
from ..names import MODALITIES

# Shares of the power. Single precision leaves far less than the first outside.
_ROUNDING = 1e-4
# Regularising a covariance must not excuse Maxwell-filtered data from their span.
_MAX_MAXWELL_SHARE = 0.01
_MARGIN = 10
_MAX_ORIGIN_SHIFT = 0.001


class Span(TypedDict):
    """The directions that the whitener keeps, and how much may lie outside them."""

    to_unit: Array
    subspace: Array
    allowed: dict[str, float]  # for each modality that has lost directions
    maxwell_origin: Array | None


def allowed_outside(
    covariance: Array, subspace: Array, types: Array, nfree: int, filtered: bool
) -> dict[str, float]:
    """Allow outside the span what the covariance itself has there, with a margin."""
    allowed = {}
    for modality, members in MODALITIES.items():
        rows = np.isin(types, members)
        block, basis = covariance[np.ix_(rows, rows)], subspace[rows]
        rank = np.count_nonzero(basis.any(axis=0))
        # A covariance of few samples lacks directions by chance, not by processing.
        if not rank or 0.9 * nfree <= rank <= nfree + 1:
            continue
        share = 1 - np.sum(basis * (block @ basis)) / np.trace(block)
        ceiling = _MAX_MAXWELL_SHARE if modality == "meg" and filtered else 1
        allowed[modality] = float(min(_MARGIN * share, ceiling) + _ROUNDING)
    return allowed


def find_data_outside(
    data: Array, types: Array, origin: Array | None, span: Span
) -> list[str]:
    """Say if the data were cut down to other directions than the covariance."""
    theirs = span["maxwell_origin"]
    if origin is not None and theirs is not None and (types != "eeg").any():
        shift = np.linalg.norm(origin - theirs)
        if shift > _MAX_ORIGIN_SHIFT:
            return [
                f"The data were Maxwell-filtered about an origin {1000 * shift:.0f} mm "
                "from the operator's, which therefore does not span the data. Use one "
                "origin for all, or make a new operator from these data."
            ]
    scaled = span["to_unit"] @ data
    outside = scaled - span["subspace"] @ (span["subspace"].T @ scaled)
    problems = []
    for modality, allowed in span["allowed"].items():
        rows = np.isin(types, MODALITIES[modality])
        lost, power = np.sum(outside[rows] ** 2), np.sum(scaled[rows] ** 2)
        if lost > allowed * power:
            steps = "Maxwell origin and head position, " * (modality == "meg")
            problems.append(
                f"noise_cov does not span the data: {100 * lost / power:.2g} % of the "
                f"{modality.upper()} power lies outside its directions, which can hide "
                "or move sources. Compute it from data that were processed in the same "
                f"way: the same {steps}ICA and interpolated channels."
            )
    return problems
