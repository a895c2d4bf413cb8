"""Steps 7 and 8 for a population: whether its people agree on a source, and where.

The evidence shows that these people's effect has a source. Another sample's need not,
so each source must also stand out from the flips of the people's signs. That takes no
model of how they differ, and so allows for groups of unequal size and spread.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import rel_entr

from ..._solvers.dense import inverse_root, largest, transform
from ..._types import Array
from .. import constants
from ..gain import subsample
from ..linear_model import LinearModel
from ..noise.covariance import sample_covariance, whiten_in_time
from ..noise.inputs import People
from .clusters import Clusters, Geometry
from .likelihood import Likelihood, mean_covariance
from .tails import Tail


class SignFlipTest:
    """The people's parts of an effect, with all sources cancelled but one."""

    def __init__(self, people: People, root: Array) -> None:
        self._people, self._root = people, root
        self._white = _even_in_time(root @ people.data, people.model)

    @classmethod
    def beside(cls, people: People, likelihoods: Sequence[Likelihood]) -> Self:
        """Cancel the sources and the nuisance that these likelihoods hold."""
        return cls(people, inverse_root(mean_covariance(likelihoods)))

    def without(self, covariance: Array) -> "SignFlipTest":
        """Cancel the fields of a covariance too, nearly as a projection would."""
        white = self._root @ covariance @ self._root.T
        white *= len(white) / constants.NEGLIGIBLE / max(white.trace(), 1e-300)
        root = inverse_root(np.eye(len(white)) + white) @ self._root
        return SignFlipTest(self._people, root)

    def log_p(
        self,
        clusters: Clusters,
        posterior: Array,
        n_tests: int,
        members: Array | slice = slice(None),
    ) -> float:
        """Test a source's best cluster, against each flip's strongest.

        Only those are searched that hold some ``members``.
        """
        touched = np.unique(clusters.labels[members])
        best = np.bincount(clusters.labels, posterior)[touched].argmax()
        searched = self._seen(clusters.fields[:, touched[subsample(len(touched))]])
        own = self._seen(clusters.fields[:, touched[[best]]])
        return flip_log_p(self._people, own, searched, n_tests / self._people.share)

    def widen(self, posterior: Array, clusters: Clusters, geometry: Geometry) -> Array:
        """Blur a posterior, until it is as wide as its peak moves between samples."""
        model, peak = self._people.model, int(posterior.argmax())
        away = geometry.distances([peak], clusters.centers)[0]
        near = largest(-away, constants.N_NEARBY)
        seen = self._seen(clusters.fields[:, near])
        seen = seen.reshape(*seen.shape[:2], -1)
        flips = self._people.flips[subsample(len(self._people.flips))]
        samples = np.tensordot(flips, model.noise_terms(seen), 1)
        samples += np.tensordot(model.weights, seen, 1)
        positions = geometry.positions
        assert positions is not None
        best = near[np.sum(samples**2, axis=2).argmax(axis=1)]
        # A peak that has moved farther than a person's can is another source's.
        most = constants.KERNEL_REACH * constants.ANATOMICAL_SCATTER
        peaks = np.r_[peak, clusters.centers[best[away[best] <= most]]]
        known = posterior @ (positions - posterior @ positions) ** 2
        if (lacking := np.mean(positions[peaks].var(axis=0) - known)) <= 0:
            return posterior
        likely, widened = largest(posterior, constants.N_LIKELY), posterior.copy()
        kernels = np.exp(-(geometry.distances(likely) ** 2) / (2 * lacking))
        widened[likely] = 0
        return np.asarray(widened + posterior[likely] / kernels.sum(axis=1) @ kernels)

    def _seen(self, fields: Array) -> Array:
        """Return the parts along each cluster, (n_people, n_clusters, 3, n_dct)."""
        blocks = transform(fields, self._root).swapaxes(0, 1).astype(float)
        gram = blocks @ blocks.mT
        # An orientation that the sensors hardly see would add only noise.
        ridge = constants.WEAK_ORIENTATION**2 / 4 * np.trace(gram, axis1=1, axis2=2)
        gram += (ridge + 1e-300)[:, None, None] * np.eye(len(fields))
        scores = np.linalg.solve(np.linalg.cholesky(gram), blocks)
        seen = scores.reshape(-1, len(self._root)) @ self._white
        return np.asarray(seen.reshape(len(seen), len(blocks), len(fields), -1))


def any_effect_log_p(people: People) -> float:
    """Test for an effect of any pattern, however widespread."""
    whole = _even_in_time(people.data, people.model)[:, None]
    return flip_log_p(people, whole, whole)


def _even_in_time(data: Array, model: LinearModel) -> Array:
    """Keep slow noise from drowning the faster DCT terms, alike for every flip.

    A dipole's worth of the leading patterns is left out, or it would flatten itself.
    """
    terms = model.null_terms(data)
    axes = np.linalg.eigh(sample_covariance(terms)).eigenvectors
    return np.asarray(data @ whiten_in_time(axes.T[: max(len(axes) - 3, 1)] @ terms))


def flip_log_p(
    people: People, own: Array, searched: Array, n_tests: float = 1
) -> float:
    """Hold the data at one place against the flips, each at the best of many.

    Both are (n_people, n_places, width, n_dct). A slow component has only the first DCT
    term, and the others would dilute it, so each flip takes the better of that and all.
    """
    model = people.model

    def best(data: Array, flips: Array) -> Array:
        residuals = model.null_residuals(data)
        terms = (residuals[..., :count] for count in {1, data.shape[3]})
        flat = (each.reshape(*data.shape[:2], -1) for each in terms)
        return np.asarray(np.max([agreement(x, model.weights, flips) for x in flat], 0))

    # A few flips show most large p-values well enough (after Besag and Clifford).
    few = people.flips[:: 1 + len(people.flips) // 2**constants.FLIP_BITS]
    for flips in few, people.flips:
        draws = best(searched, flips)
        # The data chose the place, and so they must not gain by it over the flips.
        draws[0] = min(draws[0], best(own, flips[:1])[0])
        if (
            len(flips) > 2**constants.FLIP_BITS / 2
            and np.mean(draws >= draws[0]) > constants.TAIL_SHARE
        ):
            break
    log_p = Tail(np.sort(draws), np.inf).log_p(draws[0]) + np.log(n_tests)
    return float(np.clip(log_p, people.least_log_p, 0))


def agreement(residuals: Array, weights: Array, flips: Array) -> Array:
    """Return about minus the log p of each flip's effect, where that is largest.

    ``residuals`` is (n_people, n_places, n), of the model without the effect. The share
    of their power that the effect explains is taken to have the beta distribution with
    the flips' own mean and variance. For a mean of one value each, that is Student's
    test.
    """
    weights = weights / np.linalg.norm(weights)
    mixing = (flips * weights).astype(np.float32)
    # A few flips at a time keep their effects in the processor's cache.
    terms = np.ascontiguousarray(residuals.transpose(2, 0, 1), np.float32)
    powers = np.zeros((len(mixing), residuals.shape[1]), np.float32)
    for some in np.array_split(
        np.arange(len(mixing)), 1 + len(mixing) // 2**constants.FLIP_BITS
    ):
        effects = mixing[some] @ terms
        powers[some] = np.einsum("nfp,nfp->fp", effects, effects)
    places, which = np.unique(powers.argmax(axis=1), return_inverse=True)
    chosen = residuals[:, places].swapaxes(0, 1)
    total = np.sum(chosen**2, axis=(1, 2)).clip(1e-100)
    terms = weights[:, None] * chosen / np.sqrt(total)[:, None, None]
    own = np.sum(terms**2, axis=2)
    gram = terms.mT @ terms if terms.shape[2] < len(weights) else terms @ terms.mT
    variance = 2 * (np.sum(gram**2, axis=(1, 2)) - np.sum(own**2, axis=1))
    mean = own.sum(axis=1).clip(1e-30, 1 - constants.RIDGE)[which]
    size = (mean * (1 - mean) / variance[which].clip(1e-30) - 1).clip(0)
    share = (powers.max(axis=1) / total[which]).clip(mean, 1 - constants.RIDGE)
    return np.asarray(size * (rel_entr(mean, share) + rel_entr(1 - mean, 1 - share)))
