"""A source in the cerebellum, under a forward that has only the cortex."""

import mne
import numpy as np
import pytest
from helpers import assert_found, detections, noise, plant

from mne_ecdmtl import make_ecdmtl, read_ecdmtl

pytestmark = pytest.mark.slow

BELOW = "in or near the cerebellum"


@pytest.fixture(scope="module")
def operator(head):
    options = {"picks": "grad", "n_clusters": 600, "n_bootstraps": 3}
    return make_ecdmtl(head.info, head.forward, head.noise_cov, **options)


def cerebellar(head, mni):
    """Return the response to a dipole of 100 nA·m, from MNE's own conductor."""
    place = mne.transforms.apply_trans(mne.transforms.invert_transform(head.trans), mni)
    dipole = mne.Dipole([0], [place], [1], [(0.6, 0, 0.8)], [1])
    forward = mne.make_forward_dipole(dipole, head.bem, head.info, head.trans)[0]
    return 1e-7 * forward["sol"]["data"] * np.linspace(1, 0, 30)


@pytest.mark.parametrize(
    "mni", [(-0.03, -0.068, -0.04), (0.035, -0.06, -0.042), (0.015, -0.075, -0.04)]
)
def test_it_is_named_and_not_mapped_as_cortex(head, operator, mni):
    evoked = noise(head, n_times=30)
    evoked.data += cerebellar(head, mni)
    with pytest.warns(RuntimeWarning, match=BELOW):
        result = operator.apply(evoked)
    assert not detections(result).any()
    assert result.window_pvalues[0] < 1e-3


def test_a_saved_operator_finds_the_cortex_beside_it(head, operator, tmp_path):
    evoked = plant(head, n_times=30)
    evoked.data += cerebellar(head, (0.03, -0.068, -0.04))
    operator.save(tmp_path / "a-ecdmtl.h5")
    with pytest.warns(RuntimeWarning, match=BELOW):
        result = read_ecdmtl(tmp_path / "a-ecdmtl.h5").apply(evoked)
    assert_found(result, head.forward)


def test_the_cortex_above_it_stays_cortex(head, operator):
    to_head = mne.transforms.invert_transform(head.trans)
    occipital = mne.transforms.apply_trans(to_head, (0.03, -0.085, -0.01))
    evoked = plant(head, position=occipital, amplitude=1e-7, n_times=30)
    assert_found(operator.apply(evoked), head.forward, occipital)
