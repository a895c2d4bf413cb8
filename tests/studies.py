"""People with two sources each, on folds of their own, in a few conditions."""

from typing import NamedTuple

import mne
import numpy as np
from helpers import LEFT, RIGHT, distances, nearest
from scipy.ndimage import gaussian_filter1d

TIMES = np.arange(-40, 76) / 250
SPAN = {"tmin": 0.07, "tmax": 0.13, "window": None}
A_LESS_B = {"a": 1, "b": -1}
MOMENT = 1e-7


class Condition(NamedTuple):
    """What a condition does to the left source. The right one never changes."""

    gain: float = 1
    delay: float = 0
    n_trials: int = 60


def bump(latency=0.1, width=0.015):
    return np.exp(-(((TIMES - latency) / width) ** 2) / 2)


class Planter:
    """Draws people under one head's sensors."""

    def __init__(self, head):
        self.forward = head.forward
        self.info = mne.EvokedArray(np.zeros((head.info["nchan"], 99)), head.info)
        self.info = self.info.resample(250).filter(None, 40, method="iir").info
        self._gain = head.forward["sol"]["data"].reshape(head.info["nchan"], -1, 3)
        variances, axes = np.linalg.eigh(head.noise_cov.data)
        self._root = axes * np.sqrt(variances.clip(0))

    def field(self, rng, position):
        """Return that of a source near a place, whose current points any way."""
        center = self.forward["source_rr"][nearest(self.forward, position)]
        source = rng.choice(np.flatnonzero(distances(self.forward, center) < 0.012))
        axis = rng.normal(size=3)
        return MOMENT * self._gain[:, source] @ axis / np.linalg.norm(axis)

    def noise(self, rng, *shape):
        white = rng.normal(size=(*shape, len(self._root), len(TIMES)))
        smooth = gaussian_filter1d(white, 1.5, mode="wrap")
        return self._root @ smooth / smooth.std()

    def sources(self, rng):
        """Return the left field, its latency, and the right source's response."""
        left, right = (
            rng.lognormal(0, 0.3) * self.field(rng, x) for x in (LEFT, RIGHT)
        )
        return left, rng.normal(0.1, 0.005), np.outer(right, bump())

    def person(self, rng, **conditions):
        """Return an average for each condition, by the keywords' names."""
        left, latency, steady = self.sources(rng)
        return [
            self.evoked(
                gain * np.outer(left, bump(latency + delay))
                + steady
                + self.noise(rng) / np.sqrt(count),
                name,
                count,
            )
            for name, (gain, delay, count) in conditions.items()
        ]

    def people(self, seed, count=20, **conditions):
        rng = np.random.default_rng(seed)
        return {f"s{k}": self.person(rng, **conditions) for k in range(count)}

    def evoked(self, data, name, count):
        return mne.EvokedArray(
            data, self.info, TIMES[0], name, count, baseline=(None, 0)
        )

    def epochs(self, rng, gains, **options):
        """Return trials in which the left source has these gains."""
        left, latency, steady = self.sources(rng)
        trials = np.multiply.outer(gains, np.outer(left, bump(latency))) + steady
        trials += self.noise(rng, len(gains)) / 2
        return mne.EpochsArray(
            trials, self.info, tmin=TIMES[0], baseline=(None, 0), **options
        )

    def away(self, source, position=LEFT):
        """Return how far a focus or a track is from a planted place."""
        center = self.forward["source_rr"][nearest(self.forward, position)]
        return distances(self.forward, center)[source.peak]
