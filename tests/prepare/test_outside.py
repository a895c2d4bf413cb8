"""The fields in a sphere are MNE's, for every kind of coil."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from mne_ecdmtl._prepare.outside import sphere_fields

CENTER = np.array([0.003, 0.01, 0.04])


@pytest.mark.parametrize(
    "coil",
    [
        FIFF.FIFFV_COIL_VV_PLANAR_T1,
        FIFF.FIFFV_COIL_VV_MAG_T3,
        FIFF.FIFFV_COIL_CTF_GRAD,
        FIFF.FIFFV_COIL_KIT_GRAD,
        FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2,
    ],
)
def test_sphere_fields_agree_with_mne(small_head, coil):
    info = mne.pick_info(small_head.info, mne.pick_types(small_head.info, meg="mag"))
    for channel in info["chs"]:
        channel["coil_type"] = coil
    dipoles = CENTER + np.random.default_rng(0).uniform(-0.035, 0.035, (20, 3))
    src = mne.setup_volume_source_space(pos={"rr": dipoles, "nn": dipoles})
    sphere = mne.make_sphere_model(CENTER, None)
    expected = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"].T
    fields = sphere_fields(np.array(info["chs"]), info["dev_head_t"], dipoles, CENTER)
    error = np.linalg.norm(fields.reshape(expected.shape) - expected)
    assert error < 0.01 * np.linalg.norm(expected)
