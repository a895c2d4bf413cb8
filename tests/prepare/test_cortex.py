"""What is read from a source space's shape, against nilearn's fsaverage5."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from nilearn import datasets, surface
from numpy.testing import assert_allclose, assert_array_equal
from source_spaces import restrict

from mne_ecdmtl._prepare.cortex import _template, is_template, medial_wall, midline
from mne_ecdmtl._prepare.sources import Sources


def sources_of(forward):
    return Sources.from_forward(forward, None)


def test_the_stored_cortex_is_fsaverage5():
    files, (white, wall) = datasets.fetch_surf_fsaverage("fsaverage5"), _template()
    for index, side in enumerate(["left", "right"]):
        points = surface.load_surf_mesh(files[f"white_{side}"]).coordinates
        assert_allclose(white[index], points / 1000, atol=5.1e-4)
        thickness = surface.load_surf_data(files[f"thick_{side}"])
        assert_array_equal(wall[index], thickness < 1)


@pytest.mark.parametrize("scales", [(1, 1, 1), (0.9, 0.9, 0.9), (0.85, 1.05, 0.93)])
def test_a_scaled_template_is_known_under_any_name(template, scales):
    sources = sources_of(template().forward)
    scaled = replace(sources, subject="sub-01", positions=sources.positions * scales)
    assert is_template(scaled)


def test_a_persons_own_cortex_is_no_template(sample):
    assert not is_template(sources_of(sample[1]))


@pytest.mark.parametrize("step", [0.005, 0.0062, 0.0075])
def test_a_scaled_grid_is_known_by_its_step(forwards, step):
    sources = replace(sources_of(forwards("volume")), subject="sub-01")
    grid = np.float32(step * np.indices((6, 7, 5)).reshape(3, -1).T - 0.02)
    assert not is_template(replace(sources, positions=grid))
    assert is_template(replace(sources, positions=grid * [0.913, 0.957, 0.934]))
    scattered = grid + np.random.default_rng(0).normal(0, 0.002, grid.shape)
    assert not is_template(replace(sources, positions=scattered))


def test_the_medial_wall_of_another_head_is_where_freesurfer_has_no_cortex(
    sample, sample_path
):
    forward = sample[1]
    marked, found = medial_wall(sources_of(forward)), []
    labels = mne.read_labels_from_annot("sample", subjects_dir=sample_path / "subjects")
    for space, hemi in zip(forward["src"], ("lh", "rh"), strict=True):
        cortex = np.concatenate([x.vertices for x in labels if x.hemi == hemi])
        found.append(~np.isin(space["vertno"], cortex))
    truth = np.concatenate(found)
    assert marked[truth].mean() > 0.6
    assert marked[~truth].mean() < 0.02


def test_half_a_cortex_has_neither_a_midline_nor_a_wall(head):
    whole = sources_of(head.forward)
    middle, across = midline(whole)
    assert abs(middle @ across) < 0.002
    left = np.arange(head.forward["nsource"]) < head.forward["src"][0]["nuse"]
    half = sources_of(restrict(head.forward, left))
    assert midline(half) is None
    assert not medial_wall(half).any()
