"""Real responses of both auditory cortices, which 28 electrodes nearly confuse."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import most_errors
from scipy.spatial.distance import cdist

from mne_ecdmtl import apply_ecdmtl_population
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.slow

AUDITORY = [(-50, -22, 8), (50, -22, 8)]
P1, N2 = (
    {"tmin": x, "tmax": y, "window": None} for x, y in [(0.08, 0.12), (0.22, 0.27)]
)
NOVELTY = {"novel": 1, "standard": -1}
N_DRAWS = 40


@pytest.fixture(scope="module")
def table(recordings):
    file = recordings("auditory-study") / "participants.tsv"
    return pd.read_csv(file, sep="\t", index_col=0)[["group"]]


@pytest.fixture(scope="module")
def people(recordings, table):
    folder = recordings("auditory-study")
    return {
        x: mne.read_evokeds(folder / f"{x}_ave.fif", list(NOVELTY)) for x in table.index
    }


@pytest.fixture(scope="module")
def tones(people):
    return {name: standard for name, (_, standard) in people.items()}


@pytest.fixture(scope="module")
def forward_of(shared_folder):
    folder = shared_folder / "subjects"
    return lambda info: make_template_head(info, subjects_dir=folder).forward


@pytest.fixture(scope="module")
def forward(tones, forward_of):
    return forward_of(next(iter(tones.values())).info)


def assert_both_sides(foci, n_first=None):
    away = cdist([each.mni for each in foci], AUDITORY)
    assert np.all(away.min(axis=0) <= 30)
    assert {*away[:n_first].argmin(axis=1)} == {0, 1}


@pytest.mark.parametrize(
    ("group", "span", "dropped"),
    [("child", P1, []), ("child", N2, []), ("adult", P1, ["M1", "M2"])],
)
def test_a_tones_response_is_in_both_auditory_cortices(
    tones, table, forward, forward_of, group, span, dropped
):
    names = table.index[table.group == group]
    evokeds = [tones[name].copy().drop_channels(dropped) for name in names]
    forward = forward_of(evokeds[0].info) if dropped else forward
    result = apply_ecdmtl_population(evokeds, forward, **span, return_result=True)[1]
    assert_both_sides(result.foci(), 2)


@pytest.mark.parametrize("span", [P1, N2])
def test_children_and_adults_differ_in_both(analyse, tones, table, forward, span):
    analysed = analyse(tones, forward, design=table, effect={"child": 1}, **span)
    assert_both_sides(analysed.result.foci())
    assert analysed.result.foci()[0].pvalue < 1e-4


def test_random_groups_differ_at_most_at_the_level(analyse, tones, forward):
    claims = analyse(tones, forward, **P1).false_claims("groups", N_DRAWS)
    assert claims.max() <= most_errors(N_DRAWS)


def test_novelty_is_sure_and_with_random_signs_is_not(analyse, people, forward):
    analysed = analyse(people, forward, contrast=NOVELTY, **N2)
    assert analysed.result.foci()[0].pvalue < 1e-4
    assert analysed.false_claims("signs", N_DRAWS).max() <= most_errors(N_DRAWS)
