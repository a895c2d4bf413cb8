"""The eyes are named and cancelled, and frontal cortex is still found beside them."""

import mne
import numpy as np
import pytest
from helpers import LEFT, assert_found, assert_silent, detections, nearest, noise, plant

from mne_ecdmtl import make_ecdmtl, read_ecdmtl
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.viz._methods import methods_paragraph
from mne_ecdmtl.viz._report import _facts

# In the head frame.
EYES = np.array([(-0.032, 0.088, -0.004), (0.032, 0.088, -0.004)])
FRONTAL = (-0.03, 0.07, 0.05)
RISING, CYCLE = np.linspace(0.4, 1, 30), np.sin(np.linspace(0, 2 * np.pi, 30))


def ocular_field(info, direction, eyes):
    """Return the magnetometers' field of both eyes by Biot and Savart, for 1 A·m."""
    to_head = info["dev_head_t"]
    coils = np.array([channel["loc"] for channel in info["chs"]])
    places = mne.transforms.apply_trans(to_head, coils[:, :3])
    normals = mne.transforms.apply_trans(to_head, coils[:, 9:], move=False)
    offsets = places - eyes[:, None]
    fields = np.cross(direction, offsets) / np.sum(offsets**2, 2, keepdims=True) ** 1.5
    return 1e-7 * np.sum(fields * normals, axis=(0, 2))


@pytest.fixture(scope="module")
def operator(head):
    options = {"picks": "mag", "n_clusters": 600, "n_bootstraps": 3}
    return make_ecdmtl(head.info, head.forward, head.noise_cov, **options)


def with_eyes(operator, evoked, direction, moment, eyes=EYES):
    evoked.pick("mag").data += moment * np.outer(
        ocular_field(evoked.info, direction, eyes), RISING
    )
    with pytest.warns(RuntimeWarning, match="The eyes blink or move at 0 to 48 ms"):
        return operator.apply(evoked)


@pytest.mark.parametrize("moment", [3e-8, 1e-6])
@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 0, 0)])
def test_meg_of_the_eyes_is_no_cortex(head, operator, direction, moment):
    result = with_eyes(operator, noise(head, n_times=30), direction, moment)
    assert_silent(result)
    assert not result.foci()


@pytest.mark.parametrize(
    "shift", [(0, -0.015, 0), (0, 0.01, 0), (0, 0, 0.015), (0, -0.01, -0.01)]
)
def test_eyes_that_lie_off_the_models_are_no_cortex(head, operator, shift):
    for seed in range(5):
        evoked = noise(head, n_times=30, rng=seed)
        assert not with_eyes(operator, evoked, (0, 0.3, 1), 3e-7, EYES + shift).foci()


@pytest.mark.parametrize("moment", [3e-8, 1e-6])
@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 0, 0)])
def test_meg_of_frontal_cortex_shows_beside_them(head, operator, direction, moment):
    evoked = plant(head, position=FRONTAL, amplitude=1e-7, time_courses=CYCLE)
    result = with_eyes(operator, evoked, direction, moment)
    assert_found(result, head.forward, FRONTAL)
    assert len(result.foci()) == 1


@pytest.mark.parametrize("position", [LEFT, FRONTAL, (0.025, 0.085, 0.025)])
def test_cortex_alone_is_not_taken_for_the_eyes(head, operator, position):
    result = operator.apply(plant(head, position=position, amplitude=3e-7, n_times=30))
    assert not result.diagnostics["eyes"].any()
    assert detections(result)[nearest(head.forward, position)]


@pytest.mark.filterwarnings("ignore:The eyes")
@pytest.mark.slow
def test_noise_beside_a_basal_source_is_rarely_taken_for_the_eyes(small_head):
    """Its field is half theirs, and some mixture of it with noise is more so."""
    head = small_head
    points = {"rr": np.outer([-4, -2, 2, 4], [0.01, 0, 0]), "nn": np.eye(3)[[1] * 4]}
    src = mne.setup_volume_source_space(pos=points)
    forward = mne.make_forward_solution(head.info, head.trans, src, head.bem)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    operator = make_ecdmtl(head.info, forward, head.noise_cov, loose=0)
    evokeds = (plant(head, fixed, amplitude=2e-7, rng=seed) for seed in range(200))
    results = [operator.apply(evoked) for evoked in evokeds]
    assert np.mean([result.diagnostics["eyes"] for result in results]) <= 0.01
    assert all(detections(result)[nearest(fixed)] for result in results)


def test_the_eyes_are_named_wherever_a_result_is_read(head, operator, tmp_path):
    operator.save(tmp_path / "a-ecdmtl.h5")
    saved = read_ecdmtl(tmp_path / "a-ecdmtl.h5")
    with_eyes(saved, noise(head, n_times=30), (0, 0, 1), 1e-6).save(
        tmp_path / "b-ecdmtl.h5"
    )
    result = read_ecdmtl(tmp_path / "b-ecdmtl.h5")
    assert result.diagnostics["eyes"].tolist() == [True]
    assert _facts(result)["Eyes"] == "cancelled at 0 to 48 ms"
    assert "cancelled at 0 to 48 ms" in repr(result)
    assert "eyes were found and cancelled in 1 of" in methods_paragraph(result, 0.05)


@pytest.fixture(scope="module")
def recording(recordings, small_head):
    """Four minutes of someone who looks at targets, a template, and its operator."""
    files = (recordings("eegbci") / f"S001R{run:02}.edf" for run in (7, 8))
    raw = mne.concatenate_raws([mne.io.read_raw_edf(x, preload=True) for x in files])
    mne.datasets.eegbci.standardize(raw)
    raw.filter(1, 40).set_eeg_reference(projection=True)
    folder = small_head.subjects_dir
    head = make_template_head(raw.info, spacing="ico3", subjects_dir=folder)
    return raw, head, make_ecdmtl(raw.info, head.forward)


@pytest.fixture(scope="module")
def blinks(recording):
    raw = recording[0]
    events = mne.preprocessing.find_eog_events(raw, ch_name="Fpz")
    return mne.Epochs(raw, events, None, -0.5, 0.2, (None, -0.3), preload=True)


def frontal_foci(result):
    return [focus for focus in result.foci() if focus.position[1] > 0.02]


@pytest.mark.parametrize("averaged", [False, True])
def test_real_blinks_are_no_frontal_cortex(recording, blinks, averaged):
    data = blinks.average() if averaged else blinks
    with pytest.warns(RuntimeWarning) as caught:
        result = recording[2].apply(data, tmin=-0.05, tmax=0.05)
    assert any("eyes blink" in str(each.message) for each in caught)
    assert result.diagnostics["eyes"].all()
    assert not frontal_foci(result)


def test_real_glances_are_no_frontal_cortex(recording):
    raw, _, operator = recording
    epochs = mne.Epochs(raw, event_id=["T1", "T2"], preload=True)
    with pytest.warns(RuntimeWarning, match="eyes blink or move"):
        result = operator.apply(epochs, contrast={"T1": 1, "T2": -1}, tmin=0.25)
    assert not frontal_foci(result)


def test_frontal_cortex_shows_beside_real_blinks(recording, blinks):
    _, head, operator = recording
    cycle = np.sin(40 * np.pi * blinks.times) * (np.abs(blinks.times) <= 0.025)
    source = plant(head, None, FRONTAL, amplitude=2e-7, time_courses=cycle, noise=None)
    epochs = blinks.copy().apply_function(
        lambda data: data + source.data, channel_wise=False
    )
    with pytest.warns(RuntimeWarning, match="eyes blink or move"):
        result = operator.apply(epochs, tmin=-0.025, tmax=0.025)
    assert detections(result)[nearest(head.forward, FRONTAL)]
