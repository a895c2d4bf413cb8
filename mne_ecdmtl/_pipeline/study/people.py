"""The people of a study, and what its stages know of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import mne
import numpy as np

from ..._inference.sites import Chances, Sites
from ..._prepare.arguments import check_response
from ..._prepare.filters import FilterEdges
from ..._prepare.recording import Recording
from ..._prepare.sources import Sources
from ..._prepare.trials import PersonData, as_recording, with_regressors
from ..._prepare.windows import Windows
from ..._types import Array, Diagnostics

_Value = TypeVar("_Value")
Inputs = tuple[Recording, mne.Covariance | None]
# What bad input raises, the most specific first.
INPUT_ERRORS = (TypeError, FileNotFoundError, PermissionError, OSError, ValueError)
_Cov: TypeAlias = mne.Covariance | None
Responses: TypeAlias = Sequence[PersonData] | Mapping[str, PersonData]
Forwards: TypeAlias = mne.Forward | Sequence[mne.Forward] | Mapping[str, mne.Forward]
Covariances: TypeAlias = _Cov | Sequence[_Cov] | Mapping[str, _Cov]


class Person(NamedTuple):
    """A name, and how to get that person's inputs in any process."""

    name: str
    inputs: Callable[[], Inputs]
    forward: Callable[[], mne.Forward]


class Checked(NamedTuple):
    """What is kept of a person's inputs once they have passed."""

    head: str  # the same for equal forwards
    sensors: str  # the same if an operator can be shared too
    response: str
    trials: str  # like the response, a digest
    times: Array
    sfreq: float
    filters: FilterEdges
    comment: str
    moment: float  # the usual size of a dipole that gives the data
    name_in_header: str | None


class Evidence(NamedTuple):
    """All that a study needs of one person; it is small beside an operator.

    Its responses are whitened, and lie at the study's times.
    """

    whitener: Array  # (rank, n_channels)
    data: Array  # (n_contrasts, rank, n_times)
    delta: float
    head_error: float
    diagnostics: Diagnostics
    scale_error: float
    baseline: Array  # marks the samples that hold noise alone
    # For a group, from the person's own search.
    inclusion: Array = np.empty(0)  # the chance of a source, (n_windows, n_sources)
    window_log_p: Array = np.empty(0)  # not corrected over the windows
    # For its tracks, as plain values that a file can hold: each own source's Origin,
    # the other arguments of a WhiteResponse, and those of a LeadField.
    origins: Sequence[tuple[Array, Array, Array]] = ()
    noise: Mapping[str, Any] = {}
    others: Sequence[Array] = ()
    # For a population.
    eyes: Array | None = None  # their fields, whether they move or not
    drifts: Array | None = None  # each contrast's ``head_responses``, if MEG has any
    shared: Array = np.empty(0)  # the mean of all trials
    conditions: Array = np.empty(0)  # (n_conditions, rank, n_times)
    condition_names: Sequence[str] = ()
    contrast_names: Sequence[str] = ()
    are_differences: Sequence[bool] = ()  # whether the shared response cancels in each


@dataclass(frozen=True, eq=False)
class Study:
    """The common windows and sources, and how each person maps onto them."""

    people: Sequence[Person]
    checked: list[Checked]
    windows: Windows
    sources: Sources
    normals: Array  # of the common sources, in the first person's head frame
    positions: dict[str, Array]  # of each head's sources, on the common subject
    min_people: int | None  # if they are pooled by a conjunction
    # Once each person is analysed; the last two only for a conjunction.
    evidence: Sequence[Evidence] = ()
    sites: Sites | None = None
    chances: Sequence[Chances] = ()


def as_people(
    evokeds: Any,
    forwards: Any,
    noise_covs: Any,
    contrast: Any,
    regressors: Sequence[str] | None = None,
) -> list[Person]:
    """Pair each response with its forward and covariance.

    Only a population gives ``regressors``, which can be empty.
    """
    if isinstance(evokeds, Mapping) and not isinstance(evokeds, mne.Forward):
        keys, responses = list(evokeds), list(evokeds.values())
        names = [str(key) for key in keys]
    elif isinstance(evokeds, list | tuple):
        keys, responses = None, list(evokeds)
        names = [f"person {index}" for index in range(len(responses))]
    else:
        raise TypeError(
            "evokeds must be a list with one mne.Evoked or mne.Epochs a person, or a "
            f"dict of them by name; got {type(evokeds).__name__}. For one person, use "
            "apply_ecdmtl."
        )
    heads = _one_each("forwards", forwards, keys, len(names))
    covariances = _one_each("noise_covs", noise_covs, keys, len(names))
    read = partial(_inputs, contrast, regressors)
    return [
        Person(name, partial(read, data, cov), partial(_held, forward))
        for name, data, forward, cov in zip(
            names, responses, heads, covariances, strict=True
        )
    ]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say whose input an error is about."""
    try:
        yield
    except INPUT_ERRORS as error:
        kind = next(each for each in INPUT_ERRORS if isinstance(error, each))
        raise kind(f"{name}: {error}") from error


def _one_each(
    argument: str, given: Any, keys: list[Any] | None, count: int
) -> Sequence[Any]:
    if isinstance(given, list | tuple):
        if len(given) != count:
            raise ValueError(
                f"There are {count} people and {len(given)} {argument}. Give one for "
                "each person, or a single one, not in a list, for all."
            )
        return given
    # MNE's own objects are dicts too.
    if not isinstance(given, Mapping) or isinstance(
        given, mne.Forward | mne.Covariance | mne.minimum_norm.InverseOperator
    ):
        return [given] * count
    if keys is None:
        raise TypeError(f"{argument} is a dict, so evokeds must be one too. Use lists.")
    if missing := [key for key in keys if key not in given]:
        raise ValueError(f"{argument} has no entry {missing[0]!r}. Give one a person.")
    return [given[key] for key in keys]


def _inputs(
    contrast: Any,
    regressors: Sequence[str] | None,
    data: Any,
    noise_cov: mne.Covariance | None,
) -> Inputs:
    if regressors:
        return with_regressors(data, contrast, regressors), noise_cov
    if not isinstance(data, list | tuple):
        check_response("each of evokeds", data)
    elif contrast is None:
        raise TypeError(
            "Each person needs one response, not a list. Choose a condition, or weigh "
            "them by their comments with contrast."
        )
    return as_recording(data, contrast, of_population=regressors is not None), noise_cov


def _held(value: _Value) -> _Value:
    return value
