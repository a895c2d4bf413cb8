"""MNE's viewers, in a real window: without a screen, run these under xvfb-run."""

import os
import sys
from importlib.util import find_spec

import matplotlib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent
from painted import (
    LEFT,
    OCCIPITAL_POLE,
    ORBITOFRONTAL,
    RIGHT,
    coarse_volume,
    disc,
    nearest,
    painted,
    restricted,
)

from mne_ecdmtl.result._brain import _see_through

pytestmark = pytest.mark.slow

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


def red_area(head, rows, window, **options):
    """Count the pixels of a detection, in the left hemisphere's views."""
    result = painted(head, [(rows, 0, -2)])
    options |= {"subjects_dir": head.subjects_dir, "hemi": "lh", "colorbar": False}
    window.append(result.plot(size=(250, 600), time_viewer=False, **options))
    image = window[-1].screenshot().astype(int)
    return (image[..., 0] - image[..., 2] > 40).sum()


def test_in_milliseconds_it_opens_at_the_best_window(head, window, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(head.subjects_dir))
    spots = [(nearest(head, LEFT), 0, -2), (nearest(head, RIGHT), 2, -9)]
    window.append(painted(head, spots).plot(time_unit="ms", **SMALL))
    assert red_halves(window[0]) == (False, True)
    label = window[0].data["time_label"](24.2)
    assert label == "adaptive test (mne-ecdmtl)\n20 to 28 ms"


def test_a_label_restricted_forward_colours_only_near_detections(head, window):
    part, rows = restricted(head)
    alone = red_area(part, slice(None), window, views="lateral")
    assert 0 < alone < 1.5 * red_area(head, rows, window, views="lateral")


@pytest.mark.parametrize(
    ("point", "view"), [(ORBITOFRONTAL, "ventral"), (OCCIPITAL_POLE, "caudal")]
)
def test_a_detection_on_the_rim_is_plainly_visible(head, window, point, view):
    rows = disc(head, nearest(head, point))
    facing = red_area(head, rows, window, views=["lateral", "medial", view])
    assert red_area(head, rows, window) == facing > 100


def test_an_option_that_older_mne_refuses_is_left_out(monkeypatch):
    known = {"resolution": 1.0, "alpha": None}
    monkeypatch.setitem(mne.defaults.DEFAULTS, "volume_options", known)
    assert _see_through()["volume_options"].keys() == known.keys()


def test_an_empty_mixed_result_has_a_brain(template, window):
    head = template(space="mixed")
    where = {"subjects_dir": head.subjects_dir, "src": head.forward["src"]}
    window.append(painted(head).plot(**where, **SMALL))
    assert red_halves(window[0]) == (False, False)
    assert "vol" in window[0].data


@pytest.mark.parametrize("name", ["pvalues", "neg_log10"])
def test_an_estimate_plots_what_passes(head, window, name):
    barely, not_quite = np.log10([0.0499, 0.07])
    spots = [(disc(head, nearest(head, LEFT)), 1, not_quite)]
    spots += [(disc(head, nearest(head, RIGHT)), 1, barely)]
    options = {"hemi": "split", "colorbar": False, "show_traces": False} | SMALL
    stc = getattr(painted(head, spots), name)
    window.append(stc.plot(subjects_dir=head.subjects_dir, **options))
    window[0].set_time_point(1)
    assert red_halves(window[0]) == (False, True)


def test_an_estimate_takes_the_limits_that_it_is_given(head, window):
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
