"""Twenty people's faces less cars, as a sample of a population."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import ball_label, detections, most_errors

from mne_ecdmtl import apply_ecdmtl_population
from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._pipeline import driver
from mne_ecdmtl._pipeline.study.pooling import pool_population
from mne_ecdmtl._pipeline.study.projection import project_people
from mne_ecdmtl._prepare.columns import Rows
from mne_ecdmtl._prepare.regression import make_regression

pytestmark = pytest.mark.slow

FUSIFORM_AND_FRONTAL = np.array([(38, -62, -12), (40, 35, 25)]) / 1000
N_DRAWS = 60


@pytest.fixture(scope="module")
def analysed(n170):
    """The result, and its people once they are weighed, which no sign changes."""
    contrasts, cap = n170
    places = mne.transforms.apply_trans(cap.forward["mri_head_t"], FUSIFORM_AND_FRONTAL)
    labels = [ball_label(cap.forward, each) for each in places]
    seen = []

    def spy(study, question, *_):
        seen.extend([study, question])
        return pool_population(study, question, *_)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "pool_population", spy)
        options = {"tmin": 0.11, "tmax": 0.16, "labels": labels, "return_result": True}
        return apply_ecdmtl_population(contrasts, cap.forward, **options)[1], *seen


def test_faces_are_right_occipito_temporal_and_not_frontal(analysed, n170):
    result = analysed[0]
    foci = result.foci(subjects_dir=n170[1].subjects_dir)
    right = max(foci, key=lambda focus: focus.mni[0])
    assert np.linalg.norm(np.subtract(right.mni, (38, -62, -12))) < 25
    assert right.pvalue < 0.005
    assert detections(result)[right.peak]
    assert abs(right.effect) > 2 * right.effect_error
    assert max(focus.mni[1] for focus in foci) < -40
    assert result.geometry.positions[detections(result), 1].max() < -0.04
    assert (result.label_pvalues[:, 0] <= 0.05).tolist() == [True, False]


@pytest.mark.parametrize("kind", ["signs", "splits"])
def test_random_signs_and_splits_are_false_at_most_at_the_level(analysed, kind):
    given, study, question = analysed
    rng, claims = np.random.default_rng(0), []
    names = Rows(given.people, "people", "effect")
    mean = make_regression(None, None, names)
    projectors, inverse = project_people(study, mean.model, Settings())
    for _ in range(N_DRAWS):
        contrast, drawn = mean, study.evidence
        if kind == "signs":
            drawn = [x._replace(data=rng.choice([-1, 1]) * x.data) for x in drawn]
        else:
            design = {"first": rng.permutation(20) < rng.integers(6, 11)}
            contrast = make_regression(design, None, names)
        own = replace(study, evidence=drawn)
        observations = pool_population(own, question, contrast, projectors)
        result = driver.analyse(observations, inverse, question, (1, False))
        pvalues = result.pvalues.data, result.window_pvalues, result.label_pvalues
        claims.append([bool(result.foci()), *(x.min() <= 0.05 for x in pvalues)])
    assert np.sum(claims, axis=0).max() <= most_errors(N_DRAWS)
