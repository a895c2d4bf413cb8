"""A result as a section of an MNE report."""

from collections.abc import Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure

from .._storage import PathLike
from .._tables import html_facts
from ..result import ECDMTLResult
from ._common import check_result, method_name
from ._comparison import plot_comparison
from ._diagnostics import plot_diagnostics
from ._methods import CITATION, methods_paragraph
from ._time_course import plot_time_course

_TAGS = ("ecdmtl",)


def add_to_report(
    report: mne.Report,
    result: ECDMTLResult,
    *,
    evoked: mne.Evoked | None = None,
    others: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
) -> None:
    """Add warnings, the table, maps, diagnostics and a methods paragraph to a report.

    Parameters
    ----------
    report : mne.Report
        The report, which gains one section with the tag ``"ecdmtl"``.
    result : ECDMTLResult
        The result.
    evoked : mne.Evoked | None
        As in :func:`plot_time_course`.
    others, alpha, subjects_dir
        As in :func:`plot_comparison`.
    title : str | None
        The section's title, by default the method and the response's comment. Give
        each section of a report its own.
    """
    if not isinstance(report, mne.Report):
        raise TypeError(
            f"report must be an mne.Report, got {type(report).__name__}. Call "
            "add_to_report(mne.Report(), result)."
        )
    check_result(result)
    regions = result.regions(alpha, subjects_dir=subjects_dir)
    if title is None:
        title = ": ".join(filter(None, [method_name(result), result._comment]))
    place = {"section": title, "tags": _TAGS}
    options: dict[str, Any] = {"alpha": alpha, "subjects_dir": subjects_dir}
    # All figures come first, so that bad input leaves the report as it was.
    figures: dict[str, Figure] = {}
    try:
        figures["Map"] = plot_comparison(result, others, **options, show=False)
        figures["Time course"] = plot_time_course(result, evoked, **options, show=False)
        figures["Diagnostics"] = plot_diagnostics(result, show=False)
        report.add_html(_warnings(result) + regions._repr_html_(), "Regions", **place)
        for name, figure in figures.items():
            report.add_figure(figure, name, **place)
    finally:
        for figure in figures.values():
            plt.close(figure)
    report.add_html(html_facts(_facts(result)), "Data and settings", **place)
    paragraphs = methods_paragraph(result, alpha), CITATION
    methods = "".join(f"<p>{escape(text)}</p>" for text in paragraphs)
    report.add_html(methods, "Methods", **place)


def _warnings(result: ECDMTLResult) -> str:
    boxes = [
        f'<div class="alert alert-warning">{escape(message)}</div>'
        for message in result.diagnostics["warnings"]
    ]
    return "".join(boxes) or "<p>The checks of the assumptions raised no warning.</p>"


def _facts(result: ECDMTLResult) -> dict[str, str]:
    facts = result.diagnostics
    explained, settings = facts["explained_variance"], facts["settings"]
    return result._facts() | {
        "Subject": result._sources.subject or "none",
        "Channels": f"{len(facts['channels'])}, of rank {facts['rank']}",
        "Channels dropped": ", ".join(facts["dropped_channels"]) or "none",
        "Explained variance": f"up to {explained.max():.0%} of a window",
        "Largest Lasso support": f"{facts['support_sizes'].max()} clusters",
        "Settings": ", ".join(f"{key}={settings[key]}" for key in sorted(settings)),
    }
