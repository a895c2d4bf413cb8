"""The types of the arguments that several public functions share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Required, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Adjacency: TypeAlias = sparse.sparray | sparse.spmatrix | Array | None
Contrast: TypeAlias = Mapping[str, float] | None
Delta: TypeAlias = float | Literal["auto"]
# A mapping of columns, or a data frame; pandas is too slow to import for its type.
DesignTable: TypeAlias = Any
HeadError: TypeAlias = float | Literal["auto"]
Interval: TypeAlias = tuple[float | None, float | None] | None
# They are MNE's, which the statistics must not import.
Labels: TypeAlias = Sequence[Any] | None
Loose: TypeAlias = float | str | dict[str, float]
PathLike: TypeAlias = str | os.PathLike[str]
Picks: TypeAlias = str | Sequence[str] | Sequence[int] | Array | slice | None
Rank: TypeAlias = Literal["info", "full"] | dict[str, int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Verbose: TypeAlias = bool | str | int | None


class _SpanOptions(TypedDict, total=False):
    tmin: float | None
    tmax: float | None
    window: float | None
    step: float | None
    delta: Delta
    head_error: HeadError
    labels: Labels
    n_jobs: int | None
    verbose: Verbose


class _InputOptions(TypedDict, total=False):
    contrast: Contrast
    picks: Picks
    rank: Rank
    rng: Seed


class ApplyOptions(_SpanOptions, total=False):
    """The keywords that need data, for the overloads of functions that take them."""

    noise_model: str
    gamma_min: float


class Options(ApplyOptions, _InputOptions, total=False):
    """The keywords that ``apply_ecdmtl`` and a group share, but ``return_result``."""

    loose: Loose
    adjacency: Adjacency
    n_clusters: int | str | None
    n_bootstraps: int | str
    subsample: float
    scores: str
    score_penalty: float | str
    solver: str


class PopulationOptions(_SpanOptions, _InputOptions, total=False):
    """All keywords of ``apply_ecdmtl_population`` but ``return_result``."""

    design: DesignTable
    effect: Contrast
    subject_to: Any
    subjects_dir: PathLike | None


class PowerOptions(_SpanOptions, _InputOptions, total=False):
    """All keywords of ``apply_ecdmtl_power`` but ``return_result``."""

    fmin: Required[float]
    fmax: Required[float]
    baseline: Interval
    design: DesignTable
