"""The method on plain arrays."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ._inference import limits
from ._inference.design import Design
from ._inference.ensemble import make_ensemble
from ._inference.inference import infer
from ._inference.settings import (
    EnsembleSettings,
    InferenceSettings,
    as_adjacency,
    as_generator,
    check_n_jobs,
)
from ._inference.validity import check_windows

# Arrays have no geometry: neighbours count as this far apart, as on a usual cortex.
_EDGE_METRES = 0.005


class ECDMTLasso(BaseEstimator):
    """Ensemble of clustered desparsified multi-task Lassos, for ``Y = X B + E``.

    The rows of ``E`` must be independent and alike, as after spatial whitening.
    Columns of ``X`` are scaled; nothing is centred and there is no intercept.

    Parameters
    ----------
    adjacency : sparse matrix, shape (n_features, n_features) | None
        Which features are neighbours. Without it, there is no clustering.
    n_clusters, n_bootstraps, subsample, scores, score_penalty, solver
        As in :func:`apply_ecdmtl`.
    noise_model, gamma_min, rng, n_jobs
        As in :func:`apply_ecdmtl`. The columns of ``Y`` are one window's samples.
    verbose : bool | None
        Whether to show progress bars.

    Attributes
    ----------
    pvalues_ : ndarray, shape (n_features,)
        P-values, corrected over clusters and clusterings.
    neg_log10_ : ndarray, shape (n_features,)
        Minus their decimal logarithm, finite where they underflow.
    uncorrected_pvalues_ : ndarray, shape (n_features,)
        P-values without the Bonferroni factor.
    coef_ : ndarray, shape (n_times, n_features) | (n_features,)
        The debiased coefficients, averaged over the clusterings.
    n_features_in_ : int
        The number of features.
    """

    def __init__(
        self,
        adjacency: Any = None,
        *,
        n_clusters: int | str | None = "auto",
        n_bootstraps: int = 100,
        subsample: float = 0.1,
        scores: str = "adaptive",
        score_penalty: float | str = "auto",
        solver: str = "auto",
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        rng: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.adjacency = adjacency
        self.n_clusters = n_clusters
        self.n_bootstraps = n_bootstraps
        self.subsample = subsample
        self.scores = scores
        self.score_penalty = score_penalty
        self.solver = solver
        self.noise_model = noise_model
        self.gamma_min = gamma_min
        self.rng = rng
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, Y: ArrayLike) -> Self:
        """Test each feature.

        Parameters
        ----------
        X : array-like, shape (n_rows, n_features)
            The design.
        Y : array-like, shape (n_rows, n_times) | (n_rows,)
            The observations.

        Returns
        -------
        self : ECDMTLasso
            The fitted estimator.
        """
        ensemble_settings = EnsembleSettings(
            self.n_clusters,
            self.n_bootstraps,
            self.subsample,
            self.scores,
            self.score_penalty,
            self.solver,
        )
        settings = InferenceSettings(self.noise_model, self.gamma_min)
        check_n_jobs(self.n_jobs)
        gain, data = validate_data(
            self, X, Y, dtype=np.float64, multi_output=True, y_numeric=True
        )
        limits.check_sources(*gain.T.shape)
        design = Design.from_gain(gain.T[:, None], self._graph(), np.array([0]))

        jobs = self.n_jobs, bool(self.verbose)
        ensemble = make_ensemble(
            design, ensemble_settings, as_generator(self.rng), *jobs
        )
        window = np.array(data, dtype=float).reshape(len(data), -1)
        (result,) = infer(ensemble, [window], settings, *jobs)
        nodewise = self.scores == "nodewise"
        for problem in check_windows(
            [result.summary], self.noise_model, nodewise=nodewise
        ):
            warnings.warn(problem, RuntimeWarning, stacklevel=2)

        self.pvalues_ = np.exp(result.log_p)
        self.neg_log10_ = np.abs(result.log_p) / np.log(10)
        self.uncorrected_pvalues_ = np.exp(result.uncorrected_log_p)
        coef = (result.coef[:, 0] @ result.courses).T
        self.coef_ = coef if data.ndim == 2 else coef[0]
        return self

    def _graph(self) -> sparse.csr_array:
        n_features = self.n_features_in_
        if self.adjacency is not None:
            return _EDGE_METRES * as_adjacency(self.adjacency, n_features)
        if self.n_clusters not in ("auto", None, n_features):
            raise ValueError(
                f"n_clusters={self.n_clusters} needs to know which features are "
                "neighbours. Pass adjacency, or n_clusters=None."
            )
        return sparse.csr_array((n_features, n_features))
