"""How a contrast is written, and in which order its trials come, must not matter."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import LEFT, QUICK, RIGHT, assert_found, assert_same, burst, noise_trials
from numpy.testing import assert_allclose

from mne_ecdmtl import make_ecdmtl

EVENT_ID = {"a/x": 1, "a/y": 2, "b/x": 3, "b/y": 4}
INTERACTION = {"a/x": 1, "a/y": -1, "b/x": -1, "b/y": 1}
SEEDS = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def apply(small_head):
    operator = make_ecdmtl(small_head.info, small_head.forward, picks="mag", **QUICK)
    return lambda epochs, contrast: operator.apply(epochs, contrast=contrast, tmin=0.05)


@pytest.fixture(scope="module")
def design(small_head):
    """Build a 2 x 2 with an interaction on the left, and a large main effect."""
    noise, info = noise_trials(small_head, 200, 60)
    left, right = (
        burst(small_head, first=0, position=x, noise=None).pick("mag").data
        for x in (LEFT, RIGHT)
    )

    def build(seed, counts=(20,) * 4, shuffled=True, interaction=2):
        rng, codes = np.random.default_rng(seed), np.repeat([1, 2, 3, 4], counts)
        codes = rng.permutation(codes) if shuffled else codes
        data = rng.permutation(noise)[: len(codes)]
        data += np.isin(codes, [1, 4])[:, None, None] * interaction * left
        data += (codes < 3)[:, None, None] * 10 * right
        events = np.c_[60 * np.arange(len(codes)), 0 * codes, codes]
        metadata = pd.DataFrame({"code": codes, "side": np.where(codes % 2, "x", "y")})
        return mne.EpochsArray(data, info, events, 0, EVENT_ID, metadata=metadata)

    return build


@SEEDS
def test_names_of_conditions(apply, design, seed):
    epochs, rng = design(seed), np.random.default_rng(seed)
    expected = apply(epochs, INTERACTION)
    names = dict(zip(EVENT_ID, rng.permutation(["é", "Z", "10", "9"]), strict=True))
    epochs.event_id = {str(names[old]): code for old, code in EVENT_ID.items()}
    contrast = {str(names[x]): INTERACTION[x] for x in rng.permutation(list(EVENT_ID))}
    assert_same(apply(epochs, contrast), expected)


@SEEDS
def test_scale_and_sign_of_a_contrast(apply, design, seed):
    epochs, scale = design(seed), [-1, 1e-6, -3e5][seed]
    expected = apply(epochs, INTERACTION)
    result = apply(epochs, {name: scale * x for name, x in INTERACTION.items()})
    assert_same(result, expected, rtol=1e-3)
    moment = expected.foci()[0].moment
    assert_allclose(result.foci()[0].moment / scale, moment, atol=1e-3 * moment.max())


@SEEDS
def test_a_weight_split_over_names_tags_and_queries(apply, design, seed):
    epochs, share = design(seed), np.random.default_rng(seed).uniform(-1, 2)
    split = {"a/x": share, "code == 1": 1 - share, "y/a": -1, "code == 4": 1, "a": 0}
    split["side == 'x' and code > 2"] = -1
    assert_same(apply(epochs, split), apply(epochs, INTERACTION))


@SEEDS
def test_conditions_split_into_their_parts(apply, design, small_head, seed):
    epochs = design(seed, interaction=0)
    whole = apply(epochs, {"a": 1, "b": -1})
    parts = apply(epochs, {"a/x": 0.5, "a/y": 0.5, "b/x": -0.5, "b/y": -0.5})
    for result in whole, parts:
        assert_found(result, small_head.forward, RIGHT)
    assert parts.foci()[0].neg_log10 == pytest.approx(whole.foci()[0].neg_log10, 0.15)


@SEEDS
def test_order_and_number_of_trials(apply, design, small_head, seed):
    epochs, rng = design(seed), np.random.default_rng(seed)
    expected, order = apply(epochs, INTERACTION), rng.permutation(80)
    with mne.use_log_level("error"):
        assert_same(apply(epochs[order], INTERACTION), expected)
    # Other events make another order in time, and with it other flips.
    events = np.c_[epochs.events[:, :2], epochs.events[order, 2]]
    relived = mne.EpochsArray(
        epochs.get_data()[order], epochs.info, events, 0, EVENT_ID
    )
    for other in relived, epochs.copy().drop(order[:2]):
        result = apply(other, INTERACTION)
        assert_found(result, small_head.forward)
        (focus,) = result.foci(0.001)
        assert focus.peak == expected.foci()[0].peak
        # Far beyond the flips, the tail's scale comes from 32 of them.
        assert 0.5 < focus.neg_log10 / expected.foci()[0].neg_log10 < 2
