"""The options of the method, checked before anything is computed."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

_LARGEST_HEAD_ERROR = 0.05


@dataclass(frozen=True)
class EnsembleSettings:
    """The options that need no data."""

    n_clusters: int | str | None
    n_bootstraps: int | str
    subsample: float
    scores: str
    score_penalty: float | str
    solver: str

    def __post_init__(self) -> None:
        if not (_is_auto(self.n_clusters) or self.n_clusters is None):
            _check_count("n_clusters", self.n_clusters, ", 'auto' or None")
        if not _is_auto(self.n_bootstraps):
            _check_count("n_bootstraps", self.n_bootstraps, ", or 'auto'")
        _check_share("subsample", self.subsample)
        _check_choice("scores", self.scores, ("adaptive", "nodewise"))
        _check_choice("solver", self.solver, ("auto", "celer"))
        if not _is_auto(self.score_penalty):
            _check_share("score_penalty", self.score_penalty, ", or 'auto'")
            if self.scores != "nodewise":
                raise ValueError(
                    "score_penalty applies to nodewise scores only. Pass "
                    "scores='nodewise' too, or leave it 'auto'."
                )


@dataclass(frozen=True)
class InferenceSettings:
    """The options that apply to the data."""

    noise_model: str
    gamma_min: float

    def __post_init__(self) -> None:
        _check_choice("noise_model", self.noise_model, ("auto", "ar1", "white"))
        _check_share("gamma_min", self.gamma_min)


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
            "Nodewise scores take the head as exact. Leave head_error='auto', or use "
            "scores='adaptive'."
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
