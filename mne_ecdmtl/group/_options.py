"""The options of a group analysis, checked before any person is looked at."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import mne

from .._inference.settings import (
    EnsembleSettings,
    InferenceSettings,
    as_generator,
    check_n_jobs,
)
from .._prepare.windows import Span
from .._types import Adjacency, Delta, HeadError, Loose, PathLike, Picks, Rank, Seed
from ..inverse._request import Precision

# People's sources scatter, so that few would lie within a smaller tolerance.
LEAST_AUTO_DELTA = 0.03
# The people average out the clusterings' accidents, as more clusterings would.
_CLUSTERINGS = 2
_DEFAULT_SHARE = 4  # one in so many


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
