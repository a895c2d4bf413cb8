"""How well a map recovers known sources.

Arrays run over the sources of ``forward["src"]``, and distances are in metres.
Most functions take each source's distance to the nearest truly active one::

    distances = source_distances(src, active).min(axis=0, initial=np.inf)
"""

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from scipy.stats import rankdata
from sklearn.metrics import average_precision_score, precision_recall_curve

from ._prepare.sources import mesh_graph, source_positions
from ._types import Array

__all__ = [
    "average_precision",
    "delta_fdr",
    "delta_fwer",
    "peak_localization_error",
    "precision_recall",
    "source_distances",
    "spatial_dispersion",
]


def source_distances(src: mne.SourceSpaces, sources: ArrayLike) -> Array:
    """Measure the distance from some sources to all of them.

    Parameters
    ----------
    src : mne.SourceSpaces
        The source spaces, usually ``forward["src"]``.
    sources : array-like
        Indices of sources (rows of a source estimate, not vertex numbers), or a
        boolean mask over all sources.

    Returns
    -------
    distances : ndarray, shape (n_chosen, n_sources)
        In metres: along the edges of the full mesh within a surface, infinite
        between two surfaces, and Euclidean if either source is not on a surface.
    """
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            f"src must be a SourceSpaces, got {type(src).__name__}. "
            'Pass forward["src"].'
        )
    positions = source_positions(src)
    chosen = _check_sources(sources, len(positions))
    sizes = [len(space["vertno"]) for space in src]
    owner = np.repeat(np.arange(len(src)), sizes)
    vertices = np.concatenate([space["vertno"] for space in src])
    on_surface = np.repeat([space["type"] == "surf" for space in src], sizes)

    distances: Array = cdist(positions[chosen], positions)
    distances[np.ix_(on_surface[chosen], on_surface)] = np.inf
    for index in np.unique(owner[chosen[on_surface[chosen]]]):
        mesh, inside = mesh_graph(src[index]), owner == index
        # One row at a time: a full mesh can have 40 vertices for each source.
        for row in np.flatnonzero(inside[chosen]):
            reach = dijkstra(mesh, indices=vertices[chosen[row]])
            distances[row, inside] = reach[vertices[inside]]
    return distances


def peak_localization_error(scores: ArrayLike, distances: ArrayLike) -> float:
    """Measure how far the highest score is from the truth.

    Parameters
    ----------
    scores : array-like, shape (n_sources,)
        Higher is more active: pass magnitudes or -log10 p, not signed values.
    distances : array-like, shape (n_sources,)
        Each source's distance to the nearest active source, in metres.

    Returns
    -------
    error : float
        In metres; the mean over the peaks if several sources tie.
    """
    scores, distances = _check_map(scores, distances)
    return float(distances[scores == scores.max()].mean())


def spatial_dispersion(scores: ArrayLike, distances: ArrayLike) -> float:
    """Measure how widely a map spreads around the truth (Molins et al., 2008).

    Parameters
    ----------
    scores : array-like, shape (n_sources,)
        Finite amplitudes, or another measure that is 0 for no activity.
    distances : array-like, shape (n_sources,)
        Each source's distance to the nearest active source, in metres.

    Returns
    -------
    dispersion : float
        ``sqrt(sum(distances**2 * scores**2) / sum(scores**2))`` in metres, or NaN
        for a map of zeros. Any score at an infinite distance makes it infinite, so
        restrict a dense map to the hemisphere of the true source.
    """
    scores, distances = _check_map(scores, distances)
    if np.isinf(scores).any():
        raise ValueError("scores must be finite to act as weights; clip them.")
    lit = scores != 0
    if not lit.any():
        return np.nan
    if np.isinf(distances[lit]).any():
        return np.inf
    weights = (scores[lit] / np.abs(scores).max()) ** 2
    return float(np.sqrt(np.average(distances[lit] ** 2, weights=weights)))


def delta_fwer(
    pvalues: ArrayLike, distances: ArrayLike, *, delta: float, alpha: float = 0.05
) -> float:
    """Compute the share of runs with a detection far from the truth.

    Parameters
    ----------
    pvalues : array-like, shape (n_sources,) | (n_runs, n_sources)
        Corrected p-values.
    distances : array-like, shape (n_sources,) | (n_runs, n_sources)
        Each source's distance to the nearest active source, in metres; infinite
        if nothing is active. One row serves all runs.
    delta : float
        The tolerance in metres. An inactive source at least this far is an error.
    alpha : float
        A source is detected if its p-value is at most this.

    Returns
    -------
    rate : float
        The empirical delta family-wise error rate; 0 or 1 for a single run.
    """
    _, n_false = _count_detections(pvalues, distances, delta, alpha)
    return float(np.mean(n_false > 0))


def delta_fdr(
    pvalues: ArrayLike, distances: ArrayLike, *, delta: float, alpha: float = 0.05
) -> float:
    """Compute the mean share of detections that are far from the truth.

    Parameters
    ----------
    pvalues : array-like, shape (n_sources,) | (n_runs, n_sources)
        Corrected p-values.
    distances : array-like, shape (n_sources,) | (n_runs, n_sources)
        Each source's distance to the nearest active source, in metres; infinite
        if nothing is active. One row serves all runs.
    delta : float
        The tolerance in metres. Inactive sources nearer than this are left out.
    alpha : float
        A source is detected if its p-value is at most this.

    Returns
    -------
    rate : float
        The mean over runs of ``false / (false + true)``, which is one minus the
        delta-precision. A run with neither counts as 0.
    """
    n_true, n_false = _count_detections(pvalues, distances, delta, alpha)
    return float(np.mean(n_false / np.maximum(n_true + n_false, 1)))


def precision_recall(
    scores: ArrayLike, distances: ArrayLike, *, delta: float = 0.0
) -> tuple[Array, Array]:
    """Compute the delta-precision and the recall at every threshold.

    Parameters
    ----------
    scores : array-like, shape (n_sources,)
        Higher is more active. Tied sources are detected together.
    distances : array-like, shape (n_sources,)
        Each source's distance to the nearest active source, in metres.
    delta : float
        The tolerance in metres. Inactive sources nearer than this are left out.

    Returns
    -------
    precision, recall : ndarray, shape (n_thresholds + 1,)
        From the lowest threshold to the highest, then a precision of 1 at a recall
        of 0, as in :func:`sklearn.metrics.precision_recall_curve`.
    """
    precision, recall, _ = precision_recall_curve(*_ranking(scores, distances, delta))
    return precision, recall


def average_precision(
    scores: ArrayLike, distances: ArrayLike, *, delta: float = 0.0
) -> float:
    """Compute the area under the steps of :func:`precision_recall`.

    Parameters
    ----------
    scores : array-like, shape (n_sources,)
        Higher is more active. Tied sources are detected together.
    distances : array-like, shape (n_sources,)
        Each source's distance to the nearest active source, in metres.
    delta : float
        The tolerance in metres. Inactive sources nearer than this are left out.

    Returns
    -------
    area : float
        From 0 to 1, which means that every active source outranks every far one.
    """
    return float(average_precision_score(*_ranking(scores, distances, delta)))


def _active_and_far(distances: Array, delta: float) -> tuple[Array, Array]:
    if not 0 <= delta < 1:
        raise ValueError(
            f"delta must be in metres, from 0 to below 1 (0.04 for 40 mm), got {delta}."
        )
    active = distances == 0
    return active, ~active & (distances >= delta)


def _count_detections(
    pvalues: ArrayLike, distances: ArrayLike, delta: float, alpha: float
) -> tuple[Array, Array]:
    """Return the numbers of true and of false detections in each run."""
    pvalues, distances = _check_map(pvalues, distances, name="pvalues", stack=True)
    if pvalues.min() < 0 or pvalues.max() > 1:
        raise ValueError("pvalues must be from 0 to 1; pass p itself, not -log10 p.")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05, got {alpha}.")
    active, far = _active_and_far(distances, delta)
    detected = pvalues <= alpha
    return (detected & active).sum(axis=-1), (detected & far).sum(axis=-1)


def _ranking(
    scores: ArrayLike, distances: ArrayLike, delta: float
) -> tuple[Array, Array]:
    """Return the truth and the rank of the sources that count."""
    scores, distances = _check_map(scores, distances)
    active, far = _active_and_far(distances, delta)
    if not active.any():
        raise ValueError(
            "Recall is undefined: no source is active (at distance 0). "
            "Use delta_fwer on runs of pure noise."
        )
    # Ranks, because scikit-learn refuses infinite scores.
    return active[active | far], rankdata(scores[active | far])


def _check_map(
    values: ArrayLike, distances: ArrayLike, name: str = "scores", stack: bool = False
) -> tuple[Array, Array]:
    values, distances = np.asarray(values, float), np.asarray(distances, float)
    if values.size == 0 or values.ndim not in ((1, 2) if stack else (1,)):
        runs = " or (n_runs, n_sources)" if stack else ""
        raise ValueError(
            f"{name} must have shape (n_sources,){runs}, got {values.shape}. "
            "Take one column of an estimate's data."
        )
    if distances.shape not in (values.shape, values.shape[-1:]):
        raise ValueError(
            f"distances has shape {distances.shape} but {name} has {values.shape}. "
            "Give one distance a source: that to the nearest active source."
        )
    if np.isnan(values).any():
        raise ValueError(f"{name} contains NaN; replace it or drop those sources.")
    if not (distances >= 0).all():
        raise ValueError("distances must not be negative or NaN; use inf for no path.")
    return values, distances


def _check_sources(sources: ArrayLike, n_sources: int) -> Array:
    chosen = np.atleast_1d(sources)
    if chosen.dtype == bool and chosen.shape == (n_sources,):
        return np.flatnonzero(chosen)
    if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise ValueError(
            f"sources must be integer indices or a mask of {n_sources} booleans, "
            f"got {chosen.dtype} of shape {chosen.shape}."
        )
    if ((chosen < 0) | (chosen >= n_sources)).any():
        raise ValueError(
            f"sources must be from 0 to {n_sources - 1}: rows of a source estimate, "
            "not vertex numbers."
        )
    return chosen.astype(int)
