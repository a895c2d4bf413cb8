"""Known answers on real Vectorview and CTF recordings, with default settings.

Warnings are errors, so these clean inputs are also shown to give none.
"""

import mne
import numpy as np
import pytest
from helpers import LEVEL, assert_silent, detections, run, sensors_of

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl
from mne_ecdmtl._prepare.channels import electrode_positions
from mne_ecdmtl.baselines import apply_baseline_inverse

# In MNI millimetres.
AUDITORY = [(-52, -28, 7), (52, -22, 7)]
POSTCENTRAL = (-46, -26, 40)
# Each condition's window, and its places, of which the first must be found.
RESPONSES = {
    "Right Auditory": (0.06, AUDITORY),
    "Right visual": (0.05, [(-8, -83, -5)]),
    "Left visual": (0.07, [(26, -92, 1)]),
}
NEAR, FAR = 25, 40


@pytest.fixture(scope="module")
def operator(sample):
    evokeds, forward, noise_cov = sample
    return make_ecdmtl(evokeds["Left visual"].info, forward, noise_cov, picks="grad")


@pytest.fixture(scope="module")
def auditory(sample, recordings):
    """The left-ear response of 55 trials, and its operator."""
    (evoked,) = mne.read_evokeds(recordings("auditory-55") / "left_auditory-ave.fif")
    return evoked, make_ecdmtl(evoked.info, *sample[1:])


@pytest.fixture(scope="module")
def ctf_operator(ctf_somato):
    evokeds, forward, noise_cov = ctf_somato
    return make_ecdmtl(evokeds[0].info, forward, noise_cov)


@pytest.fixture(scope="module")
def to_mni(sample_path):
    """Return the MNI position of each source of an estimate."""
    folder = sample_path / "subjects"
    talairach = mne.read_talxfm("sample", folder)
    surfaces = [
        mne.read_surface(folder / "sample" / "surf" / f"{hemi}.white")[0] / 1000
        for hemi in ("lh", "rh")
    ]

    def of(stc):
        points = [rr[used] for rr, used in zip(surfaces, stc.vertices, strict=True)]
        return 1000 * mne.transforms.apply_trans(talairach, np.vstack(points))

    return of


@pytest.fixture(scope="module")
def away(to_mni):
    """Return each detection's distance to each of some places."""

    def of(result, places):
        assert detections(result).any()
        found = to_mni(result.pvalues)[detections(result)]
        return np.linalg.norm(found[:, None] - places, axis=2)

    return of


def assert_nothing_before_the_stimulus(result):
    before = result.windows[:, 1] <= 0
    assert before.any()
    assert result.pvalues.data[:, before].min() > LEVEL
    assert all(focus.tmax > 0 for focus in result.foci())


@pytest.mark.parametrize("sample_number", range(36, 49))
@pytest.mark.slow
def test_both_auditory_cortices_from_60_to_80_ms(auditory, away, sample_number):
    evoked, operator = auditory
    tmin = sample_number / evoked.info["sfreq"]
    distances = away(operator.apply(evoked, tmin=tmin, tmax=tmin + 0.05), AUDITORY)
    assert distances.min(axis=0).max() <= NEAR
    assert distances.min(axis=1).max() <= FAR


@pytest.fixture(scope="module")
def whole_tone(auditory, sample_path):
    """The plain call on the left-ear response, with four labels named beforehand."""
    options = {"regexp": "superiortemporal|lateraloccipital"}
    options["subjects_dir"] = sample_path / "subjects"
    labels = mne.read_labels_from_annot("sample", **options)
    return auditory[1].apply(auditory[0], labels=labels)


def test_each_auditory_cortex_is_one_unbroken_track(whole_tone, auditory, sample_path):
    tracks = whole_tone.tracks(subjects_dir=sample_path / "subjects")
    assert len(tracks) <= 4
    assert min(track.onset for track in tracks) >= 0
    edges = np.searchsorted(auditory[0].times, whole_tone.windows[1:, 0] - 1e-6)
    for place in AUDITORY:
        (track,) = (
            x for x in tracks if np.linalg.norm(np.subtract(x.mni, place)) < NEAR
        )
        assert 0.07 <= track.peak_time <= 0.125
        assert track.onset < track.peak_time
        np.testing.assert_allclose(track.times, auditory[0].times, atol=1e-6)
        # By Bernstein's inequality, a course below 40 Hz can bend no faster than this.
        fastest = (2 * np.pi * 40 / whole_tone.sfreq) ** 2 * track.amplitude.max()
        bends = np.abs(np.diff(track.amplitude, 2))
        assert bends.max() < fastest
        assert bends[edges - 1].max() <= np.delete(bends, edges - 1).max() * 1.1


def test_a_tone_is_in_the_temporal_labels_and_not_the_occipital(whole_tone):
    passed = dict(
        zip(whole_tone.label_names, whole_tone.label_pvalues <= LEVEL, strict=True)
    )
    at_n100 = np.abs(whole_tone.windows.mean(axis=1) - 0.075).argmin()
    for hemi in "lh", "rh":
        assert passed[f"superiortemporal-{hemi}"][at_n100]
        assert not passed[f"superiortemporal-{hemi}"][
            whole_tone.windows[:, 1] <= 0
        ].any()
        assert not passed[f"lateraloccipital-{hemi}"].any()


_ON_ANOTHER_HEAD = pytest.mark.xfail(
    reason="its focus is 12 to 18 mm from the gyrus, so the label has p = 0.06",
    strict=True,
)


@pytest.mark.parametrize(
    "recording", ["left ear", "right ear", pytest.param("hand", marks=_ON_ANOTHER_HEAD)]
)
@pytest.mark.slow
def test_a_primary_cortex_passes_though_its_dipole_lies_beside_it(
    recording, auditory, sample, operator, ctf_somato, ctf_operator, sample_path
):
    evoked, own, name = {
        "left ear": (*auditory, "transversetemporal"),
        "right ear": (sample[0]["Right Auditory"], operator, "transversetemporal"),
        "hand": (ctf_somato[0][0], ctf_operator, "postcentral-lh"),
    }[recording]
    labels = mne.read_labels_from_annot(
        "sample", regexp=f"{name}|frontalpole", subjects_dir=sample_path / "subjects"
    )
    result = own.apply(evoked, labels=labels)
    passed = (result.label_pvalues <= LEVEL).any(axis=1)
    assert passed.tolist() == [name in label.name for label in labels]


def test_both_auditory_cortices_with_no_window_given(whole_tone, away):
    result = whole_tone
    assert result.delta == 0.025
    assert away(result, AUDITORY).min(axis=0).max() <= NEAR
    assert_nothing_before_the_stimulus(result)


def test_each_auditory_cortex_is_more_than_a_few_vertices(whole_tone, to_mni):
    result = whole_tone
    window = np.abs(result.windows.mean(axis=1) - 0.075).argmin()
    found = to_mni(result.pvalues)[result.pvalues.data[:, window] <= LEVEL]
    near = np.linalg.norm(found[:, None] - AUDITORY, axis=2) <= NEAR
    assert near.sum(axis=0).min() >= 8


@pytest.mark.parametrize("shift", [-1, 0, 1])
@pytest.mark.parametrize("condition", RESPONSES)
def test_six_trials_show_their_response_and_no_other(
    sample, operator, away, condition, shift
):
    evoked, (tmin, places) = sample[0][condition], RESPONSES[condition]
    tmin += shift / evoked.info["sfreq"]
    distances = away(operator.apply(evoked, tmin=tmin, tmax=tmin + 0.05), places)
    assert distances[:, 0].min() <= NEAR
    assert distances.min(axis=1).max() <= FAR


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("condition", [*RESPONSES, "Left Auditory"])
def test_nothing_is_found_before_the_stimulus(sample, operator, condition, shift):
    evoked = sample[0][condition]
    span = {"tmin": evoked.times[shift], "tmax": (shift - 1) / evoked.info["sfreq"]}
    assert_nothing_before_the_stimulus(operator.apply(evoked, **span))


def test_all_sensors_run_with_the_covariances_bad_channels_left_out(sample):
    evokeds, forward, noise_cov = sample
    evoked = evokeds["Right visual"]
    operator = make_ecdmtl(evoked.info, forward, noise_cov, n_bootstraps=1)
    result = operator.apply(evoked, tmin=-0.05, tmax=0)
    assert result.diagnostics["dropped_channels"] == ["EEG 053", "MEG 2443"]
    assert result.diagnostics["rank"] == 366 - 2 - 4
    assert_silent(result)


def test_electrode_offsets_warn(sample_path, sample):
    fname = sample_path / "MEG" / "sample" / "sample_audvis-ave.fif"
    evoked = mne.read_evokeds(fname, "Right visual")
    with pytest.warns(RuntimeWarning, match="large offset"):
        run(evoked, *sample[1:], picks="eeg", tmin=-0.05, tmax=0, n_bootstraps=1)


def test_ctf_is_silent_before_the_stimulus(ctf_somato, ctf_operator):
    assert_nothing_before_the_stimulus(ctf_operator.apply(ctf_somato[0][0], tmax=0))


def test_ctf_plus_minus_trace_is_silent(ctf_somato, ctf_operator):
    trace = ctf_somato[0][1]
    with pytest.warns(RuntimeWarning, match="eyes blink or move at 51 to 100 ms"):
        assert_silent(ctf_operator.apply(trace))
    # They do: the field leaves ahead of one ear, and enters ahead of the other.
    then = trace.copy().pick("mag", exclude="bads").crop(0.05, 0.1)
    field = then.data.mean(axis=1)
    places = np.array([channel["loc"][:3] for channel in then.info["chs"]])
    extremes = places[[field.argmax(), field.argmin()]]
    x, y, z = mne.transforms.apply_trans(then.info["dev_head_t"], extremes).T
    assert x[0] < -0.05 and x[1] > 0.05
    assert (y > 0).all() and (z < 0.05).all()


def test_ctf_response_is_left_postcentral(ctf_somato, ctf_operator, away):
    result = ctf_operator.apply(ctf_somato[0][0], tmin=0.03, tmax=0.05)
    distances = away(result, [POSTCENTRAL])
    assert distances.min() <= NEAR
    assert distances.max() <= FAR


def test_ctf_baseline_peaks_there_too(ctf_somato, to_mni):
    evokeds, *model = ctf_somato
    stc = apply_baseline_inverse(evokeds[0], *model, tmin=0.03, tmax=0.05)
    assert np.linalg.norm(to_mni(stc)[stc.data.argmax()] - POSTCENTRAL) <= FAR


def test_ctf_grade_must_be_the_forwards(ctf_somato, ctf_operator):
    evokeds, *model = ctf_somato
    raw = mne.io.RawArray(evokeds[0].data.copy(), evokeds[0].info.copy())
    raw.apply_gradient_compensation(0)
    message = r"grade 0.*grade 3.*apply_gradient_compensation\(3\)"
    with pytest.raises(ValueError, match=message):
        make_ecdmtl(raw.info, *model)
    with pytest.raises(ValueError, match=message):
        ctf_operator.apply(mne.EvokedArray(raw.get_data(), raw.info))


def test_a_forward_from_the_datas_info_mends_the_ctf_grade(ctf_somato, ctf_operator):
    evokeds, forward, _ = ctf_somato
    raw = mne.io.RawArray(evokeds[0].data.copy(), evokeds[0].info.copy())
    evoked = mne.EvokedArray(raw.apply_gradient_compensation(0).get_data(), raw.info)
    with pytest.raises(ValueError, match="Compute the forward from these data's info"):
        ctf_operator.apply(evoked)
    points = {key: forward[f"source_{key}"][::300][:20] for key in ("rr", "nn")}
    src = mne.setup_volume_source_space(pos=points)
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    again = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    assert sensors_of(evoked.info, again, None).compensation == 0


def test_a_recordings_electrodes_are_where_its_header_has_them(sample):
    channels = np.array([x for x in sample[1]["info"]["chs"] if "EEG" in x["ch_name"]])
    given = [channel["loc"][:3] for channel in channels]
    np.testing.assert_array_equal(electrode_positions(channels), given)


def published(*inputs, **span):
    return apply_ecdmtl(*inputs, scores="nodewise", return_result=True, **span)[1]


@pytest.mark.slow
# The CTF average has 50 ms of baseline, and an empty map says what that costs.
@pytest.mark.filterwarnings("ignore:No source is shown")
@pytest.mark.parametrize("recording", ["left ear", "right visual field", "hand"])
def test_the_published_procedure_with_no_other_option(
    recording, auditory, sample, ctf_somato, away
):
    visual = sample[0]["Right visual"].copy().pick("grad")
    inputs, (tmin, tmax), places = {
        "left ear": ((auditory[0], *sample[1:]), (0.05, 0.1), AUDITORY),
        "right visual field": ((visual, *sample[1:]), (0.05, 0.1), [(-8, -83, -5)]),
        "hand": ((ctf_somato[0][0], *ctf_somato[1:]), (0.03, 0.05), [POSTCENTRAL]),
    }[recording]
    distances = away(published(*inputs, tmin=tmin, tmax=tmax), places)
    assert distances.min(axis=0).max() <= NEAR
    assert distances.min(axis=1).max() <= FAR
    assert not detections(published(*inputs, tmax=0)).any()


@pytest.mark.slow
def test_the_published_procedure_on_all_sensors_and_all_times(sample, to_mni):
    result = published(sample[0]["Right visual"], *sample[1:])
    pvalues, starts = result.pvalues.data, result.windows[:, 0]
    assert pvalues[:, starts < 0.04].min() > LEVEL
    peak = pvalues[:, np.abs(starts - 0.05).argmin()].argmin()
    assert np.linalg.norm(to_mni(result.pvalues)[peak] - (-8, -83, -5)) <= NEAR
