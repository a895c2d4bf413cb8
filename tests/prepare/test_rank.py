"""The whitener keeps the directions that processing left, and whitens them."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_found,
    assert_silent,
    burst,
    covariance,
    noise,
    plant,
    refusals,
    run,
    sensors_of,
)
from numpy.testing import assert_allclose

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse

N_NOISE = 6000


def whitened(sensors, evoked):
    return sensors.whitener @ sensors.data(evoked)


def recording(head):
    """Return single-trial noise, then six samples each of noise and of a response."""
    parts = noise(head, n_times=N_NOISE, nave=1, rng=1), noise(head), plant(head)
    return mne.io.RawArray(np.hstack([part.data for part in parts]), head.info.copy())


def through_fif(raw, folder):
    """Return the noise, the response and the covariance after a float32 round trip."""
    raw.save(folder / "raw.fif", fmt="single")
    raw = mne.io.read_raw_fif(folder / "raw.fif")
    data = raw.get_data()
    noise_cov = covariance(data[:, :N_NOISE], raw.info)
    noise_cov["data"] = noise_cov.data.astype(np.float32).astype(float)
    quiet, active = np.split(data[:, N_NOISE:], 2, axis=1)
    return *(mne.EvokedArray(x, raw.info, nave=50) for x in (quiet, active)), noise_cov


def remove_two_components(raw):
    blinks = np.random.default_rng(0).laplace(size=(2, raw.n_times)) ** 3
    fields = raw.get_data(stop=2)
    raw[:] = raw.get_data() + fields @ blinks
    with mne.use_log_level("error"):  # it asks for a high-pass, which noise can skip
        ica = mne.preprocessing.ICA(2, random_state=0).fit(raw, decim=4)
        return ica.apply(raw, exclude=[0, 1])


@pytest.fixture(scope="module")
def maxwell(small_head, tmp_path_factory):
    raw = mne.preprocessing.maxwell_filter(recording(small_head), origin=(0, 0, 0.04))
    rank = mne.compute_rank(raw, rank="info")["meg"]
    assert 60 < rank < 80
    return *through_fif(raw, tmp_path_factory.mktemp("maxwell")), rank


@pytest.mark.parametrize("picks", ["meg", "grad", "eeg", None])
def test_whitener_agrees_with_mne(meeg_head, picks):
    evoked = noise(meeg_head, n_times=20).pick(picks)
    magnetometers = {"n_mag": 2, "n_grad": 1, "n_eeg": 0, "verbose": "error"}
    evoked.add_proj(mne.compute_proj_evoked(evoked, **magnetometers))
    # MNE ignores the covariance between MEG and EEG.
    noise_cov = meeg_head.noise_cov.copy()
    noise_cov.data[:306, 306:] = noise_cov.data[306:, :306] = 0
    sensors = sensors_of(evoked.info, meeg_head.forward, noise_cov)
    info = evoked.reorder_channels(sensors.names).info
    theirs, names = mne.cov.compute_whitener(noise_cov, info, pca=True)
    assert names == sensors.names
    assert sensors.whitener.shape == theirs.shape
    # A whitener is unique up to a rotation of its rows.
    data = noise(meeg_head, n_times=30, rng=1).pick(sensors.names).data
    ours, theirs = sensors.whitener @ data, theirs @ evoked_projector(info) @ data
    assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=1e-5)


def test_meg_and_eeg_are_whitened_jointly(meeg_head):
    sensors = sensors_of(meeg_head.info, meeg_head.forward, meeg_head.noise_cov)
    matrix = mne.pick_channels_cov(meeg_head.noise_cov, sensors.names).data
    assert_allclose(
        sensors.whitener @ matrix @ sensors.whitener.T, np.eye(433), atol=1e-8
    )
    assert sensors.group_starts.tolist() == [0, 204, 306]


def evoked_projector(info):
    return mne.EvokedArray(np.eye(info["nchan"]), info).apply_proj().data


@pytest.mark.parametrize("regularised", [False, True])
@pytest.mark.parametrize("picks", [None, "grad"])
def test_maxwell_filtered_data(small_head, maxwell, regularised, picks):
    quiet, active, noise_cov, rank = maxwell
    if regularised:
        noise_cov = mne.cov.regularize(noise_cov, active.info, rank="full")
    result = run(active, small_head.forward, noise_cov, picks=picks)
    assert result.diagnostics["rank"] == rank
    assert_found(result, small_head.forward)
    assert_silent(run(quiet, small_head.forward, noise_cov, picks=picks))


@pytest.mark.parametrize("rank", [None, "info"])
def test_maxwell_filtered_data_take_an_ad_hoc_covariance(small_head, rank):
    evoked = burst(small_head)
    raw = mne.io.RawArray(evoked.data, evoked.info)
    raw = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04))
    evoked = mne.EvokedArray(raw.get_data(), raw.info, evoked.tmin)
    noise_cov = mne.make_ad_hoc_cov(evoked.info)
    result = run(evoked, small_head.forward, noise_cov, rank=rank)
    assert result.diagnostics["noise"] == "baseline"
    assert_found(result, small_head.forward)
    assert result.window_pvalues[:-1].min() > 0.05


def test_a_diagonal_covariance_cannot_choose_a_lower_rank(small_head):
    noise_cov = small_head.noise_cov.copy().as_diag()
    with pytest.raises(ValueError, match=r"diagonal.*Compute a full covariance"):
        run(plant(small_head), small_head.forward, noise_cov, rank={"meg": 70})


def test_maxwell_rank_is_not_counted_once_a_type(small_head, maxwell):
    _, active, noise_cov, rank = maxwell
    noise_cov = mne.cov.regularize(noise_cov, active.info, rank="full")
    by_type = {"mag": rank, "grad": rank}
    sensors = sensors_of(active.info, small_head.forward, noise_cov, rank=by_type)
    assert len(sensors.whitener) == rank


def test_maxwell_rank_is_found_without_the_header(small_head, maxwell):
    _, _, noise_cov, rank = maxwell
    sensors = sensors_of(small_head.info, small_head.forward, noise_cov)
    assert len(sensors.whitener) == rank


def test_rank_lost_to_ica(small_head, tmp_path):
    raw = remove_two_components(recording(small_head).pick("grad"))
    quiet, active, noise_cov = through_fif(raw, tmp_path)
    result = run(active, small_head.forward, noise_cov)
    assert result.diagnostics["rank"] == 204 - 2
    assert_found(result, small_head.forward)
    assert_silent(run(quiet, small_head.forward, noise_cov))


@pytest.mark.parametrize(("name", "rank"), [("eeg_head", 124), ("small_head", 99)])
def test_rank_lost_to_interpolation(request, tmp_path, name, rank):
    head = request.getfixturevalue(name)
    raw = recording(head).pick("eeg" if name == "eeg_head" else "mag")
    raw.info["bads"] = raw.ch_names[5:50:15]
    raw.interpolate_bads(origin=(0, 0, 0.04), mode="fast")
    quiet, active, noise_cov = through_fif(raw, tmp_path)
    result = run(active, head.forward, noise_cov)
    assert result.diagnostics["rank"] == rank
    assert_found(result, head.forward)
    assert_silent(run(quiet, head.forward, noise_cov))


@pytest.mark.parametrize(
    ("rank", "expected"),
    [
        ("info", 433),
        ("full", 433),
        ({"meg": 70}, 70 + 127),
        ({"meg": np.int64(70), "eeg": 30}, 100),
        ({"mag": 100, "grad": 200, "ecog": 8}, 300 + 127),
        ({"meg": 306, "eeg": 128}, 433),
    ],
)
def test_rank_option_is_a_ceiling(meeg_head, rank, expected):
    head = meeg_head
    sensors = sensors_of(head.info, head.forward, head.noise_cov, rank=rank)
    assert len(sensors.whitener) == expected


def wrong_covariance(head, kind):
    if kind == "diagonal":
        return head.noise_cov.copy().as_diag()
    if kind == "ad hoc":
        return mne.make_ad_hoc_cov(head.info)
    if kind == "empty room":
        room = replace(head, noise_cov=mne.make_ad_hoc_cov(head.info))
        return covariance(noise(room, n_times=3000, rng=1).data, head.info)
    n_times = {"fewer samples than channels": 150, "few samples": 400}[kind]
    return covariance(noise(head, n_times=n_times, nave=1, rng=1).data, head.info)


@pytest.mark.parametrize(
    "kind",
    ["diagonal", "ad hoc", "empty room", "fewer samples than channels", "few samples"],
)
def test_wrong_covariance_gives_way_to_the_baseline(small_head, kind):
    evoked = noise(small_head, n_times=66, tmin=-0.1)
    result = run(evoked, small_head.forward, wrong_covariance(small_head, kind), tmin=0)
    assert "baseline" in result.diagnostics["noise"]
    assert_silent(result)


def test_diagonal_covariance_with_no_baseline_is_refused(small_head):
    head = replace(small_head, noise_cov=mne.make_ad_hoc_cov(small_head.info))
    with pytest.raises(ValueError, match="noise_cov is diagonal"):
        run(plant(head), head.forward, head.noise_cov)


def test_too_low_a_rank_is_refused(eeg_head):
    evoked = plant(eeg_head).pick(range(8))
    with pytest.raises(ValueError, match=r"rank 7.*10 or more.*more channels"):
        run(evoked, eeg_head.forward, eeg_head.noise_cov)


def test_19_electrodes_run(eeg_head):
    names = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8"]
    names += ["P7", "P3", "Pz", "P4", "P8", "O1", "O2"]
    model = eeg_head.forward, eeg_head.noise_cov
    result = run(plant(eeg_head, nave=400), *model, picks=names)
    assert result.diagnostics["rank"] == 18
    assert_found(result, eeg_head.forward)
    assert_silent(run(noise(eeg_head), *model, picks=names))


def test_operator_refuses_data_filtered_otherwise(small_head, maxwell):
    _, active, noise_cov, _ = maxwell
    operator = make_ecdmtl(active.info, small_head.forward, noise_cov, **QUICK)
    with pytest.raises(ValueError, match=r"Maxwell-filtered.*new operator"):
        operator.apply(plant(small_head))


def test_baseline_uses_the_maxwell_rank(small_head, maxwell):
    _, active, noise_cov, rank = maxwell
    noise_cov = mne.cov.regularize(noise_cov, active.info, rank="full")
    default, told, full = (
        apply_baseline_inverse(active, small_head.forward, noise_cov, rank=each).data
        for each in (None, {"meg": rank}, "full")
    )
    assert_allclose(default, told)
    assert not np.allclose(default, full, rtol=0.01)


@pytest.mark.parametrize("picks", [None, "grad", "mag"])
def test_header_alone_gives_the_maxwell_subspace(small_head, maxwell, picks):
    quiet, active, _, rank = maxwell
    sensors = sensors_of(active.info, small_head.forward, None, picks)
    assert len(sensors.whitener) == rank
    data = quiet.data[sensors.picks(quiet.info)]
    span = sensors.expected["span"]
    scaled = span["to_unit"] @ data
    kept = np.sum((span["subspace"].T @ scaled) ** 2)
    assert kept == pytest.approx(np.sum(scaled**2), rel=1e-8)
    assert refusals(sensors, active) == []


def test_header_alone_gives_the_projectors_and_the_reference(meeg_head):
    evoked = noise(meeg_head, n_times=20).del_proj()
    projs = mne.compute_proj_evoked(evoked, n_mag=2, n_grad=1, n_eeg=0)
    sensors = sensors_of(evoked.add_proj(projs).info, meeg_head.forward, None)
    assert len(sensors.whitener) == 306 - 3 + 127
    expected = whitened(sensors, evoked)
    evoked.apply_proj().set_eeg_reference(["Cz"], verbose="error")
    assert_allclose(whitened(sensors, evoked), expected, atol=1e-8)
    assert refusals(sensors, evoked) == []


def test_too_few_maxwell_filtered_channels_need_a_covariance(small_head, maxwell):
    info = mne.pick_info(maxwell[1].info, range(85))
    with pytest.raises(ValueError, match=r"Maxwell-filtered.*Keep all MEG channels"):
        sensors_of(info, small_head.forward, None)
