"""Inputs that do not belong together get a message that names the cause."""

import re
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_found,
    covariance,
    noise,
    plant,
    refusals,
    run,
    sensors_of,
)
from mne.io.constants import FIFF
from mne.transforms import rotation, translation
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from mne_ecdmtl import make_ecdmtl, read_ecdmtl


def whitened(sensors, evoked):
    return sensors.whitener @ sensors.data(evoked)


def problems(evoked, head, **changes):
    inputs = {"forward": head.forward, "noise_cov": head.noise_cov} | changes
    return refusals(sensors_of(evoked.info, **inputs), evoked)


def assert_one(messages, pattern):
    assert len(messages) == 1, messages
    assert re.search(pattern, messages[0]), messages[0]


def response(head):
    evoked = plant(head, n_times=60)
    # Copies of a projector share its names, which rename_channels changes in place.
    for proj in evoked.info["projs"]:
        proj["data"]["col_names"] = list(proj["data"]["col_names"])
    return evoked


def positions_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def place(info, positions):
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:3] = position


def move_head(evoked, motion):
    moved = motion @ evoked.info["dev_head_t"]["trans"]
    evoked.info["dev_head_t"] = mne.Transform("meg", "head", moved)
    return evoked


def scaled(evoked, kind, factor):
    return evoked.copy().apply_function(lambda data: factor * data, kind)


def refer_to_neighbours(evoked, n_neighbours):
    positions = positions_of(evoked.info)
    nearest = np.argsort(cdist(positions, positions))[:, 1 : 1 + n_neighbours]
    evoked.data -= evoked.data[nearest].mean(axis=1)
    return evoked


@pytest.mark.parametrize("noise_cov", ["own", "ad hoc", None])
def test_clean_inputs_are_quiet(meeg_head, noise_cov):
    choices = {
        "own": meeg_head.noise_cov,
        "ad hoc": mne.make_ad_hoc_cov(meeg_head.info),
    }
    for evoked in response(meeg_head), noise(meeg_head), plant(meeg_head, n_times=1):
        assert problems(evoked, meeg_head, noise_cov=choices.get(noise_cov)) == []


def test_real_recordings_are_quiet(sample, sample_path, ctf_somato):
    evokeds, forward, noise_cov = sample
    auditory = (sample_path.parent / "auditory-55").glob("*-ave.fif")
    recordings = [(list(evokeds.values()), forward, noise_cov), ctf_somato]
    recordings += [(mne.read_evokeds(path), forward, noise_cov) for path in auditory]
    for evokeds, forward, noise_cov in recordings:
        for each in noise_cov, None:
            sensors = sensors_of(evokeds[0].info, forward, each)
            assert not any(refusals(sensors, evoked) for evoked in evokeds)


def test_head_that_moved_by_2_mm_is_quiet(small_head):
    evoked = move_head(response(small_head), translation(0.002) @ rotation(z=0.015))
    assert problems(evoked, small_head) == []


@pytest.mark.parametrize(
    ("motion", "size"),
    [
        (translation(0, 0.02), "20 mm"),
        (translation(0, 0, -0.008), "8 mm"),
        (rotation(z=np.radians(15)), r"1\d mm"),
    ],
)
def test_other_head_position(small_head, motion, size):
    evoked = move_head(response(small_head), motion)
    assert_one(problems(evoked, small_head), f"another head position.*{size}")


def test_head_position_does_not_matter_to_eeg(meeg_head):
    evoked = move_head(response(meeg_head), translation(0.03))
    assert problems(evoked, meeg_head, picks="eeg") == []


def test_other_device_frame_with_the_same_sensors_is_quiet(small_head):
    evoked = response(small_head)
    place(evoked.info, positions_of(evoked.info) - [0, 0, 0.03])
    assert problems(move_head(evoked, translation(0, 0, 0.03)), small_head) == []


@pytest.mark.parametrize(
    ("change", "size"),
    [
        (lambda xyz: xyz + np.array([0, 0.012, 0]), "12 mm off on average"),
        (lambda xyz: xyz[::-1], r"\d+ mm off on average"),
        (lambda xyz: xyz * [-1, 1, 1], r"\d+ mm off on average"),
        (lambda xyz: xyz[[60, *range(1, 60), 0, *range(61, len(xyz))]], r"is \d+ mm"),
        (lambda xyz: xyz * 1000, r"\d{5,6} mm off"),
    ],
    ids=["shifted", "shuffled", "mirrored", "two swapped", "millimetres"],
)
@pytest.mark.parametrize(
    ("name", "sensors"), [("eeg_head", "electrodes"), ("small_head", "MEG sensors")]
)
def test_other_positions(request, name, sensors, change, size):
    head = request.getfixturevalue(name)
    evoked = response(head)
    place(evoked.info, change(positions_of(evoked.info)))
    first = problems(evoked, head)[:1]
    assert_one(first, f"{sensors} are not at the data's.*{size}.*Compute the forward")


def test_montage_in_millimetres_in_both_headers(eeg_head):
    evoked, forward = response(eeg_head), eeg_head.forward.copy()
    for info in evoked.info, forward["info"]:
        place(info, 1000 * positions_of(eeg_head.info))
    with pytest.raises(ValueError, match=r"fits no head.*in metres"):
        problems(evoked, eeg_head, forward=forward)


def test_montage_shuffled_in_both_headers(eeg_head):
    evoked, forward = response(eeg_head), eeg_head.forward.copy()
    shuffled = np.random.default_rng(0).permutation(positions_of(evoked.info))
    for info in evoked.info, forward["info"]:
        place(info, shuffled)
    assert_one(problems(evoked, eeg_head, forward=forward), "each other's positions")


def test_data_without_positions_are_quiet(eeg_head):
    assert problems(response(eeg_head).set_montage(None), eeg_head) == []


def test_sensor_that_points_the_other_way(small_head):
    evoked = response(small_head)
    evoked.info["chs"][7]["loc"][3:] *= -1
    assert_one(problems(evoked, small_head), f"{evoked.ch_names[7]}' is 180 degrees")


def test_other_coils(small_head):
    evoked = response(small_head).pick("mag")
    for channel in evoked.info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_VV_MAG_T1
    assert problems(evoked, small_head) == []
    evoked.info["chs"][0]["coil_type"] = FIFF.FIFFV_COIL_CTF_GRAD
    assert_one(problems(evoked, small_head), "1 MEG sensor.*another coil.*5001")


def test_other_types_are_refused(small_head):
    evoked = response(small_head).pick("grad")
    evoked.info["chs"][0].update(unit=FIFF.FIFF_UNIT_T, coil_type=3024)
    with pytest.raises(ValueError, match=r"not of the same type.*is mag and grad"):
        problems(evoked, small_head)


def test_other_compensation_is_refused(small_head):
    evoked = response(small_head)
    for channel in evoked.info["chs"]:
        channel["coil_type"] |= 3 << 16
    with pytest.raises(ValueError, match=r"grade 3.*apply_gradient_compensation\(0\)"):
        problems(evoked, small_head)


def test_bipolar_channels_are_refused(eeg_head):
    evoked, names = response(eeg_head).del_proj(), eeg_head.info.ch_names
    chain = mne.set_bipolar_reference(evoked, names[:-1], names[1:])
    chain.rename_channels(lambda name: name.split("-")[0])
    with pytest.raises(ValueError, match=r"127 EEG.*are bipolar.*one reference"):
        problems(chain, eeg_head)


def test_bipolar_names_are_refused(eeg_head):
    evoked, forward = response(eeg_head), eeg_head.forward.copy()
    renamed = {"Fp1": "Fp1-F7", "F7": "F7-T7"}
    for info in evoked.info, forward["info"]:
        for channel in info["chs"]:
            channel["ch_name"] = renamed.get(channel["ch_name"], channel["ch_name"])
        info["ch_names"][:] = [channel["ch_name"] for channel in info["chs"]]
    forward["sol"]["row_names"] = evoked.ch_names
    with pytest.raises(ValueError, match=r"2 EEG.*'F7-T7', are bipolar"):
        problems(evoked, eeg_head, forward=forward, noise_cov=None)


@pytest.mark.parametrize("n_neighbours", [1, 4])
@pytest.mark.parametrize("with_covariance", [True, False])
def test_local_reference(sample, n_neighbours, with_covariance):
    evokeds, forward, noise_cov = sample
    evoked = refer_to_neighbours(
        evokeds["Right visual"].copy().pick("eeg"), n_neighbours
    )
    sensors = sensors_of(evoked.info, forward, noise_cov if with_covariance else None)
    assert_one(refusals(sensors, evoked), "local or bipolar reference.*REST")


def test_local_reference_of_a_simulation(eeg_head):
    evoked = refer_to_neighbours(response(eeg_head), 4)
    assert_one(problems(evoked, eeg_head), "hardly resemble their neighbours")


@pytest.mark.parametrize("reference", ["REST", "average", ["TP9", "TP10"], ["Cz"]])
def test_common_references_are_quiet(eeg_head, reference):
    evoked = response(eeg_head).del_proj()
    evoked.set_eeg_reference(reference, forward=eeg_head.forward)
    assert problems(evoked, eeg_head) == []


@pytest.mark.parametrize("n_times", [6, 60, 600])
def test_white_noise_is_not_taken_for_a_local_reference(eeg_head, n_times):
    white = replace(eeg_head, noise_cov=mne.make_ad_hoc_cov(eeg_head.info))
    evoked = noise(white, n_times=n_times, noise="filtered").del_proj()
    assert problems(evoked.set_eeg_reference("average"), white) == []


@pytest.mark.parametrize(
    ("kind", "factor", "other", "message"),
    [
        ("grad", 0.01, "mag", r"gradiometers \(grad\).*too little.*T/m, not T/cm"),
        ("grad", 0.01, "eeg", r"gradiometers \(grad\).*too little.*T/m, not T/cm"),
        ("grad", 1e13, "mag", r"gradiometers \(grad\).*too much.*fT/cm"),
        ("mag", 1e15, "grad", r"magnetometers \(mag\).*too much.*T, not fT"),
        ("mag", 1e12, "eeg", r"magnetometers \(mag\).*too much"),
        ("eeg", 1e6, "grad", r"EEG channels \(eeg\).*too much.*not microvolts"),
        ("eeg", 1e3, "mag", r"EEG channels \(eeg\).*too much"),
        ("eeg", 1e-6, "mag", r"EEG channels \(eeg\).*too little"),
    ],
)
def test_one_type_in_other_units(meeg_head, kind, factor, other, message):
    evoked = scaled(response(meeg_head), kind, factor)
    assert_one(problems(evoked, meeg_head, picks=[kind, other]), message)


@pytest.mark.parametrize(("kind", "factor"), [("eeg", 1e6), ("mag", 1e15)])
def test_a_lone_type_in_other_units(meeg_head, kind, factor):
    found = problems(scaled(response(meeg_head), kind, factor), meeg_head, picks=kind)
    assert_one(found, rf"\({kind}\) call for dipoles.*Rescale")


@pytest.mark.parametrize(("kind", "factor"), [("grad", 0.01), ("eeg", 1e6)])
def test_covariance_with_one_type_in_other_units(meeg_head, kind, factor):
    noise_cov = meeg_head.noise_cov.copy()
    types = np.array(meeg_head.info.get_channel_types(noise_cov.ch_names))
    factors = np.where(types == kind, factor, 1)
    noise_cov["data"] = noise_cov.data * np.outer(factors, factors)
    found = problems(response(meeg_head), meeg_head, noise_cov=noise_cov)
    assert_one(found, rf"In noise_cov, the .*\({kind}\).*Check its units")


@pytest.mark.parametrize(
    "spell",
    [str.upper, str.lower, "EEG {}-Ref".format, lambda name: name.ljust(4, ".")],
)
def test_names_are_matched_whatever_their_spelling(eeg_head, spell):
    evoked, model = response(eeg_head), (eeg_head.forward, eeg_head.noise_cov)
    expected = whitened(sensors_of(evoked.info, *model), evoked)
    sensors = sensors_of(evoked.rename_channels(spell).info, *model)
    assert_array_equal(whitened(sensors, evoked), expected)
    assert refusals(sensors, evoked) == []


def test_ambiguous_names_are_not_guessed(eeg_head):
    evoked = response(eeg_head).rename_channels({"Fp1": "FP1", "Cz": "fp1"})
    sensors = sensors_of(evoked.info, eeg_head.forward, eeg_head.noise_cov)
    assert sensors.dropped == ["FP1", "fp1"]


def test_losing_many_channels_warns(eeg_head):
    evoked = response(eeg_head)
    evoked.rename_channels({name: f"X{name}" for name in evoked.ch_names[:28]})
    found = problems(evoked, eeg_head)
    assert_one(found[:1], "28 of the 128 good eeg.*the forward.*rename_channels")


@pytest.fixture(scope="module")
def filtered(small_head):
    """Noise that is Maxwell-filtered about two origins, 20 mm apart."""
    raw = mne.io.RawArray(noise(small_head, n_times=1500).data, small_head.info)
    raws = (mne.preprocessing.maxwell_filter(raw, (0, y, 0.04)) for y in (0, 0.02))
    return [mne.EvokedArray(each.get_data(), each.info) for each in raws]


def test_covariance_of_another_maxwell_origin(small_head, filtered):
    evoked = filtered[0].copy().crop(0, 0.1)
    same, other = (covariance(each.data, each.info) for each in filtered)
    assert problems(evoked, small_head, noise_cov=same) == []
    for noise_cov in other, small_head.noise_cov:
        found = problems(evoked, small_head, noise_cov=noise_cov)
        assert_one(found, "does not span the data.*% of the MEG.*Maxwell origin")


def test_data_of_another_maxwell_origin(small_head, filtered):
    sensors = sensors_of(filtered[0].info, small_head.forward, None)
    assert_one(refusals(sensors, filtered[1]), "an origin 20 mm from")


def test_covariance_that_lost_a_component_which_the_data_have(eeg_head):
    data = noise(eeg_head, n_times=1000).apply_proj().data
    largest = np.linalg.svd(data, full_matrices=False)[0][:, :1]
    cleaned = covariance(data - largest @ (largest.T @ data), eeg_head.info)
    found = problems(response(eeg_head), eeg_head, noise_cov=cleaned)
    assert_one(found, "does not span the data.*EEG power.*ICA")


def test_current_source_densities_are_refused(eeg_head):
    evoked = mne.preprocessing.compute_current_source_density(
        response(eeg_head), sphere=(0, 0, 0.04, 0.09)
    )
    with pytest.raises(ValueError, match=r"CSD.*before compute_current_source"):
        problems(evoked, eeg_head)


@pytest.mark.parametrize("kind", ["seeg", "ecog", "dbs"])
def test_intracranial_channels_are_refused(eeg_head, kind):
    evoked = response(eeg_head).del_proj()
    evoked.set_channel_types(dict.fromkeys(evoked.ch_names, kind))
    with pytest.raises(ValueError, match=f"{kind}.*intracranial.*scalp EEG"):
        problems(evoked, eeg_head)


def test_forwards_info_is_refused(eeg_head):
    with pytest.raises(ValueError, match=r"forward\['info'\].*Pass evoked.info"):
        make_ecdmtl(eeg_head.forward["info"], eeg_head.forward, eeg_head.noise_cov)


def test_a_saved_operator_refuses_too(small_head, tmp_path):
    model = small_head.forward, small_head.noise_cov
    make_ecdmtl(small_head.info, *model, **QUICK).save(tmp_path / "operator.h5")
    operator = read_ecdmtl(tmp_path / "operator.h5")
    evoked = move_head(plant(small_head), translation(0.009))
    with pytest.raises(ValueError, match=r"another head position.*9 mm"):
        operator.apply(evoked)
    assert_found(operator.apply(evoked, head_error=0.007), small_head.forward, least=2)


def test_one_template_serves_heads_of_any_size(template):
    head = template("eeg32")
    evoked = plant(head, n_times=30)
    turned = positions_of(evoked.info) @ rotation(x=0.2)[:3, :3]
    place(evoked.info, 0.85 * turned + [0, 0, 0.02])
    assert_found(run(evoked, head.forward, head.noise_cov), head.forward)
    place(evoked.info, turned[::-1])
    with pytest.raises(ValueError, match="not at the data's positions"):
        run(evoked, head.forward, head.noise_cov)


@pytest.mark.parametrize("picks", ["eeg", "grad"])
@pytest.mark.parametrize("wrong", ["none", "inverted"])
def test_a_forward_without_its_coregistration_is_refused(sample, picks, wrong):
    evokeds, forward, _ = sample
    to_head = forward["mri_head_t"]["trans"]
    matrix = np.eye(4) if wrong == "none" else np.linalg.inv(to_head)
    moved = [
        x | {"rr": mne.transforms.apply_trans(matrix @ np.linalg.inv(to_head), x["rr"])}
        for x in forward["src"]
    ]
    lost = mne.Forward(forward, src=mne.SourceSpaces(moved))
    lost["mri_head_t"] = mne.Transform("mri", "head", matrix)
    with pytest.raises(ValueError, match=r"\d\d mm from.*coregistration is wrong"):
        sensors_of(evokeds["Right visual"].info, lost, None, picks)
