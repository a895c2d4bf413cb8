"""A contrast as users write it: a weight for each name, or a list of such."""

from collections.abc import Mapping, Sequence
from itertools import chain, combinations
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import orth

# Columns are collinear if others leave this share of one, as rounding a copy does.
COLLINEAR = 1e-3


def formula(weights: Mapping[str, float]) -> str:
    """Write a weighted sum of names."""
    terms = (
        f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{name}"
        for name, weight in weights.items()
        if weight
    )
    return " ".join(terms).removeprefix("+ ")


def mixture(contrasts: Sequence[Mapping[str, float]]) -> Mapping[str, float]:
    """Return a sum of contrasts in which no name cancels; one alone stays as it is."""
    factors = np.exp(-np.arange(len(contrasts)) / len(contrasts)).tolist()
    return {
        name: sum(
            x * own.get(name, 0) for x, own in zip(factors, contrasts, strict=True)
        )
        for name in chain(*contrasts)
    }


def are_weights(weights: Any) -> bool:
    """Say whether this gives finite numbers to names, and not only zeros."""
    return (
        isinstance(weights, Mapping)
        and all(isinstance(name, str) for name in weights)
        and all(isinstance(x, Real) and np.isfinite(float(x)) for x in weights.values())
        and any(weights.values())
    )


def comparisons(asked: Any, argument: str) -> list[Any]:
    """Return the weights to test, of one dict of them or of a list.

    A list asks whether any combination of its items differs from zero. Differences are
    tested as every pair of names that they can compare, so that the answer does not
    depend on which pairs were written.
    """
    if not isinstance(asked, list | tuple):
        return [asked]
    if not (asked and all(map(are_weights, asked))):
        raise ValueError(
            f"As a list, {argument} must hold dicts of weights, such as [{{'a': 1, "
            f"'b': -1}}, {{'b': 1, 'c': -1}}]; got {asked!r}."
        )
    names = sorted({name for each in asked for name in each})
    written = np.array([[each.get(name, 0) for name in names] for each in asked], float)
    written /= np.linalg.norm(written, axis=1, keepdims=True)
    span = orth(written.T, COLLINEAR)
    tested, directions = list[Any](), np.zeros((0, len(names)))
    if span.shape[1] > 1 and np.abs(written.sum(axis=1)).max() < COLLINEAR:
        for first, second in combinations(names, 2):
            pair = np.array([(x == first) - (x == second) for x in names]) / np.sqrt(2)
            if np.linalg.norm(pair - span @ (pair @ span)) < COLLINEAR:
                tested.append({first: 1, second: -1})
                directions = np.vstack([directions, pair])
    for each, direction in zip(asked, written, strict=True):
        known = orth(directions.T) if tested else directions.T
        if np.linalg.norm(direction - known @ (direction @ known)) > COLLINEAR:
            tested.append(each)
            directions = np.vstack([directions, direction])
    return tested
