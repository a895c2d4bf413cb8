"""From trials to corrected p-values for a change of band power, as in doc/method.rst.

1. ``segments``, ``band``: cut the windows and the baseline, and whiten their band.
2. ``changes``: show each change by permutations, take its field, and cancel it.
3. ``artefacts``: set aside the fields of eyes, muscles, other bands and movements.
4. The other fields take steps 3 to 8 of ``adaptive``, as an evoked response does.
5. ``generators``: give each source the p-value of its change, and a filter.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._solvers.dense import inverse_root
from ..._types import Array, Jobs
from .. import constants
from ..adaptive.ensemble import Ensemble
from ..adaptive.labels import Claim, Hypothesis
from ..adaptive.location import Tolerance
from ..adaptive.pvalues import Maps, WindowTest, make_maps
from ..adaptive.window import WindowSearch, test_window
from ..noise.inputs import (
    Channels,
    CommonMovement,
    Response,
    SensorChanges,
    WhiteWindow,
)
from ..noise.movement import change_error
from ..noise.whitening import lost_directions, smooth_parts
from ..parallel import start_workers
from .artefacts import (
    exceeds_movement,
    fits_movement,
    is_broadband,
    is_leakage,
    is_ocular,
    is_rough,
)
from .changes import Change, Filters, survey
from .generators import Fields, Generator, credit
from .segments import Segments, whiten_band


class PowerWindow(NamedTuple):
    """What one window holds."""

    test: WindowTest
    generators: list[Generator]
    cancelled: set[str]  # the kinds of change that were shown, and are no source's
    gain: float  # the effect on the logarithm of the whole signal's power


def infer_power(
    ensemble: Ensemble,
    response: Response,
    cut: Callable[[slice], Segments],
    tolerance: Tolerance,
    jobs: Jobs,
    labels: Sequence[Array],
) -> tuple[Maps, list[PowerWindow]]:
    """Show, test and locate the changes of every window; a label is some sources.

    ``cut`` takes a window out of the response's trials.
    """
    basis, geometry = ensemble.space.basis, ensemble.space.geometry
    assert response.channels and not isinstance(response.movement, CommonMovement)
    channels = response.channels.seen_through(basis)
    hypotheses = [Hypothesis.around(each, geometry) for each in labels]
    lost = lost_directions(response.data, response.plus_minus, basis)
    movement = response.movement and response.movement.changes.whitened(channels)
    shared = channels, lost, movement, tolerance, hypotheses
    tasks = ((cut(each), *shared) for each in response.windows)
    with start_workers(ensemble, jobs, "Testing", len(response.windows)) as workers:
        windows = list(workers.map(_test_window, tasks))
    return make_maps([each.test for each in windows], geometry), windows


def _test_window(
    ensemble: Ensemble,
    segments: Segments,
    channels: Channels,
    lost: Array,
    movement: SensorChanges | None,
    tolerance: Tolerance,
    hypotheses: list[Hypothesis],
) -> PowerWindow:
    space, first = ensemble.space, ensemble.clusterings[0]
    kept = null_space(lost.T).T if lost.size else np.eye(len(lost))
    coefficients = kept @ segments.coefficients()
    parts = smooth_parts(space.basis, space.variances, ensemble.gain.group_starts)
    of_band, smooth = whiten_band(coefficients, kept @ parts @ kept.T)
    whitener = of_band @ kept
    changes, faint, widespread, gain, chances = survey(
        Filters.toward(space, ensemble.clusterings[0], channels, smooth, whitener),
        of_band @ coefficients,
        segments.shares,
        segments.model,
        [each.prior(first.labels) for each in hypotheses],
    )
    if movement and exceeds_movement(segments):
        movement = None
    placer = _Placer(
        ensemble, segments, channels, (whitener, smooth), movement, tolerance
    )
    kinds = placer.kinds(changes)
    test, generators = placer.place(changes, kinds)
    claims = []
    for index, hypothesis in enumerate(hypotheses):
        contenders = list(generators)
        if index in faint:
            more = [*changes, faint[index]]
            contenders += placer.place(more, placer.kinds(more))[1]
        claims.append(_best_claim(index, hypothesis, contenders, tolerance))
    if not generators:
        spread = chances[first.labels] / np.bincount(first.labels)[first.labels]
        test = test._replace(inclusion=spread[: space.geometry.n_mapped])
    level = np.log(constants.LEVEL)
    shown = [k for k, x in zip(kinds, changes, strict=True) if x.log_p <= level]
    if changes:
        # A change is present even if no source explains it, at a source's share.
        odds = (1 - constants.FOCAL_SHARE) / constants.FOCAL_SHARE
        widespread = min(widespread, changes[0].log_p + np.log(odds))
    eyes = test.eyes or "eyes" in shown
    test = test._replace(widespread_log_p=widespread, eyes=eyes, claims=claims)
    return PowerWindow(test, generators, {*shown} - {"brain"}, gain)


def _best_claim(
    index: int, label: Hypothesis, contenders: list[Generator], tolerance: Tolerance
) -> Claim:
    """Ask that a change shows in a label's own filters, and that its source is near."""
    claims = [
        Claim(
            max(each.alone_log_p, each.change.label_log_p[index]),
            label.risks(each.found.location.posterior, tolerance),
        )
        for each in contenders
    ]
    return min([Claim(), *claims], key=lambda each: each.worse)


class _Placer:
    """Hands the fields of a window's changes to the default path."""

    def __init__(
        self,
        ensemble: Ensemble,
        segments: Segments,
        channels: Channels,
        noise: tuple[Array, Array],
        movement: SensorChanges | None,
        tolerance: Tolerance,
    ) -> None:
        self._ensemble, self._segments, self._channels = ensemble, segments, channels
        (self._whitener, self._smooth), self._tolerance = noise, tolerance
        self._colourer, self._movement = np.linalg.pinv(self._whitener), movement

    def kinds(self, changes: list[Change]) -> list[str]:
        """Say whether each change is the "brain"'s, or else whose it is."""
        first, whitener = self._ensemble.clusterings[0], self._whitener
        seen = first.whitened(whitener), self._channels.seen_through(whitener)
        noise, kinds, tense = self._colourer @ self._colourer.T, [], set[bool]()
        for change in changes:
            axis, field = change.axis, change.field
            rises = bool(field @ axis > 0)
            if is_ocular(field, *seen):
                kinds.append("eyes")
            elif is_leakage(axis @ whitener, self._segments):
                kinds.append("leakage")
            elif is_broadband(axis @ whitener, self._segments) or is_rough(
                self._colourer @ field, noise, first, suspected=rises in tense
            ):
                kinds.append("muscles")
                tense.add(rises)
            elif self._movement and fits_movement(field, self._movement_error(change)):
                kinds.append("movement")
            else:
                kinds.append("brain")
        if "movement" not in kinds:
            return kinds
        # A movement that shows in one change can be a large one, in all the others.
        for index, change in enumerate(changes):
            error = constants.LARGE_MOVEMENT**2 * self._movement_error(change)
            if kinds[index] == "brain" and fits_movement(change.field, error):
                kinds[index] = "movement"
        return kinds

    def place(
        self, changes: list[Change], kinds: list[str]
    ) -> tuple[WindowTest, list[Generator]]:
        """Find the sources of the brain's changes, with the others projected out."""
        pairs, space = list(zip(changes, kinds, strict=True)), self._ensemble.space
        own = [each for each, kind in pairs if kind == "brain"]
        if not own:
            return WindowTest([], 0.0, np.zeros(space.geometry.n_mapped)), []
        others = [each.field for each, kind in pairs if kind != "brain"]
        columns = np.transpose([each.field for each in own])
        artefacts = np.reshape(others, (-1, len(columns))).T
        errors = self._field_errors(columns)
        if self._movement:
            errors += sum(map(self._movement_error, own))
        fields = Fields(own, artefacts, errors, self._whitener)
        root = inverse_root(np.eye(len(columns)) + fields.errors)
        # The errors are a bound. With a free level, their slack would become sources.
        white = root @ columns, root @ self._whitener
        window = WhiteWindow(*white, prior_dof=len(columns) / 2, variance=1.0)
        window = window.orthogonal_to(root @ artefacts) if others else window
        setup = WindowSearch.about(self._ensemble, self._channels, self._tolerance)
        test = test_window(setup._replace(unmixes=True), [window], [])
        assert window.whitener is not None
        shared = window.whitener, self._ensemble, self._segments
        generators = credit(test.found, fields, *shared)
        # A source below the map needs a change that those on it do not explain.
        explained = sum((each.parts for each in generators), np.zeros(len(own)))
        left = [x.log_p for x in compress(own, constants.MINOR_PART * explained < 1)]
        outside = max(test.outside_log_p, min(left, default=0))
        found = [each.found for each in generators]
        return test._replace(found=found, outside_log_p=outside), generators

    def _movement_error(self, change: Change) -> Array:
        """Return the covariance of what a head or a cap that moved adds to a field."""
        assert self._movement is not None
        axis = change.axis @ self._whitener / change.noise
        to_white = self._channels.to_white
        error = change_error(self._movement, to_white, self._shared, axis)
        return np.asarray(self._whitener @ error @ self._whitener.T)

    @cached_property
    def _shared(self) -> Array:
        return self._segments.covariance()

    def _field_errors(self, fields: Array) -> Array:
        """Return the covariance of the errors with which the fields were estimated.

        The trials' covariance is known so well that its faintest directions would
        decide the place, and a change's field is not that right. Some of its errors are
        as smooth as the noise. Others show in the directions that sources hardly reach,
        and are as large in the rest. The forward's own error is added as for any
        window.
        """
        powers = np.sum(fields * np.linalg.solve(self._smooth, fields), axis=0)
        errors = constants.FIELD_ERROR**2 * powers.max() / len(fields) * self._smooth
        quiet = self._colourer[: len(self._colourer) // 2]
        rough = np.sum((quiet @ fields) ** 2, axis=0).max() - np.sum(quiet**2)
        errors += max(rough, 0) / len(quiet) * self._whitener @ self._whitener.T
        return np.asarray(errors)
