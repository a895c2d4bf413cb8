"""Each person's part in a group's foci."""

import pytest
from numpy.testing import assert_allclose
from painted import HOSTILE, painted, painted_group, words

from mne_ecdmtl import viz


def test_each_focus_has_a_bar_for_each_person(head):
    figure = viz.plot_people(painted_group(head))
    heights = [[bar.get_height() for bar in ax.patches] for ax in figure.axes]
    assert_allclose(heights, [[0, 1, 2], [7.25, -2, 0], [1, 2, 3], [7.25, -2, 1]])
    names = [text.get_text() for text in figure.axes[-1].get_xticklabels()]
    assert names == ["Ann", HOSTILE, "Cy"]
    assert "10 to 18 ms, p = 1.0e-19" in words(figure)


@pytest.mark.parametrize(
    ("n_foci", "said"), [(0, "Nothing passed"), (7, "The 6 most significant of 7 foci")]
)
def test_what_is_left_out_is_said(head, n_foci, said):
    assert said in words(viz.plot_people(painted_group(head, n_foci)))


def test_one_person_is_not_a_group(head):
    with pytest.raises(ValueError, match="needs the result of a group"):
        viz.plot_people(painted(head))
