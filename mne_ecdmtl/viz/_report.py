"""A result as a section of an MNE report."""

from collections.abc import Iterator
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from .._docs import fill_doc
from .._types import PathLike, Weights
from .._wording import format_span
from ..result._facts import label_rows, list_facts
from ..result._layout import html_facts, html_table
from ..result._levels import format_p
from ..result._result import ECDMTLResult
from ._baselines import (
    Covariances,
    Forwards,
    Others,
    Responses,
    is_for_each,
    tested_response,
    with_baselines,
)
from ._common import check_result, figures_of, foci_of
from ._comparison import plot_comparison
from ._diagnostics import plot_diagnostics
from ._methods import CITATION, methods_paragraph
from ._people import people_html, plot_people
from ._spectra import plot_spectra
from ._time_course import plot_time_course
from ._tracks import plot_tracks

_TAGS = ("ecdmtl",)
_MOST_WINDOWS = 4
# On a phone, MNE's table of contents and margins would take half of the width.
_NARROW = """@media (max-width: 600px) {
  #toc { display: none; }
  #content { width: 100%; margin: 0; padding: 0 0.25rem; }
  .accordion-body { padding: 0.4rem; }
}"""
_BASELINES = (
    "sLORETA and dSPM are of the same data, channels and window: the root mean square "
    "of each, cut at half its peak. They show a peak whatever the data, and their "
    "thresholds control no error."
)
_DICS = (
    "DICS is MNE's beamformer, with one filter for all trials of the same channels, "
    "band and window: the size of its change in dB, up or down, cut at half its peak. "
    "It shows a peak whatever the data, and its threshold controls no error."
)
_CHANGES = (
    " Its change is positive for more power. It is measured through a spatial filter, "
    "which passes some other activity too, so the source's own is larger."
)
_TRACKS = (
    "A track is one source over the whole response; its p-value is corrected over "
    "sources and windows. The ball of its radius holds it 95&nbsp;% of the time. It is "
    "shown to be active by its onset, and may have started earlier."
)
_EFFECTS = (
    " Its size is that of the effect at its peak, for a unit of the column. It is "
    "stronger or weaker than a clear mean response, or else its current flows that way."
)
_LABELS = (
    "A label passes if a source is active in it or within {:.0f} mm of it, with "
    "sources elsewhere cancelled. Its p is corrected over these labels and the windows."
)
_FOCI = (
    "A focus is a source that is shown to exist in a window; its p-value is corrected "
    "over sources and windows. The ball of its radius holds it 95&nbsp;% of the time, "
    "and it is placed if that radius is at most {:.0f} mm."
)
_FIT = (
    "The goodness of fit is the share of the whitened power that the fitted sources "
    "explain. The misfit is the power that they leave, over what the noise allows: far "
    "above 1, positions can be wrong."
)
_NO_DESIGN = "A mean sLORETA or dSPM is over all people, and ignores the design. "
_OWN_NOISE = " Their covariance is the data's own, shrunk toward its diagonal."


@fill_doc
def add_to_report(
    report: mne.Report,
    result: ECDMTLResult,
    *,
    evoked: Responses = None,
    forward: Forwards = None,
    noise_cov: Covariances = None,
    contrast: Weights = None,
    others: Others | None = None,
    alpha: float = 0.05,
    subjects_dir: PathLike | None = None,
    title: str | None = None,
) -> None:
    """Add warnings, tracks, labels, maps, foci, fit and methods to a report.

    For a group or a population, give ``evoked``, ``forward`` and ``noise_cov`` as they
    were tested, for the mean of the people's sLORETA and dSPM.

    Parameters
    ----------
    report : mne.Report
        The report, which gains one section with the tag ``"ecdmtl"``.
    result : ECDMTLResult
        The result.
    evoked : mne.Evoked | mne.Epochs | list of mne.Evoked | None
        The data that were tested. If given, their channels are drawn.
    forward : mne.Forward | None
        The forward that was used. With ``evoked``, it adds sLORETA and dSPM of the
        same channels, in each of the four most significant windows. For a change of
        band power it adds DICS.
    noise_cov : mne.Covariance | None
        For sLORETA and dSPM. None takes it from the pre-stimulus samples.
    {contrast}
    others : dict | None
        More maps by name, on the same sources and windows: estimates from
        :func:`mne_ecdmtl.baselines.apply_baseline_inverse`, or other results.
    {alpha, subjects_dir}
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
    options: dict[str, Any] = {"alpha": alpha, "subjects_dir": subjects_dir}
    single = not (evoked is None or result.band or is_for_each(result, evoked))
    response = tested_response(result, evoked, contrast) if single else None
    others = with_baselines(
        result, others, (evoked, forward, noise_cov, contrast), subjects_dir
    )
    caption = "" if forward is None else _BASELINES + _OWN_NOISE * (noise_cov is None)
    caption = _DICS if caption and result.band else caption
    if result.people and result.tested:
        caption = _NO_DESIGN + caption
    if title is None:
        title = ": ".join(filter(None, [result.method, result.comment]))
    # Everything is made first, so that bad input leaves the report as it was.
    parts: list[tuple[str, str | Figure]] = []
    try:
        for part in _parts(result, response, others, options):
            parts.append(part)
        _add_parts(report, title, parts, caption)
    finally:
        for _, content in parts:
            if isinstance(content, Figure):
                plt.close(content)


def _parts(
    result: ECDMTLResult,
    evoked: mne.Evoked | None,
    others: Others,
    options: dict[str, Any],
) -> Iterator[tuple[str, str | Figure]]:
    """Yield each part's name, and its HTML or its figure."""
    if messages := result.diagnostics["warnings"]:
        box = '<div class="alert alert-warning text-break">{}</div>'
        yield "Warnings", "".join(box.format(escape(text)) for text in messages)
    drawing: dict[str, Any] = options | {"show": False}
    tables = _tables_by_window(result, options)
    if result.has_tracks:
        if tracks := result.tracks(**options):
            yield "Sources and time courses", plot_tracks(result, **drawing)
        meaning = _TRACKS + _EFFECTS * result.has_effects + _CHANGES * bool(result.band)
        yield "Tracks", tracks._repr_html_() + _remark(meaning)
    else:
        yield next(tables)
    if result.label_names:
        meaning = _remark(_LABELS.format(1000 * result.delta))
        yield "Labels", html_table(label_rows(result, options["alpha"])) + meaning
    shown, complete = _windows_to_show(result, options["alpha"])
    if not (others and complete):
        yield "Map", plot_comparison(result, **drawing)
    for limits in result.windows[shown if others else []]:
        figure = plot_comparison(result, others, time=limits.mean(), **drawing)
        yield f"Maps, {format_span(*limits)}", figure
    if result.band:
        yield "Spectra", plot_spectra(result, **drawing)
    if not result.band or len(result.windows) > 1:
        yield "Time course", plot_time_course(result, evoked, **drawing)
    if people := people_html(result, **options):
        yield "People", plot_people(result, **drawing)
        yield "People, in numbers", people
    elif result.has_effects and foci_of(result, options["alpha"]):
        yield "Trials", plot_people(result, **drawing)
    yield from tables
    if result.band:
        yield "Windows", html_table(_fit_rows(result))
    else:
        yield "Fit by window", html_table(_fit_rows(result)) + _remark(_FIT)
        yield "Diagnostics", plot_diagnostics(result, show=False)
    yield "Data and settings", html_facts(_facts(result))
    paragraphs = methods_paragraph(result, options["alpha"]), CITATION
    yield "Methods", "".join(f"<p>{escape(text)}</p>" for text in paragraphs)


def _tables_by_window(
    result: ECDMTLResult, options: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    if result.has_foci:
        meaning = _remark(_FOCI.format(1000 * result.delta))
        yield "Foci", result.foci(**options)._repr_html_() + meaning
    yield "Regions", result.regions(**options)._repr_html_()


def _add_parts(
    report: mne.Report, title: str, parts: list[tuple[str, str | Figure]], caption: str
) -> None:
    if _NARROW not in report.include:
        report.add_custom_css(_NARROW)
    first_maps = next((name for name, _ in parts if name.startswith("Maps")), None)
    place = {"section": title, "tags": _TAGS}
    for name, content in parts:
        if isinstance(content, str):
            report.add_html(content, name, **place)
        else:
            said = caption if caption and name == first_maps else None
            _end_inside_a_pixel(content)
            report.add_figure(content, name, caption=said, **place)


def _end_inside_a_pixel(figure: Figure) -> None:
    """Avoid a width like 1019.99999 pixels, which MNE and Matplotlib round apart.

    That would shear the image.
    """
    figure.set_figwidth((round(figure.bbox.width) + 0.25) / figure.dpi)


def _windows_to_show(result: ECDMTLResult, alpha: float) -> tuple[list[int], bool]:
    """Choose the best windows that do not overlap; say if no finding is left out."""
    strength = result.neg_log10.data.max(axis=0)
    found = (result.pvalues.data <= alpha).any(axis=0)
    for focus in foci_of(result, alpha):
        found[focus.window] = True
        strength[focus.window] = max(strength[focus.window], focus.neg_log10)
    notable = found | (result.window_pvalues <= alpha)
    order = np.lexsort((result.window_pvalues, -strength, ~notable, ~found))
    shown: list[int] = []
    for window in order[: max(notable.sum(), 1)].tolist():
        (start, stop), taken = result.windows[window], result.windows[shown]
        if len(shown) < _MOST_WINDOWS and all(
            (taken[:, 1] < start) | (stop < taken[:, 0])
        ):
            shown.append(window)
    return sorted(shown), bool(found[shown].sum() == found.sum())


def _remark(text: str) -> str:
    return f'<p class="text-muted small">{text}</p>'


def _fit_rows(result: ECDMTLResult) -> list[dict[str, str]]:
    columns = {
        "Window": [format_span(*limits) for limits in result.windows],
        "p, any source": [
            format_p(abs(np.log10(p))) if p else "< 1e-300"
            for p in result.window_pvalues
        ],
    }
    for heading, key, form in [
        ("Goodness of fit", "explained_variance", ".0%"),
        ("Misfit", "misfit", ".2f"),
        ("Noise level", "noise_level", ".2f"),
        ("Whole signal (dB)", "gain", "+.2f"),
    ]:
        if key in (facts := figures_of(result)):
            columns[heading] = [format(x, form) for x in facts[key]]
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _facts(result: ECDMTLResult) -> dict[str, str]:
    known, settings = result.diagnostics, result.diagnostics["settings"]
    return list_facts(result) | {
        "Condition": result.comment or "none",
        "Warnings": str(len(known["warnings"]) or "none"),
        "Subject": result.geometry.subject or "none",
        "Channels": f"{len(known['channels'])}, of rank {known['rank']}",
        "Channels dropped": ", ".join(known["dropped_channels"]) or "none",
        "Noise model": known.get("noise", "covariance"),
        "Settings": ", ".join(f"{key}={settings[key]}" for key in sorted(settings)),
    }
