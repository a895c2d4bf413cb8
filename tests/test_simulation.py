import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.metrics import source_distances
from mne_ecdmtl.simulation import simulate_evoked


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("subjects")


@pytest.fixture(scope="module")
def cortex(folder):
    return make_template_head("opm", spacing="ico3", subjects_dir=folder)


@pytest.fixture(scope="module")
def mixed(folder):
    return make_template_head("opm", space="mixed", spacing="ico2", subjects_dir=folder)


def _simulate(head, **options):
    inputs = {"forward": head.forward, "info": head.info, "noise_cov": head.noise_cov}
    return simulate_evoked(**(inputs | options))


def _covariance(head, matrix):
    return mne.Covariance(matrix, head.info.ch_names[: len(matrix)], [], [], 1000)


def _noise(head, matrix, **options):
    cov = _covariance(head, matrix)
    return _simulate(head, noise_cov=cov, n_patches=0, **options).evoked.data


@pytest.mark.parametrize("territories", [False, True])
@pytest.mark.parametrize("form", [{}, {"surf_ori": True}, {"force_fixed": True}])
def test_signal_is_the_fixed_gain_times_the_truth(cortex, form, territories):
    forward = cortex.forward.copy()
    if territories:
        mne.add_source_space_distances(forward["src"], dist_limit=0)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    forward = mne.convert_forward_solution(forward, **form)
    sim = _simulate(cortex, forward=forward, noise=None, radius=0.02)
    expected = fixed["sol"]["data"] @ sim.stc.data
    assert type(sim.stc) is mne.SourceEstimate
    assert_allclose(sim.evoked.data, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("radius", [0, 0.025])
def test_patches_are_geodesic_discs(cortex, radius):
    sim = _simulate(cortex, n_patches=5, radius=radius)
    inside = source_distances(cortex.forward["src"], sim.centers) <= radius
    assert_array_equal(sim.active, inside.any(axis=0))
    assert_allclose(sim.stc.data[:, 0], 1e-8 * inside.sum(axis=0))


def test_a_volume_patch_is_a_ball_with_one_orientation(mixed):
    points = mixed.forward["source_rr"]
    center = 324 + np.linalg.norm(points[324:] - points[324:].mean(0), axis=1).argmin()
    sim = _simulate(mixed, centers=[center], radius=0.007, noise=None)
    assert type(sim.stc) is mne.MixedSourceEstimate
    assert sim.active.sum() == 7
    gain = mixed.forward["sol"]["data"].reshape(128, -1, 3)[:, sim.active]
    moment = np.linalg.lstsq(gain.sum(axis=1, dtype=float), sim.evoked.data[:, 0])[0]
    assert_allclose(np.linalg.norm(moment), 1e-8, rtol=1e-5)


def test_a_discrete_space_gives_a_volume_estimate(cortex):
    src = mne.setup_volume_source_space(pos=25.0, bem=cortex.bem)
    forward = mne.make_forward_solution(cortex.info, cortex.trans, src, cortex.bem)
    assert type(_simulate(cortex, forward=forward).stc) is mne.VolSourceEstimate


def test_amplitudes_and_times(cortex):
    sim = _simulate(
        cortex,
        centers=[700, 3, 9],
        radius=0,
        amplitude=[1, -2, 0],
        time_courses=[[1, 2], [3, 4], [5, 6]],
        tmin=-0.1,
        nave=0.3,
    )
    assert_array_equal(sim.stc.data[[700, 3]], [[1, 2], [-6, -8]])
    assert_allclose(sim.stc.times, [-0.1, -0.1 + 1 / 600])
    assert_allclose(sim.evoked.times, sim.stc.times)
    assert repr(sim) == "<Simulation | 3 patches, 2 of 1284 sources active, nave=0.3>"


def test_noise_has_the_covariance_across_units_and_at_low_rank(cortex):
    mixing = np.random.default_rng(0).standard_normal((6, 4))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    units = np.array([1e-5, 1e-14, 1e-12, 1e-5, 1e-14, 1e-12])[:, None]
    matrix = (units * mixing) @ (units * mixing).T
    data = _noise(cortex, matrix, n_times=5000, nave=0.5) / units
    assert_allclose(0.5 * np.cov(data), mixing @ mixing.T, atol=0.08)
    assert np.linalg.matrix_rank(data, rtol=1e-6) == 4


@pytest.mark.parametrize(
    ("options", "correlation"),
    [
        ({"noise": "white"}, 0),
        ({"noise": "ar1", "rho": 0.8}, 0.8),
        # An ideal low-pass filter, cutting where MNE's is at half amplitude.
        ({"noise": "filtered"}, np.sinc(2 * 45 / 600)),
    ],
)
def test_noise_is_stationary(cortex, options, correlation):
    rng = np.random.default_rng(0)
    data = np.vstack(
        [_noise(cortex, np.ones(128), rng=rng, **options) for _ in range(20)]
    )
    assert_allclose(data.var(axis=0), 1, atol=0.1)
    assert_allclose(np.diag(np.corrcoef(data.T), 1), correlation, atol=0.06)


def test_filtered_noise_stays_in_its_band(cortex):
    data = _noise(cortex, np.ones(8), noise="filtered", band=(20, 60), n_times=3000)
    frequencies, power = welch(data, 600, nperseg=600)
    outside = (frequencies < 13) | (frequencies > 77)
    assert power[:, outside].sum() < 1e-4 * power.sum()


def test_channels_are_aligned_by_name(cortex):
    names = cortex.info.ch_names
    forward = mne.pick_channels_forward(cortex.forward, names[:0:-1], ordered=True)
    cov = mne.pick_channels_cov(cortex.noise_cov, names[-2::-1], ordered=True)
    evoked = _simulate(cortex, forward=forward, noise_cov=cov).evoked
    expected = _simulate(cortex, info=mne.pick_info(cortex.info, range(1, 127))).evoked
    assert evoked.ch_names == names[1:-1]
    assert_allclose(evoked.data, expected.data)


def test_only_active_projectors_are_applied(cortex):
    expected = _simulate(cortex).evoked
    projectors = mne.compute_proj_evoked(expected, n_mag=3)
    expected.info["bads"] = ["OPM 005"]
    expected.add_proj(projectors[:2]).apply_proj().add_proj(projectors[2:])
    evoked = _simulate(cortex, info=expected.info).evoked
    assert_allclose(evoked.data, expected.data, atol=1e-22)
    assert [proj["active"] for proj in evoked.info["projs"]] == [True, True, False]
    assert evoked.info["bads"] == ["OPM 005"]


def test_seeded_and_detached_from_its_inputs(cortex):
    before = pickle.dumps(cortex)
    sim = _simulate(cortex)
    assert_array_equal(sim.evoked.data, _simulate(cortex).evoked.data)
    assert set(sim.centers) != set(_simulate(cortex, rng=1).centers)
    sim.evoked.info["bads"] = ["OPM 001"]
    sim.stc.vertices[0][:] = 0
    assert pickle.dumps(cortex) == before


@pytest.mark.parametrize(
    "options",
    [
        {"n_patches": -1},
        {"centers": [1284]},
        {"centers": [0.5]},
        {"radius": 10},
        {"radius": -0.01},
        {"amplitude": [1, 2]},
        {"amplitude": np.nan},
        {"time_courses": np.ones((2, 5))},
        {"n_times": 0},
        {"tmin": None},
        {"nave": 0},
        {"noise": "pink"},
        {"rho": 1},
        {"band": (40, 1), "noise": "filtered"},
        {"band": 40, "noise": "filtered"},
    ],
)
def test_bad_options_are_named(cortex, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} .*must"):
        _simulate(cortex, **options)


def test_bad_inputs(cortex):
    with pytest.raises(TypeError, match=r"forward must be an mne\.Forward, got Info"):
        _simulate(cortex, forward=cortex.info)
    with pytest.raises(ValueError, match=r"No channel.*'OPM 001'.*'Cz'"):
        _simulate(cortex, info=mne.create_info(["Cz"], 600, "eeg"))
    with pytest.raises(ValueError, match="not positive semi-definite"):
        _noise(cortex, np.array([[1.0, 2], [2, 1]]))
    with pytest.raises(ValueError, match="contains NaN"):
        _noise(cortex, np.array([1, np.nan]))
