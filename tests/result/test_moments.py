"""A result holds its foci, and builds the moments of all sources on request."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import plant, run
from numpy.testing import assert_allclose
from painted import COURSE, DIRECTION, focus, track

from mne_ecdmtl._prepare.windows import Windows
from mne_ecdmtl.result._findings import Findings, keep_moments


@pytest.mark.parametrize("fixed", [False, True])
def test_a_moment_is_shared_over_its_region_and_averaged_in_overlaps(fixed):
    normals = np.tile([0.0, 0, 1], (4, 1)) if fixed else None
    samples = [slice(10, 16), slice(13, 19), slice(20, 26)]
    moments = keep_moments(Windows(samples, None, np.arange(30), 1), normals)
    source = replace(track([2, 0]), foci=[focus([2, 0], window=0)])
    dense = Findings(np.zeros((4, 3)), moments, {}, [source]).amplitudes()
    course = np.r_[COURSE * [1, 1, 1, 0.5, 0.5, 0.5], np.zeros(10)]
    expected = np.einsum("s,x,t->sxt", [1 / 3, 0, 2 / 3, 0], DIRECTION, course)
    assert_allclose(dense, expected[:, 2] if fixed else expected)


def test_memory_and_files_do_not_grow_as_sources_times_samples(head, tmp_path):
    course = np.r_[np.zeros(600), np.hanning(30), np.zeros(5370)]
    evoked = plant(head, time_courses=course, tmin=-1).pick("mag")
    dense = 8 * 3 * head.forward["nsource"] * len(course)
    tracemalloc.start()
    result = run(evoked, head.forward, head.noise_cov, loose=1, step=1)
    result.save(tmp_path / "a.h5")
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < dense / 4
    assert (tmp_path / "a.h5").stat().st_size < dense / 500
    (found,) = result.foci()
    total = result.amplitudes.data.sum(axis=0)
    assert_allclose(total[:, 600:630], found.moment)
