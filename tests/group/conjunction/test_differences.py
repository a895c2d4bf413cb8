"""People differ in everything but their source."""

import shutil
from unittest.mock import Mock

import mne
import numpy as np
import pytest
from helpers import assert_found, assert_same, noise, plant
from numpy.testing import assert_allclose
from source_spaces import grid

from mne_ecdmtl._inference.adaptive import clusters, ensemble
from mne_ecdmtl._pipeline.study.anatomy import Anatomy, morph

pytestmark = pytest.mark.slow


@pytest.fixture
def calls(monkeypatch):
    """Count the clusterings, and the operators."""
    spies = [Mock(wraps=clusters.ward_labels), Mock(wraps=ensemble.make_space)]
    monkeypatch.setattr(clusters, "ward_labels", spies[0])
    monkeypatch.setattr(ensemble, "make_space", spies[1])
    return lambda: [each.call_count for each in spies]


def test_equal_forwards_share_the_work(run_group, people, small_head, calls):
    evokeds = [each.copy() for each in people[:5]]
    evokeds[0].info["bads"] = evokeds[0].ch_names[:3]
    forwards = [small_head.forward.copy() for _ in evokeds]
    result = run_group(evokeds, forwards, small_head.noise_cov)
    # Two clusterings and one space for the four, and as many for the one who differs.
    assert calls() == [4, 2]
    assert [x["rank"] for x in result.diagnostics["people"]] == [303] + [306] * 4
    assert_found(result, small_head.forward)


def test_sensors_rates_spans_and_noise_models(
    run_group, people, small_head, eeg_head, timing
):
    cov = small_head.noise_cov
    evokeds = {
        "all": people[5],
        "grad": people[4].copy().pick("grad"),
        "slow": people[3].copy().decimate(3, verbose="error"),
        "short": people[2].copy().crop(-0.02, 0.04),
        "eeg": plant(eeg_head, amplitude=2e-7, **timing),
    }
    forwards = dict.fromkeys(evokeds, small_head.forward) | {"eeg": eeg_head.forward}
    covs = {
        "eeg": eeg_head.noise_cov,
        "all": None,
        "grad": cov,
        "slow": cov,
        "short": cov,
    }
    before = {name: each.data.copy() for name, each in evokeds.items()}
    result = run_group(evokeds, forwards, covs)
    assert_found(result, small_head.forward)
    assert result.people == list(evokeds)
    assert result.sfreq == 200
    assert_allclose(result.windows, [[0, 0.04]], atol=1e-9)
    assert result.diagnostics["people"][0]["noise"] == "baseline"
    assert_allclose(result.foci()[0].amplitudes * 1e9, [80, 70, 60, 50, 200], rtol=0.25)
    assert all((evokeds[name].data == data).all() for name, data in before.items())


def test_a_contrast_of_epochs(run_group, small_head):
    signal = plant(small_head, n_times=31, noise=None).pick("mag")
    epochs = []
    for seed in range(5):
        trials = noise(small_head, n_times=31 * 24, rng=seed, noise="white", nave=4)
        data = trials.get_data("mag").reshape(-1, 24, 31).swapaxes(0, 1) + signal.data
        data[::2] += signal.data
        events = np.c_[np.arange(24), np.zeros(24, int), np.tile([1, 2], 12)]
        epochs.append(mne.EpochsArray(data, signal.info, events, 0, {"a": 1, "b": 2}))
    result = run_group(epochs, small_head.forward, contrast={"a": 1, "b": -1})
    assert_found(result, small_head.forward)
    assert (result.comment, result.diagnostics["noise"]) == ("a - b", "trials")
    assert_allclose(result.foci()[0].amplitudes, 5e-8, rtol=0.3)


def test_warnings_name_their_people(run_group, people, small_head):
    evokeds = [each.copy() for each in people[:3]]
    evokeds[1].data += 50 * evokeds[1].data[:, :1]
    with pytest.warns(RuntimeWarning, match="^person 1: ") as caught:
        result = run_group(evokeds, small_head.forward, small_head.noise_cov)
    assert result.diagnostics["warnings"] == [str(each.message) for each in caught]
    assert any("large offset" in each for each in result.diagnostics["warnings"])


@pytest.fixture(scope="module")
def subjects_dir(small_head, tmp_path_factory):
    """The template, and a twin who lies 30 mm further forward in their MRI.

    The twin's vertices are numbered from the template's second.
    """
    folder = tmp_path_factory.mktemp("group")
    for name in (small_head.subject, "twin"):
        shutil.copytree(small_head.subjects_dir / small_head.subject, folder / name)
    transform = folder / "twin" / "mri" / "transforms" / "talairach.xfm"
    transform.write_text(transform.read_text().replace("0 1 0 0", "0 1 0 -30"))
    for path in (folder / "twin" / "surf").glob("?h.[sw]*"):
        points, triangles = mne.read_surface(path)
        points = np.roll(points, -1, axis=0)
        points[:, 1] += 30 * (path.suffix == ".white")
        mne.write_surface(path, points, (triangles - 1) % len(points), overwrite=True)
    return folder


def test_surfaces_and_volumes_are_morphed(small_head, forwards, subjects_dir):
    own = Anatomy.from_forward(forwards("mixed"))
    twin = own._replace(
        subject="twin",
        surfaces=[(vertices - 1) % 10242 for vertices in own.surfaces],
        positions=own.positions + np.array([0, 0.03, 0]),
    )
    morphed = morph(twin, small_head.subject, subjects_dir)
    assert_allclose(morphed, own.positions, atol=2e-4)


def test_people_in_other_heads_meet(run_group, small_head, forwards, subjects_dir):
    forward, cov = forwards("volume"), small_head.noise_cov
    twin = forward.copy()
    twin["mri_head_t"]["trans"][:3, 3] -= 0.03 * twin["mri_head_t"]["trans"][:3, 1]
    twin["src"][0]["subject_his_id"] = "twin"
    evokeds = [plant(small_head, forward, amplitude=1e-7, rng=x) for x in range(5)]
    options = {"subject_to": small_head.subject, "subjects_dir": subjects_dir}
    result = run_group(evokeds, [twin] * 3 + [forward] * 2, cov, **options)
    assert_same(result, run_group(evokeds, forward, cov), rtol=1e-2)


def test_a_subject_that_nobody_has(run_group, people, small_head, subjects_dir, group):
    inputs = people, small_head.forward, small_head.noise_cov
    result = run_group(*inputs, subject_to="twin", subjects_dir=subjects_dir)
    assert result.pvalues.subject == "twin"
    assert [len(each) for each in result.pvalues.vertices] == [10242] * 2
    found, expected = (np.array(x.foci()[0].position) for x in (result, group))
    assert np.linalg.norm(found - expected - [0, 0.03, 0]) < 0.01


def test_a_given_source_space(run_group, people, small_head, group):
    src = grid(small_head, 10.0, bem=small_head.bem)
    result = run_group(people, small_head.forward, small_head.noise_cov, subject_to=src)
    assert isinstance(result.pvalues, mne.VolSourceEstimate)
    found, expected = (np.array(x.foci()[0].position) for x in (result, group))
    assert np.linalg.norm(found - expected) < 0.015


def test_a_small_source_space_is_no_evidence(run_group, small_head, forwards):
    few = forwards("two labels")
    evokeds = [noise(small_head, rng=seed) for seed in range(12)]
    heads = [small_head.forward] + [few] * 11
    result = run_group(evokeds, heads, small_head.noise_cov, n_clusters="auto")
    assert not result.foci(0.5)
