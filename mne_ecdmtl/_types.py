"""The types that several parts of the package share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Adjacency: TypeAlias = sparse.sparray | sparse.spmatrix | Array | None
Delta: TypeAlias = float | Literal["auto"]
# A mapping of columns, or a data frame; pandas is too slow to import for its type.
DesignTable: TypeAlias = Any
HeadError: TypeAlias = float | Literal["auto"]
Interval: TypeAlias = tuple[float | None, float | None] | None
# The number of cores, and whether to show progress bars.
Jobs: TypeAlias = tuple[int | None, bool]
# They are MNE's, which the statistics must not import.
Labels: TypeAlias = Sequence[Any] | None
Loose: TypeAlias = float | str | dict[str, float]
PathLike: TypeAlias = str | os.PathLike[str]
Picks: TypeAlias = str | Sequence[str] | Sequence[int] | Array | slice | None
Rank: TypeAlias = Literal["info", "full"] | dict[str, int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Verbose: TypeAlias = bool | str | int | None
Weights: TypeAlias = Mapping[str, float] | None


class Diagnostics(TypedDict, total=False):
    """The keys of a result's ``diagnostics``, which its classes describe."""

    settings: dict[str, Any]
    warnings: list[str]
    summed_models: bool
    # Of the sensors and the clusters.
    rank: int
    channels: list[str]
    dropped_channels: list[str]
    cluster_sizes: Array
    # Of the noise.
    noise: str
    band: tuple[float, ...]
    n_blocks: int
    trend: bool
    movement: bool
    # Of each window.
    eyes: Array
    explained_variance: Array
    misfit: Array
    noise_level: Array
    n_components: Array
    support_sizes: Array
    snr: Array
    residuals: list[Array]
    gain: Array
    muscles: Array
    # Of a study.
    people: list[dict[str, Any]]
    n_confounded: int
    tests: list[str]


class Measures(TypedDict, total=False):
    """What is measured of a source, as the rows of a result's tables describe it."""

    times: Array
    orientation: Array
    moment: Array  # of a track, only if it is not its amplitude along its orientation
    goodness: Array
    # Of a track.
    amplitude: Array
    standard_error: Array
    measured: Array  # its course in each of the findings' ``rows``
    # Of a track in a study.
    prevalence: float
    # In a population: each test's log p, and the comparison that is measured.
    tests: dict[str, float]
    term: str
    # Under a design, and in a group.
    courses: Array
    # Under a design.
    direction: str
    effect: float
    effect_error: float
    effect_time: float
    values: Array
    adjusted: Array
    # In a group.
    orientations: Array
    evidence: Array
    amplitudes: Array
    moments: Array
    # Of band power.
    change: float
    change_error: float
    frequencies: Array
    spectra: dict[str, Array]
