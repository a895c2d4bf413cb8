"""People's responses, carried to channels that are common to all of them.

A person's forward says which patterns of moments, over some common sites, their sensors
see. The common channels are the patterns that most people see, and a person's data give
a minimum-norm estimate of each. That depends on the head and the sensors, and not on
the noise or the number of trials, so equal sources give equal channels in everyone.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from .._solvers.dense import inverse_root
from .._types import Array
from . import constants
from .linear_model import LinearModel
from .noise.inputs import Channels


class View(NamedTuple):
    """What one person's whitened channels see of the sites' moments."""

    patterns: Array  # (n_rows, n_moments), orthonormal
    shares: Array  # how much of each is recovered
    estimator: Array  # from the whitened channels to what is recovered of each

    @classmethod
    def from_gain(cls, gain: Array, whitener: Array, units: Array) -> Self:
        """Take a gain, (n_channels, n_moments), and the size of each channel's."""
        # Every whitener of these channels gives the same channels, once made
        # orthogonal.
        axes, triangle = np.linalg.qr((whitener * units).T)
        seen = axes.T @ (gain / units[:, None])
        powers, turn = np.linalg.eigh(seen @ seen.T)
        kept = powers > constants.EMPTY_POWER * powers[-1]
        powers, turn = powers[kept, None], turn[:, kept].T
        shares = powers / (powers + constants.RIDGE * powers[-1])
        estimator = linalg.solve_triangular(triangle, turn.T).T * shares / powers**0.5
        patterns = (turn @ seen / powers**0.5).astype(np.float32)
        return cls(patterns, shares.ravel(), estimator)


class Projectors(NamedTuple):
    """The way from each person's whitened channels to the common ones."""

    matrices: list[Array]  # (n_common, n_rows) each
    shares: Array  # each person's in the effect, and so in its gain
    n_confounded: (
        int  # channels that were left out, since sensors differ with the design
    )
    channels: Channels | None = None  # everyone's, as the common channels see them


def make_projectors(views: Sequence[View], models: Sequence[LinearModel]) -> Projectors:
    """Choose the common channels, and make the people's mean noise white in them.

    There is a model for each effect that is tested.
    """
    shares = np.mean([x.weights**2 / np.sum(x.weights**2) for x in models], axis=0)
    resolution = np.zeros((views[0].patterns.shape[1],) * 2)
    for view, share in zip(views, shares, strict=True):
        scaled = view.patterns * np.sqrt(share * view.shares, dtype=np.float32)[:, None]
        resolution += scaled.T @ scaled
    # Twice a person's number of patterns hold nearly all that anyone sees.
    count = int(np.median([len(each.shares) for each in views]))
    size = len(resolution)
    wide = linalg.eigh(resolution, subset_by_index=(max(size - 2 * count, 0), size - 1))
    overlaps = [(each.patterns @ wide[1][:, ::-1]).T for each in views]
    gains = np.array(
        [x[:count] * view.shares @ x.T for x, view in zip(overlaps, views, strict=True)]
    )
    kept_basis = np.eye(count)
    for model in models:
        if len(kept_basis):
            kept_basis = _unconfounded(kept_basis @ gains, shares, model) @ kept_basis
    matrices = [
        kept_basis @ x[:count] @ view.estimator
        for x, view in zip(overlaps, views, strict=True)
    ]
    if len(kept_basis):
        noises = (x @ x.T / np.sum(x**2) for x in matrices)
        whitener = inverse_root(sum(map(np.multiply, shares, noises), np.zeros(1)))
        matrices = [whitener @ each for each in matrices]
    return Projectors(matrices, shares, count - len(kept_basis))


def _unconfounded(gains: Array, shares: Array, model: LinearModel) -> Array:
    """Return the channels in which a shared response cannot pass for the effect.

    It does if one group's sensors see it in another way than the other's. A channel is
    left out if that is more than the heads' chance differences give, and more than the
    spread of people's amplitudes hides. ``gains`` is (n_people, n_rows, n_patterns).
    """
    nuisance = linalg.orth(model.nuisance) * np.sqrt(len(gains))
    if not nuisance.size:
        return np.eye(gains.shape[1])
    leaks = np.hstack(list(np.tensordot(model.weights * nuisance.T, gains, 1)))
    chance = np.hstack(list(model.noise_terms(gains)))
    spread = constants.AMPLITUDE_SPREAD * np.linalg.norm(model.weights)
    usual = spread * np.tensordot(shares, gains, 1)
    allowed = usual @ usual.T + constants.N_SIGMA**2 * chance @ chance.T
    root = inverse_root(allowed)
    axes, sizes, _ = np.linalg.svd(root @ leaks, full_matrices=False)
    if sizes[0] <= 1:
        return np.eye(gains.shape[1])
    return np.asarray(axes[:, sizes <= 1].T @ root)
