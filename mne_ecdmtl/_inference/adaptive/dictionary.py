"""The small subspace of fields that each cluster of a clustering can produce."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._solvers.dense import transform
from ..._solvers.principal import principal_fields
from ..._types import Array


@dataclass(frozen=True, eq=False)
class Dictionary:
    """One clustering, with each cluster's principal fields."""

    labels: Array  # (n_sources,)
    atoms: Array  # (n_fields, n_clusters, n_rows); a cluster's have unit total power
    centers: Array  # (n_clusters,), a source each

    @classmethod
    def from_labels(cls, fields: Array, labels: Array, centers: Array) -> Self:
        """Reduce the members' fields, (n_sources, width, n_rows), to a few."""
        return cls(labels, with_unit_power(principal_fields(fields, labels)), centers)

    @cached_property
    def sizes(self) -> Array:
        """The number of sources in each cluster."""
        return np.bincount(self.labels)

    @cached_property
    def prior(self) -> Array:
        """The chance that a source lies in each cluster, before any data."""
        return self.sizes / len(self.labels)

    @cached_property
    def background(self) -> Array:
        """The covariance at the sensors of unit power spread over all sources."""
        return self.covariance(slice(None), self.prior)

    def covariance(self, clusters: Array | slice, powers: Array) -> Array:
        """Return the covariance at the sensors of independently active clusters."""
        scaled = self.atoms[:, clusters] * np.sqrt(powers, dtype=np.float32)[:, None]
        columns = scaled.reshape(-1, scaled.shape[2]).astype(float)
        product: Array = columns.T @ columns
        return product

    def whitened(self, whitener: Array | None) -> Self:
        """Return the same clusters, as seen through a better model of the noise."""
        if whitener is None:
            return self
        return replace(self, atoms=with_unit_power(transform(self.atoms, whitener)))


def with_unit_power(atoms: Array) -> Array:
    """Scale each cluster's fields together, in place."""
    norms = np.sqrt(np.einsum("fcn,fcn->c", atoms, atoms))
    atoms /= np.maximum(norms, 1e-30)[:, None]
    return atoms
