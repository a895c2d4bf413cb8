"""The options and the sizes that the method accepts, checked before any work."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._types import Adjacency, Loose, Picks, Rank, Seed

_LARGEST_HEAD_ERROR = 0.05
# The paper's, and the defaults of the public arguments.
_SUBSAMPLE, _GAMMA_MIN = 0.1, 0.25
MIN_RANK = 10
MAX_SOURCES = 500_000
MAX_CLUSTERS = 50_000
MAX_CLUSTERINGS = 10_000
MAX_NODEWISE_COLUMNS = 25_000
MAX_WINDOWS = 5_000
_ONE_CLUSTERING = (
    ", since there is only one clustering. Leave it out, or leave n_clusters and "
    "n_bootstraps at 'auto'."
)
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Settings:
    """How the sources are modelled and tested, by the names of the public keywords."""

    picks: Picks = None
    rank: Rank = None
    loose: Loose = "auto"
    adjacency: Adjacency = None
    n_clusters: int | str | None = "auto"
    n_bootstraps: int | str = "auto"
    subsample: float = _SUBSAMPLE
    scores: str = "adaptive"
    score_penalty: float | str = "auto"
    solver: str = "auto"
    noise_model: str = "auto"
    gamma_min: float = _GAMMA_MIN
    rng: Seed = 0

    def __post_init__(self) -> None:
        if not (_is_auto(self.n_clusters) or self.n_clusters is None):
            _check_count("n_clusters", self.n_clusters, ", 'auto' or None")
        if not _is_auto(self.n_bootstraps):
            _check_count("n_bootstraps", self.n_bootstraps, ", or 'auto'")
        if not _is_auto(self.score_penalty):
            _check_share("score_penalty", self.score_penalty, ", or 'auto'")
        _check_share("subsample", self.subsample)
        _check_share("gamma_min", self.gamma_min)
        _check_choice("scores", self.scores, ("adaptive", "nodewise"))
        _check_choice("solver", self.solver, ("auto", "celer"))
        _check_choice("noise_model", self.noise_model, ("auto", "ar1", "white"))
        if not self.is_published:
            self._refuse(
                ("score_penalty", "noise_model", "gamma_min"),
                " with the default, adaptive scores. Pass scores='nodewise' for the "
                "paper's procedure, or leave out {}.",
            )
        if self.n_bootstraps == 1:
            self._refuse(("gamma_min",), _ONE_CLUSTERING)

    @property
    def is_published(self) -> bool:
        """Whether they ask for the paper's procedure."""
        return self.scores == "nodewise"

    @property
    def temporal_noise(self) -> str:
        """The published procedure's model of the noise in time."""
        return "ar1" if self.noise_model == "auto" else self.noise_model

    def check_lone_clustering(self) -> None:
        """Refuse the options of the paper's ensemble, where there is none."""
        if not self.is_published:
            return
        if self.n_bootstraps not in ("auto", 1):
            raise ValueError(
                f"n_bootstraps={self.n_bootstraps} would do nothing, since each source "
                "is its own cluster (d-MTLasso). Leave it out, or lower n_clusters."
            )
        self._refuse(("subsample", "gamma_min"), _ONE_CLUSTERING)

    def _refuse(self, names: tuple[str, ...], reason: str) -> None:
        """Raise an error if any of these options is not at its default."""
        for name in names:
            if (value := getattr(self, name)) != getattr(Settings, name):
                raise ValueError(
                    f"{name}={value!r} would do nothing{reason.format(name)}"
                )


def from_keywords(kind: type[_Value], given: Mapping[str, Any]) -> _Value:
    """Make a dataclass of those keywords of a call that are its fields."""
    own = {each.name for each in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in given.items() if name in own})


def check_delta(delta: Any, scores: str, most: float = np.inf) -> None:
    """Refuse a tolerance that is no distance, or that the scores cannot keep."""
    if _is_auto(delta):
        return
    if scores == "nodewise":
        raise ValueError(
            "Nodewise scores set their own tolerance, from the clusters' size. Leave "
            "delta='auto', or use scores='adaptive'."
        )
    if isinstance(delta, bool) or not (
        isinstance(delta, Real) and 0 <= float(delta) < np.inf
    ):
        raise ValueError(
            f"delta must be a distance of 0 or more, or 'auto'; got {delta!r}."
        )
    if float(delta) > most:
        raise ValueError(
            f"delta={delta} is larger than a head. It is in metres: did you mean "
            f"{float(delta) / 1000:g}?"
        )


def check_head_error(head_error: Any, scores: str) -> None:
    """Refuse an error of the head that is no distance, or that the scores ignore."""
    if _is_auto(head_error):
        return
    if scores == "nodewise":
        raise ValueError(
            "Nodewise scores allow only for a head's usual error. Leave "
            "head_error='auto', or use scores='adaptive'."
        )
    if isinstance(head_error, bool) or not (
        isinstance(head_error, Real) and 0 <= float(head_error) < np.inf
    ):
        raise ValueError(
            "head_error must be a distance of 0 or more, or 'auto'; got "
            f"{head_error!r}."
        )
    if float(head_error) > _LARGEST_HEAD_ERROR:
        raise ValueError(
            f"head_error={head_error} would put the brain outside the head. It is in "
            f"metres, such as 0.007 for 7 mm, and at most {_LARGEST_HEAD_ERROR}."
        )


def check_n_jobs(n_jobs: Any) -> None:
    """Refuse what joblib would refuse later."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of cores, -1 for all, or None; got {n_jobs!r}."
        )


def as_generator(rng: Any) -> np.random.Generator:
    """Accept what MNE's ``rng`` accepts."""
    if isinstance(rng, np.random.RandomState):
        # NumPy takes one itself only from version 2.2.
        return np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint64))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a seed of 0 or more, a numpy Generator or None, got {rng!r}."
        ) from None


def as_adjacency(adjacency: Any, n_sources: int) -> sparse.csr_array:
    """Return the symmetric pattern of a user's adjacency matrix."""
    if not (sparse.issparse(adjacency) or isinstance(adjacency, np.ndarray)):
        raise TypeError(
            "adjacency must be a sparse matrix, an array or None, got "
            f"{type(adjacency).__name__}."
        )
    if adjacency.shape != (n_sources, n_sources):
        raise ValueError(
            f"adjacency must have one row and column a source, ({n_sources}, "
            f"{n_sources}), got {adjacency.shape}. Build it from the same sources."
        )
    links = sparse.csr_array(adjacency) != 0
    upper = sparse.triu(links + links.T, k=1, format="csr").astype(float)
    return upper + upper.T


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {choices}, got {value!r}.")


def _check_count(name: str, value: Any, others: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer{others}; got {value!r}.")


def _check_share(name: str, value: Any, others: str = "") -> None:
    if not (isinstance(value, Real) and 0 < float(value) <= 1):
        raise ValueError(
            f"{name} must be above 0 and at most 1{others}; got {value!r}."
        )


def check_rank(rank: int) -> None:
    """Refuse data whose rank is too low to estimate the noise."""
    if rank < MIN_RANK:
        raise ValueError(
            f"The data have rank {rank}, and the noise estimate needs {MIN_RANK} or "
            "more. Use more channels, or remove fewer components from them."
        )


def check_sources(n_sources: int, rank: int) -> None:
    """Refuse a source space that is far finer than the sensors can resolve."""
    n_bytes = 3 * 8 * n_sources * rank
    _check_limit(
        n_sources, MAX_SOURCES, "sources", n_bytes, "Use a coarser source space"
    )


def check_clusterings(
    shape: tuple[int, ...], n_clusters: int, n_clusterings: int, n_kept: int | None
) -> None:
    """Refuse too large an ensemble on a gain of the given shape.

    Adaptive scores keep ``n_kept`` numbers for each cluster; nodewise ones have None.
    """
    n_sources, width, rank = shape
    n_columns = n_clusters * width
    n_bytes = 8 * 6 * n_columns * rank
    if n_kept is not None:
        n_bytes += n_clusterings * (4 * n_clusters * n_kept + 8 * n_sources)
    else:
        n_bytes += 12 * n_columns**2
        n_bytes += n_clusterings * (4 * n_columns * rank + 24 * n_sources)
        remedy = "Lower n_clusters, or use scores='adaptive'"
        _check_limit(
            n_columns, MAX_NODEWISE_COLUMNS, "nodewise regressions", n_bytes, remedy
        )
    _check_limit(n_clusters, MAX_CLUSTERS, "clusters", n_bytes, "Lower n_clusters")
    _check_limit(
        n_clusterings, MAX_CLUSTERINGS, "clusterings", n_bytes, "Lower n_bootstraps"
    )
    if n_bytes > (installed := _installed_memory()):
        raise ValueError(
            f"{n_clusterings:,} clustering(s) of {n_clusters:,} clusters would need "
            f"about {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{installed / 1e9:.1f}. Lower n_bootstraps or n_clusters."
        )


def check_windows(n_windows: int, n_sources: int) -> None:
    """Refuse more windows than an evoked response can call for."""
    remedy = "Lengthen window or step, or shorten the span"
    _check_limit(
        n_windows, MAX_WINDOWS, "windows", 4 * 8 * n_windows * n_sources, remedy
    )


def _check_limit(count: int, limit: int, what: str, n_bytes: int, remedy: str) -> None:
    if count > limit:
        raise ValueError(
            f"{count:,} {what} are over the limit of {limit:,}, and would need about "
            f"{n_bytes / 1e9:,.1f} GB of memory. {remedy}."
        )


def _installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows does not say it so
        return float("inf")
