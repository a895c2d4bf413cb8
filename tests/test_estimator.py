import numpy as np
import pytest
from celer import Lasso
from designs import ar1_noise, chain, planted, smooth_gain
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.image import grid_to_graph
from sklearn.linear_model import MultiTaskLassoCV

from mne_ecdmtl import ECDMTLasso
from mne_ecdmtl._inference.nodewise import lasso

PUBLISHED = {"scores": "nodewise"}


def algorithm_1(X, Y, c, autocorrelated):
    """Transcribe the paper's d-MTLasso, with library solvers."""
    (n, p), T = X.shape, Y.shape[1]
    lambda_max = np.linalg.norm(X.T @ Y, axis=1).max() / n
    fold = np.arange(n) % 5
    B = (
        MultiTaskLassoCV(
            alphas=np.geomspace(lambda_max, lambda_max / 100, 12),
            cv=[(fold != k, fold == k) for k in range(5)],
            fit_intercept=False,
            tol=1e-10,
            max_iter=100_000,
        )
        .fit(X, Y)
        .coef_.T
    )
    E, s = Y - X @ B, np.count_nonzero(B.any(axis=1))
    sigma2 = np.median(np.sum(E**2, axis=0) / (n - s))
    unit = E / np.linalg.norm(E, axis=0)
    rho = np.median(np.sum(unit[:, 1:] * unit[:, :-1], axis=0)) if autocorrelated else 0
    M = sigma2 * toeplitz(rho ** np.arange(T))
    debiased, f = np.zeros((p, T)), np.zeros(p)
    for j in range(p):
        others = np.delete(X, j, axis=1)
        alpha = c * np.abs(others.T @ X[:, j]).max() / n
        node = Lasso(alpha, fit_intercept=False, tol=1e-12).fit(others, X[:, j])
        z = X[:, j] - node.predict(others)
        omega = n * (z @ z) / (z @ X[:, j]) ** 2
        debiased[j] = (z @ Y - z @ others @ np.delete(B, j, axis=0)) / (z @ X[:, j])
        f[j] = n * debiased[j] @ np.linalg.solve(M, debiased[j]) / (T * omega)
    return debiased, stats.f.sf(f, T, n - s)


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, 80, 300)
    return gain, planted(rng, gain, [50, 51, 200], amplitude=1.0)


def ensemble(**options):
    return ECDMTLasso(chain(300), **{"n_clusters": 60, "n_bootstraps": 8} | options)


@pytest.mark.parametrize(
    ("model", "n_times"), [("auto", 5), ("white", 5), ("white", 1)]
)
def test_published_d_mtlasso_is_algorithm_1(model, n_times):
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, 50, 70, smoothness=0.7)
    data = planted(rng, gain, [10, 40], amplitude=1.0, n_times=n_times)
    debiased, pvalues = algorithm_1(gain, data, 0.05, model == "auto")
    fit = ECDMTLasso(scores="nodewise", noise_model=model, score_penalty=0.05)
    fit.fit(gain, data)
    assert_allclose(fit.coef_, debiased.T, atol=1e-4)
    assert_allclose(fit.uncorrected_pvalues_, pvalues, rtol=2e-3)
    assert_allclose(fit.pvalues_, np.minimum(70 * pvalues, 1), rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "active"),
    [(PUBLISHED, [0, 1]), ({}, [])],
)
@pytest.mark.slow
def test_null_p_values_are_uniform_with_more_rows_than_features(options, active):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(40):
        gain = smooth_gain(rng, 400, 22, smoothness=0)
        fit = ECDMTLasso(**options).fit(gain, planted(rng, gain, active, amplitude=0.4))
        pvalues.extend(fit.uncorrected_pvalues_[2:])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("options", [{}, {"n_bootstraps": 1}, PUBLISHED])
def test_planted_features_are_found_and_no_far_ones(problem, options):
    found = np.flatnonzero(ensemble(**options).fit(*problem).pvalues_ < 0.05)
    distances = np.abs(found[:, None] - [50, 200])
    assert distances.min(axis=0).max() <= 2
    assert distances.min(axis=1).max() <= 12


@pytest.mark.parametrize("delta", [3, 10])
@pytest.mark.parametrize("unit", [None, 1e-3, 50])
def test_detections_keep_to_delta_in_steps_or_in_any_unit(problem, delta, unit):
    positions = None if unit is None else unit * np.arange(300)
    fit = ensemble(positions=positions, delta=delta * (unit or 1)).fit(*problem)
    distances = np.abs(np.flatnonzero(fit.pvalues_ <= 0.05)[:, None] - [50, 51, 200])
    assert fit.delta_ == delta * (unit or 1)
    assert distances.min(axis=0).max() <= 1
    assert delta / 2 <= distances.min(axis=1).max() <= delta


@pytest.mark.parametrize("n_clusters", [None, 64])
def test_positions_on_a_plane_give_a_disc(n_clusters):
    rng = np.random.default_rng(0)
    gain = gaussian_filter(rng.standard_normal((80, 16, 16)), (0, 1, 1)).reshape(80, -1)
    positions = np.argwhere(np.ones((16, 16)))
    adjacency = grid_to_graph(16, 16) if n_clusters else None
    fit = ECDMTLasso(adjacency, positions=positions, delta=3.5, n_clusters=n_clusters)
    fit.fit(gain, planted(rng, gain / gain.std(), [5 * 16 + 9]))
    away = np.linalg.norm(positions - [5, 9], axis=1)
    assert fit.pvalues_[away <= 1].max() <= 0.05 < fit.pvalues_[away > 3.5].min()


def test_without_distances_only_the_active_features_are_detected():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, smoothness=0)
    fit = ECDMTLasso().fit(gain, planted(rng, gain, [7, 8, 100]))
    assert fit.delta_ == 0
    assert np.flatnonzero(fit.pvalues_ <= 0.05).tolist() == [7, 8, 100]


@pytest.mark.parametrize("options", [{}, PUBLISHED | {"n_bootstraps": 1}])
def test_zeros_give_p_of_one(problem, options):
    fit = ensemble(**options).fit(problem[0], np.zeros(80))
    assert (fit.pvalues_ == 1).all()
    assert_array_equal(fit.coef_, np.zeros(300))


def test_coefficients_are_unbiased_where_the_lasso_shrinks():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, 100, 150, smoothness=0) * rng.uniform(0.5, 2, 150)
    fits = [
        ECDMTLasso().fit(gain, 0.8 * gain[:, 7] + rng.standard_normal(100)).coef_
        for _ in range(60)
    ]
    assert_allclose(np.mean(fits, axis=0), 0.8 * np.eye(150)[7], atol=0.12)
    assert np.mean(fits, axis=0)[7] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("options", [{}, PUBLISHED])
def test_celer_gives_the_same_map(problem, options):
    ours, theirs = (
        ensemble(solver=solver, n_bootstraps=3, **options).fit(*problem).neg_log10_
        for solver in ("auto", "celer")
    )
    assert ours.max() > 2
    assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize("options", [{}, PUBLISHED])
def test_scales_of_columns_and_data_do_not_matter(problem, options):
    gain, data = problem
    scales = np.geomspace(1e-13, 1e-10, 300)
    plain = ensemble(**options).fit(gain, data)
    scaled = ensemble(**options).fit(gain * scales, data * 1e-20)
    assert_allclose(scaled.neg_log10_, plain.neg_log10_, atol=1e-4)
    assert_allclose(scaled.coef_ * scales * 1e20, plain.coef_, atol=1e-4)


def test_seed_decides_the_map(problem):
    first, again, other = (ensemble(rng=s).fit(*problem).neg_log10_ for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_clone_and_untouched_inputs(problem):
    gain, data = (array.copy() for array in problem)
    gain[:, 5] = 0
    gain.flags.writeable = data.flags.writeable = False
    fit = clone(ensemble(rng=np.random.RandomState(0))).fit(gain, data)
    assert fit.coef_.shape == (4, 300)
    assert (fit.pvalues_[5], *fit.coef_[:, 5]) == (1, 0, 0, 0, 0)


@pytest.mark.parametrize("options", [{}, PUBLISHED])
def test_smooth_noise_is_no_feature(problem, options):
    rng = np.random.default_rng(0)
    noises = gaussian_filter1d(rng.standard_normal((10, 80, 90)), 3)[..., 30:60]
    fits = [ensemble(**options).fit(problem[0], each) for each in noises]
    assert sum(fit.pvalues_.min() <= 0.05 for fit in fits) <= 1


def test_ar0_is_refused_on_smooth_noise(problem):
    noise = ar1_noise(np.random.default_rng(0), 80, 8, 0.9)
    with pytest.raises(ValueError, match="Leave out noise_model"):
        ensemble(**PUBLISHED, noise_model="white").fit(problem[0], noise)


@pytest.mark.parametrize("amplitude", [2, 20, 200])
def test_a_strong_feature_does_not_light_distant_clusters(problem, amplitude):
    data = planted(np.random.default_rng(0), problem[0], [50], amplitude=amplitude)
    detected = np.flatnonzero(
        ensemble(**PUBLISHED).fit(problem[0], data).pvalues_ < 0.05
    )
    assert 50 in detected
    assert np.abs(detected - 50).max() <= 10


def test_dense_activity_is_refused():
    rng = np.random.default_rng(0)
    gain = smooth_gain(rng, 40, 50, smoothness=0)
    data = gain[:, :30] @ rng.normal(scale=5, size=(30, 6)) + ar1_noise(rng, 40, 6, 0)
    with pytest.raises(ValueError, match="widespread"):
        ECDMTLasso(**PUBLISHED).fit(gain, data)


def test_a_solver_that_stops_short_says_so(problem, monkeypatch):
    monkeypatch.setattr(lasso, "_TOLERANCE", 0.0)
    with pytest.warns(ConvergenceWarning, match="multi-task Lasso did not converge"):
        ensemble(scores="nodewise", n_bootstraps=1).fit(*problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 301}, "Choose from 1 to 300"),
        ({"n_clusters": 2.5}, "n_clusters must be a positive integer"),
        ({"adjacency": None}, "Pass adjacency"),
        ({"adjacency": chain(5)}, r"one row and column a source, \(300, 300\)"),
        ({"score_penalty": 0.01}, "would do nothing"),
        ({"noise_model": "ar1"}, "would do nothing"),
        ({"gamma_min": 0}, "gamma_min must be above 0"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"rng": -1}, "rng must be"),
        ({"delta": -1}, "delta must be a distance"),
        ({"delta": 3, "scores": "nodewise"}, "set their own tolerance"),
        ({"positions": np.arange(5)}, "one row a feature, 300, got 5"),
        ({"positions": np.full(300, np.nan)}, "NaN"),
    ],
)
def test_bad_options(problem, options, message):
    with pytest.raises(ValueError, match=message):
        ensemble().set_params(**options).fit(*problem)


def test_bad_arrays(problem):
    gain, data = problem
    with pytest.raises(ValueError, match="NaN"):
        ensemble().fit(gain, data * np.nan)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        ensemble().fit(gain, data[1:])
    with pytest.raises(ValueError, match="rank 9"):
        ensemble().fit(gain[:9], data[:9])
