"""The rhythms that every researcher knows, in the three people of eegbci."""

from functools import cache, partial

import mne
import numpy as np
import pytest
from helpers import LEVEL, detections, most_errors
from rhythms import analyse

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


@pytest.mark.parametrize("person", [1, 2, 3])
def test_closed_eyes_raise_alpha_at_the_back(recording, forward, person):
    raw = recording(person, 1, 2)
    events = mne.make_fixed_length_events(raw, duration=2)
    events[:, 2] = 1 + (events[:, 0] >= raw.n_times // 2)
    epochs = mne.Epochs(raw, events, {"open": 1, "closed": 2}, 0, 1.99, baseline=None)
    result = analyse(epochs, forward, contrast={"closed": 1, "open": -1})
    assert min(x.mni[1] for x in result.foci() if x.placed) < -80
    assert all(x.change > 3 and x.mni[1] < -40 for x in result.foci())
    assert 0 < detections(result).mean() < 0.1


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
