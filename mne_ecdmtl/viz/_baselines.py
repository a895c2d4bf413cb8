"""sLORETA and dSPM of the data that a result tested, or DICS of their power."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import mne
import numpy as np
from scipy.spatial import KDTree

from .._pipeline.study.anatomy import Anatomy, morph
from .._pipeline.study.people import Person, as_people, naming
from .._prepare.arguments import check_forward
from .._prepare.channels import picks_of
from .._prepare.recording import Recording
from .._prepare.sources import Estimate
from .._prepare.trials import as_recording, average
from .._types import Array, PathLike, Weights
from ..baselines import (
    MinimumNorm,
    baseline_covariance,
    dics_change,
    minimum_norm_maps,
)
from ..result._result import ECDMTLResult

_T = TypeVar("_T")
_OneOrEach: TypeAlias = _T | Sequence[_T] | Mapping[Any, _T] | None
Responses: TypeAlias = _OneOrEach[mne.Evoked | mne.BaseEpochs]
Forwards: TypeAlias = _OneOrEach[mne.Forward]
Covariances: TypeAlias = _OneOrEach[mne.Covariance | None]
Others: TypeAlias = Mapping[str, Estimate | ECDMTLResult]

# A person with no source within this many metres says nothing of a place.
_REACH = 0.015
DICS = "DICS, |dB|"


def with_baselines(
    result: ECDMTLResult,
    others: Others | None,
    inputs: tuple[Responses, Forwards, Covariances, Weights],
    subjects_dir: PathLike | None,
) -> Others:
    """Put MNE's maps before the others, if there are data and a forward."""
    data, forward, noise_cov, contrast = inputs
    if not isinstance(others, Mapping | None):
        raise TypeError("others must be a dict by name, as in {'dSPM': stc}.")
    if data is None and not (forward is None and contrast is None):
        raise ValueError("forward and contrast apply to the data. Pass evoked too.")
    if forward is None and noise_cov is not None:
        raise ValueError("noise_cov serves sLORETA and dSPM. Pass forward too.")
    if forward is None:
        return others or {}
    if is_for_each(result, data):
        maps = mean_baselines(result, as_people(*inputs), subjects_dir)
    else:
        maps = _own_baselines(result, *inputs)
    return {**maps, **(others or {})}


def tested_response(result: ECDMTLResult, data: Any, contrast: Weights) -> mne.Evoked:
    """Return the response that a result tested; a design's knows its own weights."""
    weights = None if result.people else result.weights
    if weights is None or not isinstance(data, mne.BaseEpochs):
        return average(data, contrast)
    evoked, trials, *_ = _tested_trials(data, weights)
    assert trials is not None
    evoked.data = np.tensordot(weights, trials, 1)
    return evoked


def _tested_trials(data: Any, weights: Array) -> Recording:
    recording = as_recording(data, None)
    count = 0 if recording.trials is None else len(recording.trials)
    if count != len(weights):
        raise ValueError(
            f"The result is of {len(weights)} epochs, and the data have {count}. Pass "
            "the epochs that were tested, in the same order."
        )
    return recording


def is_for_each(result: ECDMTLResult, data: Responses) -> bool:
    """Say whether the data are those of a group's people."""
    return bool(result.people) and isinstance(data, list | tuple | Mapping)


def mean_baselines(
    result: ECDMTLResult, people: Sequence[Person], subjects_dir: PathLike | None
) -> dict[str, Estimate]:
    """Average the people's own maps on a group's sources, one person at a time."""
    facts, common = result.diagnostics["people"], result.geometry
    if len(people) != len(facts):
        raise ValueError(
            f"The result is of {len(facts)} people, and the data of {len(people)}. "
            "Pass the responses that were tested, in the same order."
        )
    totals: dict[str, Array] = {}
    counts = np.zeros((len(common.positions), 1))
    for person, own in zip(people, facts, strict=True):
        with naming(person.name):
            (recording, noise_cov), forward = person.inputs(), person.forward()
            check_forward(forward)
            evoked = recording.evoked
            limits = result.windows.clip(*evoked.times[[0, -1]])
            maps = _maps(result, evoked, evoked, forward, noise_cov, own, limits)
            places = morph(Anatomy.from_forward(forward), common.subject, subjects_dir)
        away, nearest = KDTree(places).query(common.positions)
        counts += (covered := away[:, None] <= _REACH)
        for name, stc in maps.items():
            totals[name] = totals.get(name, 0) + covered * stc.data[nearest]
    times = result.pvalues.tmin, result.pvalues.tstep
    return {
        f"Mean {name}": common.make_estimate(total / counts.clip(1), *times)
        for name, total in totals.items()
    }


def _own_baselines(
    result: ECDMTLResult, data: Any, forward: Any, noise_cov: Any, contrast: Weights
) -> dict[str, Estimate]:
    check_forward(forward)
    ours, theirs = result.geometry.vertices, [x["vertno"] for x in forward["src"]]
    if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
        raise ValueError(
            "forward has other sources than the result. Pass the one that the result "
            "was computed with."
        )
    if result.band:
        return {DICS: _own_dics(result, data, forward)}
    evoked, facts = tested_response(result, data, contrast), result.diagnostics
    return _maps(result, data, evoked, forward, noise_cov, facts, result.windows)


def _own_dics(result: ECDMTLResult, epochs: Any, forward: mne.Forward) -> Estimate:
    assert result.band and result.weights is not None
    recording, facts = _tested_trials(epochs, result.weights), result.diagnostics
    inverse = forward, channel_picks(facts, recording.evoked), facts["settings"]["rank"]
    asked = result.band, result.windows, result.baseline, result.weights
    return dics_change(recording, inverse, *asked)


def _maps(
    result: ECDMTLResult,
    data: mne.Evoked | mne.BaseEpochs,
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    facts: Mapping[str, Any],
    limits: Array,
) -> dict[str, Estimate]:
    settings, picks = result.diagnostics["settings"], channel_picks(facts, evoked)
    noise_cov = baseline_covariance(data, evoked) if noise_cov is None else noise_cov
    inverse = MinimumNorm(
        forward, noise_cov, picks, settings.get("rank"), settings["loose"]
    )
    return minimum_norm_maps(evoked, inverse, limits)


def channel_picks(facts: Mapping[str, Any], evoked: mne.Evoked) -> Array:
    """Return where in a response the channels of some diagnostics are."""
    try:
        return picks_of(facts["channels"], evoked.ch_names)
    except KeyError as error:
        raise ValueError(
            f"evoked lacks channel {error}, which the result used. Pass the response "
            "that was tested."
        ) from None
