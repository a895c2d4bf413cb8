"""The template under a recording's own sensors."""

import mne
import numpy as np
import pytest
from helpers import sensors_of
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose, assert_array_equal

from mne_ecdmtl import apply_ecdmtl
from mne_ecdmtl.datasets import _electrodes, make_template_head
from mne_ecdmtl.datasets._fit import positions
from mne_ecdmtl.datasets._head import Coregistration
from mne_ecdmtl.datasets._scalp import CENTER
from mne_ecdmtl.simulation import simulate_evoked

pytestmark = pytest.mark.slow

FIDUCIALS = ("lpa", "nasion", "rpa")
# Its newer name is colin27_1005.
COLIN = next(
    name
    for name in mne.channels.get_builtin_montages()
    if name in ("colin27_1005", "standard_1005")
)


def place_electrodes(info):
    return _electrodes.place_electrodes(info)[0]


@pytest.fixture(scope="module")
def cap(template):
    """A head whose electrodes are at the template's 10-05 sites."""
    return template("eeg128", "surface", "ico2")


@pytest.fixture(scope="module")
def helmet(template):
    return template("vectorview", "surface", "ico2")


@pytest.fixture(scope="module")
def make(cap):
    options = {"spacing": "ico2", "subjects_dir": cap.subjects_dir}
    return lambda info: make_template_head(info, **options)


def eeg_info(names, points, fiducials=None):
    landmarks = (
        {} if fiducials is None else dict(zip(FIDUCIALS, fiducials, strict=True))
    )
    montage = mne.channels.make_dig_montage(
        dict(zip(names, points, strict=True)), coord_frame="head", **landmarks
    )
    return mne.create_info(list(names), 100, "eeg").set_montage(montage)


def standard(kind):
    montage = mne.channels.make_standard_montage(kind)
    return mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)


def numbered(points, fiducials=None):
    return eeg_info([f"E{n}" for n in range(len(points))], points, fiducials)


def fiducials_of(info):
    return np.array([point["r"] for point in info["dig"][:3]])


def errors_mm(info, cap, names=None):
    """Return how far electrodes land from those of these names in the cap."""
    rows = [cap.info.ch_names.index(name) for name in names or cap.info.ch_names]
    sites = apply_trans(cap.trans, positions(cap.info)[rows])
    return 1000 * np.linalg.norm(place_electrodes(info) - sites, axis=1)


def difference(forward, expected):
    gain, reference = forward["sol"]["data"], expected["sol"]["data"]
    return np.linalg.norm(gain - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("spell", [str, str.upper, str.lower, "EEG {}-Ref".format])
def test_names_alone_place_electrodes(cap, spell):
    info = mne.create_info([spell(name) for name in cap.info.ch_names], 100, "eeg")
    assert errors_mm(info, cap).max() < 0.01


# A head as round as the second cannot bear out its axes.
@pytest.mark.filterwarnings("ignore:Nothing shows which way the cap points")
@pytest.mark.parametrize("size", [0.75, (1.1, 0.95, 1.0), 1000])
@pytest.mark.parametrize("clue", ["names", "fiducials", "shape"])
def test_another_head_is_fitted(cap, clue, size):
    noise = np.random.default_rng(0).normal(0, 0.001, (128, 3))
    points = (positions(cap.info) + noise) * size
    if clue == "names":
        info = eeg_info(cap.info.ch_names, apply_trans(rotation(z=np.pi / 2), points))
    elif clue == "fiducials":
        info = numbered(points, fiducials_of(cap.info) * size)
    else:
        info = numbered(points + np.multiply((0.005, -0.01, -0.04), size))
    errors = errors_mm(info, cap)
    assert np.median(errors) < (8 if clue == "shape" else 4)
    assert errors.max() < 15


@pytest.mark.parametrize("kind", ["biosemi64", "easycap-M1", COLIN])
def test_a_standard_cap_lands_near_its_sites_without_its_names(cap, kind):
    info = standard(kind)
    names = [name for name in info.ch_names if name in cap.info.ch_names]
    points = positions(info)[[info.ch_names.index(name) for name in names]]
    errors = errors_mm(numbered(points, fiducials_of(info)), cap, names)
    # The figures that make_template_head states.
    assert np.median(errors) < 9.5
    assert errors.max() < 22


@pytest.mark.parametrize("moved", [(0, 0, -0.025), (0, 0.015, -0.015), (0, -0.01, 0)])
def test_how_the_ears_are_marked_moves_nothing(cap, helmet, moved):
    def fitted(ears):
        marks = fiducials_of(cap.info) + np.outer([1, 0, 1], ears)
        to_head = mne.transforms.get_ras_to_neuromag_trans(*marks[[1, 0, 2]])
        points, marks = (apply_trans(to_head, x) for x in (positions(cap.info), marks))
        info = numbered(points, marks)
        # The same points, as the head shape of an MEG recording.
        shape = mne.channels.make_dig_montage(
            **dict(zip(FIDUCIALS, marks, strict=True)), hsp=points, coord_frame="head"
        )
        meg = helmet.info.copy().set_montage(shape)
        placement = Coregistration.from_info(meg)
        return place_electrodes(info), apply_trans(placement.trans, points)

    for usual, other in zip(fitted((0, 0, 0)), fitted(moved), strict=True):
        assert np.linalg.norm(usual - other, axis=1).max() < 0.003


@pytest.mark.parametrize("ring", [72, 90])
def test_a_sphere_may_have_fpz_or_the_nasion_on_its_equator(ring):
    names = ["Cz", "Fz", "C3", "Pz", "C4", "Fpz", "T7", "Oz", "T8"]
    polar = np.radians(ring) * np.repeat([0, 0.5, 1], [1, 4, 4])
    flat = np.sin(polar) * 1j ** np.arange(9)
    points = 0.1 * np.column_stack([flat.real, flat.imag, np.cos(polar)])
    sites = place_electrodes(mne.create_info(names, 100, "eeg"))
    with pytest.warns(RuntimeWarning, match="its axes are taken as given"):
        placed = place_electrodes(numbered(points))
    assert np.linalg.norm(placed - sites, axis=1).max() < 0.012


def test_numbered_names_are_not_taken_for_sites():
    info = standard("biosemi128")
    assert "C3" in info.ch_names
    expected = place_electrodes(numbered(positions(info), fiducials_of(info)))
    assert_allclose(place_electrodes(info), expected, atol=1e-4)


def test_forward_has_the_fitted_gain_and_the_given_sensors(cap, make, tmp_path):
    info = standard("brainproducts-RNP-BA-128")
    info = mne.pick_info(info, range(128))
    info.rename_channels(str.upper)
    info["chs"][3]["loc"][:] = np.nan
    before = info.copy()
    forward = make(info).forward
    assert difference(forward, cap.forward) < 1e-3
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    for kept in (
        info,
        forward["info"],
        mne.read_forward_solution(tmp_path / "a-fwd.fif")["info"],
    ):
        assert kept["ch_names"] == before.ch_names
        assert_allclose(positions(kept), positions(before), atol=1e-7)


def test_other_channels_and_bad_ones_with_no_position_are_left_out(make):
    names = ["Fz", "Cz", "Pz", "T3", "X1", "VEOG", "STI"]
    info = mne.create_info(names, 100, ["eeg"] * 5 + ["eog", "stim"])
    info["bads"] = ["Cz", "X1"]
    head = make(info)
    assert head.forward.ch_names == head.noise_cov.ch_names == names[:4]


def test_meg_follows_the_head_position(helmet, make):
    info = helmet.info.copy()
    moved = translation(0.004, 0, 0.01) @ rotation(x=0.1) @ info["dev_head_t"]["trans"]
    info["dev_head_t"] = mne.Transform("meg", "head", moved)
    expected = mne.make_forward_solution(
        info, helmet.trans, helmet.forward["src"], helmet.bem
    )
    forward = make(info).forward
    assert (
        difference(forward, expected) < 1e-4 < 0.1 < difference(forward, helmet.forward)
    )
    assert_array_equal(forward["info"]["dev_head_t"]["trans"], moved)


def test_meg_and_eeg_on_a_small_head_get_the_gain_of_a_small_head(cap, helmet, make):
    size = 0.8
    eeg = eeg_info(
        cap.info.ch_names, size * positions(cap.info), size * fiducials_of(cap.info)
    )
    eeg, meg = (
        mne.EvokedArray(np.zeros((x["nchan"], 1)), x) for x in (eeg, helmet.info)
    )
    info = eeg.add_channels([meg], force_update_info=True).info
    info["dev_head_t"] = helmet.info["dev_head_t"]
    head = make(info)
    gain = head.forward["sol"]["data"]
    assert head.noise_cov.ch_names == helmet.info.ch_names + cap.info.ch_names
    # A potential falls with the square of the size.
    error = gain[306:] * size**2 - cap.forward["sol"]["data"]
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(cap.forward["sol"]["data"])

    to_small_head = size * np.linalg.inv(cap.trans["trans"])
    skull = helmet.bem["surfs"][0]
    skull = {
        key: skull[key] for key in ("id", "sigma", "coord_frame", "np", "tris")
    } | {
        "rr": apply_trans(to_small_head, skull["rr"]),
        "ntri": len(skull["tris"]),
    }
    bem = mne.make_bem_solution([complete_surface_info(skull)])
    points = size * cap.forward["source_rr"]
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": points})
    expected = mne.make_forward_solution(helmet.info, None, src, bem)["sol"]["data"]
    assert np.linalg.norm(gain[:306] - expected) < 0.05 * np.linalg.norm(expected)
    again = mne.convert_forward_solution(head.forward)["sol"]["data"]
    assert_array_equal(again, gain)
    in_mri = [apply_trans(x.trans, x.forward["source_rr"]) for x in (head, cap)]
    assert_allclose(*in_mri, atol=1e-6)


def test_sources_keep_clear_of_the_inner_skull(cap):
    options = {"space": "volume", "spacing": 0.02, "subjects_dir": cap.subjects_dir}
    head = make_template_head(cap.info, **options)
    points = apply_trans(head.trans, head.forward["source_rr"])
    gaps = np.linalg.norm(points[:, None] - head.bem["surfs"][-1]["rr"], axis=2)
    assert 0.005 <= gaps.min() < 0.01


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda points: points * (-1, 1, 1), "mirrored, or in another order"),
        (lambda points: points[::-1], "mirrored, or in another order"),
        (lambda points: points * (1, 1, 0), "in one plane"),
    ],
)
def test_positions_that_belie_the_names_are_refused(cap, make, spoil, message):
    with pytest.raises(ValueError, match=message):
        make(eeg_info(cap.info.ch_names, spoil(positions(cap.info))))


def test_stray_electrodes_are_named_and_move_no_others(cap):
    points = positions(cap.info)
    points[0] = points[cap.info.ch_names.index("Oz")]
    with pytest.warns(RuntimeWarning, match="'Fp1' are over 35 mm .* bad"):
        assert errors_mm(eeg_info(cap.info.ch_names, points), cap)[1:].max() < 2
    points[0] = (0, 0, 0.25)
    with pytest.warns(RuntimeWarning, match="'E0' are over 35 mm .* bad"):
        assert errors_mm(numbered(points, fiducials_of(cap.info)), cap)[1:].max() < 5


@pytest.mark.parametrize(
    ("names", "kind", "message"),
    [
        (["Fz", "Cz", "HEOG"], "eeg", "'HEOG' have no position.*change their type"),
        (["A1", "A2", "A3", "A4", "A5"], "eeg", "'A1', .* no position.*Set a montage"),
        (["LH1", "LH2"], "seeg", "MEG or scalp EEG channels; the types here are seeg"),
        (["M1", "M2"], "mag", "2 MEG channels have no position"),
    ],
)
def test_sensors_that_cannot_be_placed_are_refused(tmp_path, names, kind, message):
    with pytest.raises(ValueError, match=message):
        make_template_head(mne.create_info(names, 100, kind), subjects_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_positions_that_are_no_head_are_refused(cap, make):
    with pytest.raises(ValueError, match="4 EEG positions are too few"):
        make(numbered(positions(cap.info)[:4]))
    with pytest.raises(ValueError, match="not have the shape of a head"):
        make(numbered(np.random.default_rng(0).normal(0, 0.05, (60, 3))))


@pytest.mark.parametrize(
    ("height", "message"),
    [
        (None, "no head position"),
        (0, "inside the template's"),
        (0.4, "no MEG sensor is"),
    ],
)
def test_a_helmet_that_is_not_around_the_head_is_refused(helmet, make, height, message):
    info = helmet.info.copy()
    info["dev_head_t"] = (
        None if height is None else mne.Transform("meg", "head", translation(z=height))
    )
    with pytest.raises(ValueError, match=f"{message}.*dev_head_t"):
        make(info)


def test_gain_resembles_that_of_the_sample_subjects_own_head(sample, cap, make):
    evokeds, own, _ = sample
    info = next(iter(evokeds.values())).info
    forward = make(info).forward
    assert forward["coord_frame"] == own["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    gaps = np.linalg.norm(forward["source_rr"][:, None] - own["source_rr"], axis=2)
    near = gaps.min(axis=1) < 0.004
    for kind in ("grad", "eeg"):
        rows = np.array(info.get_channel_types(forward.ch_names)) == kind
        ours, theirs = (
            x["sol"]["data"][rows].reshape(rows.sum(), -1, 3) for x in (forward, own)
        )
        pair = ours[:, near], theirs[:, gaps.argmin(axis=1)[near]]
        assert np.corrcoef(*((x - x.mean(axis=0)).ravel() for x in pair))[0, 1] > 0.9


def test_cortex_lands_near_the_sample_subjects(sample, sample_path):
    evokeds, own, _ = sample
    placement = Coregistration.from_info(next(iter(evokeds.values())).info)
    in_mni = mne.head_to_mni(
        own["source_rr"], "sample", own["mri_head_t"], sample_path / "subjects"
    )
    shrunk = (
        CENTER
        + (apply_trans(placement.trans, own["source_rr"]) - CENTER) / placement.size
    )
    errors = np.linalg.norm(1000 * shrunk - in_mni, axis=1)
    # The figures that make_template_head states.
    assert_allclose([np.median(errors), errors.max()], [9, 16], atol=0.5)


def test_the_method_takes_the_forward_for_that_of_the_data(make):
    info = standard("biosemi32")
    head = make(info)
    simulation = simulate_evoked(head.forward, info, head.noise_cov, n_patches=0)
    assert_array_equal(positions(simulation.evoked.info), positions(info))
    _, result = apply_ecdmtl(
        simulation.evoked, head.forward, head.noise_cov, return_result=True
    )
    assert result.diagnostics["warnings"] == []


def test_a_stray_electrode_is_left_out_of_the_test(template):
    cap = template("eeg32")
    info = cap.info.copy()
    info["chs"][0]["loc"][:3] = info["chs"][15]["loc"][:3] + 0.005
    with pytest.warns(RuntimeWarning, match="'Fp1' are over"):
        head = make_template_head(info, spacing="ico2", subjects_dir=cap.subjects_dir)
    assert sensors_of(info, head.forward, None).dropped == ["Fp1"]


def test_reference_channels_that_compensate_nothing_are_passed_over(small_head):
    info = mne.pick_info(small_head.info, mne.pick_types(small_head.info, "mag"))
    info["chs"][0].update(
        kind=FIFF.FIFFV_REF_MEG_CH, coil_type=FIFF.FIFFV_COIL_KIT_REF_MAG
    )
    head = make_template_head(
        info, spacing="ico2", subjects_dir=small_head.subjects_dir
    )
    assert head.forward.ch_names == info.ch_names[1:]


def test_compensated_data_need_their_reference_channels(ctf_somato):
    info = ctf_somato[0][0].copy().pick("mag").info
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False))
    with pytest.raises(ValueError, match=r"grade 3.*reference channels"):
        make_template_head(info, spacing="ico2")
