"""What a result says of itself in words: in print, in a report and in the command."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._prepare.weights import formula
from .._types import Array
from .._wording import format_span, format_spans
from ._anatomy import Atlas
from ._levels import DEFAULT_ALPHA, format_delta, format_p
from ._rows import Focus

# A result imports this module, which therefore cannot name its class.
_Result = Any


def list_facts(result: _Result) -> dict[str, str]:
    """Word what was asked and how it was tested, less all that a result lacks."""
    known, windows, sources = result.diagnostics, result.windows, result.geometry
    facts, people = {}, len(result.people)
    if people:
        facts["People"] = f"at least {result.min_people} of " * bool(result.min_people)
        facts["People"] += str(people)
    if result.effect:
        others = [name for name in result.design if name not in result.tested]
        facts["Effect"] = formula(result.effect) if result.tested else "the mean"
        if result.comparisons:
            facts["Effect"] = f"any of {'; '.join(result.comparisons)}"
        facts["Adjusted for"] = ", ".join(
            _word_column(x, result.design[x]) for x in others
        )
    facts |= {
        "Condition": repr(result.comment),
        "Method": result.method,
        "Tests": " and ".join(known.get("tests", ())),
        "Sources": f"{len(sources.positions)} ({sources.kind})",
        "Windows": f"{len(windows)} ({format_span(windows[0, 0], windows[-1, 1])})",
        "Smallest p": format_p(result.neg_log10.data.max()),
        "Foci": str(len(result._foci(DEFAULT_ALPHA))) * result.has_foci,
        "Labels": str(len(result.label_names) or ""),
        "Delta": format_delta(result.delta, result.delta_along, sources.kind),
    }
    if band := known.get("band"):
        facts["Band"] = "{:.3g} to {:.3g} Hz".format(*np.round(band, 1))
    if result.baseline:
        facts["Baseline"] = format_span(*result.baseline)
    if result.head_error is not None:
        facts["Head error"] = f"{1000 * result.head_error:.2g} mm along each axis"
    if (gains := known.get("gain")) is not None:
        ends = dict.fromkeys(f"{x:+.2g}" for x in (gains.min(), gains.max()))
        facts["Whole signal"] = f"{' to '.join(ends)} dB"
    for name in "Eyes", "Muscles":
        if np.any(marked := known.get(name.lower(), False)):
            facts[name] = f"cancelled at {format_spans(windows, marked)}"
    facts["Warnings"] = str(len(known["warnings"]))
    return {name: text for name, text in facts.items() if text}


def _word_column(name: str, values: list[Any]) -> str:
    """Name a column and how it was read, since codes of categories pass for numbers."""
    if isinstance(values[0], str):
        return f"{name} ({len(set(values))} categories)"
    return f"{name} (from {min(values):g} to {max(values):g})"


def label_rows(result: _Result, alpha: float) -> list[dict[str, str]]:
    """Word each label's smallest p, and the windows in which it passes."""
    return [
        {
            "Label": name,
            "Smallest p": format_p(abs(np.log10(max(pvalues.min(), 1e-300)))),
            "Passes at": format_spans(result.windows, pvalues <= alpha) or "no time",
        }
        for name, pvalues in zip(result.label_names, result.label_pvalues, strict=True)
    ]


def note_unplaced(
    windows: Array, unplaced: list[int], diffuse: Array, limit: str
) -> list[str]:
    """Word the windows of the unplaced foci, and a mask of those with no focus."""
    notes = []
    if unplaced:
        spans = format_spans(windows, np.isin(np.arange(len(windows)), unplaced))
        some = "1 focus exists" if len(unplaced) == 1 else f"{len(unplaced)} foci exist"
        notes.append(f"{some} but cannot be placed within {limit} ({spans}).")
    if diffuse.any():
        spans = format_spans(windows, diffuse)
        notes.append(f"A response is present but cannot be placed ({spans}).")
    return notes


def note_alternatives(rows: Iterable[Focus], atlas: Atlas) -> list[str]:
    """Word each row that one source and a mirrored pair both explain."""

    def where(row: Focus, source: int) -> str:
        place = atlas.describe(row.window, source, 0)
        if place["mni"] is None:
            return f"vertex {place['vertex']} of {place['hemi'] or place['space']}"
        return f"MNI ({', '.join(str(round(x)) for x in place['mni'])})"

    return [
        f"At {format_span(x.tmin, x.tmax)}, two explanations fit: one source near "
        f"{where(x, x.alternatives[0])}, or with a chance of {100 * x.pair_chance:.0f} "
        f"% a mirrored pair, of which one half is near {where(x, x.alternatives[1])}."
        for x in rows
        if x.alternatives
    ]
