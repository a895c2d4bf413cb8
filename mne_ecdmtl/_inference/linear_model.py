"""A linear model over observations, and the sign flips that give its null.

If there is no effect, each flip is as likely as the data. So the data's rank among the
flips is a p-value, whatever the noise.

The observations are trials or people. Those that depend on each other form a block, and
flip together. Blocks are given as each observation's block number, which rises from 0
along the observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import hadamard, null_space, orth

from . import constants

Columns = dict[str, list[float] | list[str]]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The data are ``design @ coef`` plus noise; ``effect @ coef`` is under test."""

    design: np.ndarray  # (n_observations, n_columns)
    effect: np.ndarray  # (n_columns,)
    conditions: np.ndarray  # one name each; those of one name have the same noise
    precisions: np.ndarray  # how much each observation counts

    @classmethod
    def of_conditions(cls, conditions: np.ndarray, effect: Mapping[str, float]) -> Self:
        """Give each named condition a mean of its own, and weigh those means."""
        design = conditions[:, None] == np.array(list(effect))
        weights = np.array(list(effect.values()), float)
        return cls(design.astype(float), weights, conditions, np.ones(len(design)))

    def with_nuisance(self, column: np.ndarray) -> Self:
        """Add a column that is fitted, and not tested."""
        design, effect = np.c_[self.design, column], np.r_[self.effect, 0]
        return replace(self, design=design, effect=effect)

    def take(self, order: np.ndarray) -> Self:
        """Reorder the observations, and name each condition by its first."""
        _, first, which = np.unique(self.conditions[order], True, True)
        return type(self)(
            self.design[order], self.effect, first[which], self.precisions[order]
        )

    def coefficients(self, data: np.ndarray) -> np.ndarray:
        """Fit the columns to one value an observation."""
        return np.asarray(_solver(self.design, self.precisions) @ data)

    @cached_property
    def weights(self) -> np.ndarray:
        """What sums the observations to the estimate of the effect."""
        return np.asarray(self.effect @ _solver(self.design, self.precisions))

    @property
    def compares(self) -> bool:
        """Whether what all observations share cancels in the effect, as in no mean."""
        weights = self.weights
        return bool(abs(weights.sum()) <= constants.ROUNDING * np.abs(weights).sum())

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The observations of each condition."""
        names = np.unique(self.conditions)
        return [np.flatnonzero(self.conditions == name) for name in names]

    def null_residuals(self, data: np.ndarray) -> np.ndarray:
        """Return the observations, less all that is not under test."""
        return _residuals(data, self.nuisance, self.precisions)

    def follows(self, values: np.ndarray) -> bool:
        """Say whether a trait, one value each, goes with the effect, beyond chance."""
        left = self.null_residuals(values - np.mean(values))
        spread = np.linalg.norm(self.weights) * np.sqrt(np.mean(left**2))
        rounding = constants.ROUNDING * np.abs(self.weights * values).sum()
        return bool(abs(self.weights @ left) > 2 * spread + rounding)

    def null_terms(self, data: np.ndarray) -> np.ndarray:
        """Return each one's term of the estimate, less all that is not under test.

        The terms add up to the estimate. With no effect, their signs are arbitrary.
        """
        return self._terms(data, self.nuisance, self.precisions)

    def noise_terms(
        self, data: np.ndarray, training: np.ndarray | float = 1
    ) -> np.ndarray:
        """Return each one's term, less the whole model as the training set fits it."""
        return self._terms(data, self.design, self.precisions * training)

    def held_out_inflation(
        self, training: np.ndarray, blocks: np.ndarray
    ) -> np.ndarray:
        """Return how far the error of such a fit raises each block's variance."""
        solver = _solver(self.design, self.precisions * training)
        loads = sum_blocks(self.weights[:, None] * self.design, blocks)
        of_fit = np.sum(loads @ _covariance(solver, blocks) * loads, axis=1)
        own = sum_blocks(self.weights**2, blocks)
        own = own + sum_blocks(self.weights, blocks) ** 2
        return np.asarray(1 + of_fit / own.clip(1e-300))

    def neighbour_correlations(self, blocks: np.ndarray) -> np.ndarray:
        """Return those that the fit gives to the noise terms of independent blocks."""
        fitted = self._fitted(blocks)
        variances = sum_blocks(self.weights**2, blocks) - np.sum(fitted**2, axis=1)
        scales = np.sqrt((variances[1:] * variances[:-1]).clip(1e-300))
        return np.asarray(-np.sum(fitted[1:] * fitted[:-1], axis=1) / scales)

    def count(self, blocks: np.ndarray) -> tuple[float, float]:
        """Return how many blocks of equal weight these are worth, and how many spare.

        A rare condition's few observations carry most of the noise (Welch and
        Satterthwaite).
        """
        variances = sum_blocks(self.weights**2, blocks)
        left = variances - np.sum(self._fitted(blocks) ** 2, axis=1)
        total = variances.sum() ** 2
        spare = total / np.sum(variances**3 / left.clip(1e-300 + 1e-9 * variances))
        return float(total / np.sum(variances**2)), max(float(spare), 1)

    def flips(self, blocks: np.ndarray, signs: np.ndarray | None = None) -> np.ndarray:
        """Return what sums the blocks' null terms to draws, (n_flips, n_blocks).

        The first draw is the estimate itself. Fitting the nuisance takes some noise
        from the others, so each is scaled back, as in the R package flipscores.
        The ``signs`` are by default those of :func:`sign_group`.
        """
        signs = sign_group(blocks[-1] + 1) if signs is None else signs
        mixing = signs[:, blocks] * self.weights
        mixing -= mixing @ self.nuisance @ _solver(self.nuisance, self.precisions)
        variances = np.sum(mixing**2, 1) + np.sum(sum_blocks(mixing.T, blocks) ** 2, 0)
        # A flip that keeps none of the variance only measures the nuisance.
        kept = variances > constants.ROUNDING * variances[0]
        return np.asarray(signs[kept] * np.sqrt(variances[0] / variances[kept, None]))

    def permutations(self) -> np.ndarray:
        """Return the estimate's weights, then others that are as likely with no effect.

        They are permuted, or flipped in sign if they test a mean, which no permutation
        changes. All have unit length and cancel the nuisance. Unlike :meth:`flips`,
        that takes all observations to have the same noise, and so lets a few say much.
        """
        weights = self.weights
        if not self.compares:
            mixing = sign_group(len(weights)) * weights
        else:
            mixing = np.tile(weights, (2**constants.FLIP_BITS, 1))
            mixing[1:] = np.random.default_rng(0).permuted(mixing[1:], axis=1)
        mixing -= mixing @ self.nuisance @ _solver(self.nuisance, self.precisions)
        lengths = np.linalg.norm(mixing, axis=1, keepdims=True)
        return np.asarray(mixing / lengths.clip(constants.RIDGE * lengths[0]))

    def plus_minus_weights(self) -> np.ndarray:
        """Return a few weights like the estimate's, whose signs cancel every column."""
        mixing = np.zeros((constants.N_PLUS_MINUS, len(self.design)))
        rng = np.random.default_rng(0)
        for members in self.members:
            signs = np.resize([1.0, -1.0], len(members))
            signs = (signs - signs.mean()) / signs.std()
            mixing[:, members] = rng.permuted(np.tile(signs, (len(mixing), 1)), axis=1)
        mixing, span = mixing * self.weights, orth(self.design)
        return np.asarray(mixing - mixing @ span @ span.T)

    @cached_property
    def nuisance(self) -> np.ndarray:
        """The columns that span the model when the effect is zero."""
        return np.asarray(self.design @ null_space(self.effect[None]))

    def _fitted(self, blocks: np.ndarray) -> np.ndarray:
        """Return the part of each block's term that the fit takes, on unit axes."""
        return sum_blocks(self.weights[:, None] * orth(self.design), blocks)

    def _terms(
        self, data: np.ndarray, design: np.ndarray, precisions: np.ndarray
    ) -> np.ndarray:
        residuals = _residuals(data, design, precisions)
        residuals *= self.weights.reshape(-1, *[1] * (data.ndim - 1))
        return residuals


@dataclass(frozen=True, eq=False)
class Contrast:
    """A linear model over trials or people, and the terms in which it was asked for."""

    model: LinearModel
    order: np.ndarray  # the caller's trial or person for each of the model's
    # These are empty if it weighs conditions, and not a design.
    design: Columns = field(default_factory=dict)  # in the caller's order
    effect: dict[str, float] = field(default_factory=dict)
    tested: list[str] = field(default_factory=list)  # the columns of that effect
    is_nuisance: list[bool] = field(default_factory=list)  # each column of the model
    # What the effect is multiplied by for a recording's checks, which expect the unit
    # of an average, where a design's can be any.
    scale: float = 1
    # For band power, a mask over the caller's epochs for each spectrum.
    conditions: dict[str, np.ndarray] = field(default_factory=dict)

    def take(self, chosen: np.ndarray) -> Self:
        """Keep some of the model's trials or people, in the order given."""
        return replace(self, model=self.model.take(chosen), order=self.order[chosen])


def sum_blocks(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Add up the observations of each block."""
    if blocks[-1] + 1 == len(blocks):
        return values
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    return np.asarray(np.add.reduceat(values, starts))


def sign_group(n_blocks: int) -> np.ndarray:
    """Return signs for the blocks, (n_flips, n_blocks), with no flip at all first.

    The product of any two flips is another of them, which makes a test exact without
    random draws (after Koning and Hemerik). The first block keeps its sign, since a
    statistic is the same with all signs reversed.
    """
    n_bits = min(n_blocks - 1, constants.FLIP_BITS)
    basic = np.r_[0, 2 ** np.arange(n_bits)]
    others = np.setdiff1d(np.arange(2**n_bits), basic)
    codes = np.r_[basic, np.random.default_rng(0).permutation(others)]
    # Where codes run out, neighbours share one.
    spread = np.arange(n_blocks) * min(len(codes), n_blocks) // n_blocks
    return np.asarray(hadamard(2**n_bits, float)[:, codes[spread]])


def many_signs(n_observations: int) -> np.ndarray:
    """Return signs as :func:`sign_group` does: all there are, or else many at random.

    A few observations can carry most of a slope, and then only a count far into the
    tail shows that the others agree too.
    """
    n_bits = min(n_observations - 1, constants.PEOPLE_BITS)
    flipped = np.random.default_rng(0).integers(2, size=(2**n_bits, n_observations))
    if n_bits == n_observations - 1:
        flipped = 2 * np.arange(2**n_bits)[:, None] >> np.arange(n_observations) & 1
    flipped[0] = 0
    return np.asarray(1.0 - 2 * flipped)


def count_as_large(statistics: np.ndarray) -> np.ndarray:
    """Return how many flips reach each window's statistic, in any window left.

    ``statistics`` is (n_windows, n_flips), with the data first. A window leaves the
    family once it is tested, so that a strong one does not hide the others (Westfall
    and Young's step-down).
    """
    order = np.argsort(statistics[:, 0], kind="stable")
    largest = np.maximum.accumulate(statistics[order])
    # Statistics that are equal but for rounding must tie.
    counts = np.sum(largest >= statistics[order, :1] - constants.TIE, axis=1)
    return np.asarray(np.maximum.accumulate(counts[::-1])[::-1][np.argsort(order)])


def _residuals(
    data: np.ndarray, design: np.ndarray, precisions: np.ndarray
) -> np.ndarray:
    flat = data.reshape(len(data), -1)
    residuals = flat - design @ (_solver(design, precisions) @ flat)
    return np.asarray(residuals.reshape(data.shape))


def _solver(design: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return what turns values into their weighted least-squares coefficients."""
    weighted = design.T * precisions
    if not len(weighted):
        return np.asarray(weighted)
    return np.asarray(np.linalg.pinv(weighted @ design, hermitian=True) @ weighted)


def _covariance(mixing: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return that of some weighted sums, if half of a trial's noise is its block's."""
    shared = sum_blocks(mixing.T, blocks)
    return np.asarray(mixing @ mixing.T + shared.T @ shared)
