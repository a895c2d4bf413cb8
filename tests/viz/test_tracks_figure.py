"""The figure of the tracks holds the result's numbers."""

import numpy as np
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose
from painted import (
    HOSTILE,
    LEFT,
    RIGHT,
    coarse_volume,
    nearest,
    painted,
    track,
    words,
)

from mne_ecdmtl import viz


def assert_course(ax, estimate, line):
    assert_allclose(line.get_xdata(), np.arange(18) / 0.6, atol=1e-9)
    amplitude, error = map(estimate.measures.get, ("amplitude", "standard_error"))
    assert_allclose(line.get_ydata(), 1e9 * amplitude)
    band = ax.collections[0].get_paths()[0].vertices
    for sign, edge in (1, np.max), (-1, np.min):
        drawn = [edge(band[np.isclose(band[:, 0], x), 1]) for x in line.get_xdata()]
        expected = amplitude + sign * 1.96 * error
        assert_allclose(drawn, 1e9 * expected)


def test_each_course_has_its_band_its_onset_and_its_colour_on_the_brain(template):
    head = template()
    left, right = track(nearest(head, LEFT), -3, 0.03), track(nearest(head, RIGHT), -8)
    result = painted(head, tracks=[left, right], comment=HOSTILE)
    figure = viz.plot_tracks(result, subjects_dir=head.subjects_dir)
    brain, courses = figure.subfigs
    views = {ax.get_title(): ax for ax in brain.axes}
    for ax, estimate, side in zip(
        courses.axes, (right, left), ("Right", "Left"), strict=True
    ):
        _, line, onset = ax.lines
        assert_course(ax, estimate, line)
        assert_allclose(onset.get_xdata(), 7 / 0.6)
        marker = views[f"{side} lateral"].lines[0]
        assert to_rgba(marker.get_color()) == to_rgba(line.get_color())
    assert [ax.get_title("left")[:5] for ax in courses.axes] == ["1. rh", "2. lh"]
    assert (words(figure).count("not placed"), HOSTILE in words(figure)) == (1, True)


def test_many_tracks_in_a_volume_and_none(template):
    head = coarse_volume(template)
    many = painted(head, tracks=[track(20 * k, -20 + k) for k in range(9)])
    assert "the 8 most significant of 9 tracks" in words(viz.plot_tracks(many))
    assert "Nothing passed" in words(viz.plot_tracks(many, alpha=1e-30))


def test_the_time_course_is_the_tracks_and_not_the_focis(head):
    row = nearest(head, LEFT)
    result = painted(head, tracks=[track(row)])
    ax = viz.plot_time_course(result).axes[-1]
    assert_course(ax, track(row), ax.lines[0])
