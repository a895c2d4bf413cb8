import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from mne_ecdmtl.datasets import _subject as subject
from mne_ecdmtl.datasets import make_template_head
from mne_ecdmtl.datasets._subject import prepare_subjects_dir


@pytest.fixture(scope="module")
def make(template):
    return lambda sensors="opm", space="surface", spacing="ico2": template(
        sensors, space, spacing
    )


def _sensor_positions(info):
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if "eeg" in info.get_channel_types():
        return positions
    return apply_trans(info["dev_head_t"], positions)


@pytest.mark.parametrize(
    ("sensors", "n_channels", "nearest", "farthest"),
    [
        ("vectorview", 306, 0.015, 0.04),
        ("ctf", 274, 0.015, 0.04),
        ("opm", 128, 0.005, 0.011),
        ("eeg32", 32, 0, 0.008),
        ("eeg128", 128, 0, 0.008),
    ],
)
def test_sensors_surround_the_whole_cortex(
    make, sensors, n_channels, nearest, farthest
):
    head = make(sensors)
    assert head.info["sfreq"] == 600
    assert head.forward["sol"]["data"].shape == (n_channels, 3 * 324)
    folder = head.subjects_dir / head.subject
    scalp = mne.read_bem_surfaces(folder / "bem" / f"{head.subject}-head.fif")[0]
    gaps, _ = KDTree(scalp["rr"]).query(
        apply_trans(head.trans, _sensor_positions(head.info))
    )
    assert nearest <= gaps.min()
    assert gaps.max() <= farthest


@pytest.mark.parametrize("sensors", ["vectorview", "opm", "eeg128"])
def test_gain_resembles_that_of_a_sphere(make, sensors):
    head = make(sensors)
    sphere = mne.make_sphere_model(
        (0, 0.01, 0.045), 0.088 if "eeg" in sensors else None
    )
    upper = np.flatnonzero(
        np.linalg.norm(head.forward["source_rr"] - (0, 0.01, 0.08), axis=1) < 0.035
    )
    positions = head.forward["source_rr"][upper]
    src = mne.setup_volume_source_space(
        pos={"rr": positions, "nn": np.tile([0.0, 0, 1], (len(upper), 1))}
    )
    expected = mne.make_forward_solution(head.info, None, src, sphere)["sol"]["data"]
    gain = head.forward["sol"]["data"].reshape(len(expected), -1, 3)[:, upper]
    gain, expected = (
        x.reshape(expected.shape) - x.mean(0).ravel() for x in (gain, expected)
    )
    assert np.corrcoef(gain.ravel(), expected.ravel())[0, 1] > 0.9
    assert 0.5 < gain.std() / expected.std() < 2


def test_eeg_has_an_average_reference(make):
    (projector,) = make("eeg32").info["projs"]
    assert_allclose(projector["data"]["data"], np.full((1, 32), 32**-0.5))


@pytest.mark.parametrize(
    ("sensors", "kind", "level"),
    [
        ("vectorview", "grad", 4.1e-12),
        ("vectorview", "mag", 1.6e-13),
        ("eeg32", "eeg", 4.4e-6),
    ],
)
def test_noise_is_as_strong_as_in_the_sample_recording(make, sensors, kind, level):
    head = make(sensors)
    picks = np.array(head.info.get_channel_types()) == kind
    assert_allclose(np.diag(head.noise_cov.data)[picks].mean() ** 0.5, level, rtol=0.3)


def test_heads_are_equal_and_independent(make):
    first = make()
    second = make_template_head("opm", spacing="ico2", subjects_dir=first.subjects_dir)
    assert_array_equal(first.noise_cov.data, second.noise_cov.data)
    assert not np.shares_memory(first.bem["solution"], second.bem["solution"])
    assert repr(first) == "<TemplateHead | 128 channels, 324 surface sources>"


def test_both_routes_to_mni_give_the_surface_coordinates(make):
    head = make()
    left = head.forward["src"][0]
    where = {"subject": head.subject, "subjects_dir": head.subjects_dir}
    expected = 1000 * apply_trans(head.trans, left["rr"][left["vertno"]])
    assert expected[:, 0].mean() < -20
    assert_allclose(mne.vertex_to_mni(left["vertno"], 0, **where), expected, atol=0.01)
    from_head = mne.head_to_mni(
        left["rr"][left["vertno"]], mri_head_t=head.trans, **where
    )
    assert_allclose(from_head, expected, atol=0.01)


def test_volume_plots(make):
    head = make(space="volume", spacing=0.02)
    src = head.forward["src"]
    assert src[0]["type"] == "vol"
    points = head.forward["source_rr"]
    assert_allclose(KDTree(points).query(points, k=[2])[0].min(), 0.02, rtol=1e-4)
    data = np.random.default_rng(0).random((len(points), 2))
    stc = mne.VolSourceEstimate(data, [src[0]["vertno"]], 0, 1, head.subject)
    plt.close(stc.plot(src, subjects_dir=head.subjects_dir, show=False))


def test_mixed_space_with_integer_spacing_can_be_saved(make, tmp_path):
    forward = make(space="mixed", spacing=8).forward
    mne.write_forward_solution(tmp_path / "mixed-fwd.fif", forward)
    src = mne.read_forward_solution(tmp_path / "mixed-fwd.fif")["src"]
    assert [space["type"] for space in src] == ["surf", "surf", "vol"]


def test_default_folder_follows_xdg_and_is_reused(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    head = make_template_head("opm", spacing="ico1")
    assert head.subjects_dir == tmp_path / "mne-ecdmtl" / "subjects"
    monkeypatch.delattr(subject, "_write_subject")
    make_template_head("opm", spacing="ico1")


def test_another_subject_of_that_name_is_left_alone(tmp_path):
    (tmp_path / subject.TEMPLATE_SUBJECT).mkdir()
    with pytest.raises(FileExistsError, match="another subjects_dir"):
        make_template_head(subjects_dir=tmp_path)
    assert list(tmp_path.rglob("*")) == [tmp_path / subject.TEMPLATE_SUBJECT]


def test_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def fail():
        raise OSError("disk full")

    monkeypatch.setattr(subject, "_template_mri", fail)
    with pytest.raises(OSError, match=r"disk full.*writable folder"):
        make_template_head(subjects_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_losing_a_race_is_harmless(tmp_path, monkeypatch):
    write = subject._write_subject

    def write_after_a_rival(draft):
        write(tmp_path / subject.TEMPLATE_SUBJECT)
        write(draft)

    monkeypatch.setattr(subject, "_write_subject", write_after_a_rival)
    subject.ensure_subject(tmp_path)
    assert list(tmp_path.iterdir()) == [tmp_path / subject.TEMPLATE_SUBJECT]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": "meg"}, "sensors must be one of"),
        ({"space": "cortex"}, "space must be one of"),
        ({"spacing": "oct7"}, "spacing must be"),
        ({"spacing": 0.007}, "spacing must be"),
        ({"space": "volume", "spacing": 7}, "in metres"),
        ({"space": "volume", "spacing": "oct6"}, "in metres"),
    ],
)
def test_bad_options_are_refused_before_writing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        make_template_head(subjects_dir=tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    head = make_template_head("opm", spacing="ico1")
    assert (head.subjects_dir / head.subject / "surf" / "lh.white").is_file()
    assert tmp_path not in head.subjects_dir.parents


@pytest.mark.slow
def test_the_eeg_conductor_is_solved_once_and_again_if_damaged(tmp_path, monkeypatch):
    def gain():
        head = make_template_head("eeg32", spacing="ico1", subjects_dir=tmp_path)
        return head.forward["sol"]["data"]

    first = gain()
    (kept,) = tmp_path.rglob("*.h5")
    with kept.open("rb+") as file:
        file.seek(kept.stat().st_size // 2)
        file.write(bytes(4096))
    assert_array_equal(gain(), first)
    monkeypatch.delattr("mne_ecdmtl.datasets._scalp._solved_model")
    assert_array_equal(gain(), first)


def test_only_the_templates_own_cache_gets_an_fsaverage(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    given = prepare_subjects_dir(tmp_path / "subjects")
    assert [each.name for each in given.iterdir()] == ["fsaverage5_ecdmtl"]
    cached = prepare_subjects_dir(None)
    for matrix in mne.read_morph_map("fsaverage5_ecdmtl", "fsaverage", cached):
        assert_allclose(matrix.diagonal(), np.ones(10242), atol=1e-3)
