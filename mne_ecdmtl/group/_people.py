"""The people of a study, its options, and what its stages hand to each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeVar

import joblib
import mne
import numpy as np

from .._inference.settings import (
    EnsembleSettings,
    InferenceSettings,
    as_generator,
    check_n_jobs,
)
from .._prepare.arguments import check_response
from .._prepare.sensors import Sensors
from .._prepare.sources import Sources
from .._prepare.trials import Recording, as_recording
from .._prepare.windows import Span, Windows
from .._types import (
    Adjacency,
    Array,
    Contrast,
    Delta,
    HeadError,
    Loose,
    PathLike,
    Picks,
    Rank,
    Seed,
)
from ..inverse._request import Precision

# People's sources scatter, so that few would lie within a smaller tolerance.
LEAST_AUTO_DELTA = 0.03
# The people average out the clusterings' accidents, as more clusterings would.
_CLUSTERINGS = 2
_DEFAULT_SHARE = 4  # one in so many
_Value = TypeVar("_Value")
Inputs = tuple[Recording, mne.Covariance | None]
# What bad input raises, the most specific first.
INPUT_ERRORS = (TypeError, FileNotFoundError, PermissionError, OSError, ValueError)


@dataclass(frozen=True)
class Method:
    """The keywords that decide one person's evidence."""

    tmin: float | None = None
    tmax: float | None = None
    window: float | None = 0.05
    step: float | None = None
    delta: Delta = "auto"
    head_error: HeadError = "auto"
    picks: Picks = None
    rank: Rank = None
    loose: Loose = "auto"
    adjacency: Adjacency = None
    n_clusters: int | str | None = "auto"
    n_bootstraps: int | str = "auto"
    subsample: float = 0.1
    scores: str = "adaptive"
    score_penalty: float | str = "auto"
    solver: str = "auto"
    noise_model: str = "auto"
    gamma_min: float = 0.25
    rng: Seed = 0

    def checked(self) -> Self:
        """Return the same method with a plain seed, for every worker to start from."""
        if self.ensemble.scores == "nodewise":
            raise ValueError(
                "A group pools each person's evidence, and nodewise scores give none. "
                "Use scores='adaptive'."
            )
        InferenceSettings(self.noise_model, self.gamma_min)
        Precision(self.delta, self.head_error).check(self.scores)
        generator = as_generator(self.rng)
        seed = self.rng if isinstance(self.rng, Integral) else generator.integers(2**31)
        return replace(self, rng=int(seed))

    @property
    def request(self) -> tuple[tuple[Picks, Rank], Span, Precision, str]:
        """The options for checking and whitening one response."""
        span = Span(self.tmin, self.tmax, self.window, self.step)
        precision = Precision(self.delta, self.head_error)
        return (self.picks, self.rank), span, precision, self.scores

    @property
    def ensemble(self) -> EnsembleSettings:
        """The options that need no data."""
        count = _CLUSTERINGS if self.n_bootstraps == "auto" else self.n_bootstraps
        rest = self.subsample, self.scores, self.score_penalty, self.solver
        return EnsembleSettings(self.n_clusters, count, *rest)


@dataclass(frozen=True)
class Pooling:
    """The keywords that leave each person's evidence as it is."""

    min_people: int | None = None
    subject_to: str | mne.SourceSpaces | None = None
    subjects_dir: PathLike | None = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_n_jobs(self.n_jobs)
        if not isinstance(self.subject_to, str | mne.SourceSpaces | None):
            raise TypeError(
                "subject_to must be a FreeSurfer subject's name, an mne.SourceSpaces "
                f"or None, got {type(self.subject_to).__name__}."
            )

    def least(self, n_people: int) -> int:
        """Return ``min_people`` for a group of this size."""
        if n_people < 2:
            raise ValueError(
                f"A group needs at least 2 people, got {n_people}. For one person, use "
                "apply_ecdmtl."
            )
        asked: Any = self.min_people
        if asked is None:
            return max(-(-n_people // _DEFAULT_SHARE), 2)
        if not (isinstance(asked, Integral) and 2 <= int(asked) <= n_people):
            raise ValueError(
                f"min_people must be a whole number from 2 to the {n_people} people of "
                f"the group, or None; got {asked!r}."
            )
        return int(asked)


class Person(NamedTuple):
    """A name, and how to get that person's inputs in any process."""

    name: str
    inputs: Callable[[], Inputs]
    forward: Callable[[], mne.Forward]


def as_people(
    evokeds: Any, forwards: Any, noise_covs: Any, contrast: Contrast
) -> list[Person]:
    """Pair each response with its forward and covariance."""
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
    return [
        Person(name, partial(_inputs, data, contrast, cov), partial(_held, forward))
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


def _inputs(data: Any, contrast: Contrast, noise_cov: mne.Covariance | None) -> Inputs:
    if isinstance(data, list | tuple):
        raise TypeError(
            "Each person needs one response, not a list. Choose a condition, or "
            "subtract one from another with mne.combine_evoked."
        )
    check_response("each of evokeds", data)
    return as_recording(data, contrast), noise_cov


def _held(value: _Value) -> _Value:
    return value


class Timing(NamedTuple):
    """The group's samples and windows."""

    times: Array
    sfreq: float
    windows: Windows

    def samples_in(self, times: Array) -> list[slice]:
        """Return the windows in a recording that is sampled at least as fast."""
        ends = np.array([[x.start, x.stop - 1] for x in self.windows.samples])
        # Shifted a little, so that rounding never decides for a sample on an edge.
        edges = self.times[ends] + np.array([-0.501, 0.499]) / self.sfreq
        starts, stops = np.searchsorted(times, edges).T
        starts = starts.clip(max=len(times) - 1)
        return list(map(slice, starts.tolist(), np.maximum(stops, starts + 1).tolist()))


class Checked(NamedTuple):
    """What is kept of a person's inputs once they have passed."""

    head: str  # the same for equal forwards
    sensors: str  # the same if an operator can be shared too
    response: str
    trials: str  # like the response, a digest
    times: Array
    sfreq: float
    comment: str


@dataclass(frozen=True, eq=False)
class Plan:
    """The common windows and sources, and how each person maps onto them."""

    people: list[Checked]
    timing: Timing
    sources: Sources
    normals: Array  # of the common sources, in the first person's head frame
    positions: dict[str, Array]  # of each head's sources, on the common subject


class Evidence(NamedTuple):
    """All that the group needs of one person; it is small beside an operator."""

    intensity: Array  # the chance of a source, (n_windows, n_sources)
    window_log_p: Array  # not corrected over the windows
    peaks: list[list[int]]  # each window's own sources
    whitener: Array  # (n_rows, n_channels)
    data: Array  # whitened, at the group's times
    delta: float
    head_error: float
    facts: dict[str, Any]


def sensors_key(sensors: Sensors) -> str:
    """Return a text that is the same for people who can share an operator."""
    return str(joblib.hash(("\n".join(sensors.names), sensors.whitener)))
