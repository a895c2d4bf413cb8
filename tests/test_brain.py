"""MNE's viewers, in a real window: without a screen, run these under xvfb-run."""

import os
import sys
from importlib.util import find_spec

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent
from test_regions import LEFT, RIGHT, coarse_volume, nearest, painted

matplotlib.use("agg")
SMALL = {"size": (500, 300), "views": "lateral"}
TICKS = ["0.05", "1e-2", "1e-3", "1e-4", "1e-5", "1e-6"]


@pytest.fixture
def window():
    """Give a list of brains, to be closed at the end."""
    if not (find_spec("pyvista") and find_spec("pyvistaqt")):
        pytest.skip("needs PyVista and Qt: install the 'brain' extra")
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("needs a display: run under xvfb-run")
    brains = []
    yield brains
    for brain in brains:
        brain.close()


def red_halves(brain):
    """Say whether the left and the right half show red, clear of the colour bar."""
    image = brain.screenshot().astype(int)
    red = image[..., 0] - image[..., 2] > 40
    width = red.shape[1]
    return red[:, width // 8 : width // 2].any(), red[:, width // 2 :].any()


def test_the_brain_shows_what_passed_in_each_window(head, window):
    left, right = nearest(head, LEFT), nearest(head, RIGHT)
    barely, not_quite = np.log10([0.0499, 0.0501])
    spots = [(left, 0, barely), (right, 0, not_quite), (right, 2, -30)]
    brain = painted(head, spots).plot(subjects_dir=head.subjects_dir, **SMALL)
    window.append(brain)
    assert brain.time_viewer
    assert red_halves(brain) == (False, True)
    brain.set_time_point(0)
    assert red_halves(brain) == (True, False)
    brain.set_time_point(1)
    assert red_halves(brain) == (False, False)
    assert "Nothing passed" in brain.data["time_label"](0.014)

    assert (brain.data["fmid"], brain.data["fmax"]) == pytest.approx((1.30103, 6))
    brain.update_lut(fmax=8)
    table = brain.plotter.scalar_bars["p"].GetLookupTable()
    assert [table.GetAnnotation(index) for index in range(6)] == TICKS


def test_an_empty_mixed_result_has_a_brain(template, window):
    head = template(space="mixed")
    where = {"subjects_dir": head.subjects_dir, "src": head.forward["src"]}
    window.append(painted(head).plot(**where, **SMALL))
    assert red_halves(window[0]) == (False, False)
    assert "vol" in window[0].data


def test_mne_plots_the_plain_estimate(head, window):
    stc = painted(head, [(nearest(head, RIGHT), 0, -4)]).neg_log10
    colors = {"clim": {"kind": "value", "lims": [1, 2, 6]}, "colorbar": False}
    colors["show_traces"] = False  # their markers are coloured too
    window.append(
        stc.plot(subjects_dir=head.subjects_dir, hemi="split", **colors, **SMALL)
    )
    assert red_halves(window[0]) == (False, True)


@pytest.mark.parametrize("log10_p", [0, -3])
def test_a_volume_gets_slices_with_a_bar_in_p(template, log10_p):
    head = coarse_volume(template)
    result = painted(head, [(nearest(head, LEFT), 1, log10_p)])
    figure = result.plot(subjects_dir=head.subjects_dir, src=head.forward["src"])
    event = KeyEvent("key_press_event", figure.canvas, "right")
    figure.canvas.callbacks.process(event.name, event)
    assert [text.get_text() for text in figure.axes[-1].get_yticklabels()] == TICKS
    assert ("Nothing passed" in figure.get_suptitle()) == (log10_p == 0)
    plt.close(figure)


def test_what_is_missing_is_named(template, monkeypatch):
    with pytest.raises(TypeError, match=r"src=forward\['src'\]"):
        painted(coarse_volume(template)).plot()
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ImportError, match="'brain' extra"):
        painted(template()).plot()
