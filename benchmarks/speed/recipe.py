"""The published procedure as one would write it with scikit-learn and celer."""

from typing import Any

import mne
import numpy as np
from celer import Lasso
from celer.homotopy import mtl_path
from sklearn.cluster import FeatureAgglomeration

_N_CLUSTERS, _SUBSAMPLE, _N_FOLDS = 1000, 0.1, 5
_PENALTY_GRID = np.geomspace(1, 0.01, 12)


def whitened_problem(
    evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return the gain with unit columns, the data and the sources' adjacency."""
    whitener, names = mne.cov.compute_whitener(noise_cov, evoked.info, pca=True)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    gain = whitener @ mne.pick_channels_forward(fixed, names)["sol"]["data"]
    adjacency = mne.spatial_src_adjacency(forward["src"])
    return _unit_columns(gain), whitener @ evoked.get_data(names), adjacency


def fit_one_clustering(
    gain: np.ndarray,
    data: np.ndarray,
    adjacency: Any,
    score_penalty: float,
    cross_validate: bool,
    rng: np.random.Generator,
) -> None:
    """Do the slow part of a clustering: Ward, the scores, the cross-validated Lasso."""
    n_rows = len(data)
    rows = rng.permutation(n_rows)[: round(_SUBSAMPLE * n_rows)]
    ward = FeatureAgglomeration(_N_CLUSTERS, connectivity=adjacency).fit(gain[rows])
    design = np.asfortranarray(_unit_columns(ward.transform(gain)))
    for node, column in enumerate(design.T):
        others = np.delete(design, node, axis=1)
        penalty = score_penalty * np.abs(column @ others).max() / n_rows
        Lasso(penalty, fit_intercept=False).fit(others, column)
    penalties = _PENALTY_GRID * np.linalg.norm(design.T @ data, axis=1).max() / n_rows
    if not cross_validate:
        mtl_path(design, data, alphas=penalties[[len(penalties) // 2]])
        return
    for fold in range(_N_FOLDS):
        train = np.arange(n_rows) % _N_FOLDS != fold
        mtl_path(design[train], data[train], alphas=penalties)
    mtl_path(design, data, alphas=penalties)


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.sqrt(np.mean(matrix**2, axis=0))
