"""What must not change the map, tried on seeded random responses."""

from copy import deepcopy

import mne
import numpy as np
import pytest
from helpers import QUICK, assert_same, plant, run
from mne.io.constants import FIFF
from mne.utils import object_diff
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from source_spaces import restrict

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=range(2))
def case(request, meeg_head):
    """A response to three random patches on 150 random channels, and its result."""
    rng = np.random.default_rng(request.param)
    evoked = plant(meeg_head, centers=None, radius=0.01, rng=rng)
    evoked.pick(np.sort(rng.choice(434, 150, replace=False)))
    inputs = evoked, meeg_head.forward, meeg_head.noise_cov
    return inputs, run(*inputs), request.param


def with_gain(forward, change):
    forward = forward.copy()
    forward["sol"]["data"] = change(forward["sol"]["data"])
    forward["_orig_sol"] = change(forward["_orig_sol"])
    return forward


def with_covariance(noise_cov, factors):
    noise_cov = noise_cov.copy()
    noise_cov["data"] = noise_cov.data * factors
    return noise_cov


def rotated(forward, rotation):
    """Express each source's three dipoles along other axes."""

    def change(gain):
        return (gain.reshape(len(gain), -1, 3) @ rotation.T).reshape(gain.shape)

    return with_gain(forward, change)


def test_channel_order(case):
    (evoked, forward, noise_cov), expected, seed = case
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(evoked.ch_names).tolist() for _ in range(3)]
    result = run(
        evoked.copy().reorder_channels(orders[0]),
        mne.pick_channels_forward(forward, orders[1], ordered=True),
        mne.pick_channels_cov(noise_cov, orders[2], ordered=True),
    )
    assert_same(result, expected)


def test_scale_of_each_input(case):
    (evoked, forward, noise_cov), expected, seed = case
    gain, variance = 10 ** np.random.default_rng(seed).uniform(-12, 12, 2)
    # Data that call for no brain's dipoles are refused.
    data = gain * (100 if seed else 0.01)
    result = run(
        evoked.copy().apply_function(lambda values: data * values),
        with_gain(forward, lambda values: gain * values),
        with_covariance(noise_cov, variance),
    )
    assert_same(result, expected, rtol=1e-3)
    moments = expected.amplitudes.data
    assert_allclose(result.amplitudes.data * gain / data, moments, atol=1e-11)


def test_unit_of_each_sensor_type(case, meeg_head):
    (evoked, forward, noise_cov), expected, seed = case
    units = 10 ** np.random.default_rng(seed).uniform(0, 15, 3)
    unit = dict(zip(["grad", "mag", "eeg"], units, strict=True))

    def factors(names):
        return np.array([[unit[meeg_head.info.get_channel_types(n)[0]]] for n in names])

    evoked, of_gain = evoked.copy(), factors(forward["sol"]["row_names"])
    evoked.data *= factors(evoked.ch_names)
    of_noise = factors(noise_cov.ch_names)
    result = run(
        evoked,
        with_gain(forward, lambda values: of_gain * values),
        with_covariance(noise_cov, of_noise * of_noise.T),
    )
    assert_same(result, expected, rtol=1e-3)
    assert_allclose(result.amplitudes.data, expected.amplitudes.data, atol=1e-11)


def test_nave(case):
    (evoked, *model), expected, seed = case
    evoked = evoked.copy()
    evoked.nave = [0.3, 4000][seed]
    result = run(evoked, *model)
    assert_same(result, expected)
    level = expected.diagnostics["noise_level"] * np.sqrt(evoked.nave / 50)
    assert_allclose(result.diagnostics["noise_level"], level)


def test_sign_of_the_data(case):
    (evoked, *model), expected, _ = case
    result = run(evoked.copy().apply_function(lambda data: -data), *model)
    assert_same(result, expected)
    assert_allclose(result.amplitudes.data, -expected.amplitudes.data, atol=1e-12)


@pytest.mark.parametrize(("scores", "size"), [("adaptive", 125), ("nodewise", 50)])
def test_coordinate_frame_with_free_orientation(case, meeg_head, scores, size):
    (evoked, forward, noise_cov), _, seed = case
    # A whole cortex would get a cerebellum, whose fields follow the head's own axes.
    forward = restrict(forward, np.arange(324) < 162)
    evoked = plant(meeg_head, forward, rng=seed).pick(evoked.ch_names)
    rotation = Rotation.random(rng=seed).as_matrix()
    options = {"loose": 1, "scores": scores, "n_clusters": size, "n_bootstraps": 2}
    expected = run(evoked, forward, noise_cov, **options)
    turned = rotated(forward, rotation)
    turned["source_nn"] = np.tile(rotation, (forward["nsource"], 1))
    result = run(evoked, turned, noise_cov, **options)
    assert_same(result, expected, rtol=1e-2)
    moments = expected.amplitudes.data
    assert_allclose(result.amplitudes.data, moments, atol=1e-2 * np.abs(moments).max())


@pytest.mark.parametrize("loose", [0, 1])
def test_forward_in_the_mri_frame(small_head, loose):
    to_mri = small_head.trans
    forward = rotated(small_head.forward, to_mri["trans"][:3, :3])
    forward["coord_frame"] = FIFF.FIFFV_COORD_MRI
    forward["source_rr"] = mne.transforms.apply_trans(to_mri, forward["source_rr"])
    for space in forward["src"]:
        mne.transform_surface_to(space, "mri", to_mri)
    evoked = plant(small_head)
    expected = run(evoked, small_head.forward, small_head.noise_cov, loose=loose)
    result = run(evoked, forward, small_head.noise_cov, loose=loose)
    assert_same(result, expected, rtol=1e-3)
    assert_allclose(result.amplitudes.data, expected.amplitudes.data, atol=1e-11)
    assert_allclose(result.geometry.positions, expected.geometry.positions, atol=1e-6)


def test_numpy_scalars_as_options(small_head, tmp_path):
    inputs = plant(small_head, n_times=30), small_head.forward, small_head.noise_cov
    counts = {"n_clusters": 250, "n_bootstraps": 2, "rng": 1, "n_jobs": 1}
    shares = {"tmin": 0, "tmax": 2**-5, "window": 2**-5, "subsample": 0.25, "loose": 0}
    scalars = {name: np.int32(value) for name, value in counts.items()}
    scalars |= {name: np.float32(value) for name, value in shares.items()}
    result = run(
        *inputs, **scalars, gamma_min=np.float32(0.25), scores=np.str_("adaptive")
    )
    assert_same(result, run(*inputs, **counts, **shares))
    result.save(tmp_path / "a-ecdmtl.h5")


@pytest.mark.parametrize("loose", [0, {"surface": 1}])
def test_inputs_are_never_modified(meeg_head, loose):
    evoked = plant(meeg_head).pick(range(0, 434, 3))
    evoked.info["bads"] = evoked.ch_names[:1]
    inputs = evoked, meeg_head.forward.copy(), meeg_head.noise_cov.copy()
    options = {"picks": ["eeg", "grad"], "rank": {"meg": 50}, "loose": loose}
    adjacency = mne.spatial_src_adjacency(meeg_head.forward["src"]).tocsr()

    def state():
        arrays = evoked.data, adjacency.toarray(), dict(inputs[1]), dict(inputs[2])
        return deepcopy([*arrays, evoked.info, evoked.nave, options])

    before = state()
    run(*inputs, adjacency=adjacency, **options)
    make_ecdmtl(evoked.info, *inputs[1:], **QUICK, **options).apply_epochs([evoked])
    apply_baseline_inverse(*inputs, **options)
    assert object_diff(state(), before) == ""
