"""Changes of power, one at a time: a scan shows each, and the trials give its field.

A source with the field ``u`` adds ``s u u'`` to the covariance of a condition. Along a
filter ``v`` that passes it, the change of the covariance is ``s (u'v) u``. That is a
field in noise, as an evoked response is. Its size varies too much between trials to be
tested as one, so permutations test the filter's power, and the field only places it.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, softmax

from ..._solvers.dense import transform
from ..._types import Array
from .. import constants
from ..adaptive.clusters import Clusters, Space
from ..adaptive.tails import Tail
from ..gain import subsample
from ..linear_model import LinearModel
from ..noise.dependence import drift_inflation
from ..noise.inputs import Channels

# Mixtures of a cluster's three fields, which cover all orientations.
_MIXTURES = np.array([*np.eye(3), *product([1], (1, -1), (1, -1))], np.float32)


class Filters(NamedTuple):
    """Beamformers for every cluster, the eyes and each channel, once whitened.

    Each comes twice. The LCMV beamformer cancels all else that the trials hold, and
    with it a strong source whose field the forward has slightly wrong. The regularised
    one cancels only the smooth part of the noise.
    """

    fields: Array  # (3, 2 * n_places, rank)
    prior: Array  # (n_places,), with the clusters first
    background: Array  # the covariance of equal power at every source
    spent: Array | bool = False  # the filters that earlier changes have cancelled whole

    @classmethod
    def toward(
        cls,
        space: Space,
        clusters: Clusters,
        channels: Channels,
        smooth: Array,
        whitener: Array,
    ) -> Self:
        """Aim them; ``whitener`` takes the ensemble's basis to that of ``smooth``."""
        labels, norms = clusters.labels[: space.geometry.n_mapped], space.norms
        powers = np.bincount(labels, (norms / norms.max()) ** 2)
        background = (
            whitener @ clusters.covariance(slice(len(powers)), powers) @ whitener.T
        )
        eyes = [] if channels.eyes is None else [channels.eyes[:, : 2 * 3]]
        others = np.hstack([*eyes, channels.to_white]).T
        others = np.resize(others, (-(-len(others) // 3), 3, others.shape[1]))
        others /= np.linalg.norm(others, axis=(1, 2), keepdims=True).clip(1e-300)
        places = np.concatenate([clusters.fields, others.swapaxes(0, 1)], axis=1)
        lcmv = transform(places.astype(np.float32), whitener)
        regularised = transform(lcmv, np.linalg.inv(smooth))
        rest = np.full(len(others), constants.ARTEFACT_PRIOR / len(others))
        prior = np.r_[(1 - constants.ARTEFACT_PRIOR) * clusters.prior, rest]
        return cls(np.concatenate([lcmv, regularised], axis=1), prior, background)

    def cancelling(self, others: Array) -> Self:
        """Project the earlier changes out of every filter.

        Of a filter that was a change's own axis, only rounding is left. That points
        anywhere, even along the changes, and would show them again.
        """
        fields = transform(self.fields, others)
        before, after = (
            np.sum(np.tensordot(_MIXTURES, each, 1) ** 2, axis=2).ravel()
            for each in (self.fields, fields)
        )
        return self._replace(fields=fields, spent=after < constants.NEGLIGIBLE * before)

    def spread(self, prior: Array) -> Array:
        """Share each place's prior among its filters."""
        count = 2 * len(_MIXTURES)
        return np.asarray(np.tile(prior / count, count), np.float32)

    def within(self, touched: Array, shares: Array) -> Array:
        """Return the prior of each filter, if some clusters have it all."""
        return self.spread(np.bincount(touched, shares, len(self.prior)))

    def log_powers(self, white: Array) -> Array:
        """Return each filter's, (n_trials, n_segments, n_filters)."""
        rank, n_waves = white.shape[2:]
        roots = white.reshape(-1, rank, n_waves).mT
        # A covariance needs no more time courses than its rank.
        roots = np.linalg.qr(roots).R if n_waves > rank else roots
        columns = np.ascontiguousarray(self.fields.reshape(-1, rank).T)
        pairs = np.einsum("mi,mj->mij", _MIXTURES, _MIXTURES).reshape(-1, 3 * 3)
        powers = np.empty((len(roots), len(pairs), self.fields.shape[1]), np.float32)
        for root, own in zip(roots.astype(np.float32), powers, strict=True):
            seen = (root @ columns).reshape(len(root), 3, -1)
            own[:] = pairs @ np.einsum("wip,wjp->ijp", seen, seen).reshape(3 * 3, -1)
        powers = powers.reshape(*white.shape[:2], -1)
        powers[..., self.spent] = 1
        return np.asarray(np.log(powers.clip(1e-30)))

    def are_widespread(self, changes: Array) -> Array:
        """Mark the filters whose change of power is like most of the cortex's.

        Each is taken as the change at every source that would give it. To stand out,
        its amplitude must be an outlier beside what three filters in four share.
        """
        seen = transform(self.fields, self.background)
        grams = np.einsum("ipn,jpn->ijp", seen, self.fields)
        spread = np.einsum("mi,mj,ijp->mp", _MIXTURES, _MIXTURES, grams)
        levels = changes.reshape(spread.shape) / spread.clip(1e-30)
        # The regularised filters pass a strong source from afar, and so do not count.
        low, high = np.quantile(levels[:, : len(self.prior)], [1 / 4, 3 / 4])
        limits = constants.FOCAL_EXCESS * np.array([min(high, 0), max(low, 0)])
        return np.asarray(((levels > limits[0]) & (levels < limits[1])).ravel())

    def pick(self, index: int) -> Array:
        """Return one filter, of unit length."""
        mixture, place = divmod(index, self.fields.shape[1])
        weights = (_MIXTURES[mixture] @ self.fields[:, place]).astype(float)
        return np.asarray(weights / np.linalg.norm(weights))


class Change(NamedTuple):
    """A change of power along one filter."""

    log_p: float  # corrected over all filters, with the earlier changes cancelled
    label_log_p: Array  # the same over each label's filters
    axis: Array  # the filter, of unit length in the whitened channels
    field: Array  # in the whitened channels, in units of its noise
    noise: float  # that unit, as a change of the covariance


class Survey(NamedTuple):
    """What the scans of a window show."""

    changes: list[Change]  # from the surest on
    faint: dict[int, Change]  # by label: one more, which only that label's search shows
    widespread_log_p: float  # for any change, even of the whole signal's gain
    gain: float  # the effect on the logarithm of all filters' power
    chances: Array  # of each place, for the first change


class _Sweep:
    """The evidence for a change along each filter, in the data and each permutation."""

    def __init__(
        self, filters: Filters, white: Array, shares: Array, model: LinearModel
    ) -> None:
        self._filters, self._white = filters, white
        self._shares, self._model = shares, model
        self.prior = filters.spread(filters.prior)
        log_powers = filters.log_powers(white)
        self.gains = log_powers @ self.prior
        self._draws = draws = (len(white) ** 0.5 * model.permutations()).astype(
            np.float32
        )
        scores = draws @ self._unit_values(log_powers - self.gains[..., None])
        # A change must show both beside that of the whole signal's gain, and as it is.
        if (large := np.abs(scores[0]) > 2).any():
            plain = draws[0] @ self._unit_values(log_powers[..., large])
            scores[0, large] = scores[0, large].clip(plain.clip(max=0), plain.clip(0))
        usual = model.design @ model.coefficients(log_powers.reshape(len(white), -1))
        changes = shares @ (model.weights @ np.exp(usual)).reshape(len(shares), -1)
        scores[0, filters.are_widespread(changes)] = 0
        self._some = log_powers[..., subsample(len(self.prior))].copy()
        # Student's likelihood ratio.
        share = np.minimum(scores**2 / len(white), 1 - constants.RIDGE)
        self.evidences = (1 - len(white)) / 2 * np.log1p(-share)

    def log_p(self, prior: Array) -> float:
        """Test for a change anywhere that a prior over the filters allows."""
        own = self.evidences if prior.all() else self.evidences[:, prior > 0]
        top = own.max(axis=1)
        return _by_rank(top + np.log(np.exp(own - top[:, None]) @ prior[prior > 0]))

    def widespread_log_p(self) -> float:
        """Test the mean square of all filters' scores."""
        scores = self._draws @ self._unit_values(self._some)
        powers = scores**2 @ self.prior[subsample(len(self.prior))]
        spread = max(powers[1:].std(), constants.ROUNDING * powers.mean(), 1e-30)
        return _by_rank(powers / spread)

    def best(self, prior: Array, others: Array) -> tuple[Array, Array, float]:
        """Return the likeliest filter, turned toward the source, its field and noise.

        ``others`` projects out the earlier changes.
        """
        axis = self._filters.pick(int(np.argmax(self.evidences[0] + np.log(prior))))
        even = (
            self._white / np.exp((self.gains - self.gains.mean()) / 2)[..., None, None]
        )
        for _ in range(constants.N_ROUNDS):
            field, noise = self._field(even, axis, others)
            along = field @ axis
            aside = others @ field - along * axis
            # What the forward had wrong shows as more than noise (James and Stein).
            share = 1 - noise / max(aside @ aside, 1e-300)
            if share <= 0:
                break
            axis = along * axis + share * aside
            axis /= np.linalg.norm(axis)
        unit = float(np.sqrt(max(noise, 1e-300) / (others.trace() - 1)))
        return axis, field / unit, unit

    def _field(self, even: Array, axis: Array, others: Array) -> tuple[Array, float]:
        """Return the covariance's change along a filter, and the noise beside it."""
        model, outputs = self._model, axis @ even
        log_powers = np.log(np.sum(outputs**2, axis=2) + 1e-300)
        usual = model.design @ model.coefficients(log_powers)
        # A burst must not decide the field.
        damping = np.exp(
            np.minimum(usual - log_powers + np.log(constants.OUTLIER_RATIO), 0)
        )
        weighted = outputs * (damping * self._shares)[..., None]
        products = np.einsum("isrw,isw->ir", even, weighted)
        errors = model.noise_terms(products) @ (others - np.outer(axis, axis))
        spare = 1 - model.design.shape[1] / len(even)
        return model.weights @ products, float(np.sum(errors**2) / spare)

    def _unit_values(self, log_powers: Array) -> Array:
        """Return each filter's values less the nuisance, at unit length over trials."""
        model, shares = self._model, self._shares.astype(np.float32)
        residuals = model.null_residuals(log_powers).astype(np.float32)
        values = shares @ residuals
        if (inflation := drift_inflation(model, values)) is not None:
            # As much of the effect is left as independent trials would make as sure.
            excess = model.weights @ values * (1 - inflation**-0.5)
            course = np.outer(model.weights, shares)
            residuals -= (course / np.sum(course**2))[..., None] * excess
        values = model.null_residuals(shares @ _normal_scores(residuals))
        values /= np.linalg.norm(values, axis=0).clip(1e-30)
        return values.astype(np.float32)


def _normal_scores(values: Array) -> Array:
    """Replace each filter's values by their quantiles in a normal distribution.

    Bursts stretch a log power's distribution. It is skewed too, and flips need a
    symmetric one.
    """
    by_filter = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)
    quantiles = ndtri((np.arange(by_filter.shape[1]) + 0.5) / by_filter.shape[1])
    scores = np.empty_like(by_filter)
    np.put_along_axis(
        scores, by_filter.argsort(axis=1), quantiles[None].astype(by_filter.dtype), 1
    )
    # With no spread, as under a filter of zeros, the order of time would be the ranks.
    scores[np.ptp(by_filter, axis=1) < constants.NEGLIGIBLE] = 0
    return scores.T.reshape(values.shape)


def _by_rank(draws: Array) -> float:
    """Return the log p of the first draw: its rank, or the tail if none reaches it."""
    if (count := np.count_nonzero(draws >= draws[0] - constants.TIE)) > 1:
        return float(np.log(count / len(draws)))
    tail = Tail(np.sort(draws[1:]), np.inf)
    return min(tail.log_p(draws[0]), -np.log(len(draws)))


def survey(
    filters: Filters,
    white: Array,
    shares: Array,
    model: LinearModel,
    labels: Sequence[tuple[Array, Array]],
) -> Survey:
    """Scan, cancel the best change, and scan again until nothing is left.

    ``white`` is (n_trials, n_segments, rank, n_waves). A label is the clusters that
    it touches, and the share of it that each holds.
    """
    rank, changes, faint = white.shape[2], list[Change](), dict[int, Change]()
    others, log_p, worth = np.eye(rank), -np.inf, np.log(constants.FAINT_CHANGE)
    first = scan = _Sweep(filters, white, shares, model)
    while True:
        # A later change shares the level with the risk that an earlier is misplaced.
        cost = np.log(2) if changes else 0
        log_p = max(log_p, scan.log_p(scan.prior) + cost)
        of_labels = np.array([scan.log_p(filters.within(*x)) for x in labels])
        of_labels = np.minimum(of_labels + cost + np.log(max(len(labels), 1)), 0)
        if log_p > worth:
            for index in np.flatnonzero(of_labels <= worth).tolist():
                # It can be a source elsewhere that leaks into the label.
                either = filters.within(*labels[index]) + scan.prior
                faint[index] = Change(0, of_labels, *scan.best(either, others))
            break
        changes.append(Change(log_p, of_labels, *scan.best(scan.prior, others)))
        if len(changes) >= rank // constants.RANK_A_SOURCE:
            break
        others = others - np.outer(changes[-1].axis, changes[-1].axis)
        scan = _Sweep(filters.cancelling(others), white, shares, model)
    chances = softmax(first.evidences[0] + np.log(first.prior))
    return Survey(
        changes,
        faint,
        first.widespread_log_p(),
        float(model.weights @ first.gains @ shares),
        chances.reshape(-1, len(filters.prior)).sum(axis=0),
    )
