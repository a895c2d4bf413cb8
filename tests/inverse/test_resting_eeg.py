"""A minute of strong alpha, cut in the ways that make it pass for a response."""

import mne
import numpy as np
import pytest
from helpers import LEVEL, QUICK, distances, most_errors, nearest

from mne_ecdmtl import make_ecdmtl
from mne_ecdmtl.datasets import make_template_head

pytestmark = pytest.mark.filterwarnings("ignore:No source is shown", "ignore:The eyes")
N_RUNS, N_BEFORE, N_TIMES, WINDOW = 20, 32, 80, {"tmin": 0.2, "tmax": 0.25}


@pytest.fixture(scope="module")
def raw(recordings):
    raw = mne.io.read_raw_edf(recordings("eegbci") / "S001R02.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(0, 60).filter(1, 40).set_eeg_reference(projection=True)


@pytest.fixture(scope="module")
def forward(raw, small_head):
    folder = small_head.subjects_dir
    return make_template_head(raw.info, spacing="ico3", subjects_dir=folder).forward


@pytest.fixture(scope="module")
def operator(raw, forward):
    return make_ecdmtl(raw.info, forward, **QUICK)


def cut(raw, design, rng, response=0):
    """Return an average of 40 trials at random times, or a stream's 120 trials."""
    if design == "average":
        starts = np.sort(rng.integers(6000, size=40)) + N_TIMES * np.arange(40)
    else:
        starts = rng.integers(7500) + 16 * np.arange(120)
    data = raw.get_data()
    for start in starts:
        data[:, start + N_BEFORE + 32 :][:, :8] += response
    trials = np.array([data[:, start : start + N_TIMES] for start in starts])
    epochs = mne.EpochsArray(trials, raw.info, tmin=-0.2, baseline=(None, 0))
    return epochs.average() if design == "average" else epochs


@pytest.mark.parametrize("design", ["average", "10 Hz stream"])
@pytest.mark.slow
def test_alpha_is_no_response(raw, operator, design):
    rng = np.random.default_rng(0)
    results = [operator.apply(cut(raw, design, rng), tmin=0.15) for _ in range(N_RUNS)]
    assert sum(len(x.foci()) > 0 for x in results) <= most_errors(N_RUNS)
    assert sum(x.window_pvalues.min() <= LEVEL for x in results) <= most_errors(N_RUNS)
    said = " ".join(text for x in results for text in x.diagnostics["warnings"])
    remedy = "Pass the epochs" if design == "average" else "Pass more of the recording"
    assert remedy in said


@pytest.mark.parametrize("design", ["average", "10 Hz stream"])
def test_a_source_beside_alpha_is_found(raw, forward, operator, design):
    rng, source = np.random.default_rng(0), nearest(forward, (-0.05, 0.03, 0.09))
    gain = forward["sol"]["data"].reshape(len(raw.ch_names), -1, 3)[:, source]
    response = 1e-7 * np.outer(gain[:, 2], np.sin(np.linspace(0, 2 * np.pi, 8)))
    away = distances(forward, forward["source_rr"][source])
    for _ in range(3):
        result = operator.apply(cut(raw, design, rng, response), **WINDOW)
        detected = result.pvalues.data[:, 0] <= LEVEL
        assert away[detected].min(initial=1) < 0.02
        assert away[detected].max() <= result.delta
        assert not any("No source" in x for x in result.diagnostics["warnings"])


@pytest.mark.slow
def test_alpha_is_no_response_for_nodewise_scores(raw, forward):
    rng = np.random.default_rng(0)
    operator = make_ecdmtl(raw.info, forward, scores="nodewise", **QUICK)
    maps = [
        operator.apply(cut(raw, "10 Hz stream", rng)).pvalues for _ in range(N_RUNS)
    ]
    assert sum(x.data.min() <= LEVEL for x in maps) <= LEVEL * N_RUNS
    with pytest.raises(ValueError, match="Pass the epochs"):
        operator.apply(cut(raw, "average", rng))
