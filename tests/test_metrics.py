import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import metrics

INF = np.inf
# Two active sources, one near miss and two far ones.
DISTANCES = np.array([0, 0, 0.01, 0.04, INF])


def _folded_strip(shift):
    """A U of 1 cm squares, of which only the two tips and a corner are sources."""
    path = [(0, 2), (0, 1), (0, 0), (1, 0), (1, 1), (1, 2)]
    points = [(x + shift, y, z) for x, y in path for z in (0, 1)]
    return {
        "type": "surf",
        "rr": 0.01 * np.array(points),
        "tris": np.array([(i, i + 1, i + 2) for i in range(10)]),
        "vertno": np.array([0, 4, 10]),
    }


@pytest.fixture
def src():
    points = {"type": "discrete", "rr": np.array([[0, 0.02, 0.03]]), "vertno": [0]}
    return mne.SourceSpaces([_folded_strip(0), _folded_strip(4), points])


def test_distances_follow_the_mesh_and_cross_only_to_volumes(src):
    expected = [
        [0, 2, 5, INF, INF, INF, 3],
        [3, np.sqrt(13), np.sqrt(10), 5, np.sqrt(29), np.sqrt(34), 0],
        [INF, INF, INF, 2, 0, 3, np.sqrt(29)],
    ]
    assert_allclose(100 * metrics.source_distances(src, [0, 6, 4]), expected)


def test_distances_take_a_mask_or_nothing(src):
    assert_array_equal(
        metrics.source_distances(src, np.arange(7) == 4),
        metrics.source_distances(src, [4]),
    )
    assert metrics.source_distances(src, []).shape == (0, 7)


@pytest.mark.parametrize("sources", [[7], [-1], [0.5], [True], [[0]]])
def test_distances_refuse_other_sources(src, sources):
    with pytest.raises(ValueError, match="sources must be"):
        metrics.source_distances(src, sources)


def test_distances_need_source_spaces():
    with pytest.raises(TypeError, match="Pass forward"):
        metrics.source_distances({}, [0])


def test_peak_error_averages_tied_peaks():
    assert metrics.peak_localization_error([1, 0, 0, 2, 0], DISTANCES) == 0.04
    assert metrics.peak_localization_error([2, 0, 0, 2, 0], DISTANCES) == 0.02


@pytest.mark.parametrize(
    ("scores", "expected"),
    [([3, 0, 0, -4, 0], 0.032), ([1, 0, 0, 0, 1e-200], INF), ([0] * 5, np.nan)],
)
def test_dispersion(scores, expected):
    assert_allclose(metrics.spatial_dispersion(scores, DISTANCES), expected)


@pytest.mark.parametrize(
    ("delta", "fwer", "fdr"),
    [(0, 2 / 3, (2 / 3 + 1) / 3), (0.04, 1 / 3, 1 / 6), (0.05, 0, 0)],
)
def test_error_rates(delta, fwer, fdr):
    pvalues = [[0, 1, 0, 0.05, 1], [1, 1, 0, 1, 1], [1, 1, 1, 1, 0.06]]
    assert_allclose(metrics.delta_fwer(pvalues, DISTANCES, delta=delta), fwer)
    assert_allclose(metrics.delta_fdr(pvalues, DISTANCES, delta=delta), fdr)


def test_each_run_may_have_its_own_truth():
    pvalues, distances = [[0, 1], [0, 1]], [[0, 0.1], [INF, INF]]
    assert metrics.delta_fwer(pvalues, distances, delta=0.02) == 0.5
    assert metrics.delta_fwer(pvalues[1], distances[1], delta=0.02) == 1


def test_precision_leaves_out_near_misses_and_takes_ties_together():
    scores = [3, 2, INF, 2, 1]
    precision, recall = metrics.precision_recall(scores, DISTANCES, delta=0.02)
    assert_allclose(precision, [1 / 2, 2 / 3, 1, 1])
    assert_allclose(recall, [1, 1, 1 / 2, 0])
    assert_allclose(metrics.average_precision(scores, DISTANCES, delta=0.02), 5 / 6)
    assert_allclose(metrics.average_precision(scores, DISTANCES), 1 / 2)


@pytest.mark.parametrize(
    ("function", "values", "distances", "options", "message"),
    [
        (metrics.average_precision, [1, 2], [INF, INF], {}, "no source is active"),
        (metrics.average_precision, [1, 2], [0, 1], {"delta": 20}, "in metres"),
        (metrics.precision_recall, [[1], [2]], [0, 1], {}, "one column"),
        (metrics.precision_recall, [1, 2], [[0, 1]], {}, "one distance a source"),
        (metrics.peak_localization_error, [np.nan], [0], {}, "contains NaN"),
        (metrics.peak_localization_error, [1], [np.nan], {}, "negative or NaN"),
        (metrics.spatial_dispersion, [INF], [0], {}, "must be finite"),
        (metrics.delta_fwer, [3], [0], {"delta": 0}, "not -log10"),
        (metrics.delta_fdr, [1], [0], {"delta": 0, "alpha": 5}, "alpha must"),
    ],
)
def test_bad_input(function, values, distances, options, message):
    with pytest.raises(ValueError, match=message):
        function(values, distances, **options)
