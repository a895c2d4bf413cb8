"""Each person's part in the foci of a group or a population."""

import csv
from functools import cache
from html import escape

import mne
import numpy as np
import pytest
from helpers import burst, noise_trials, plant
from numpy.testing import assert_allclose
from painted import HOSTILE, painted, painted_group, words

from mne_ecdmtl import apply_ecdmtl_population, viz

pytestmark = pytest.mark.slow


def test_each_focus_has_a_bar_for_each_person(head):
    figure = viz.plot_people(painted_group(head))
    heights = [[bar.get_height() for bar in ax.patches] for ax in figure.axes]
    assert_allclose(heights, [[0, 1, 2], [7.25, -2, 0], [1, 2, 3], [7.25, -2, 1]])
    names = [text.get_text() for text in figure.axes[-1].get_xticklabels()]
    assert names == ["Ann", HOSTILE, "Cy"]
    assert "10 to 18 ms, p = 1.0e-19" in words(figure)


@pytest.mark.parametrize(
    ("n_foci", "said"), [(0, "Nothing passed"), (7, "the 6 most significant of 7 foci")]
)
def test_what_is_left_out_is_said(head, n_foci, said):
    assert said in words(viz.plot_people(painted_group(head, n_foci)))


def test_one_person_is_not_a_group(head):
    with pytest.raises(ValueError, match="needs the result of a group"):
        viz.plot_people(painted(head))


GROUP = np.array([HOSTILE, "_b"] * 8)
AGE = np.linspace(20, 80, 16)


@pytest.fixture(scope="module")
def fit(small_head):
    """Test 16 people, whose source grows with age, and more so in one group."""
    moments = 50 + AGE * np.where(GROUP == HOSTILE, 4, 1)
    people = {
        f"{HOSTILE}{k}": plant(small_head, amplitude=1e-9 * x, rng=k).pick("mag")
        for k, x in enumerate(moments)
    }

    @cache
    def analyse(term):
        design = {"group": GROUP, f"{HOSTILE}age": AGE}
        inputs = people, small_head.forward, small_head.noise_cov
        options = {"design": design, "effect": {term: 1}, "window": None}
        return apply_ecdmtl_population(*inputs, **options, return_result=True)[1]

    return analyse


def points(figure):
    return [
        x.get_offsets() for x in figure.axes[0].collections if len(x.get_offsets()) > 1
    ]


def test_people_are_points_by_group(fit):
    result = fit(HOSTILE)
    figure, values = viz.plot_people(result), 1e9 * result.foci()[0].adjusted
    figure.canvas.draw()
    assert_allclose([x[:, 1] for x in points(figure)], [values[::2], values[1::2]])
    names = [text.get_text() for text in figure.axes[0].get_xticklabels()]
    assert names == [f"{HOSTILE}\nn = 8", "_b\nn = 8"]
    assert f"Adjusted for {HOSTILE}age" in words(figure)
    assert "stronger, +1" in words(figure)


def test_an_interaction_has_a_line_for_each_group(fit):
    figure = viz.plot_people(fit(f"{HOSTILE}:{HOSTILE}age"))
    figure.canvas.draw()
    assert_allclose([x[:, 0] for x in points(figure)], [AGE[::2], AGE[1::2]])
    ax = figure.axes[0]
    first, second = (np.polyfit(*line.get_data(), 1)[0] for line in ax.lines[:2])
    assert first - second == pytest.approx(3, rel=0.2)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [HOSTILE, "_b"]


def test_the_report_states_the_design_and_keeps_text_as_text(fit, tmp_path):
    result, report = fit(HOSTILE), mne.Report()
    viz.add_to_report(report, result)
    report.save(tmp_path / "a.html", open_browser=False)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    for said in (
        "16 people were the rows of a linear model with an intercept",
        f"group (8 with {HOSTILE}, 8 with _b)",
        "age (mean 50, SD 19)",
        f"The effect under test was group[{HOSTILE}] - group[_b]",
        "in the population that these people were drawn from",
        f"{HOSTILE}15",
    ):
        assert escape(said) in page


def test_a_table_has_each_persons_value_and_no_formula(fit, tmp_path):
    foci = fit(f"{HOSTILE}age").foci()
    foci.save(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (row["term"], row["direction"]) == (f"'{HOSTILE}age", "stronger")
    assert [float(row[f"value_{HOSTILE}{k}"]) for k in range(16)] == [*foci[0].values]


def test_a_design_over_trials_draws_its_slope_and_its_trials(small_head, mag_operator):
    trials, info = noise_trials(small_head, 40, 120)
    signal, rt = (
        burst(small_head, first=-0.1, noise=None).pick("mag"),
        np.arange(40) % 7,
    )
    epochs = mne.EpochsArray(trials + rt[:, None, None] * signal.data, info, tmin=-0.1)
    result = mag_operator.apply(epochs, design={"rt": rt}, tmin=0.05)
    assert_allclose(points(viz.plot_people(result))[0][:, 0], rt)
    lines = viz.plot_time_course(result, epochs).axes[0].lines
    slopes = np.polyfit(rt, epochs.get_data(units="fT").reshape(40, -1), 1)[0]
    drawn = np.ravel([line.get_ydata() for line in lines])
    assert np.corrcoef(drawn, slopes)[0, 1] > 0.99
    with pytest.raises(ValueError, match="of 40 epochs, and the data have 39"):
        viz.plot_time_course(result, epochs[1:])
