"""A cap's axes and unit must not matter, or else the user is told."""

import re

import mne
import numpy as np
import pytest
from helpers import QUICK, plant, sensors_of
from mne.transforms import apply_trans
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from mne_ecdmtl import apply_ecdmtl, make_ecdmtl, read_ecdmtl
from mne_ecdmtl.datasets import _electrodes, make_template_head
from mne_ecdmtl.datasets._fit import positions
from mne_ecdmtl.datasets._head import Coregistration

pytestmark = pytest.mark.slow

# From MNE's axes to EEGLAB's and CTF's, which have the nose along +x.
EEGLAB = Rotation.from_euler("z", -90, degrees=True)
CONVENTIONS = Rotation.create_group("O")
SITES = [
    "Fp1",
    "Fp2",
    "F3",
    "F4",
    "C3",
    "C4",
    "P3",
    "P4",
    "O1",
    "O2",
    "F7",
    "F8",
    "T3",
    "T4",
    "T5",
    "T6",
    "Fz",
    "Cz",
    "Pz",
]


def place_electrodes(info):
    return _electrodes.place_electrodes(info)[0]


def cap_of(names, points, **fiducials):
    places = dict(zip(names, points, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head", **fiducials)
    return mne.create_info(list(names), 600, "eeg").set_montage(montage)


def standard(kind, anonymous=False):
    montage = mne.channels.make_standard_montage(kind)
    info = mne.create_info(montage.ch_names, 600, "eeg").set_montage(montage)
    names = [f"X{n}" for n in range(info["nchan"])] if anonymous else info.ch_names
    return names, positions(info)


@pytest.mark.parametrize(
    "kind", ["GSN-HydroCel-129", "GSN-HydroCel-32", "biosemi128", "biosemi32", "mgh60"]
)
def test_names_or_fiducials_undo_any_axes_and_unit(kind):
    (names, points), rng = standard(kind), np.random.default_rng(0)
    marks = {"lpa": (-0.08, 0, 0), "nasion": (0, 0.11, 0), "rpa": (0.08, 0, 0)}
    marks = marks if kind == "mgh60" else {}
    expected = place_electrodes(cap_of(names, points, **marks))
    for turn in EEGLAB, *(CONVENTIONS[int(x)] for x in rng.integers(24, size=3)):
        unit = rng.choice([1, 100, 1000])
        moved = {name: unit * turn.apply(x) for name, x in marks.items()}
        placed = place_electrodes(cap_of(names, unit * turn.apply(points), **moved))
        assert_allclose(placed, expected, atol=5e-4)


@pytest.mark.parametrize("spell", ["{}", "EEG {:03}", "Ch{}"])
def test_an_egi_net_is_known_by_its_numbers(spell):
    names, points = standard("GSN-HydroCel-128")
    numbers = [spell.format(int(name[1:])) for name in names]
    placed = place_electrodes(cap_of(numbers, EEGLAB.apply(points)))
    assert_allclose(placed, place_electrodes(cap_of(names, points)), atol=5e-4)


def test_a_heads_shape_turns_a_cap_and_says_so():
    names, points = standard("GSN-HydroCel-64_1.0", anonymous=True)
    with pytest.warns(RuntimeWarning, match=r"nose along \+x and its top along \+z"):
        placed = place_electrodes(cap_of(names, EEGLAB.apply(points)))
    assert_allclose(placed, place_electrodes(cap_of(names, points)), atol=5e-4)


@pytest.mark.parametrize("kind", ["biosemi32", "biosemi128", "easycap-M10"])
def test_a_drawing_with_other_axes_is_refused(kind):
    names, points = standard(kind, anonymous=True)
    place_electrodes(cap_of(names, points))
    for turn in CONVENTIONS[CONVENTIONS.magnitude() > 0.1]:
        with pytest.raises(ValueError, match=r"these axes.*\+y to the nose.*ears"):
            place_electrodes(cap_of(names, turn.apply(points)))


@pytest.mark.parametrize("kind", ["GSN-HydroCel-129", "biosemi128"])
def test_swapped_axes_are_refused(kind):
    names, points = standard(kind)
    with pytest.raises(ValueError, match=r"mirrored.*left-handed"):
        place_electrodes(cap_of(names, points[:, [1, 0, 2]]))


def test_the_template_mends_a_cap_in_silence(eeg_head):
    evoked = plant(eeg_head)
    for channel in evoked.info["chs"]:
        channel["loc"][:3] = 1000 * EEGLAB.apply(channel["loc"][:3])
    options = {"spacing": "ico2", "subjects_dir": eeg_head.subjects_dir}
    forward = make_template_head(evoked.info, **options).forward
    inputs = evoked, forward, eeg_head.noise_cov
    result = apply_ecdmtl(*inputs, return_result=True, **QUICK)[1]
    assert result.diagnostics["warnings"] == []
    assert result.foci()[0].mni[0] < -20


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (EEGLAB.as_matrix(), "has its nose along +x and its top along +z"),
        (np.diag([-1, 1, 1]), "is mirrored"),
    ],
)
def test_ones_own_forward_with_other_axes_is_refused(eeg_head, matrix, message):
    forward = eeg_head.forward.copy()
    for channel in forward["info"]["chs"]:
        channel["loc"][:3] = matrix @ channel["loc"][:3]
    with pytest.raises(ValueError, match=re.escape(message)):
        sensors_of(eeg_head.info, forward, None)


@pytest.mark.parametrize(
    "spell", ["EEG {}-CPz", "{}-A1", "{}-M1M2", "{}:Cz", "{} - LE"]
)
def test_a_shared_reference_in_the_names(spell):
    info = mne.create_info([spell.format(name) for name in SITES], 600, "eeg")
    expected = place_electrodes(mne.create_info(SITES, 600, "eeg"))
    assert_allclose(place_electrodes(info), expected)


@pytest.mark.parametrize("references", [SITES[1:] + SITES[:1], ["A1", "A2"] * 10])
def test_several_references_in_the_names(references):
    names = [f"{a}-{b}" for a, b in zip(SITES, references, strict=False)]
    with pytest.raises(ValueError, match=r"are bipolar.*one reference"):
        place_electrodes(mne.create_info(names, 600, "eeg"))


def in_another_frame(head, turn):
    """Return the head's OPMs in a device frame that nothing relates to the head."""
    info = head.info.copy()
    for channel in info["chs"]:
        channel["loc"] = turn.apply(channel["loc"].reshape(4, 3)).ravel()
        channel["loc"][:3] += (0.1, -0.2, 0.05)
    info["dev_head_t"] = mne.Transform("meg", "head")
    return info


@pytest.mark.filterwarnings("ignore:By its shape, the MEG array")
def test_an_opm_array_is_fitted_on_request(template, tmp_path):
    head = template("opm", "surface", "ico2")
    info = in_another_frame(head, Rotation.from_rotvec([1.0, -2.0, 0.5]))
    options = {"spacing": "ico2", "subjects_dir": head.subjects_dir}
    with pytest.raises(ValueError, match="fit_sensors=True"):
        make_template_head(info, **options)
    fitted = make_template_head(info, fit_sensors=True, **options)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", fitted.forward)
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    make_ecdmtl(info, forward, head.noise_cov, **QUICK).save(tmp_path / "a.h5")
    evoked = mne.EvokedArray(plant(head).data, info)
    result = read_ecdmtl(tmp_path / "a.h5").apply(evoked)
    assert (result.head_error, result.diagnostics["warnings"]) == (0.012, [])
    truth = apply_trans(head.trans, (-0.045, 0, 0.09))
    assert np.linalg.norm(result.foci()[0].position - truth) < 0.02


def test_a_patch_of_opms_cannot_be_fitted(template):
    info = template("opm", "surface", "ico2").info
    patch = mne.pick_info(info, np.flatnonzero(positions(info)[:, 0] > 0.045))
    with pytest.raises(ValueError, match=r"shape of a whole head.*dev_head_t"):
        Coregistration.from_info(patch, fit_sensors=True)
