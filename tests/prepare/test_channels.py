"""Channels, references and projectors are matched across the three inputs."""

import mne
import numpy as np
import pytest
from helpers import (
    QUICK,
    assert_found,
    assert_same,
    assert_silent,
    detections,
    most_errors,
    noise,
    plant,
    run,
    sensors_of,
)

from mne_ecdmtl import make_ecdmtl

BAD = "MEG 0113"


@pytest.fixture
def inputs(small_head):
    return {
        "evoked": plant(small_head),
        "forward": small_head.forward.copy(),
        "noise_cov": small_head.noise_cov.copy(),
    }


@pytest.fixture(scope="module")
def clean(small_head):
    return run(plant(small_head), small_head.forward, small_head.noise_cov)


@pytest.fixture(scope="module")
def without_bad(small_head):
    evoked = plant(small_head).drop_channels([BAD])
    return run(evoked, small_head.forward, small_head.noise_cov)


@pytest.fixture(scope="module")
def clean_eeg(eeg_head):
    return run(plant(eeg_head), eeg_head.forward, eeg_head.noise_cov)


def with_projector(evoked, n_vectors=3):
    vectors = np.random.default_rng(0).standard_normal((n_vectors, 102))
    names = evoked.copy().pick("mag").ch_names
    data = {"nrow": n_vectors, "ncol": 102, "row_names": None, "col_names": names}
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    artifact = 1e-11 * unit.sum(axis=0)[:, None]
    evoked.data[mne.pick_channels(evoked.ch_names, names)] += artifact
    return evoked.add_proj(mne.Projection(data=data | {"data": unit}))


@pytest.mark.parametrize("owner", ["evoked", "forward", "noise_cov"])
def test_channel_that_is_bad_in_one_input_is_left_out(inputs, without_bad, owner):
    marked = inputs[owner].info if owner == "evoked" else inputs[owner]
    marked.get("info", marked)["bads"] = [BAD]
    inputs["evoked"].data[inputs["evoked"].ch_names.index(BAD)] = np.nan
    result = run(**inputs)
    assert_same(result, without_bad)
    assert result.diagnostics["dropped_channels"] == [BAD]


@pytest.mark.parametrize("owner", ["forward", "noise_cov"])
def test_channel_that_one_input_lacks_is_left_out(inputs, without_bad, owner):
    inputs[owner].pick_channels(
        [name for name in inputs[owner].ch_names if name != BAD]
    )
    assert_same(run(**inputs), without_bad)


def test_channels_left_out_are_logged(inputs):
    inputs["noise_cov"]["bads"] = [BAD]
    with mne.utils.catch_logging() as log:
        run(**inputs, verbose="info")
        assert BAD in log.getvalue()


def test_no_shared_channel_shows_a_name_from_each(inputs):
    inputs["evoked"].rename_channels(lambda name: name.replace("MEG ", "CH"))
    with pytest.raises(ValueError, match=r"'CH011\d'.*'MEG 011\d'.*rename_channels"):
        run(**inputs)


def test_all_channels_bad_is_refused(inputs):
    inputs["noise_cov"]["bads"] = inputs["evoked"].ch_names
    with pytest.raises(ValueError, match="No good channel"):
        run(**inputs)


def test_other_kinds_of_channel_are_ignored(inputs, clean):
    kinds = ["stim", "eog", "ref_meg", "misc", "ecog"]
    others = mne.EvokedArray(np.full((5, 6), np.nan), mne.create_info(5, 600.0, kinds))
    inputs["evoked"].add_channels([others], force_update_info=True)
    assert_same(run(**inputs), clean)


def test_eeg_is_ignored_with_a_meg_forward(meeg_head, small_head):
    evoked = plant(meeg_head).del_proj()
    result = run(evoked, small_head.forward, meeg_head.noise_cov)
    assert result.diagnostics["rank"] == 306
    assert_same(
        result, run(evoked.pick("meg"), small_head.forward, meeg_head.noise_cov)
    )


@pytest.mark.parametrize(
    ("picks", "n_channels"),
    [
        ("grad", 204),
        (["mag", "eeg"], 230),
        ("data", 434),
        (np.arange(40), 40),
        (slice(10, 60), 50),
        (["MEG 0113", "MEG 0111", "Cz"], 3),
    ],
)
def test_picks_are_read_as_in_mne(meeg_head, picks, n_channels):
    sensors = sensors_of(meeg_head.info, meeg_head.forward, meeg_head.noise_cov, picks)
    assert sensors.names == sorted(plant(meeg_head).pick(picks).ch_names)
    assert len(sensors.names) == n_channels


@pytest.mark.parametrize("reference", [[], "average", ["Cz"], ["T7", "T8"]])
def test_eeg_reference_does_not_matter(eeg_head, clean_eeg, reference):
    evoked = plant(eeg_head).del_proj().set_eeg_reference(reference)
    assert_same(run(evoked, eeg_head.forward, eeg_head.noise_cov), clean_eeg)


def test_reference_electrode_is_kept_although_flat(eeg_head, clean_eeg):
    evoked = plant(eeg_head).del_proj().set_eeg_reference(["Cz"])
    to_cz = np.eye(128)
    to_cz[:, evoked.ch_names.index("Cz")] -= 1
    noise_cov = eeg_head.noise_cov.copy()
    noise_cov["data"] = to_cz @ noise_cov.data @ to_cz.T
    assert_same(run(evoked, eeg_head.forward, noise_cov), clean_eeg)


def test_lone_electrode_adds_nothing(meeg_head):
    evoked = with_projector(plant(meeg_head))
    meg = evoked.copy().pick("meg").ch_names
    sensors = sensors_of(
        evoked.info, meeg_head.forward, meeg_head.noise_cov, [*meg, "Pz"]
    )
    assert len(sensors.whitener) == 303
    assert not sensors.whitener[:, sensors.names.index("Pz")].any()


def test_projectors_act_whether_applied_or_not(inputs):
    with_projector(inputs["evoked"])
    pending = run(**inputs)
    assert pending.diagnostics["rank"] == 303
    assert_found(pending, inputs["forward"])
    inputs["evoked"].apply_proj()
    assert_same(run(**inputs), pending)


def test_channels_can_be_picked_after_projection(inputs):
    evoked = with_projector(inputs.pop("evoked"))
    kept = evoked.ch_names[::2]
    picked_first = run(evoked.copy().pick(kept), **inputs)
    assert_same(run(evoked.apply_proj().pick(kept), **inputs), picked_first)


def test_projectors_of_the_covariance_count_too(inputs):
    projs = with_projector(inputs["evoked"]).info["projs"]
    expected = run(**inputs)
    inputs["noise_cov"]["projs"] = projs
    inputs["evoked"].del_proj()
    assert_same(run(**inputs), expected)


def test_opm_field_correction_removes_a_uniform_field(own_head):
    head = own_head("opm", spacing="ico2")
    evoked = plant(head).add_proj(mne.preprocessing.compute_proj_hfc(head.info, 2))
    expected = run(evoked, head.forward, head.noise_cov)
    axes = np.array([channel["loc"][9:] for channel in head.info["chs"]])
    evoked.data += axes @ np.random.default_rng(0).normal(0, 1e-11, (3, 6))
    result = run(evoked, head.forward, head.noise_cov)
    assert result.diagnostics["rank"] == 128 - 8
    assert_found(result, head.forward)
    assert_same(result, expected, rtol=1e-3)


def test_channel_flat_in_the_covariance_is_left_out(inputs, without_bad):
    row = inputs["evoked"].ch_names.index(BAD)
    inputs["evoked"].data[row] = 0
    inputs["noise_cov"].data[row] = inputs["noise_cov"].data[:, row] = 0
    result = run(**inputs)
    assert result.diagnostics["dropped_channels"] == [BAD]
    assert_same(result, without_bad)


@pytest.mark.parametrize("level", [0, 1e-13])
def test_channel_flat_in_the_data_alone_is_left_out(inputs, without_bad, level):
    evoked, *model = inputs["evoked"], inputs["forward"], inputs["noise_cov"]
    evoked.data[evoked.ch_names.index(BAD)] = level
    assert_same(run(**inputs), without_bad)
    assert evoked.info["bads"] == []
    with pytest.raises(ValueError, match=f"{BAD}.*flat.*bads"):
        make_ecdmtl(evoked.info, *model, **QUICK).apply(evoked)


def test_all_sensor_types_work_together(meeg_head):
    model = meeg_head.forward, meeg_head.noise_cov
    result = run(plant(meeg_head), *model)
    assert result.diagnostics["rank"] == 306 + 127
    assert_found(result, meeg_head.forward)
    assert_silent(run(noise(meeg_head), *model))


# Loud MEG beside quiet EEG often passes for the cerebellum: a stated limit.
@pytest.mark.filterwarnings("ignore:A source .* lies below the cortex")
@pytest.mark.parametrize("picks", ["meg", "eeg"])
@pytest.mark.slow
def test_noise_stays_silent_when_one_modality_is_louder(meeg_head, picks):
    inputs = meeg_head.info, meeg_head.forward, meeg_head.noise_cov
    operator, n_runs = make_ecdmtl(*inputs, **QUICK), 40
    evokeds = (noise(meeg_head, rng=seed) for seed in range(n_runs))
    results = [
        operator.apply(x.apply_function(lambda y: 3 * y, picks)) for x in evokeds
    ]
    assert_silent(results[0])
    assert sum(len(each.foci()) > 0 for each in results) <= most_errors(n_runs)
    assert sum(detections(each).any() for each in results) <= most_errors(n_runs)


def test_integer_data_are_in_other_units(inputs):
    inputs["evoked"].data = np.round(inputs["evoked"].data * 1e16).astype(np.int32)
    with pytest.raises(ValueError, match=r"dipoles of .*Rescale"):
        run(**inputs)
