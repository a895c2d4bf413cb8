"""The section of an MNE report."""

import json
import os
import re
import shutil
from base64 import b64decode
from dataclasses import replace
from html import escape, unescape
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import plant, run
from painted import (
    HOSTILE,
    as_epochs,
    coarse_volume,
    computed,
    focus,
    painted,
    painted_group,
    track,
)

from mne_ecdmtl import read_ecdmtl, viz
from mne_ecdmtl.viz._report import _add_parts

pytestmark = pytest.mark.slow

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1-result-ecdmtl.h5"
QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def saved(result, path, **options):
    report = mne.Report()
    viz.add_to_report(report, result, **options)
    report.save(path / "report.html", open_browser=False)
    return (path / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def full(head, tmp_path_factory):
    """The file of a report with every part, and hostile text wherever users write."""
    evoked, result = computed(head)
    facts = {"warnings": [f"w{HOSTILE}"], "dropped_channels": [f"c{HOSTILE}"]}
    result = painted(
        head,
        [(0, 0, -7)],
        tracks=[
            replace(track(0, -11), foci=[focus(0, 0, -9)]),
            replace(track(900, -3), foci=[focus(900, 0, -3, radius=0.034)]),
        ],
        label_names=[f"l{HOSTILE}"],
        label_log_p=np.log([[0.5, 2e-5, 0.01]]),
        window_log_p=np.log([1e-9, 0.5, 0.01]),
        comment=HOSTILE,
        geometry=replace(result.geometry, subject=f"s{HOSTILE}"),
        diagnostics=result.diagnostics | facts | {"misfit": np.array([1, 7.31, 1])},
    )
    folder = tmp_path_factory.mktemp("report")
    saved(result, folder, evoked=evoked, forward=head.forward, noise_cov=head.noise_cov)
    assert not plt.get_fignums()
    return folder / "report.html"


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    names = "chromium", "chromium-browser", "google-chrome"
    binary = next(filter(None, map(shutil.which, names)), None)
    if not (binary and shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in QUIET:
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={tmp_path}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability(
        "goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"}
    )
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


def test_no_width_of_figure_is_sheared():
    report, figures = mne.Report(image_format="png"), []
    for width in np.arange(80, 125) / 10:
        figures.append(plt.Figure((width, 0.3)))
        figures[-1].add_artist(plt.Rectangle((0.5, -1), 0.1, 3, color="k"))
    _add_parts(report, "title", [("name", each) for each in figures], "")
    images = re.findall(r"image/png;base64,([^\"]+)", "".join(report.html))
    assert len(images) == len(figures)
    for image in images:
        pixels = plt.imread(BytesIO(b64decode(image)))[..., 0]
        assert pixels.shape[1] > 750
        assert np.ptp(pixels[1:-1].argmin(axis=1)) == 0


def test_a_section_is_whole_and_in_order(full):
    page = full.read_text(encoding="utf-8")
    parts = [
        escape(f"w{HOSTILE}"),
        '<img class="figure-img',
        "1.0e-11",
        "A response is present but cannot be placed (20 to 28 ms)",
        "2.0e-5",
        "sLORETA and dSPM are of the same data",
        "34 mm (not placed)",
        "1.0e-7",
        ">7.31<",
        "Thirion, B.",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert "Maps, 0 to 8 ms" in page
    assert "Maps, 10 to 18 ms" not in page
    assert "Maps, 20 to 28 ms" in page
    assert page.count('<img class="figure-img') == 5


def test_users_text_stays_text(full):
    page = full.read_text(encoding="utf-8")
    assert "<script>alert" not in page
    for start in "wcsl":
        assert escape(f"{start}{HOSTILE}") in page


def test_a_browser_shows_it_with_no_error_and_no_network(full, browser):
    browser.get("about:blank")
    browser.get_log("performance")
    for width in (1400, 420):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(full.as_uri())
        assert f"w{HOSTILE}" in browser.find_element("class name", "alert").text
        images = browser.find_elements("css selector", "img.figure-img")
        assert [x.get_property("naturalWidth") > 0 for x in images] == [True] * 5
        assert images[0].size["width"] > 330  # most of a phone
        page = browser.find_element("tag name", "html")
        assert page.get_property("scrollWidth") <= width
    assert [x for x in browser.get_log("browser") if x["level"] == "SEVERE"] == []
    events = [
        json.loads(x["message"])["message"] for x in browser.get_log("performance")
    ]
    requested = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in requested if not url.startswith("data:")} == {full.as_uri()}


def test_the_default_on_epochs_reports_its_focus_and_its_noise(small_head, tmp_path):
    epochs = as_epochs(small_head, tone=plant(small_head, amplitude=1e-7))
    result = run(epochs, small_head.forward, None, tmin=0, window=None, picks="mag")
    page = saved(result, tmp_path, evoked=epochs, forward=small_head.forward)
    assert f">{result.foci()[0].vertex}<" in page
    for expected in ("95 % radius", "the data's own", "flips of their signs", "Misfit"):
        assert expected in unescape(page)


def test_a_group_needs_no_data_and_lists_its_people(head, tmp_path):
    page = saved(painted_group(head), tmp_path)
    assert page.count("<details>") == page.count(">7.25<") == 2
    assert page.count(f">{escape(HOSTILE)}<") == 2
    assert "<script>alert" not in page
    assert "sLORETA" not in page


def test_a_file_of_format_1_has_regions_in_place_of_foci(tmp_path):
    page = saved(read_ecdmtl(FORMAT_1), tmp_path)
    assert "1.2e-15" in page
    assert "95 %" not in page


def test_an_empty_volume_has_a_section(template, tmp_path):
    head = coarse_volume(template)
    page = saved(painted(head), tmp_path, subjects_dir=head.subjects_dir, alpha=0.01)
    assert "Nothing passed p &lt;= 0.01" in page
    assert "volume sources of free orientation" in page


def test_bad_input_leaves_the_report_as_it_was(head):
    report = mne.Report()
    with pytest.raises(TypeError, match=r"evoked must be an mne\.Evoked"):
        viz.add_to_report(report, painted(head), evoked="a-ave.fif")
    assert (len(report), plt.get_fignums()) == (0, [])
    with pytest.raises(TypeError, match=r"report must be an mne\.Report"):
        viz.add_to_report(painted(head), report)
