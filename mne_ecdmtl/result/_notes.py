"""What the data show and a map cannot, so that no empty map goes unexplained."""

from typing import Any

import numpy as np

from .._types import Array
from ._levels import format_span


def note_unplaced(
    windows: Array, unplaced: list[int], diffuse: Array, delta: float, on_map: bool
) -> list[str]:
    """Word the windows of the unplaced foci, and a mask of those with no focus."""
    notes = []
    if unplaced:
        spans = _spans(windows, np.isin(np.arange(len(windows)), unplaced))
        some = "1 focus exists" if len(unplaced) == 1 else f"{len(unplaced)} foci exist"
        # The map asks more than a 95 % radius does: its detections share one level.
        limit = f"{1000 * delta:.0f} mm{' surely enough for the map' * on_map}"
        notes.append(f"{some} but cannot be placed within {limit} ({spans}).")
    if diffuse.any():
        spans = _spans(windows, diffuse)
        notes.append(f"A response is present but cannot be placed ({spans}).")
    return notes


def head_facts(
    head_error: float | None, diagnostics: dict[str, Any], windows: Array
) -> dict[str, str]:
    """Word the head's error and when the eyes moved, if a result knows them."""
    facts = {}
    if head_error is not None:
        facts["Head error"] = f"{1000 * head_error:.2g} mm along each axis"
    if np.any(diagnostics.get("eyes", False)):
        facts["Eyes"] = f"cancelled at {_spans(windows, diagnostics['eyes'])}"
    return facts


def band_facts(diagnostics: dict[str, Any]) -> dict[str, str]:
    """Word the frequencies that were tested, if a result knows them."""
    band = diagnostics.get("band")
    return {"Band": "{:.3g} to {:.3g} Hz".format(*np.round(band, 1))} if band else {}


def _spans(windows: Array, marked: Array) -> str:
    """Write each run of marked windows as one span."""
    runs = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    return ", ".join(format_span(windows[a, 0], windows[b - 1, 1]) for a, b in runs)
