"""The methods paragraph says what was done, and nothing that was not."""

from pathlib import Path

import pytest
from helpers import plant, run
from painted import computed, painted, painted_group

from mne_ecdmtl import read_ecdmtl
from mne_ecdmtl.viz._methods import methods_paragraph

DATA = Path(__file__).parents[1] / "data"
FORMAT_1 = DATA / "format1-result-ecdmtl.h5"
DEFAULT = ["three principal fields", "proposed sources", "20 mm, in a straight line"]


def paragraph(head, settings=(), noise="covariance", **changes):
    facts = computed(head)[1].diagnostics
    facts = facts | {"settings": facts["settings"] | dict(settings), "noise": noise}
    facts["n_blocks"] = 40 * (noise == "trials")
    return methods_paragraph(painted(head, diagnostics=facts, **changes), 0.01)


def check(text, said, unsaid):
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []


def test_the_default(head):
    said = ["is not covered by their proofs", "2 times", "seed 0", "3 windows of 10 ms"]
    said += ["rank 204", "over the clusterings", "thresholded at 0.01", *DEFAULT]
    check(
        paragraph(head),
        said,
        ["Bonferroni", "quantile", "nodewise", "flips", "MTLasso"],
    )


def test_one_clustering_is_no_ensemble(head):
    text = paragraph(head, {"n_bootstraps": 1, "step": 0.01})
    check(text, ["the adaptive test", "steps of 10 ms"], ["seed", "clusterings"])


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


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {"n_bootstraps": 6},
            ["with ecd-MTLasso", "autoregressive", "not 0.005", "only 5 clusterings"],
            ["only the ensemble"],
        ),
        (
            {"n_bootstraps": 1, "score_penalty": 0.005},
            ["with cd-MTLasso", "penalty of 0.005", "only the ensemble"],
            ["not 0.005", "only 5 clusterings"],
        ),
    ],
)
def test_the_published_procedure(small_head, options, said, unsaid):
    evoked = plant(small_head, n_times=30, nave=10)
    inputs = evoked, small_head.forward, small_head.noise_cov
    result = run(*inputs, scores="nodewise", picks="mag", n_clusters=60, **options)
    text = methods_paragraph(result, 0.05)
    check(text, said, unsaid)
    usual = ["5 samples of 10 ms", "fixed orientation", "Bonferroni", "departed from"]
    check(text, usual, ["cosine", "adaptive test", *DEFAULT])


def test_a_file_of_format_1():
    text = methods_paragraph(read_ecdmtl(FORMAT_1), 0.05)
    said = ["adaptive ones", "quantile aggregation", "40 mm along the cortex"]
    check(text, said, DEFAULT)


def test_a_population_names_its_tests_and_comparisons():
    said = ["test of strength", "65 % of the level", "any of x - y; x - z; y - z"]
    new, old = (read_ecdmtl(DATA / f"format{x}-population-ecdmtl.h5") for x in (10, 9))
    check(methods_paragraph(new, 0.05), said, [])
    check(methods_paragraph(old, 0.05), ["sign flips"], said)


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
