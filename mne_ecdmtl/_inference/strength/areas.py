"""Functional areas: sources that lie a little elsewhere in each person, on any fold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._solvers.dense import transform
from ..._types import Array
from .. import constants
from ..adaptive.clusters import Clusters, Space
from ..gain import subsample


class Area(NamedTuple):
    """What a moment of 1 A·m gives, at any of some places and along any axis."""

    middle: Array  # the sources that it lies around; the eyes have none
    fields: Array  # (3, rank): the mean over the places, for each axis
    covariance: Array  # of the field, summed over the axes

    @classmethod
    def of_sources(cls, space: Space, members: Array, weights: Array) -> Self:
        """Give each member a chance in proportion to its weight."""
        fields, weights = moment_fields(space, members), weights / weights.sum()
        columns = np.vstack(list(np.sqrt(weights)[:, None, None] * fields))
        mean, covariance = np.tensordot(weights, fields, 1), columns.T @ columns
        if space.directions is None:
            # The fields of fixed sources would cancel over the folds.
            variances, axes = np.linalg.eigh(covariance)
            mean = np.outer(np.eye(len(mean))[0], axes[:, -1] * np.sqrt(variances[-1]))
        return cls(members, mean, covariance)

    @classmethod
    def around(cls, space: Space, center: int, widths: float = 1) -> Self:
        """Let people's sources scatter around a place, by so many times the usual."""
        weights = _closeness(space.geometry.distances([center])[0] / widths)
        near = np.flatnonzero(weights > constants.NEGLIGIBLE)
        near = near[subsample(len(near))]
        area = cls.of_sources(space, near, weights[near] * space.prior[near])
        return area._replace(middle=np.array([center]))

    def whitened(self, whitener: Array) -> "Area":
        """Return the same area in whitened channels."""
        covariance = whitener @ self.covariance @ whitener.T
        return Area(self.middle, self.fields @ whitener.T, covariance)


class SharedSource(NamedTuple):
    """An active area, in whitened channels."""

    area: Area
    power: float  # the variance of its moment along each axis
    twin: int | None = None  # the other half, if it is one of a mirrored pair

    @property
    def covariance(self) -> Array:
        """That of its field."""
        return self.power * self.area.covariance


class SharedModel(NamedTuple):
    """All that the people's responses hold."""

    noise: Array  # its covariance, with the activity that no area accounts for
    sources: list[SharedSource]


def moment_fields(space: Space, some: Array) -> Array:
    """Return the fields, (n, 3, rank), of unit moments, also outside the map."""
    mapped = some < len(space.norms)
    fields = space.fields[some].astype(float)
    fields[~mapped] *= np.median(space.norms)
    if space.directions is None:
        fields[mapped] *= space.norms[some[mapped], None, None]
    else:
        fields[mapped] = space.vector_fields(some[mapped])
    return fields


def pair_covariance(left: Array, right: Array, space: Space) -> Array:
    """Return what two mirrored areas add by being active together.

    Their mean fields are (..., 3, rank).
    """
    assert space.midline
    across, asymmetry = space.midline[1], constants.PAIR_ASYMMETRY**2
    product = left.mT @ (np.eye(3) - 2 * np.outer(across, across)) @ right
    return np.asarray((1 - asymmetry) / (1 + asymmetry) * (product + product.mT))


@dataclass(frozen=True, eq=False)
class AreaGrid:
    """An area around each cluster, and then the mirrored pairs of them."""

    space: Space
    clusters: Clusters
    homes: Array  # (2, n): the clusters of each one's halves, or its own twice
    fields: Array  # (n, width, rank): the leading ones of each covariance
    log_prior: Array

    @classmethod
    def around(cls, clusters: Clusters, pairs: Array, space: Space) -> Self:
        """Take one clustering, and its left and right clusters that mirror."""
        centers, count = clusters.centers, len(clusters.prior)
        own = moment_fields(space, centers)
        own = (own / np.abs(own).max()).astype(np.float32)
        weights = (
            _closeness(space.geometry.distances(centers, centers)) * clusters.prior
        )
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        # Single precision is slow with numbers that are nearly too small for it.
        weights[weights < constants.ROUNDING] = 0
        means, covariances = (np.tensordot(weights, x, 1) for x in (own, own.mT @ own))
        fields = [_leading_fields(covariances)]
        if pairs.size:
            together = pair_covariance(means[pairs[0]], means[pairs[1]], space)
            fields.append(_leading_fields(covariances[pairs].sum(axis=0) + together))
        paired = clusters.prior[pairs].min(axis=0)
        paired *= constants.PAIR_ODDS / max(paired.sum(), 1e-300)
        log_prior = np.log(np.r_[clusters.prior, paired].clip(1e-300))
        homes = np.hstack([np.tile(np.arange(count), (2, 1)), pairs])
        return cls(space, clusters, homes, np.vstack(fields), log_prior)

    def whitened(self, whitener: Array) -> Self:
        """Return the same areas in whitened channels."""
        return replace(self, fields=transform(self.fields, whitener))

    @cached_property
    def distances(self) -> Array:
        """Those between the clusters."""
        centers = self.clusters.centers
        return self.space.geometry.distances(centers, centers)

    def on_sources(self, chances: Array) -> Array:
        """Turn the clusters' chances into a posterior, with the error of the model."""
        blur = np.exp(-((self.distances / constants.AREA_ERROR) ** 2) / 2)
        blur *= self.clusters.prior
        blurred = chances / blur.sum(axis=1) @ blur
        return self.clusters.on_sources(blurred / blurred.sum(), self.space.prior)


def _closeness(distances: Array) -> Array:
    """Return the chance of activity this far from an area's middle, up to a factor."""
    spread = np.hypot(constants.ANATOMICAL_SCATTER, constants.SOURCE_EXTENT)
    return np.asarray(np.exp(-((distances / spread) ** 2) / 2))


def _leading_fields(covariances: Array) -> Array:
    """Return a few fields whose products nearly give each covariance (Nyström)."""
    rank = covariances.shape[1]
    width = min(constants.N_AREA_FIELDS, max(rank // 2, 1))
    covariances = covariances / np.trace(covariances, 0, 1, 2)[:, None, None]
    covariances = covariances.astype(np.float32)
    axes = np.random.default_rng(0).standard_normal((rank, width), np.float32)
    for _ in range(2):
        axes = np.linalg.qr(covariances @ axes).Q
    products = (covariances @ axes).astype(float)
    inner = axes.mT @ products + constants.RIDGE**2 * np.eye(width)
    return np.linalg.solve(np.linalg.cholesky(inner), products.mT).astype(np.float32)
