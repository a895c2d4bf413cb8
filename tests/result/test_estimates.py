"""The returned estimate, in the calls that a user of dSPM makes next."""

import pickle

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from painted import LEFT, RIGHT, coarse_volume, disc, nearest, painted

AS_INDEX = {"vert_as_index": True, "time_as_index": True}


@pytest.fixture
def two_sources(head):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    spots = [(disc(head, left), 0, -2), (left, 0, -3), (right, 2, -400)]
    return painted(head, spots).pvalues, left, right


def test_the_peak_is_the_smallest_p(two_sources, tmp_path):
    stc, left, right = two_sources
    assert isinstance(stc, mne.SourceEstimate)
    for each in stc, stc.copy(), pickle.loads(pickle.dumps(stc)):
        assert each.get_peak(**AS_INDEX) == (right, 2)
    assert stc.get_peak("lh") == (stc.lh_vertno[left], stc.times[0])
    assert stc.get_peak(tmax=stc.times[1], **AS_INDEX) == (left, 0)
    assert stc.copy().crop(None, stc.times[1]).get_peak(**AS_INDEX) == (left, 0)
    stc.save(tmp_path / "p", "h5")
    assert_array_equal(mne.read_source_estimate(tmp_path / "p-stc.h5").data, stc.data)


def test_a_label_in_which_all_passes_still_holds_p_values(head, two_sources):
    stc, left, _ = two_sources
    label = mne.Label(stc.lh_vertno[disc(head, left)], hemi="lh")
    part = stc.in_label(label).crop(None, stc.times[0])
    assert part.data.max() < 0.05
    assert part.get_peak()[0] == stc.lh_vertno[left]
    assert (part.expand(stc.vertices).data <= 0.05).sum() == len(label)


def test_a_morphed_map_still_holds_p_values(head, two_sources):
    stc, _, right = two_sources
    where = {"subject_to": head.subject, "subjects_dir": head.subjects_dir}
    morph = mne.compute_source_morph(stc, smooth="nearest", spacing=None, **where)
    morphed = morph.apply(stc)
    assert morphed.data[morphed.get_peak(**AS_INDEX)] == stc.data[right, 2]


def test_the_centre_of_mass_is_that_of_the_detections(head):
    row = nearest(head, RIGHT)
    stc = painted(head, [(slice(None), 0, -0.001), (row, 1, -3)]).pvalues
    center = stc.center_of_mass(subjects_dir=head.subjects_dir)
    assert center == pytest.approx((np.concatenate(stc.vertices)[row], 1, stc.times[1]))


@pytest.mark.parametrize(
    "change", [lambda p: -np.log10(p), lambda p: 1 - p, lambda p: 1.0 * (p < 0.9945)]
)
def test_other_values_in_a_copy_are_read_as_mne_does(head, change):
    # Nothing passes, and no change leaves the range from 0 to 1.
    stc = painted(head, [(slice(None), slice(None), -0.001), (7, 1, -0.003)]).pvalues
    stc.data[:] = change(stc.data)
    assert stc.get_peak(**AS_INDEX) == (7, 1)


def test_a_volume_is_one_outside_the_sources(template, tmp_path):
    head = coarse_volume(template)
    src, row = head.forward["src"], nearest(head, LEFT)
    stc = painted(head, [(row, 1, -30)]).pvalues
    stc.save_as_volume(tmp_path / "p.nii", src)
    plain = mne.VolSourceEstimate(1.0 * (stc.data < 1), stc.vertices, 0, 1)
    expected = plain.as_volume(src)
    for image in stc.as_volume(src), nibabel.load(tmp_path / "p.nii"):
        values = np.where(expected.get_fdata(), 1e-30, 1)
        assert_allclose(image.get_fdata(), values, rtol=1e-6)
        assert_allclose(image.affine, expected.affine, atol=1e-4)


def test_a_volume_plots_what_passes(template):
    head = coarse_volume(template)
    stc = painted(head, [(nearest(head, LEFT), 1, -3)]).pvalues
    figure = stc.plot(head.forward["src"], subjects_dir=head.subjects_dir, show=False)
    assert figure.axes[-1].get_yticklabels()[0].get_text() == "0.05"
    assert_allclose(figure.axes[1].lines[0].get_ydata(), [0, 3, 0], atol=1e-9)
    assert figure.get_suptitle() == "adaptive test (mne-ecdmtl)"
    plt.close(figure)


def test_the_parts_of_a_mixed_map_hold_p_values(template):
    head = template(space="mixed")
    left, deep = nearest(head, LEFT), head.forward["nsource"] - 1
    stc = painted(head, [(left, 0, -2), (deep, 1, -5)]).pvalues
    assert stc.get_peak(**AS_INDEX) == (deep, 1)
    assert stc.surface().get_peak(**AS_INDEX) == (left, 0)
    assert (stc.volume().as_volume(head.forward["src"]).get_fdata() < 1).sum() == 1
