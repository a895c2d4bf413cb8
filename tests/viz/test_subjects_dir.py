"""Tables and figures find the anatomy by MNE's SUBJECTS_DIR."""

import mne
import pytest
from painted import LEFT, focus, nearest, painted, words

from mne_ecdmtl import viz


def report_text(result):
    report = mne.Report()
    viz.add_to_report(report, result)
    return "".join(report.html)


OUTPUTS = {
    "regions": (lambda result: repr(result.regions()), "MNI"),
    "foci": (lambda result: repr(result.foci()), "MNI"),
    "maps": (lambda result: words(viz.plot_comparison(result)), "Left lateral"),
    "time course": (lambda result: words(viz.plot_time_course(result)), "MNI"),
    "report": (report_text, "MNI (mm)"),
}


@pytest.fixture
def result(head):
    source = nearest(head, LEFT)
    return painted(head, [(source, 0, -3)], foci=[focus(source)])


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.slow
def test_the_default_is_used_if_it_has_the_subject(
    head, result, name, monkeypatch, tmp_path
):
    make, from_anatomy = OUTPUTS[name]
    monkeypatch.setenv("SUBJECTS_DIR", str(head.subjects_dir))
    assert from_anatomy in make(result)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    assert from_anatomy not in make(result)


def test_a_named_directory_must_have_the_subject(head, result, monkeypatch, tmp_path):
    monkeypatch.setenv("SUBJECTS_DIR", str(head.subjects_dir))
    with pytest.raises(FileNotFoundError, match="There is no subject"):
        viz.plot_comparison(result, subjects_dir=tmp_path)
