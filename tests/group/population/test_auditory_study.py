"""Real responses of both auditory cortices, which 28 electrodes nearly confuse."""

import csv

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mne_ecdmtl import apply_ecdmtl_population
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.slow

AUDITORY = [(-50, -22, 8), (50, -22, 8)]


@pytest.mark.parametrize(
    ("group", "span", "dropped"),
    [
        ("child", (0.08, 0.12), []),
        ("child", (0.22, 0.27), []),
        ("adult", (0.08, 0.12), ["M1", "M2"]),
    ],
)
def test_a_tones_response_is_in_both_auditory_cortices(
    recordings, shared_folder, group, span, dropped
):
    folder = recordings("auditory-study")
    with (folder / "participants.tsv").open() as file:
        names = [row[0] for row in csv.reader(file, delimiter="\t") if row[1] == group]
    evokeds = [
        mne.read_evokeds(folder / f"{name}_ave.fif", "standard").drop_channels(dropped)
        for name in names
    ]
    head = make_template_head(evokeds[0].info, subjects_dir=shared_folder / "subjects")
    options = {"tmin": span[0], "tmax": span[1], "window": None, "return_result": True}
    foci = apply_ecdmtl_population(evokeds, head.forward, **options)[1].foci()
    away = cdist([each.mni for each in foci], AUDITORY)
    assert np.all(away.min(axis=0) <= 30)
    assert sorted(away[:2].argmin(axis=1)) == [0, 1]
