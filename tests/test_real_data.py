"""Known answers on real Vectorview and CTF recordings."""

import mne
import numpy as np
import pytest
from helpers import assert_silent, run

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.baselines import apply_baseline_inverse

OCCIPITAL = ("cuneus", "lateraloccipital", "lingual", "pericalcarine")
PARIETAL = (
    "postcentral",
    "supramarginal",
    "superiorparietal",
    "inferiorparietal",
    "precuneus",
)
# The CTF covariance comes from 250 ms of the other trace, too little for 144 channels.
ROUGH_COVARIANCE = pytest.mark.filterwarnings(
    "ignore:noise_cov does not whiten", "ignore:The Lasso's support is near the rank"
)


@pytest.fixture(scope="module")
def operator(sample):
    evokeds, forward, noise_cov = sample
    return make_ecdmtl(evokeds["Left visual"].info, forward, noise_cov, picks="grad")


@pytest.fixture(scope="module")
def quick_operator(sample):
    info = sample[0]["Left visual"].info
    return make_ecdmtl(info, *sample[1:], picks="grad", n_bootstraps=16)


@pytest.fixture(scope="module")
def ctf_operator(ctf_somato):
    evokeds, forward, noise_cov = ctf_somato
    return make_ecdmtl(evokeds[0].info, forward, noise_cov, n_bootstraps=25)


@pytest.fixture(scope="module")
def parcels(sample_path):
    """Name the parcel of each source of an estimate."""
    labels = mne.read_labels_from_annot("sample", subjects_dir=sample_path / "subjects")
    names = {(each.hemi, v): each.name for each in labels for v in each.vertices}

    def of(stc):
        spaces = zip(("lh", "rh"), stc.vertices, strict=True)
        return np.array([names.get((h, v), "-") for h, each in spaces for v in each])

    return of


def detected(stc, parcels):
    return set(parcels(stc)[stc.data.min(axis=1) <= 0.05].tolist())


@pytest.mark.parametrize(
    ("condition", "tmin", "tmax", "hemi"),
    [("Right visual", 0.05, 0.1, "lh"), ("Left visual", 0.07, 0.12, "rh")],
)
def test_visual_response_is_in_the_opposite_occipital_lobe(
    sample, operator, parcels, condition, tmin, tmax, hemi
):
    stc = operator.apply(sample[0][condition], tmin=tmin, tmax=tmax).pvalues
    assert stc.data.min() <= 0.05
    assert parcels(stc)[stc.data.argmin()].endswith(hemi)
    assert {name[:-3] for name in detected(stc, parcels)} <= set(OCCIPITAL)


@pytest.mark.parametrize("index", range(4))
def test_nothing_is_found_before_the_stimulus(sample, quick_operator, index):
    evoked = list(sample[0].values())[index]
    assert quick_operator.apply(evoked, tmax=0).pvalues.data.min() > 0.05


def test_all_sensors_run_with_the_covariances_bad_channels_left_out(sample):
    evokeds, forward, noise_cov = sample
    evoked = evokeds["Right visual"]
    operator = make_ecdmtl(evoked.info, forward, noise_cov, n_bootstraps=4)
    result = operator.apply(evoked, tmin=-0.05, tmax=0)
    assert result.diagnostics["dropped_channels"] == ["EEG 053", "MEG 2443"]
    assert result.diagnostics["rank"] == 366 - 2 - 4
    assert_silent(result)


def test_electrode_offsets_warn(sample_path, sample):
    fname = sample_path / "MEG" / "sample" / "sample_audvis-ave.fif"
    evoked = mne.read_evokeds(fname, "Right visual")
    with pytest.warns(RuntimeWarning, match="large offset"):
        run(evoked, *sample[1:], picks="eeg", tmin=-0.05, tmax=0)


@ROUGH_COVARIANCE
def test_ctf_is_silent_before_the_stimulus(ctf_somato, ctf_operator):
    assert ctf_operator.apply(ctf_somato[0][0], tmax=0).pvalues.data.min() > 0.05


def test_ctf_plus_minus_trace_is_silent(ctf_somato, ctf_operator):
    assert ctf_operator.apply(ctf_somato[0][1]).pvalues.data.min() > 0.05


@ROUGH_COVARIANCE
def test_ctf_response_is_left_parietal_if_anything(ctf_somato, ctf_operator, parcels):
    stc = ctf_operator.apply(ctf_somato[0][0], tmin=0.03, tmax=0.05).pvalues
    assert detected(stc, parcels) <= {f"{name}-lh" for name in PARIETAL}


def test_ctf_baseline_peaks_in_the_left_parietal_lobe(ctf_somato, parcels):
    evokeds, *model = ctf_somato
    stc = apply_baseline_inverse(evokeds[0], *model, tmin=0.03, tmax=0.05)
    assert parcels(stc)[stc.data.argmax()] in {f"{name}-lh" for name in PARIETAL}


def test_ctf_grade_must_be_the_forwards(ctf_somato, ctf_operator):
    evokeds, *model = ctf_somato
    raw = mne.io.RawArray(evokeds[0].data.copy(), evokeds[0].info.copy())
    raw.apply_gradient_compensation(0)
    message = r"grade 0.*grade 3.*apply_gradient_compensation\(3\)"
    with pytest.raises(ValueError, match=message):
        make_ecdmtl(raw.info, *model)
    with pytest.raises(ValueError, match=message):
        ctf_operator.apply(mne.EvokedArray(raw.get_data(), raw.info))
