"""The rhythms that every researcher knows, in eegbci and EEGLAB's recording."""

from functools import cache, partial

import mne
import numpy as np
import pytest
from helpers import LEVEL, detections, most_errors
from rhythms import analyse
from scipy import signal, stats

from mne_ecdmtl.datasets import make_template_head

pytestmark = [
    pytest.mark.slow,
    # These people blink and frown, and the cap's place is not known.
    pytest.mark.filterwarnings("ignore:(The eyes|The power of muscles|A source at)"),
]
BETA = {"fmin": 13, "fmax": 30}
FISTS = {"contrast": {"fist": 1, "rest": -1}} | BETA
HAND_AREA = np.array([38, -22, 56])


@pytest.fixture(scope="module")
def recording(recordings):
    @cache
    def read(person, *runs):
        files = (recordings("eegbci") / f"S{person:03}R{run:02}.edf" for run in runs)
        raw = mne.concatenate_raws(
            [mne.io.read_raw_edf(x, preload=True) for x in files]
        )
        mne.datasets.eegbci.standardize(raw)
        return raw

    return read


@pytest.fixture(scope="module")
def forward(recording, once, shared_folder):
    options = {"subjects_dir": shared_folder / "subjects"}
    make = partial(make_template_head, recording(1, 1).info, **options)
    return once("eegbci, whole", make).forward


def task_epochs(raw, tmin=0.5, tmax=3.5):
    events, _ = mne.events_from_annotations(raw, {"T0": 1, "T1": 2, "T2": 2})
    return mne.Epochs(raw, events, {"rest": 1, "fist": 2}, tmin, tmax, baseline=None)


def assert_less_over_both_hand_areas(result):
    for side in (-1, 1, 1), (1, 1, 1):
        away = [np.linalg.norm(x.mni - side * HAND_AREA) for x in result.foci()]
        focus = result.foci()[int(np.argmin(away))]
        assert min(away) < 30
        assert focus.change < -1
        assert detections(result)[focus.peak]


@pytest.mark.parametrize(
    ("person", "runs"), [(1, (3, 7, 11)), (1, (3, 4, 7, 8, 11, 12)), (2, (3, 4))]
)
def test_fists_lower_beta_over_both_hand_areas(recording, forward, person, runs):
    epochs = task_epochs(recording(person, *runs))
    assert_less_over_both_hand_areas(analyse(epochs, forward, **FISTS))
    assert not epochs.preload


def test_fists_lower_beta_from_their_baseline(recording, forward):
    epochs = task_epochs(recording(1, 3, 7, 11), -1.5, 2)["fist"]
    spans = {"tmin": 0.5, "tmax": 2, "baseline": (-1.5, 0), "contrast": None}
    assert_less_over_both_hand_areas(analyse(epochs, forward, **BETA, **spans))


@pytest.mark.parametrize("runs", [(3, 7, 11), (4, 8, 12)])
def test_the_spike_of_a_saccade_is_the_eyes(recording, forward, runs):
    """Person 1 glances at each target, which raises beta power around the orbits."""
    epochs = task_epochs(recording(1, *runs), -1.5, 0.83)["fist"]
    result = analyse(epochs, forward, **BETA, baseline=(None, 0), contrast=None)
    assert result.diagnostics["eyes"].all()
    assert not [x for x in result.foci() if x.change > 0]


def mu_rises(epochs, right):
    names = [("C3", "FC3 CP3 C1 C5"), ("C4", "FC4 CP4 C2 C6")][right]
    center, around = (epochs.get_data(x.split()).mean(axis=1) for x in names)
    frequencies, densities = signal.periodogram(center - around, 160, "hann")
    powers = np.log(densities[:, (frequencies >= 8) & (frequencies <= 13)].sum(axis=1))
    closed = epochs.events[:, 2] == 2
    test = stats.ttest_ind(powers[closed], powers[~closed], alternative="greater")
    return test.pvalue <= LEVEL


@pytest.mark.parametrize("person", [1, 2, 3])
def test_closed_eyes_raise_alpha_at_the_back(recording, forward, person):
    raw = recording(person, 1, 2)
    events = mne.make_fixed_length_events(raw, duration=2)
    events[:, 2] = 1 + (events[:, 0] >= raw.n_times // 2)
    epochs = mne.Epochs(raw, events, {"open": 1, "closed": 2}, 0, 1.99, baseline=None)
    result = analyse(epochs, forward, contrast={"closed": 1, "open": -1})
    assert min(x.mni[1] for x in result.foci() if x.placed) < -80
    assert 0 < detections(result).mean() < 0.1
    # Mu can rise too. Hjorth's Laplacian over that hand area must then agree.
    for focus in result.foci():
        x, y, z = focus.mni
        if y < -40:
            assert focus.change > 3
        else:
            assert np.linalg.norm([abs(x), y, z] - HAND_AREA) < 30
            assert focus.change > 0 and mu_rises(epochs, right=int(x > 0))


@pytest.mark.parametrize("person", [1, 2, 3])
def test_shuffled_trials_stay_within_the_level(recording, forward, person):
    epochs, results = task_epochs(recording(person, 3, 4)).load_data(), []
    for seed in range(20):
        epochs.events[:, 2] = np.random.default_rng(seed).permutation(
            epochs.events[:, 2]
        )
        band = BETA if seed % 2 else {"fmin": 8, "fmax": 13}
        results.append(analyse(epochs, forward, **FISTS | band))
    assert sum(detections(each).any() for each in results) <= LEVEL * len(results)
    assert sum(len(each.foci()) > 0 for each in results) <= most_errors(20)
    assert sum(each.window_pvalues[0] <= LEVEL for each in results) <= most_errors(20)


@pytest.mark.parametrize(
    ("person", "channels", "probe", "band", "named"),
    [
        (1, ["Fp1", "Fp2"], (1, 4), {"fmin": 2, "fmax": 7}, "eyes"),
        (3, ["T7", "T8", "FT7", "FT8"], (35, 55), BETA, "muscles"),
    ],
)
def test_trials_sorted_by_an_artefact_have_no_focus(
    recording, forward, person, channels, probe, band, named
):
    raw = recording(person, 1, 3, 4).copy().set_eeg_reference()
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    spectra = epochs.compute_psd("multitaper", *probe, picks=channels).get_data()
    design = {"much": spectra.mean((1, 2)) > np.median(spectra.mean((1, 2)))}
    result = analyse(epochs, forward, **band, design=design, contrast={"much": 1})
    assert result.diagnostics[named].all()
    assert len(result.foci()) == 0


def test_beta_falls_with_a_button_press_and_rebounds(recordings, shared_folder):
    file = recordings("eeglab-visual") / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(file, ["EOG1", "EOG2"], preload=True, verbose="error")
    events, codes = mne.events_from_annotations(raw.pick("eeg"))
    epochs = mne.Epochs(raw, events, codes["square"], -1, 1.5, baseline=None)
    head = make_template_head(raw.info, subjects_dir=shared_folder / "subjects")
    spans = {"baseline": (-1, 0), "window": 0.3, "contrast": None}
    foci = analyse(epochs, head.forward, **BETA, **spans).foci()
    central = [x for x in foci if x.mni[2] > 25 and -60 < x.mni[1] < 20]
    # The press comes about 0.4 s after the target.
    assert {x.hemi for x in central if x.window == 1 and x.change < 0} == {"lh", "rh"}
    assert {np.sign(x.change) for x in central if x.window == 3} == {1}
