"""The method on plain arrays."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from ._docs import fill_doc
from ._inference.adaptive import ensemble as adaptive
from ._inference.adaptive.location import Tolerance
from ._inference.adaptive.moments import desparsify
from ._inference.adaptive.procedure import infer
from ._inference.gain import Gain, Layout
from ._inference.nodewise import ensemble as nodewise
from ._inference.nodewise import procedure as published
from ._inference.nodewise.checks import check_noise_model
from ._inference.nodewise.desparsified import Uncertainty
from ._inference.nodewise.sampling import Sampling, choose_sampling
from ._inference.noise.inputs import Band, Baseline, Response
from ._inference.parallel import one_blas_thread
from ._inference.settings import (
    Settings,
    as_adjacency,
    check_delta,
    check_n_jobs,
    check_sources,
    from_keywords,
)
from ._types import Adjacency, Array, Delta, Seed

# Arrays have no sampling rate, so their ten slowest DCT terms are tested.
_BAND = Band(0, 0, 10)


@fill_doc
class ECDMTLasso(BaseEstimator):
    """Ensemble of clustered desparsified multi-task Lassos, for ``Y = X B + E``.

    The rows of ``E`` must be independent and alike, as after spatial whitening.
    Columns of ``X`` are scaled; nothing is centred and there is no intercept. The
    columns of ``Y`` are one window's samples.

    The default is this package's adaptive test. ``scores="nodewise"`` is the published
    procedure, which first resamples ``Y`` if its noise is too smooth for AR(1).

    Parameters
    ----------
    adjacency : sparse matrix, shape (n_features, n_features) | None
        Which features are neighbours. Without it, there is no clustering.
    positions : array-like, shape (n_features, n_dimensions) | None
        Where the features lie, in any unit. Without them, distances are steps along
        ``adjacency``.
    delta : float | "auto"
        The tolerance, in the unit of the distances. ``"auto"`` is about a cluster's
        width and at least two steps, or 0 if nothing tells the distances.
    {n_clusters, n_bootstraps, subsample, scores, score_penalty, solver}
    {noise_model, gamma_min, rng, n_jobs}
    verbose : bool | None
        Whether to show progress bars.

    Attributes
    ----------
    pvalues_ : ndarray, shape (n_features,)
        Corrected p-values: a small one says that a feature within ``delta_`` is active.
    neg_log10_ : ndarray, shape (n_features,)
        Minus their decimal logarithm, finite where they underflow.
    uncorrected_pvalues_ : ndarray, shape (n_features,)
        P-values for each feature alone, with no correction for their number.
    coef_ : ndarray, shape (n_times, n_features) | (n_features,)
        The debiased coefficients, each shared with the features that look like it.
    delta_ : float | None
        The tolerance used; None with nodewise scores.
    n_features_in_ : int
        The number of features.
    """

    def __init__(
        self,
        adjacency: Adjacency = None,
        *,
        positions: ArrayLike | None = None,
        delta: Delta = "auto",
        n_clusters: int | str | None = "auto",
        n_bootstraps: int | str = "auto",
        subsample: float = 0.1,
        scores: str = "adaptive",
        score_penalty: float | str = "auto",
        solver: str = "auto",
        noise_model: str = "auto",
        gamma_min: float = 0.25,
        rng: Seed = 0,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.adjacency = adjacency
        self.positions = positions
        self.delta = delta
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
        settings = from_keywords(Settings, vars(self))
        check_n_jobs(self.n_jobs)
        check_delta(self.delta, self.scores)
        gain, data = validate_data(
            self, X, Y, dtype=np.float64, multi_output=True, y_numeric=True
        )
        check_sources(*gain.T.shape)
        scaled = Gain.from_blocks(gain.T[:, None], self._graph(), np.array([0]))
        window = np.array(data, dtype=float).reshape(len(data), -1)
        test = self._nodewise if settings.is_published else self._adaptive
        with one_blas_thread():
            log_p, uncorrected, coef = test(scaled, window, settings)

        self.pvalues_ = np.exp(log_p)
        self.neg_log10_ = np.abs(log_p) / np.log(10)
        self.uncorrected_pvalues_ = np.exp(uncorrected)
        self.coef_ = coef.T if data.ndim == 2 else coef[:, 0]
        return self

    def _adaptive(
        self, gain: Gain, data: Array, settings: Settings
    ) -> tuple[Array, Array, Array]:
        jobs, layout = (self.n_jobs, bool(self.verbose)), Layout(self._positions())
        ensemble = adaptive.make_ensemble(gain, layout, settings, jobs)
        delta = ensemble.resolution if isinstance(self.delta, str) else self.delta
        self.delta_: float | None = delta
        n_features, n_times = len(gain.has_gain), data.shape[1]
        no_baseline = Baseline(np.zeros(n_times, bool), 1)
        response = Response(data, [slice(0, n_times)], [_BAND], no_baseline, True)
        outcome = infer(ensemble, response, Tolerance(delta), jobs)

        (log_p, uncorrected), kept = np.zeros((2, n_features)), gain.has_gain
        coef = np.zeros((n_features, n_times))
        log_p[kept] = outcome.maps.sources[:, 0]
        if data.any():
            dct_basis = _BAND.dct_basis(n_times, len(data))
            places = (each.location for each in outcome.windows[0].found)
            found = [(x.peak, x.region, x.weights) for x in places]
            uncorrected[kept], coef[kept] = desparsify(
                ensemble.space, ensemble.labels[0], outcome.noise.data, dct_basis, found
            )
        return log_p, np.minimum(uncorrected, log_p), coef

    def _nodewise(
        self, gain: Gain, data: Array, settings: Settings
    ) -> tuple[Array, Array, Array]:
        jobs, self.delta_ = (self.n_jobs, bool(self.verbose)), None
        ensemble = nodewise.make_ensemble(gain, settings, jobs)
        n_times = data.shape[1]
        sampling = choose_sampling(gain.quiet_part(data), n_times, Sampling(0, n_times))
        (fit,) = published.infer_nodewise(
            ensemble, [data], sampling, settings, jobs, Uncertainty()
        )
        check_noise_model([fit.summary], settings.temporal_noise, noise_was_seen=False)
        return fit.log_p, fit.uncorrected_log_p, fit.coef[:, 0] @ fit.courses

    def _positions(self) -> Array | None:
        if self.positions is None:
            return None
        positions: Array = check_array(self.positions, ensure_2d=False, dtype=float)
        if len(positions) != self.n_features_in_:
            raise ValueError(
                f"positions must have one row a feature, {self.n_features_in_}, got "
                f"{len(positions)}. Give them in the order of X's columns."
            )
        return positions.reshape(len(positions), -1)

    def _graph(self) -> sparse.csr_array:
        n_features = self.n_features_in_
        if self.adjacency is not None:
            return as_adjacency(self.adjacency, n_features)
        if self.n_clusters not in ("auto", None, n_features):
            raise ValueError(
                f"n_clusters={self.n_clusters} needs to know which features are "
                "neighbours. Pass adjacency, or n_clusters=None."
            )
        return sparse.csr_array((n_features, n_features))
