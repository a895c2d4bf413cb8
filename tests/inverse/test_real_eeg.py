"""Real EEG with no MRI and no covariance: its responses, and its noise alone."""

import mne
import numpy as np
import pytest
from helpers import LEVEL, detections, most_errors

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.slow

N_RUNS = 20
# A short baseline of real EEG can be too little, and an empty map then says so.
may_explain = pytest.mark.filterwarnings("ignore:No source is shown")


@pytest.fixture(scope="module")
def raw(recordings):
    fname = recordings("eeglab-visual") / "eeglab_data.set"
    raw = mne.io.read_raw_eeglab(fname, ["EOG1", "EOG2"], preload=True, verbose="error")
    return raw.pick("eeg").set_eeg_reference(projection=True)


@pytest.fixture(scope="module")
def eeglab_head(raw, small_head):
    return make_template_head(raw.info, subjects_dir=small_head.subjects_dir)


@pytest.fixture(scope="module")
def operator(raw, eeglab_head):
    return make_ecdmtl(raw.info, eeglab_head.forward)


@pytest.fixture(scope="module")
def targets(raw, operator):
    events, codes = mne.events_from_annotations(raw)
    return operator.apply(mne.Epochs(raw, events, codes["square"]))


def test_targets_have_an_early_occipital_focus(targets, eeglab_head):
    foci = targets.foci(subjects_dir=eeglab_head.subjects_dir)
    early = [focus for focus in foci if 0.08 <= (focus.tmin + focus.tmax) / 2 <= 0.23]
    assert targets.diagnostics["noise"] == "trials"
    # The occipital lobe lies behind the parieto-occipital sulcus.
    assert any(focus.mni[1] < -65 and focus.mni[2] < 35 for focus in early)


def test_the_late_response_to_targets_is_present(targets):
    late = (targets.windows[:, 0] > 0.3) & (targets.windows[:, 1] < 0.46)
    assert targets.window_pvalues[late].max() <= LEVEL


def test_nothing_comes_before_the_targets(targets):
    before = targets.windows[:, 1] <= 0
    assert targets.window_pvalues[before].min() > LEVEL
    assert targets.pvalues.data[:, before].min() > LEVEL
    assert all(focus.tmax > 0 for focus in targets.foci())


def assert_within_the_level(results):
    most = most_errors(len(results))
    assert sum(detections(result).any() for result in results) <= LEVEL * len(results)
    assert sum(len(result.foci()) > 0 for result in results) <= most
    assert sum(result.window_pvalues.min() <= LEVEL for result in results) <= most


# The recording has its blinks, and an average of 40 epochs can show one.
@pytest.mark.filterwarnings("ignore:The eyes blink")
@may_explain
@pytest.mark.parametrize("model", ["trials", "baseline", "ad hoc"])
def test_epochs_at_random_times_stay_within_the_level(
    raw, eeglab_head, operator, model
):
    if model == "ad hoc":
        noise_cov = mne.make_ad_hoc_cov(raw.info)
        operator = make_ecdmtl(raw.info, eeglab_head.forward, noise_cov)
    rng, data, results = np.random.default_rng(0), raw.get_data(), []
    for starts in rng.integers(raw.n_times - 52, size=(N_RUNS, 40)):
        trials = np.array([data[:, start : start + 52] for start in starts])
        epochs = mne.EpochsArray(trials, raw.info, tmin=-26 / 128, baseline=(None, 0))
        response = epochs if model == "trials" else epochs.average()
        results.append(operator.apply(response, tmin=0))
    assert_within_the_level(results)


@may_explain
def test_contrasts_hold_nothing_before_45_ms(recordings, small_head):
    contrasts = []
    for fname in sorted(recordings("n170").glob("*-ave.fif")):
        evokeds = mne.read_evokeds(fname, baseline=(None, 0))
        for faces_and_cars in evokeds[:2], evokeds[2:]:
            contrast = mne.combine_evoked(faces_and_cars, [1, -1])
            contrasts.append(contrast.set_eeg_reference(projection=True))
    info, folder = contrasts[0].info, small_head.subjects_dir
    head = make_template_head(info, spacing="ico3", subjects_dir=folder)
    results = make_ecdmtl(info, head.forward).apply_epochs(contrasts, tmax=0.045)
    assert len(results) == 40
    assert_within_the_level(results)
