"""Twenty people's faces less cars, on 28 electrodes and the template head."""

import mne
import numpy as np
import pytest
from helpers import ball_label, detections, plant

from mne_ecdmtl import apply_ecdmtl_group

pytestmark = pytest.mark.slow

FUSIFORM_AND_FRONTAL = np.array([(38, -62, -12), (40, 35, 25)]) / 1000


@pytest.fixture(scope="module")
def contrasts(n170):
    return n170[0]


@pytest.fixture(scope="module")
def cap(n170):
    return n170[1]


def analyse(evokeds, cap, **options):
    return apply_ecdmtl_group(evokeds, cap.forward, return_result=True, **options)[1]


def test_faces_are_right_occipito_temporal_and_not_frontal(contrasts, cap):
    places = mne.transforms.apply_trans(cap.forward["mri_head_t"], FUSIFORM_AND_FRONTAL)
    labels = [ball_label(cap.forward, each) for each in places]
    result = analyse(contrasts, cap, tmin=0.11, tmax=0.16, labels=labels)
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]
    assert 0.045 < result.tracks()[0].onset <= 0.16 + 1 / result.sfreq
    foci = result.foci(subjects_dir=cap.subjects_dir)
    x, y, z = foci[0].mni
    assert x > 20 and y < -45 and z < 5
    assert np.linalg.norm(np.subtract(foci[0].mni, (38, -62, -12))) < 40
    assert foci[0].pvalue < 1e-6
    assert detections(result)[foci[0].peak]
    assert max(focus.mni[1] for focus in foci) < -40
    assert result.geometry.positions[detections(result), 1].max() < -0.04


@pytest.mark.filterwarnings("ignore:person .*(do not explain|The eyes)")
def test_the_plain_call_finds_it_too(contrasts, cap):
    result = analyse([each.copy().crop(tmax=0.3) for each in contrasts[:10]], cap)
    best = min(result.foci(), key=lambda focus: focus.pvalue)
    assert (best.mni[1] < -50, best.tmin > 0.09) == (True, True)


def test_nothing_before_45_ms(contrasts, cap):
    result = analyse(contrasts, cap, tmax=0.045)
    assert not result.foci()
    assert not detections(result).any()
    assert result.window_pvalues.min() > 0.05


def test_one_strong_person_makes_no_group_result(contrasts, cap):
    span = {"tmin": -0.05, "tmax": 0, "min_people": 2}
    loud = contrasts[0].copy()
    course = (loud.times >= -0.05) & (loud.times <= 0)
    source = plant(cap, amplitude=5e-6, time_courses=course, noise=None)
    loud.data += source.get_data(loud.ch_names)
    result = analyse([loud, *contrasts[1:]], cap, **span)
    assert result.diagnostics["people"][0]["explained_variance"][0] > 0.9
    assert not result.foci()
    assert not detections(result).any()
    assert result.window_pvalues.min() > 0.05
