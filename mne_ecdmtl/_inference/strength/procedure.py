"""The test of strength in each window, and its sources beside the mean field's.

1. ``shared``: find the areas that are active in the mean of the conditions.
2. ``amplitudes``: measure each person at each area, and test the effect on that.

The two tests share the level. Where they put one effect in different places, the less
sure one must hold with the other's source cancelled.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ..._types import Array
from .. import constants
from ..adaptive.detections import MEAN_FIELD, STRENGTH, Detection
from ..adaptive.labels import Claim, Hypothesis
from ..adaptive.location import Tolerance, locate
from ..adaptive.pvalues import WindowTest
from ..noise.inputs import Response, stretch_starts
from ..noise.whitening import Noise
from .amplitudes import StrengthTest, Stretch
from .areas import Area, AreaGrid, SharedModel
from .filters import Unmixer
from .shared import SharedFit


class StrengthSearch:
    """Adds the sources whose strength has the effect to each window's test."""

    def __init__(
        self,
        grid: AreaGrid,
        response: Response,
        noise: Noise,
        tolerance: Tolerance,
        hypotheses: Sequence[Hypothesis],
    ) -> None:
        assert (
            response.trials and response.strengths and noise.people and noise.channels
        )
        self._tolerance, self._hypotheses = tolerance, hypotheses
        self._band, self._people = response.bands[0], noise.people.null
        self._whitener = whitener = noise.people.whitener(self._band)
        self._grid, self._models = grid.whitened(whitener), list[SharedModel]()
        channels = noise.channels.seen_through(whitener)
        # The baseline's noise, the brain's background, and each sensor's own error.
        brain = whitener @ grid.clusters.background @ whitener.T
        noises = [np.eye(len(brain)), brain, channels.to_white @ channels.to_white.T]
        self._eyes = None
        if channels.eyes is not None:
            eyes = channels.eyes.T
            self._eyes = Area(np.zeros(0, int), eyes, eyes.T @ eyes)
        self._noises = np.array([each / each.trace() for each in noises])

        shared, is_difference, drifts = response.strengths
        differences = whitener @ response.trials.data if is_difference else None
        drifts = None if drifts is None else whitener @ drifts
        self._data = Stretch(whitener @ shared, differences, drifts)
        samples, length = response.baseline
        starts = stretch_starts(samples, length := min(length, len(samples)))
        quiet = [self._cut(slice(start, start + length))[:2] for start in starts]
        self._baseline = Stretch(
            np.concatenate([x for x, _ in quiet], axis=2),
            np.concatenate([x for _, x in quiet], axis=2) if is_difference else None,
        )
        # Trial counts can be wrong or unknown, so the noise itself says which mean of
        # the conditions is blind to their difference.
        self._slopes = np.zeros((len(shared), 1, 1))
        if (noisy := self._baseline.differences) is not None:
            products = np.sum(self._baseline.shared * noisy, (1, 2), keepdims=True)
            self._slopes = products / np.sum(noisy**2, (1, 2), keepdims=True).clip(
                1e-300
            )

    @property
    def unmixer(self) -> Unmixer:
        """What cancels the areas of all windows so far, at their mean power."""
        count = len(self._models)
        sources = [
            each._replace(power=each.power / count)
            for model in self._models
            for each in model.sources
        ]
        noise = np.mean([each.noise for each in self._models], axis=0)
        return Unmixer(self._grid.space, self._whitener, SharedModel(noise, sources))

    def add_to(self, test: WindowTest, window: slice) -> WindowTest:
        """Take a window's test of the mean field, and return that of both."""
        data, baseline = self._blind(self._cut(window)), self._blind(self._baseline)
        fit = SharedFit(
            self._grid, self._whitener, self._noises, data.shared, self._eyes
        )
        self._models.append(model := fit.run())
        # The eyes have the effect, and no model of their field cancels all of it.
        if test.eyes:
            return test
        strength = StrengthTest(model, data, baseline, self._people)
        # The level goes to the areas in proportion to their size, which is blind.
        sizes = np.sqrt([x.covariance.trace() for x in model.sources]).clip(1e-300)
        sizes[[not x.area.middle.size for x in model.sources]] = 1e-300
        costs = np.log(sizes.sum() / sizes / (1 - constants.MEAN_FIELD_SHARE))
        found, outside = [], test.outside_log_p
        geometry = self._grid.space.geometry
        for index in np.flatnonzero(
            [x.area.middle.size for x in model.sources]
        ).tolist():
            if not (weighed := self._weigh(fit, strength, index, costs, test.found)):
                continue
            log_p, posterior, pair_chance = weighed
            if posterior[: geometry.n_mapped].sum() <= constants.LEAST_MAPPED:
                outside = min(outside, log_p)
                continue
            location = locate(posterior, geometry, self._tolerance)
            own = Detection(log_p, location, pair_chance, tests={STRENGTH: 0})
            found.append(own._replace(values=strength.amplitudes[index].values))
        claims = [
            min(claim, *(self._claim(label, x) for x in found), key=lambda x: x.worse)
            if found
            else claim
            for claim, label in zip(test.claims, self._hypotheses, strict=True)
        ]
        both = self._merge(test.found, found)
        return test._replace(found=both, outside_log_p=outside, claims=claims)

    def _cut(self, window: slice) -> Stretch:
        """Reduce a window to DCT coefficients, whose squares average to a sample's."""
        count, rank = window.stop - window.start, len(self._whitener)
        basis = self._band.dct_basis(count, rank).T
        basis = basis * np.sqrt(basis.shape[1] / count)
        shared, *others = self._data
        cut = (x if x is None else x[..., window] @ basis for x in others)
        return Stretch(shared[..., window] @ basis, *cut)

    def _blind(self, data: Stretch) -> Stretch:
        if data.differences is None:
            return data
        return data._replace(shared=data.shared - self._slopes * data.differences)

    def _weigh(
        self,
        fit: SharedFit,
        strength: StrengthTest,
        index: int,
        costs: Array,
        rivals: list[Detection],
    ) -> tuple[float, Array, float] | None:
        """Return an area's log p, its posterior and its chance of being half of a pair.

        The ``rivals`` are the mean field's sources. If its p is 1, return None.
        """
        model, log_p = self._models[-1], strength.log_p([index])
        cost, chosen, risk = costs[index], [index], -np.inf
        if (twin := model.sources[index].twin) is not None:
            # A pair is tested as one, with half of its level. Each half has a quarter.
            cost, chosen, own = cost - np.log(2), [index, twin], log_p
            other, both = strength.log_p([twin]), strength.log_p(chosen)
            log_p = min(both + np.log(2), min(own, other) + np.log(4))
            risk, is_surer = _log_risk(min(own, both), other, own), own <= other
        if (log_p := log_p + cost) >= 0:
            return None
        chances, pair_chance = fit.place(index, strength.showing(index))
        if twin is not None and is_surer:
            # If the other half alone may have the effect, this one stands for both.
            chances += np.exp(risk) * (
                fit.place(twin, strength.showing(twin))[0] - chances
            )
        elif twin is not None:
            log_p = max(log_p, risk, np.log(max(1 - pair_chance, 1e-300)))
        posterior = self._grid.on_sources(chances)
        middles = np.concatenate([model.sources[k].area.middle for k in chosen])
        rivals = [x for x in rivals if x.log_p < 0 and not self._is_at(x, middles)]
        if surer := [self._field_of(x) for x in rivals if x.log_p < log_p]:
            log_p = min(max(log_p, strength.log_p(chosen, surer) + cost), 0)
        for rival in (x for x in rivals if x.log_p >= log_p):
            beside = min(strength.log_p(chosen, [*surer, self._field_of(rival)]), 0)
            risk = np.exp(_log_risk(log_p, rival.log_p, beside))
            posterior = (1 - risk) * posterior + risk * rival.location.posterior
        return (log_p, posterior, pair_chance) if log_p < 0 else None

    def _is_at(self, found: Detection, places: Array) -> bool:
        """Say whether the place of a detection can be one of some others."""
        geometry, location = self._grid.space.geometry, found.location
        away = geometry.distances([location.peak], places).min()
        return bool(away <= geometry.reach)

    def _field_of(self, found: Detection) -> Array:
        """Return the white covariance of an area around a detection."""
        area = Area.around(self._grid.space, found.location.peak)
        return area.whitened(self._whitener).covariance

    def _claim(self, label: Hypothesis, found: Detection) -> Claim:
        """Hold a label against a source, whose p is corrected over all areas."""
        return Claim(
            found.log_p, label.risks(found.location.posterior, self._tolerance)
        )

    def _merge(self, means: list[Detection], own: list[Detection]) -> list[Detection]:
        """Make one detection of two at one place, and let a surer one cancel others."""
        merged, own = [], list(own)
        strengths = own.copy()
        for mean in means:
            apart = [
                not self._is_at(mean, np.array([x.location.peak])) for x in strengths
            ]
            surer = [
                Area.around(self._grid.space, each.location.peak).covariance
                for each, far in zip(strengths, apart, strict=True)
                if far and each.log_p < mean.log_p
            ]
            log_p = mean.log_p
            if surer and mean.beside and log_p < 0:
                log_p = max(
                    log_p, mean.beside(np.sum([x / x.trace() for x in surer], 0))
                )
            found = mean._replace(log_p=log_p)
            peaks = [np.array([each.location.peak]) for each in own]
            if same := [k for k, peak in enumerate(peaks) if self._is_at(mean, peak)]:
                other = own.pop(same[0])
                least = min(log_p, other.log_p)
                tests = {MEAN_FIELD: log_p - least, STRENGTH: other.log_p - least}
                found = (found if log_p == least else other)._replace(tests=tests)
            merged.append(found)
        return merged + own


def _log_risk(own: float, rival: float, beside: float) -> float:
    """Return the log chance that a rival alone has the effect, and not a source.

    The source alone, the rival alone and both are weighed by the inverse of their
    p-values. ``beside`` is the source's log p with the rival cancelled.
    """
    return -float(logsumexp([0, rival - own, -beside]))
