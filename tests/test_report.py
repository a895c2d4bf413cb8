"""The section of an MNE report."""

from dataclasses import replace
from html import escape

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from test_regions import HOSTILE, coarse_volume, computed, painted

from mne_ecdmtl import viz
from mne_ecdmtl.viz._methods import methods_paragraph

matplotlib.use("agg")


def saved(result, path, **options):
    report = mne.Report()
    viz.add_to_report(report, result, **options)
    report.save(path / "report.html", open_browser=False)
    return (path / "report.html").read_text(encoding="utf-8")


def test_a_section_is_whole_and_users_text_stays_text(head, tmp_path):
    evoked, result = computed(head)
    texts = {"warnings": [f"w{HOSTILE}"], "dropped_channels": [f"c{HOSTILE}"]}
    result = painted(
        head,
        [(0, 0, -7)],
        comment=HOSTILE,
        sources=replace(result._sources, subject=f"s{HOSTILE}"),
        diagnostics=result.diagnostics | texts,
    )
    page = saved(result, tmp_path, evoked=evoked)
    assert "<script>alert" not in page
    for expected in (
        *(escape(f"{x}{HOSTILE}") for x in "wcs"),
        "1.0e-7",
        "Thirion, B.",
    ):
        assert expected in page
    assert page.count('<img class="figure-img') == 3
    assert not plt.get_fignums()


def test_an_empty_volume_has_a_section(template, tmp_path):
    head = coarse_volume(template)
    page = saved(painted(head), tmp_path, subjects_dir=head.subjects_dir, alpha=0.01)
    assert "Nothing passed p &lt;= 0.01" in page
    assert "volume sources of free orientation" in page


@pytest.mark.parametrize(
    ("loose", "said"),
    [
        ("auto", "normal to the cortex"),
        (1, "mixed sources of free orientation"),
        ({"surface": 0, "volume": 1}, "free orientation in volume spaces only"),
    ],
)
def test_methods_state_the_orientations_of_a_mixed_space(template, loose, said):
    head = template(space="mixed")
    facts = computed(head)[1].diagnostics
    settings = {"settings": facts["settings"] | {"loose": loose}}
    assert said in methods_paragraph(painted(head, diagnostics=facts | settings), 0.05)


def test_bad_input_leaves_the_report_as_it_was(head):
    report = mne.Report()
    with pytest.raises(TypeError, match=r"evoked must be an mne\.Evoked"):
        viz.add_to_report(report, painted(head), evoked="a-ave.fif")
    assert (len(report), plt.get_fignums()) == (0, [])
    with pytest.raises(TypeError, match=r"report must be an mne\.Report"):
        viz.add_to_report(painted(head), report)


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        (
            {},
            ["the ecd-MTLasso", "2 times", "seed 0", "3 windows of 10 ms", "adaptive"],
            "autoregressive",
        ),
        (
            {"scores": "nodewise", "score_penalty": 0.005, "noise_model": "ar1"},
            ["penalty of 0.005", "autoregressive", "rank 204", "fixed orientation"],
            "cosine",
        ),
        (
            {"n_bootstraps": 1, "step": 0.01},
            ["the cd-MTLasso", "steps of 10 ms"],
            "seed",
        ),
    ],
)
def test_methods_state_the_settings(head, settings, said, unsaid):
    facts = computed(head)[1].diagnostics
    result = painted(
        head, diagnostics=facts | {"settings": facts["settings"] | settings}
    )
    paragraph = methods_paragraph(result, 0.01)
    for expected in (*said, "thresholded at 0.01"):
        assert expected in paragraph
    assert unsaid not in paragraph
