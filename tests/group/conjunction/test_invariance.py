"""What a person adds to a group depends on their own inputs alone."""

import mne
import numpy as np
import pytest
from helpers import QUICK, assert_found
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import apply_ecdmtl, apply_ecdmtl_group
from mne_ecdmtl._inference.settings import Settings
from mne_ecdmtl._pipeline.driver import analyse_study
from mne_ecdmtl._pipeline.question import Question
from mne_ecdmtl._pipeline.study.people import as_people

pytestmark = pytest.mark.slow


class Cache(dict):
    def recall(self, name, key):
        return self.get((name, key))

    def keep(self, name, key, evidence):
        self[name, key] = evidence


@pytest.fixture(scope="module")
def study(people, small_head):
    """Run some of six people, who share a forward and differ in a bad channel."""
    evokeds = [each.copy().pick("mag") for each in people[1:7]]
    for number, evoked in enumerate(evokeds):
        evoked.info["bads"] = [evoked.ch_names[number // 2]]

    def run(chosen, cache=None):
        own = {str(index): evokeds[index] for index in chosen}
        inputs = as_people(own, small_head.forward, small_head.noise_cov, None)
        asked = Question(tmin=0, min_people=2), Settings(n_clusters=250)
        return analyse_study(inputs, [], *asked, (None, None), (1, False), cache)

    return run


@pytest.fixture(scope="module")
def everyone(study):
    return study(range(6), cache := Cache()), cache


@pytest.mark.parametrize("seed", range(2))
def test_order_of_people(study, everyone, small_head, seed):
    order = np.random.default_rng(seed).permutation(6)
    result, (expected, _) = study(order), everyone
    assert_found(result, small_head.forward)
    assert_allclose(result.neg_log10.data, expected.neg_log10.data, atol=1e-4)
    assert_allclose(result.foci()[0].moments, expected.foci()[0].moments[order])


@pytest.mark.parametrize("seed", range(3))
def test_resuming_with_other_people(study, everyone, small_head, seed):
    chosen = np.random.default_rng(seed).choice(6, 5, replace=False)
    cache = Cache(everyone[1])
    resumed, fresh = study(chosen, cache), study(chosen)
    assert len(cache) == 6
    assert_found(fresh, small_head.forward)
    assert_array_equal(resumed.pvalues.data, fresh.pvalues.data)


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_plain_call_takes_the_noise_as_for_one_person(people, small_head, diagonal):
    evokeds = [each.copy().pick("mag") for each in people[2:6]]
    inputs = (
        small_head.forward,
        mne.make_ad_hoc_cov(evokeds[0].info) if diagonal else None,
    )
    _, group = apply_ecdmtl_group(evokeds, *inputs, return_result=True, **QUICK)
    _, alone = apply_ecdmtl(evokeds[0], *inputs, return_result=True, **QUICK)
    assert group.diagnostics["noise"] == alone.diagnostics["noise"] == "baseline"
    assert_found(group, small_head.forward)


def test_a_grand_average_points_to_the_group(people, mag_operator):
    first, second = (mne.grand_average(x) for x in (people[:4], people[4:]))
    for evoked in first, mne.combine_evoked([first, second], [1, -1]):
        with pytest.warns(RuntimeWarning, match="grand average.*apply_ecdmtl_group"):
            mag_operator.apply(evoked, tmin=0)
