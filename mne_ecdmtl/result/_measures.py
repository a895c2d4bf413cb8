"""The long table of each source's amplitude and latency in each response."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._prepare.windows import make_windows
from .._types import Array
from ._findings import Findings
from ._levels import detected

if TYPE_CHECKING:
    import pandas as pd

_Span = tuple[float, float]


def measure_tracks(
    findings: Findings, alpha: float, span: _Span, sfreq: float
) -> "pd.DataFrame":
    """Measure the tracks that pass the level."""
    rows = _rows(findings)
    tracks = [
        (number, (source.measures["times"], source.measures["measured"]))
        for number, source in enumerate(findings.sources or ())
        if detected(source.window_log_p, alpha).any()
    ]
    return _tabulate(tracks, rows, span, sfreq)


def measure_labels(
    findings: Findings, names: Sequence[str], span: _Span, sfreq: float
) -> "pd.DataFrame":
    """Measure all labels, whether they pass or not."""
    rows, courses, times = _rows(findings), findings.label_courses, findings.times
    if courses is None or times is None:
        raise ValueError(
            "This result has no labels to measure: none were given, or it is a "
            "group's. Pass labels to apply_ecdmtl or apply_ecdmtl_population, or "
            "use sources='tracks'."
        )
    labels = [(name, (times, own)) for name, own in zip(names, courses, strict=True)]
    return _tabulate(labels, rows, span, sfreq)


def half_area_latency(courses: Array, times: Array, sfreq: float) -> Array:
    """Return the time by which each course has gathered half of its signed area.

    Noise can make the area pass its half several times. The time that it spends below
    that half is then a median of them.
    """
    areas = np.cumsum(np.c_[np.zeros(len(courses)), courses], axis=1)
    shares = areas / np.where(areas[:, -1:] == 0, np.nan, areas[:, -1:])
    low, high = np.sort([shares[:, :-1], shares[:, 1:]], axis=0)
    below = np.clip((1 / 2 - low) / np.maximum(high - low, 1e-12), 0, 1)
    latencies = times[0] + (below.sum(axis=1) - 1 / 2) / sfreq
    return np.asarray(latencies.clip(times[0], times[-1]))


def _rows(findings: Findings) -> Mapping[str, list[Any]]:
    if findings.rows is None:
        raise ValueError(
            "This result has nothing to measure: band power and nodewise scores give "
            "no time course for each response, and files up to format 9 do not hold "
            "them. Compute an evoked response's result again, with the default scores."
        )
    return findings.rows


def _tabulate(
    sources: Sequence[tuple[int | str, tuple[Array, Array]]],
    rows: Mapping[str, list[Any]],
    span: _Span,
    sfreq: float,
) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    columns = ["source", *rows, "amplitude", "latency"]
    records: list[tuple[Any, ...]] = []
    for name, (times, courses) in sources:
        (samples,) = make_windows(times, sfreq, *span, None, None).samples
        during = courses[:, samples].astype(float)
        latencies = half_area_latency(during, times[samples], sfreq)
        values = *rows.values(), during.mean(axis=1), latencies
        records += ((name, *each) for each in zip(*values, strict=True))
    frame = pd.DataFrame(records, columns=columns)
    return frame.astype({"amplitude": float, "latency": float})
