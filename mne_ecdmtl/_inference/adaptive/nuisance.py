"""Step 4: all that a window holds besides its noise and its sources.

Strong fields of the eyes are projected out. Weaker ones, activity all over the brain
and the errors of single electrodes' forwards are variance components, each at its most
likely level.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress, cycle, islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._solvers.dense import cholesky, inverse_root, transform
from ..._types import Array
from .. import constants
from ..noise.inputs import Channels, WhiteWindow
from .likelihood import Likelihood, Observation, scan

TERMS = BACKGROUND, SENSOR_ERROR, EYES = range(3)


class Terms(NamedTuple):
    """The variance components that some time courses can have."""

    covariances: dict[int, Array]  # each of unit trace
    eye_cost: float = 0  # the log prior odds against the eyes
    error_limit: float = np.inf  # the most power that the electrodes' errors may have


def evidence_for_eyes() -> float:
    """Return the log likelihood at which the eyes are said to move.

    That can cost a frontal source, so it takes what shows one at the level's square.
    """
    surprisal = -2 * np.log(constants.LEVEL)
    return float(constants.TAIL_INFLATION * (constants.SEARCH_COST + surprisal))


def remove_eyes(window: WhiteWindow, fields: Array, channels: Channels) -> WhiteWindow:
    """Return a window without the eyes' time courses and patterns, or else itself.

    A blink can be a hundred times a cortical response, and no model of its field is
    right to a hundredth. What the model misses would pass for frontal cortex, but it
    has the blink's time course, and so goes with it. That time course takes with it
    what any source has of its pattern, so the pattern must go too.
    """
    if channels.eyes is None:
        return window
    # Noise that holds blinks whitens their shape away, so compare at the sensors.
    to_sensors = np.linalg.qr(channels.at_sensors).R
    axes, sizes, _ = np.linalg.svd(to_sensors @ channels.eyes, full_matrices=False)
    shares = np.cumsum(sizes**2) / np.sum(sizes**2)
    leading = axes[:, : 1 + np.searchsorted(shares, 1 - constants.LEVEL)]
    # More fields also fit eyes that are not where they were thought to be.
    wider = axes[:, : max(leading.shape[1], len(axes) // constants.ROWS_A_DIMENSION)]

    def stands_out(part: Array, variance: float) -> bool:
        spread = variance * np.sum((part @ to_sensors) ** 2)
        return bool((part @ part) ** 2 / 2 > evidence_for_eyes() * spread)

    def is_ocular(pattern: Array, rest: Array) -> bool:
        seen, variance = (
            to_sensors @ pattern,
            max(_noise_variance(rest), window.variance),
        )
        ocular, share = leading @ (leading.T @ seen), constants.OCULAR_SHARE
        power, total = ocular @ ocular, seen @ seen
        if power <= share**2 * total or not stands_out(ocular, variance):
            return False
        residual = seen - best_cluster_fit(seen, transform(fields, to_sensors))
        by_cortex, by_wider = residual @ residual, total - np.sum((seen @ wider) ** 2)
        # A typical pattern is theirs unless the cortex fits clearly better. Any other,
        # as of both auditory cortices, is theirs only if they do.
        typical, clearly = power > share * total, constants.CLEARLY_BETTER
        if typical and by_cortex >= clearly * (total - power):
            return True
        better = by_wider < (1 if typical else clearly) * by_cortex
        # Many fields also fit noise better than one cluster does.
        return bool(better) and stands_out(wider @ (wider.T @ residual), variance)

    data, kept = window.data, np.eye(window.data.shape[1])
    found: list[Array] = []
    while data.any():
        seen = to_sensors @ data
        # The strongest time course, or else the one with the least of other fields.
        _, sizes, courses = np.linalg.svd(seen, full_matrices=False)
        white = courses.T / np.maximum(sizes, constants.ROUNDING * sizes[0])
        purest = white @ np.linalg.svd(leading.T @ seen @ white).Vh[0]
        for course in courses[0], purest / np.linalg.norm(purest):
            pattern, others = data @ course, null_space(course[None])
            if is_ocular(pattern, data @ others):
                data, kept, found = data @ others, kept @ others, [*found, pattern]
                break
        else:
            break
    if not found:
        return window
    return window.mapped(lambda x: x @ kept).orthogonal_to(np.transpose(found))


def shared_terms(
    background: Array | None, channels: Channels | None, eyes_moved: bool
) -> Terms:
    """Return the terms that any of a window's time courses may have."""
    covariances = {} if background is None else {BACKGROUND: background}
    if channels and channels.eyes is not None:
        axes, sizes, _ = np.linalg.svd(channels.eyes, full_matrices=False)
        # Moving lids and muscles add to the weaker of the eyes' fields.
        variances = np.sqrt(sizes) if eyes_moved else sizes**2
        covariances[EYES] = axes * variances / variances.sum() @ axes.T
    # Until they are known to move, the eyes pay what the search for a source costs.
    return Terms(covariances, 0 if eyes_moved else constants.SEARCH_COST)


def _noise_variance(data: Array) -> float:
    """Return that of one entry; a response has few time courses, and noise has all."""
    if not data.size:
        return 0.0
    return float(np.median(np.linalg.svd(data, compute_uv=False) ** 2) / len(data))


def best_cluster_fit(pattern: Array, fields: Array) -> Array:
    """Return a pattern's least-squares fit by the cluster that explains most of it."""
    blocks = fields.swapaxes(0, 1).astype(float)
    gram, seen = blocks @ blocks.mT, blocks @ pattern
    ridge = constants.ROUNDING * np.trace(gram, axis1=1, axis2=2).mean()
    coef = np.linalg.solve(gram + ridge * np.eye(len(fields)), seen[..., None])[..., 0]
    best = np.sum(seen * coef, axis=1).argmax()
    return np.asarray(coef[best] @ blocks[best])


@dataclass(frozen=True, eq=False)
class Component:
    """Time courses of a window that share one spatial covariance."""

    observation: Observation
    terms: Terms
    _sums: dict[bytes, tuple[Array, float]] = field(default_factory=dict)

    def likelihood(self, levels: Array, sources: Array | float) -> Likelihood:
        """Return it with the terms at these levels, and sources of this covariance."""
        (covariance, scale), observation = self._sum(levels), self.observation
        if SENSOR_ERROR in self.terms.covariances:
            # Errors can far exceed the noise, to which the prior's variance belongs.
            variance = observation.prior_variance * scale
            observation = observation._replace(prior_variance=variance)
        return Likelihood(covariance, observation, sources)

    def is_credible(self, levels: Array, likelihood: Likelihood) -> bool:
        """Say whether the electrodes' errors are within their limit."""
        relative = _power(levels[SENSOR_ERROR]) / self._sum(levels)[1]
        return bool(relative * likelihood.variance <= self.terms.error_limit)

    def _sum(self, levels: Array) -> tuple[Array, float]:
        """Return the sum of the noise and the terms, and what it was divided by.

        It keeps the noise's determinant, or a term would grow to dwarf the sources.
        """
        if (key := levels.tobytes()) not in self._sums:
            total, scale = np.eye(len(self.observation.data)), 1.0
            if levels.any():
                total += sum(
                    _power(levels[k]) * x for k, x in self.terms.covariances.items()
                )
                scale = np.exp(2 * np.log(cholesky(total).diagonal()).mean())
            self._sums[key] = total / scale, scale
        return self._sums[key]


def _power(level: int) -> float:
    """Return a term's power in units of the noise. A weaker one would be lost in it."""
    return float(constants.POWER_STEP ** (level + 1)) if level else 0.0


class Nuisance(NamedTuple):
    """A window's components at some levels of their terms, beside some sources."""

    components: list[Component]
    levels: Array  # (n_components, n_terms), in steps of power from 0 for none
    sources: Array | float  # their covariance
    likelihoods: list[Likelihood]

    @classmethod
    def absent(
        cls, components: list[Component], sources: Array | float = 0
    ) -> "Nuisance":
        """Start from noise alone."""
        levels = np.zeros((len(components), len(TERMS)), int)
        return cls(components, levels, 0, []).beside(sources)

    @property
    def log_likelihood(self) -> float:
        """That of all components, less the prior odds against the eyes."""
        moving = compress(self.components, self.levels[:, EYES])
        cost = sum(each.terms.eye_cost for each in moving)
        return self._log_value - cost

    @property
    def has_eyes(self) -> bool:
        """Whether any component has the eyes' term."""
        return bool(self.levels[:, EYES].any())

    @property
    def eye_evidence(self) -> float:
        """The log likelihood that the eyes gain over the other terms alone."""
        if not self.has_eyes:
            return 0.0
        moving = np.flatnonzero(self.levels[:, EYES]).tolist()
        still = self._at(EYES, moving, 0).fit(BACKGROUND, SENSOR_ERROR)
        return self._log_value - still._log_value

    @property
    def _log_value(self) -> float:
        return sum(each.log_value for each in self.likelihoods)

    def beside(self, sources: Array | float) -> "Nuisance":
        """Return the same levels, with sources of this covariance."""
        pairs = zip(self.components, self.levels, strict=True)
        likelihoods = [each.likelihood(levels, sources) for each, levels in pairs]
        return self._replace(sources=sources, likelihoods=likelihoods)

    def gain(self, *terms: int) -> float:
        """Return the log likelihood that fitting these terms, or all, would gain."""
        return self.fit(*terms).log_likelihood - self.log_likelihood

    def fit(self, *terms: int) -> "Nuisance":
        """Run coordinate ascent on the levels of these terms, or of all."""
        moves = []
        for term in terms or TERMS:
            having = [
                k for k, x in enumerate(self.components) if term in x.terms.covariances
            ]
            # The background is noise, and so has all time courses alike.
            groups = [having] if term == BACKGROUND else [[k] for k in having]
            moves += [(term, members) for members in groups if members]
        best, n_steady = self, 0
        for move in islice(cycle(moves), constants.N_ROUNDS * len(moves)):
            last, best = best, best._line_search(*move)
            n_steady = n_steady + 1 if best is last else 1
            if n_steady == len(moves):
                break
        return best

    def _line_search(self, term: int, members: list[int]) -> "Nuisance":
        """Step one level, which these components share, up or else down."""
        first, best = members[0], self
        start = self.levels[first, term]
        # Beyond this, the noise would be lost in the term's rounding.
        top = int(-np.log(constants.ROUNDING) / np.log(constants.POWER_STEP))
        for levels in range(start + 1, top + 1), range(start - 1, -1, -1):
            for level in levels:
                trial = best._at(term, members, level)
                state = trial.levels[first], trial.likelihoods[first]
                bounded = term == SENSOR_ERROR and level > start
                if trial._log_value <= best._log_value or (
                    bounded and not self.components[first].is_credible(*state)
                ):
                    break
                best = trial
            if best is not self:
                break
        if term != EYES or not best.levels[first, EYES]:
            return best
        still = self._at(EYES, members, 0) if start else self
        return best if best.log_likelihood > still.log_likelihood else still

    def _at(self, term: int, members: list[int], level: int) -> "Nuisance":
        levels, likelihoods = self.levels.copy(), list(self.likelihoods)
        levels[members, term] = level
        for k in members:
            likelihoods[k] = self.components[k].likelihood(levels[k], self.sources)
        return self._replace(levels=levels, likelihoods=likelihoods)


def starting_levels(components: list[Component], fields: Array) -> Nuisance:
    """Fit the errors and the eyes, before any source is known.

    Frontal cortex resembles the eyes, so a component starts with them only if they fit
    it better than any of the clusters, whose ``fields`` are given.
    """
    levels = np.zeros((len(components), len(TERMS)), int)
    for row, component in zip(levels, components, strict=True):
        still = Nuisance.absent([component]).fit(SENSOR_ERROR)
        moving = still.fit(EYES, SENSOR_ERROR)
        gain = moving._log_value - still._log_value
        eyes = (
            moving.has_eyes and gain > scan(still.likelihoods, fields).evidences.max()
        )
        row[:] = (moving if eyes else still).levels[0]
    return Nuisance(components, levels, 0, []).beside(0)


def split_components(
    whole: Component,
    fields: Array,
    variance: float,
    channels: Channels,
    first_fit: Callable[[], Array | float],
) -> list[Component]:
    """Give a component to each strong time course that shows errors or the eyes.

    An error follows the time course of the signal that it distorts, and the eyes follow
    their own. The last component has the other courses. ``variance`` is the noise's, or
    0 if unknown. ``first_fit`` returns the covariance of the sources that the whole
    gives. Errors must show beside these, or they would take a weak source's place.
    """
    observation, terms = whole.observation, whole.terms
    axes, sizes, _ = np.linalg.svd(observation.data, full_matrices=False)
    patterns, variances = axes * sizes, np.maximum(sizes**2 / len(axes), variance)
    count = _count_strong(variances, variance)
    noise_power = len(axes) * (variances[count] if count < len(sizes) else variance)

    def with_errors(pattern: Array) -> Component | None:
        bounds = _largest_errors(pattern, channels)
        # Errors that cannot reach the noise are not worth a term. Nor are MEG's.
        if (limit := float(bounds @ channels.electrode_gains)) <= noise_power:
            return None
        background = terms.covariances.get(BACKGROUND)
        errors, cost = fit_sensor_errors(pattern, bounds, channels, background)
        covariances = terms.covariances | {SENSOR_ERROR: errors}
        own = Component(
            Observation(pattern[:, None]), Terms(covariances, terms.eye_cost, limit)
        )
        exact = Nuisance.absent([own], first_fit()).fit(BACKGROUND, EYES)
        if exact.gain() <= cost:
            return None
        # Beside errors, one time course cannot tell the noise's variance. Others do.
        rows = constants.PRIOR_ROWS * len(axes)
        prior = (rows, noise_power / len(axes)) if noise_power else ()
        return Component(Observation(pattern[:, None], *prior), own.terms)

    def with_eyes(pattern: Array) -> Component | None:
        own = Component(Observation(pattern[:, None]), terms)
        return own if starting_levels([own], fields).has_eyes else None

    split = {
        index: own
        for index, pattern in enumerate(patterns.T[:count])
        if (own := with_errors(pattern) or with_eyes(pattern))
    }
    if not split:
        return [whole]
    rest = np.delete(patterns, list(split), axis=1)
    shared = [Component(observation._replace(data=rest), terms)] if rest.size else []
    return [*split.values(), *shared]


def _count_strong(variances: Array, of_noise: float) -> int:
    """Count the principal time courses that stand out from the weaker ones."""
    usual = [np.median(variances[k:]) for k in range(1, len(variances))] or [of_noise]
    strong = variances[: len(usual)] > constants.OUTLIER_RATIO * np.array(usual)
    return int(np.flatnonzero(strong[: len(variances) // 2 + 1]).max(initial=-1)) + 1


def _largest_errors(pattern: Array, channels: Channels) -> Array:
    """Return the most variance that each electrode's error can have in a white pattern.

    A gain errs with the electrode's own signal, and a place with that of all. Without a
    bound, errors could stand in for the signal itself.
    """
    squares = (channels.from_rows[channels.is_eeg] @ pattern) ** 2
    mean = squares.sum() / max(len(squares), 1)
    return np.asarray(constants.MAX_EEG_ERROR**2 * (squares + mean) / 2)


def fit_sensor_errors(
    pattern: Array, bounds: Array, channels: Channels, background: Array | None
) -> tuple[Array, float]:
    """Fit a white pattern as noise, a field from the ``background``, and errors.

    A wrong gain, a misplaced electrode or a thin spot in the skull errs at one place.
    Most electrodes are nearly right and a few are far off, as under Student's law. Each
    step is one of expectation maximisation for the sensors' variances, and one of
    MacKay's fixed point for their common scale and for the field's power.

    Return the errors' covariance, of unit trace, and the log prior odds against it.
    """
    to_rows, gains = channels.to_rows[:, channels.is_eeg], channels.electrode_gains
    n_rows, dof, limit = len(pattern), constants.ERROR_DOF, bounds @ gains
    brain = np.zeros((n_rows, n_rows)) if background is None else background
    ratios, scale, power = np.ones(len(bounds)), n_rows / limit, float(n_rows)
    for _ in range(constants.N_STEPS):
        variances = scale * ratios * bounds
        spread = to_rows * np.sqrt(variances)
        root = inverse_root(np.eye(n_rows) + power * brain + spread @ spread.T)
        white, precision = root @ pattern, root.T @ root
        noise = white @ white / n_rows
        score = white @ root / np.sqrt(noise)
        # What the pattern shows of each sensor's error, and what it should show.
        shown, due = (score @ to_rows) ** 2, np.sum((root @ to_rows) ** 2, axis=0)
        ratios = (dof + ratios * (1 + variances * (shown - due))) / (dof + 1)
        power *= score @ brain @ score / max(np.vdot(precision, brain), 1e-300)
        most = limit / noise / ((ratios * bounds) @ gains)
        scale *= (variances @ shown) / (variances @ due)
        scale = np.clip(scale, constants.ROUNDING * most, most)
    errors = to_rows * (ratios * bounds) @ to_rows.T
    if background is not None:
        # A conductor that errs at single sensors errs as much again, but smoothly.
        metric = channels.at_sensors.T @ channels.at_sensors
        errors += np.vdot(metric, errors) / np.vdot(metric, brain) * brain
    return errors / errors.trace(), dof / 2 * np.sum(1 / ratios - 1 + np.log(ratios))
