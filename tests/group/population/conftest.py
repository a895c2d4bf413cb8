from dataclasses import replace

import numpy as np
import pytest
from studies import SPAN, Planter

from mne_ecdmtl import apply_ecdmtl_population
from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._pipeline import driver
from mne_ecdmtl._pipeline.study.pooling import pool_population
from mne_ecdmtl._pipeline.study.projection import project_people
from mne_ecdmtl._prepare.columns import Rows
from mne_ecdmtl._prepare.regression import make_regression


class Analysed:
    """A study's result, and its people once they are read, which no sign changes."""

    def __init__(self, people, forward, **options):
        def spy(study, question, *others):
            self._study, self._question = study, question
            return pool_population(study, question, *others)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(driver, "pool_population", spy)
            self.result = apply_ecdmtl_population(
                people, forward, return_result=True, **options
            )[1]

    def at_random(self, kind, n_draws):
        """Yield the results of random signs of the contrast, or of random groups."""
        rng, study, count = (
            np.random.default_rng(0),
            self._study,
            len(self._study.people),
        )
        names = Rows(self.result.people, "people", "effect")
        contrast = make_regression(None, None, names)
        projectors, inverse = project_people(study, [contrast.model], Settings())
        for _ in range(n_draws):
            drawn = study.evidence
            if kind == "signs":
                drawn = [x._replace(data=rng.choice([-1, 1]) * x.data) for x in drawn]
            else:
                first = rng.permutation(count) < rng.uniform(0.3, 0.5) * count
                contrast = make_regression({"first": first}, None, names)
            own = replace(study, evidence=drawn)
            observations = pool_population(own, self._question, [contrast], projectors)
            yield driver.analyse(observations, inverse, self._question, (1, False))

    def false_claims(self, kind, n_draws):
        """Count the draws in which a focus, the map, a window or a label passes."""
        claims = []
        for result in self.at_random(kind, n_draws):
            pvalues = result.pvalues.data, result.window_pvalues, result.label_pvalues
            passing = (each.min(initial=1) <= 0.05 for each in pvalues)
            claims.append([bool(result.foci()), *passing])
        return np.sum(claims, axis=0)


@pytest.fixture(scope="session")
def analyse():
    return Analysed


@pytest.fixture(scope="session")
def planter(own_head):
    """32 electrodes and 1,284 sources."""
    return Planter(own_head("eeg32"))


@pytest.fixture(scope="session")
def run_study(planter):
    def run(people, **options):
        options = SPAN | {"return_result": True} | options
        return apply_ecdmtl_population(people, planter.forward, **options)[1]

    return run
