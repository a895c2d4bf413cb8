"""A change of power in figures, in the report, and beside DICS."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import LEFT, RIGHT, distances, nearest
from numpy.testing import assert_allclose
from rhythms import A_LESS_B, analyse, trials

from mne_ecdmtl import viz
from mne_ecdmtl.viz._baselines import DICS, with_baselines


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def dics_of(result, epochs, forward):
    return with_baselines(result, None, (epochs, forward, None, None), None)[DICS].data


def test_each_panel_has_its_focus_spectra_in_nanoamperes(result):
    figure = viz.plot_spectra(result, show=False)
    for ax, focus in zip(figure.axes, result.foci(), strict=True):
        for line, density in zip(ax.get_lines(), focus.spectra.values(), strict=True):
            assert_allclose(line.get_ydata(), 1e18 * density[: len(line.get_ydata())])
        assert f"{focus.change:+.1f} ({focus.change_error:.1f}) dB" in ax.get_title(
            "left"
        )
    assert [x.get_text() for x in figure.legends[0].get_texts()] == ["a", "b"]
    empty = viz.plot_spectra(result, alpha=1e-200, show=False)
    assert "Nothing passed" in empty.axes[0].texts[0].get_text()


def test_the_time_course_has_each_windows_change_in_decibels(cap):
    moments = np.repeat([100, 200, 50], 128)[None]
    epochs = trials(cap, [(LEFT, moments)], (15, 15), seconds=3, tmin=-1)
    result = analyse(epochs, cap.forward, contrast=None, baseline=(None, 0), window=1)
    ax = viz.plot_time_course(result, epochs, show=False).axes[-1]
    assert ax.get_ylabel() == "Change (dB)"
    drawn = np.interp([500, 1500], *ax.get_lines()[0].get_xydata().T)
    assert_allclose(drawn, [6, -6], atol=2)


def test_dics_has_both_changes_with_their_signs(cap, opposite, result):
    changes = dics_of(result, opposite, cap.forward)[:, 0]
    assert changes[nearest(cap.forward, LEFT)] == pytest.approx(6, abs=2)
    assert distances(cap.forward, RIGHT)[changes.argmin()] < 0.025
    with pytest.raises(ValueError, match="of 60 epochs, and the data have 30"):
        dics_of(result, opposite["a"], cap.forward)


def test_dics_of_a_short_window_takes_no_steady_rhythm_for_a_change(cap):
    epochs = trials(cap, [(LEFT, (400, 400))], seconds=1.5, tmin=-1)
    asked = {"fmin": 14, "fmax": 30, "baseline": (None, 0), "tmax": 0.25}
    result = analyse(epochs, cap.forward, contrast=None, **asked)
    assert abs(dics_of(result, epochs, cap.forward)[nearest(cap.forward), 0]) < 1.5


@pytest.mark.slow
def test_dics_takes_a_baseline_and_all_sensor_types(meeg_head):
    moments = np.repeat([80, 0], [128, 128])[None]
    epochs = trials(meeg_head, [(LEFT, moments)], (10, 10), seconds=2, tmin=-1)
    result = analyse(epochs, meeg_head.forward, contrast=None, baseline=(None, 0))
    changes = dics_of(result, epochs, meeg_head.forward)[:, 0]
    assert distances(meeg_head.forward, LEFT)[changes.argmin()] < 0.025


def test_the_report_has_spectra_dics_and_its_own_methods(cap, opposite, result):
    report = mne.Report()
    inputs = {"evoked": opposite, "forward": cap.forward, "contrast": A_LESS_B}
    viz.add_to_report(report, result, **inputs, subjects_dir=cap.subjects_dir)
    page = "".join(report.html)
    for text in (
        "Spectra",
        "DICS is MNE",
        "dB (SE)",
        "Power from 8 to 13 Hz",
        "30 for a",
    ):
        assert text in page
    assert "sLORETA" not in page
    assert "cosine" not in page
