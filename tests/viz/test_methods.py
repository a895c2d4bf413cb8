"""The methods paragraph says what was done, and nothing that was not."""

from pathlib import Path

import pytest
from painted import computed, painted, painted_group

from mne_ecdmtl import read_ecdmtl
from mne_ecdmtl.viz._methods import methods_paragraph

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1-result-ecdmtl.h5"
DEFAULT = ["three principal fields", "proposed sources", "20 mm, in a straight line"]


def paragraph(head, settings=(), noise="covariance", **changes):
    facts = computed(head)[1].diagnostics
    facts = facts | {"settings": facts["settings"] | dict(settings), "noise": noise}
    return methods_paragraph(painted(head, diagnostics=facts, **changes), 0.01)


def check(text, said, unsaid):
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []


def test_the_default(head):
    said = ["extension of the ecd-MTLasso", "2 times", "seed 0", "3 windows of 10 ms"]
    said += ["rank 204", "ensemble", "thresholded at 0.01", *DEFAULT]
    check(paragraph(head), said, ["Bonferroni", "quantile", "nodewise", "flips"])


def test_one_clustering_is_no_ensemble(head):
    text = paragraph(head, {"n_bootstraps": 1, "step": 0.01})
    check(text, ["the cd-MTLasso", "steps of 10 ms"], ["seed", "ensemble"])


@pytest.mark.parametrize(
    ("noise", "said", "unsaid"),
    [
        ("covariance", "the given noise covariance.", "pre-stimulus"),
        ("covariance corrected from the baseline", "corrected from the pre-", "flips"),
        ("baseline", "estimated from the pre-stimulus", "given"),
        ("trials", "flips of their signs gave the null", "given"),
    ],
)
def test_the_noise_is_named(head, noise, said, unsaid):
    check(paragraph(head, noise=noise), [said], [unsaid])


def test_the_published_procedure(head):
    settings = {"scores": "nodewise", "score_penalty": 0.005, "noise_model": "ar1"}
    text = paragraph(head, settings, foci=None, delta_along="cortex")
    said = ["penalty of 0.005", "autoregressive", "fixed orientation", "Bonferroni"]
    check(text, [*said, "20 mm along the cortex"], ["cosine", "extension", *DEFAULT])


def test_a_file_of_format_1():
    text = methods_paragraph(read_ecdmtl(FORMAT_1), 0.05)
    said = ["adaptive ones", "quantile aggregation", "40 mm along the cortex"]
    check(text, said, DEFAULT)


def test_a_group_has_people_and_no_channels(head):
    check(methods_paragraph(painted_group(head), 0.05), ["3 people"], ["channels"])


@pytest.mark.parametrize(
    ("loose", "said"),
    [
        ("auto", "normal to the cortex"),
        (0.2, "of loose orientation (0.2)"),
        (1, "mixed sources of free orientation"),
        ({"surface": 0, "volume": 1}, "free orientation in volume spaces only"),
    ],
)
def test_methods_state_the_orientations_of_a_mixed_space(template, loose, said):
    assert said in paragraph(template(space="mixed"), {"loose": loose})
