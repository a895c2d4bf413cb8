"""Twenty people's faces less cars, as a sample of a population."""

import mne
import numpy as np
import pytest
from helpers import ball_label, detections, most_errors

from mne_ecdmtl import apply_ecdmtl_population

pytestmark = pytest.mark.slow

FUSIFORM_AND_FRONTAL = np.array([(38, -62, -12), (40, 35, 25)]) / 1000
N_DRAWS = 60
FACES = {"contrast": {"Faces": 1, "Cars": -1}, "tmin": 0.11, "tmax": 0.16}


@pytest.fixture(scope="module")
def people(recordings):
    files = sorted(recordings("n170").glob("sub-*-ave.fif"))
    return [mne.read_evokeds(each, baseline=(None, 0)) for each in files]


@pytest.fixture(scope="module")
def analysed(analyse, people, n170):
    forward = n170[1].forward
    places = mne.transforms.apply_trans(forward["mri_head_t"], FUSIFORM_AND_FRONTAL)
    labels = [ball_label(forward, each) for each in places]
    return analyse(people, forward, labels=labels, **FACES)


def assert_right_focus(result, within):
    foci = result.foci()
    right = min(foci, key=lambda x: np.linalg.norm(np.subtract(x.mni, (38, -62, -12))))
    assert np.linalg.norm(np.subtract(right.mni, (38, -62, -12))) < within
    assert right.pvalue < 0.005
    assert detections(result)[right.peak]
    assert abs(right.effect) > 2 * right.effect_error
    assert max(focus.mni[1] for focus in foci) < -40
    assert result.geometry.positions[detections(result), 1].max() < -0.04


def test_faces_are_right_occipito_temporal_and_not_frontal(analysed):
    assert_right_focus(analysed.result, 25)
    assert (analysed.result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]


def test_a_difference_made_beforehand_has_that_focus_too(n170):
    span = {"tmin": 0.11, "tmax": 0.16, "return_result": True}
    result = apply_ecdmtl_population(n170[0], n170[1].forward, **span)[1]
    assert result.diagnostics["tests"] == ["mean field"]
    assert_right_focus(result, 25)


def test_averages_that_start_at_the_stimulus_have_it_too(people, n170):
    cropped = [[each.copy().crop(0) for each in own] for own in people]
    forward = n170[1].forward
    result = apply_ecdmtl_population(cropped, forward, return_result=True, **FACES)[1]
    assert_right_focus(result, 30)


@pytest.mark.parametrize("kind", ["signs", "groups"])
def test_random_signs_and_groups_are_false_at_most_at_the_level(analysed, kind):
    assert analysed.false_claims(kind, N_DRAWS).max() <= most_errors(N_DRAWS)
