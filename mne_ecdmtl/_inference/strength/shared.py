"""The first stage: the areas that are active in the people's shared response.

Each person's field is a draw from a Gaussian, whose covariance adds the noise to that
of each active area. Signs and folds play no part in it, and nor does the effect, so
the second stage can test the effect at these areas as if they were given beforehand.
Everyone's data count together, so no single person need show a source.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..._solvers.dense import inverse_root, transform
from ..._types import Array
from .. import constants
from ..noise.covariance import mixture_weights
from ..sites import reach
from .areas import Area, AreaGrid, SharedModel, SharedSource, pair_covariance


class _Scan(NamedTuple):
    """The evidence for one more area, at some candidates."""

    candidates: Array
    log_chances: Array  # each one's log Bayes factor, plus its log prior
    filters: Array  # (n, width, rank): they give what each explains of a white field
    log_determinants: Array
    root: Array  # what whitens the rest of the model
    n_draws: float  # that the people's data are worth

    @property
    def best(self) -> int:
        return int(self.candidates[self.log_chances.argmax()])


class _Active(NamedTuple):
    """A candidate in the model."""

    candidate: int
    halves: list[Area]
    halos: list[Area]  # the same, but wider, for the people whose head or source is odd
    parts: Array  # covariances: of the halves, of the commonest fold, and of the halos


class SharedFit:
    """Adds areas to one window's model, while the evidence for another is strong."""

    def __init__(
        self,
        grid: AreaGrid,
        whitener: Array,
        noises: Array,
        data: Array,
        eyes: Area | None,
    ) -> None:
        """Take a whitened grid, the parts of the noise, and (n_people, rank, n_dct)."""
        self._grid, self._whitener, self._eyes = grid, whitener, eyes
        if eyes:
            noises = np.r_[noises, [eyes.covariance / eyes.covariance.trace()]]
        self._noises = noises
        self._active: list[_Active] = []
        self._take(data)

    def _take(self, data: Array) -> None:
        powers = np.mean(data**2, axis=(1, 2)).clip(1e-300)
        # Each person counts the same, however large or noisy their response.
        self._unit, self._data = np.median(powers), data / powers[:, None, None] ** 0.5
        samples = np.hstack(list(self._data))
        self._observed = samples @ samples.T / samples.shape[1]
        self._levels = mixture_weights(self._observed, self._parts())

    def run(self) -> SharedModel:
        """Return the model, in the units of the data. It has at least one area."""
        rank = len(self._observed)
        most = min(max(rank // constants.RANK_A_SOURCE, 1), constants.MAX_AREAS)
        # A further area takes some of the level, and may be only another's misfit.
        least = -np.log(constants.LEVEL)
        while sum(len(each.halves) for each in self._active) < most:
            scan = self._scan(None)
            if scan is None or (self._active and logsumexp(scan.log_chances) <= least):
                break
            self._put(len(self._active), scan)
            for slot in range(len(self._active)):
                if moved := self._scan(slot, nearby=True):
                    self._put(slot, moved)
        sources: list[SharedSource] = []
        for slot in range(len(self._active)):
            sources += self._describe(slot, len(sources))
        levels = self._unit * self._levels[: len(self._noises)]
        if eyes := self._eyes:
            sources.append(SharedSource(eyes, levels[-1] / eyes.covariance.trace()))
            levels[-1] = 0
        floor = constants.ROUNDING * self._unit * np.eye(rank)
        return SharedModel(np.tensordot(levels, self._noises, 1) + floor, sources)

    def _parts(self) -> Array:
        return np.concatenate([self._noises, *(each.parts for each in self._active)])

    def _slot(self, slot: int) -> slice:
        start = len(self._noises) + 3 * slot
        return slice(start, start + 3)

    def _scan(self, slot: int | None, nearby: bool = False) -> _Scan | None:
        """Weigh each candidate for a slot, or for a new one, beside the others."""
        grid, levels, rank = self._grid, self._levels.copy(), len(self._observed)
        allowed = grid.log_prior > np.log(constants.ROUNDING)
        for index, each in enumerate(self._active):
            away = grid.distances[grid.homes[:, each.candidate]].min(axis=0)[grid.homes]
            if index != slot:
                allowed &= away.min(axis=0) > reach()
            elif nearby:
                allowed &= away.min(axis=0) <= reach()
        if not allowed.any():
            return None
        if slot is not None:
            levels[self._slot(slot)] = 0
        rest = np.tensordot(levels, self._parts(), 1)
        root = inverse_root(rest + constants.ROUNDING * np.eye(rank))
        white = transform(grid.fields[allowed], root)
        sizes, turns = np.linalg.eigh((white @ white.mT).astype(float))
        sizes = sizes.clip(constants.ROUNDING * sizes[:, -1:] + 1e-300)
        axes = (turns.mT / np.sqrt(sizes)[..., None]).astype(np.float32) @ white
        observed = root @ self._observed @ root.T
        seen = np.vecdot(transform(axes, observed), axes).astype(float)
        ratios, left = _fit_powers(sizes, seen, observed.trace(), rank)
        log_determinants = np.log1p(ratios).sum(axis=1)
        gains = rank * np.log(observed.trace() / left) - log_determinants
        filters = axes * np.sqrt(ratios / (1 + ratios), dtype=np.float32)[..., None]
        # A field with one time course is one draw in each person, however many samples.
        explained = np.vstack(list(filters[gains.argmax()] @ root @ self._data))
        in_time = np.linalg.svdvals(explained) ** 2 + 1e-300
        count = len(self._data) / np.sum((in_time / in_time.sum()) ** 2)
        # Its power costs what Schwarz's criterion charges for a parameter.
        log_chances = (count * gains - np.log(count)) / 2 + grid.log_prior[allowed]
        return _Scan(
            np.flatnonzero(allowed), log_chances, filters, log_determinants, root, count
        )

    def _put(self, slot: int, scan: _Scan) -> None:
        """Give a slot to the best candidate, and fit all levels again."""
        grid, index = self._grid, scan.best
        homes = dict.fromkeys(grid.clusters.centers[grid.homes[:, index]].tolist())
        halves, halos = (
            [Area.around(grid.space, x, widths).whitened(self._whitener) for x in homes]
            for widths in (1, constants.HALO_WIDTH)
        )
        covariance = np.sum([each.covariance for each in halves], axis=0)
        if len(halves) == 2:
            covariance += pair_covariance(
                halves[0].fields, halves[1].fields, grid.space
            )
        # Where folds agree, one pattern holds far more than any fold's share.
        own = scan.filters[scan.log_chances.argmax()].astype(float)
        seen = own @ scan.root
        main = np.linalg.eigh(seen @ self._observed @ seen.T).eigenvectors[:, -1]
        pattern = np.linalg.solve(scan.root, main @ own)
        halo = np.sum([each.covariance for each in halos], axis=0)
        parts = np.array([covariance, np.outer(pattern, pattern), halo])
        parts /= np.trace(parts, 0, 1, 2).clip(1e-300)[:, None, None]
        self._active[slot : slot + 1] = [_Active(index, halves, halos, parts)]
        self._levels = mixture_weights(self._observed, self._parts())

    def _describe(self, slot: int, number: int) -> list[SharedSource]:
        """Return a slot's area, or both halves, of which the first has this number."""
        _, halves, halos, _ = self._active[slot]
        core, pattern, wide = self._unit * self._levels[self._slot(slot)]
        powers = [
            level / sum(each.covariance.trace() for each in areas)
            for level, areas in ((core + pattern, halves), (wide, halos))
        ]
        shares, sources = np.divide(powers, sum(powers)), []
        for side, (half, halo) in enumerate(zip(halves, halos, strict=True)):
            parts = zip(half[1:], halo[1:], strict=True)
            area = Area(half.middle, *(np.tensordot(shares, x, 1) for x in parts))
            twin = number + 1 - side if len(halves) == 2 else None
            sources.append(SharedSource(area, float(sum(powers)), twin))
        return sources

    def place(self, source: int, data: Array) -> tuple[Array, float]:
        """Return a source's chance in each cluster, and that it is half of a pair.

        ``data`` are the people's again, in whatever form shows that source best.
        """
        slots = [
            (k, x) for k, y in enumerate(self._active) for x in range(len(y.halves))
        ]
        (slot, side), grid = slots[source], self._grid
        self._take(data)
        scan = self._scan(slot)
        assert scan is not None
        chances, homes = self._posterior(scan), grid.homes[:, scan.candidates]
        away = grid.distances[grid.homes[side, self._active[slot].candidate]][homes]
        nearer = np.where(away[0] <= away[1], *homes)
        pair_chance = float(chances[homes[0] != homes[1]].sum())
        return np.bincount(nearer, chances, len(grid.distances)), pair_chance

    def _posterior(self, scan: _Scan) -> Array:
        """Average the posterior over bootstrap samples of the people (BayesBag).

        No Gaussian is quite right, and this holds the peak's real spread all the same.
        """
        white, count = scan.root @ self._data, len(self._data)
        totals = np.sum(white**2, axis=(1, 2))
        explained = [np.sum(transform(scan.filters, x.T) ** 2, (1, 2)) for x in white]
        left = totals[:, None] - np.array(explained)
        left = left.clip(constants.ROUNDING * totals[:, None])
        draws = np.random.default_rng(0).dirichlet(
            np.ones(count), constants.N_RESAMPLES
        )
        costs = white.shape[1] * np.log(draws @ left) + scan.log_determinants
        log_chances = self._grid.log_prior[scan.candidates] - scan.n_draws / 2 * costs
        return np.asarray(softmax(log_chances, axis=1).mean(axis=0))


def _fit_powers(
    sizes: Array, seen: Array, total: float, rank: int
) -> tuple[Array, Array]:
    """Fit each candidate's power and the scale of all else, by MacKay's fixed point.

    Along each of its axes it has a variance in proportion to ``sizes``, and the data
    have the power ``seen``. Return those variances, and the power that is left.
    """
    ratios = sizes / sizes[:, -1:] * seen.max(axis=1, keepdims=True) * rank / total
    for _ in range(constants.N_STEPS):
        shares = ratios / (1 + ratios)
        left = np.maximum(total - np.vecdot(seen, shares), constants.ROUNDING * total)
        wanted = np.vecdot(seen, shares / (1 + ratios)) * rank / left
        ratios = ratios * (wanted / shares.sum(axis=1).clip(1e-300))[:, None]
    left = total - np.vecdot(seen, ratios / (1 + ratios))
    return ratios, np.maximum(left, constants.ROUNDING * total)
