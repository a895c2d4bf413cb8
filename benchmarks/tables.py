"""Write ``doc/tables/*.rst`` from ``benchmarks/results/*.json``.

Shares are in percent and lengths in millimetres. Bold marks a share of false claims
that is over its bound by more than sampling error.
"""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, get_args

import numpy as np

from mne_ecdmtl._inference import constants

from .harness.store import load_results, write_whole
from .harness.verdicts import BOUNDS, Summary

Results = dict[str, Any]
Column = Callable[[Summary], str]

FOLDER = Path(__file__).parents[1] / "doc" / "tables"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a simple table, which reads well as plain text too."""
    # An empty first cell would continue the row above.
    lines = [header, *([first or "\\", *rest] for first, *rest in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["=" * width for width in widths]
    return "".join(
        "  ".join(map(str.ljust, line, widths)).rstrip() + "\n"
        for line in (rule, lines[0], rule, *lines[1:], rule)
    )


def percent(key: str) -> Column:
    """Return the column of a share."""

    def column(cell: Summary) -> str:
        if key not in cell:
            return ""
        rate, low, *_ = cell[key] if isinstance(cell[key], list) else (cell[key], 0)
        text = f"{100 * rate:.{int(rate < 0.1)}f}".removesuffix(".0")
        return f"**{text}**" if low > BOUNDS.get(key, 1) else text

    return column


def number(key: str, scale: float = 1, digits: int = 0) -> Column:
    """Return the column of a plain figure."""
    return lambda cell: f"{scale * cell[key]:.{digits}f}" if key in cell else ""


COLUMNS: dict[str, Column] = {
    "Runs": number("runs"),
    "δ, mm": number("delta", 1000),
    "Beyond δ": percent("beyond delta"),
    "At p < 0.001": percent("beyond delta, tiny p"),
    "Beyond 20 mm": percent("beyond 20 mm"),
    "Beyond 40 mm": percent("beyond 40 mm"),
    "Any detection": percent("beyond delta"),
    "Spurious focus": percent("spurious focus"),
    "Extra source": percent("extra source"),
    "Listed": percent("listed"),
    "False window": percent("false window"),
    "Found": percent("found"),
    "Has a focus": percent("focus found"),
    "Present": percent("present"),
    "Split": percent("split"),
    "Ball holds": percent("ball"),
    "Region holds": percent("region"),
    "Radius, mm": number("radius", 1000),
    "δ-AP": number("precision", digits=2),
    "sLORETA's": number("sLORETA precision", digits=2),
    "Uncorrected": number("uncorrected precision", digits=2),
    "Along the cortex": percent("errs along the cortex, 40"),
    "Mean error, mm": number("peak error", 1000, 1),
    "Within 5 mm": percent("peak within 5"),
    "Over 30 mm off": percent("peak far"),
    "Warned": percent("warned"),
    "Eyes named": percent("eyes named"),
    "Focus within 20 mm": percent("focus near"),
    "Best focus, mm": number("distance", 1000),
    "Radius misses by 10 mm": percent("radius misses"),
    "Detects": percent("detects"),
    "Reach, mm": number("reach", 1000),
    "dSPM detects": percent("dSPM detects"),
    "dSPM found": percent("dSPM found"),
    "dSPM reach, mm": number("dSPM reach", 1000),
    "Right way": percent("right way"),
    "Within a factor 2": percent("size within a factor 2"),
    "Within 2 errors": percent("size within 2 errors"),
    "By strength": percent("by strength"),
    "Gain": percent("gain"),
    "Gain within 2 errors": percent("gain within 2 errors"),
    "Prevalence": percent("prevalence"),
    "Prevalence holds": percent("prevalence holds"),
    "Band holds": percent("band holds"),
    "While active": percent("band holds, active"),
    "Error at the peak": percent("relative error"),
    "Early onset": percent("early onset"),
    "Late by, ms": number("lateness", 1000),
    "Track": number("correlation", digits=2),
    "dSPM": number("dSPM correlation", digits=2),
    "LCMV": number("LCMV correlation", digits=2),
    "Passes": percent("false label"),
    "Passes at p < 0.001": percent("false label, tiny p"),
    "Label finds": percent("found"),
    "Map finds": percent("map finds"),
    "t test passes": percent("t test passes"),
    "Far label passes": percent("false label"),
    "Own label passes": percent("label found"),
    "DICS beyond δ": percent("DICS errs"),
    "DICS found": percent("DICS found"),
    "DICS peak": percent("DICS peak"),
}
_ERRORS = "Runs", "δ, mm", "Beyond δ", "At p < 0.001", "Beyond 20 mm", "Found", "Warned"
_NULL = "Runs", "Any detection", "Spurious focus", "False window", "Warned"
_FOCI = "Spurious focus", "Split", "Ball holds", "Region holds", "Radius, mm"
_POWER = "Beyond δ", "Found", "Has a focus", "δ-AP", "sLORETA's"
_GROUP = "Runs", "Beyond δ", "At p < 0.001", "Spurious focus", "False window", "Found"
_SPEED_UNITS = {"ratio": "", "GB": " GB", "seconds": " s"}
_DSPM = "Detects", "Found", "Reach, mm", "dSPM detects", "dSPM found", "dSPM reach, mm"
_HEADS = *_ERRORS[:4], "Found", "Spurious focus", "Ball holds", "Radius, mm", "Warned"
_STRONG = *_ERRORS[1:4], "Extra source", "Listed", "Ball holds", "Radius, mm"
_EYES = "Runs", "Beyond δ", "Spurious focus", "Found", "Ball holds", "Eyes named"
_PULSE = "Focus within 20 mm", "Best focus, mm", "Radius misses by 10 mm", "Beyond δ"
_BANDS = "Band holds", "While active", "Error at the peak", "Early onset", "Late by, ms"
_LABELS = "Runs", "δ, mm", "Passes", "Passes at p < 0.001", "t test passes"
_POPULATION = "Runs", "Beyond δ", "At p < 0.001", "Spurious focus", "Ball holds"
_SIZES = "Right way", "Within a factor 2", "Within 2 errors"
_COUNTS = "false claims", "foci", "radius misses", "recordings kept"
_DICS = "DICS beyond δ", "DICS found", "DICS peak"
_BESIDE_DICS = "Beyond δ", "Found", "Has a focus", *_DICS
_ALONG = "Beyond 20 mm", "Beyond 40 mm", "Along the cortex"
_PAPER = *_ALONG, "Found", "δ-AP", "Uncorrected", "sLORETA's", "Warned"
_POINTS = "Mean error, mm", "Within 5 mm", "Over 30 mm off"


def cell_table(
    columns: Sequence[str], keep: Callable[[Summary], bool]
) -> Callable[[Results], str]:
    """Return the function that tabulates some of a benchmark's cells."""
    return lambda cells: table(
        ("Cell", *columns),
        (
            [_capital(name), *(COLUMNS[column](cell) for column in columns)]
            for name, cell in cells.items()
            if keep(cell)
        ),
    )


def _has_signal(cell: Summary) -> bool:
    return "found" in cell


def _has_none(cell: Summary) -> bool:
    return "found" not in cell


def _real_heads(cells: Results) -> str:
    """Follow the template's cells, which have as many runs each, with their mean."""
    on_template = {k: x for k, x in cells.items() if k.startswith("template")}
    shares = "beyond delta", "beyond delta, tiny p", "spurious focus", "ball", "found"
    pooled = {
        key: fmean(np.ravel(cell[key])[0] for cell in on_template.values())
        for key in shares
    }
    pooled["runs"] = sum(cell["runs"] for cell in on_template.values())
    return cell_table(_HEADS, bool)(on_template | {"template: pooled": pooled} | cells)


def _by_recording(
    sources: str, *columns: str, long: bool = False
) -> Callable[[Results], str]:
    """Return the function that sets each recording's designs side by side."""

    def lay_out(cells: Results) -> str:
        rows: dict[str, dict[str, str]] = {}
        for name, cell in cells.items():
            kind, recording, design = name.split(": ")
            if kind == sources and design.startswith("1 s, ") == long:
                design = design.removeprefix("1 s, ")
                shares = " / ".join(COLUMNS[column](cell) for column in columns)
                rows.setdefault(recording, {})[_capital(design)] = shares
        header = "Recording", *next(iter(rows.values()))
        return table(header, ([_capital(k), *x.values()] for k, x in rows.items()))

    return lay_out


def _by_penalty(cells: Results) -> str:
    """Set each array's penalties side by side."""
    rows: dict[str, dict[str, str]] = {}
    for name, cell in cells.items():
        if name.startswith("penalty"):
            _, sensors, penalty = name.split(": ")
            shares = (COLUMNS[column](cell) for column in ("Found", "Beyond δ"))
            rows.setdefault(sensors, {})[penalty] = " / ".join(shares)
    header = "Sensors", *next(iter(rows.values()))
    return table(header, ([name, *row.values()] for name, row in rows.items()))


def _recordings(responses: Results) -> str:
    rows = []
    for name, response in responses.items():
        first = [name, f"{response['p before']:.2g}"]
        for focus in response["foci"]:
            place = f"{focus['hemi']} {focus['name']}", str(tuple(focus["mni"]))
            lengths = (number(key, 1000)(focus) for key in ("radius", "from expected"))
            size = f"{focus['neg_log10']:.1f}"
            rows.append([*first, _span(focus["span"]), *place, size, *lengths])
            first = ["", ""]
        if not response["foci"]:
            verdict = f"none; window p = {response['window p']:.2g}"
            rows.append([*first, _span(response["span"]), verdict, "", "", "", ""])
    header = "Response", "p before 0", "ms", "Focus", "MNI", "-log10 p"
    return table((*header, "Radius, mm", "From expected, mm"), rows)


def _change(results: Results, name: str) -> list[str]:
    """Return how a variant differs from the method as it is."""
    own, usual = results[name], results[results[name]["topic"]]
    changes = [100 * (own["found"] - usual["found"])]
    changes += [own[key] - usual[key] for key in _COUNTS]
    texts = [f"{round(x):+}" if round(x) else "0" for x in changes]
    return [*texts[:-1], texts[-1] if own["recordings"] else "-"]


def _topics(results: Results) -> str:
    header = "Runs", "Found", "False claims", "Foci", "Radius misses", "Recordings"
    rows = [
        [_capital(name), str(x["runs"]), percent("found")(x)]
        + [str(x[key.lower()]) for key in header[2:-1]]
        + [f"{x['recordings kept']} of {x['recordings']}" * bool(x["recordings"])]
        for name, x in results.items()
        if name == x["topic"]
    ]
    return table(("Topic", *header), rows)


def _mechanisms(results: Results) -> str:
    rows = [
        [_capital(name.removeprefix("without ")), x["topic"], *_change(results, name)]
        for name, x in results.items()
        if name.startswith("without ")
    ]
    return table(("Without", "Topic", "Found", *map(_capital, _COUNTS)), rows)


def _constants(*kinds: str) -> Callable[[Results], str]:
    """Return the function that tabulates the sensitivity of these kinds of constant."""

    def lay_out(results: Results) -> str:
        rows = []
        for name, annotation in constants.__annotations__.items():
            tried = [each for each in results if each.startswith(f"{name} = ")]
            if get_args(annotation)[1] in kinds:
                columns = ([x.split(" = ")[1], *_change(results, x)] for x in tried)
                value, topic = getattr(constants, name), results[tried[0]]["topic"]
                pairs = map(" / ".join, zip(*columns, strict=True))
                rows.append([f"``{name}``", f"{value:.3g}", topic, *pairs])
        header = "Constant", "Value", "Topic", "Tried", "Found"
        return table((*header, *map(_capital, _COUNTS)), rows)

    return lay_out


def _speed(cases: Results) -> str:
    rows = []
    for name, row in _rows(cases, "ratio", "GB", "seconds"):
        both = [_short(row[key]) for key in ("first", "second") if key in row]
        key, unit = next(x for x in _SPEED_UNITS.items() if x[0] in row)
        value = _short(row[key]) + unit
        rows.append([name, " / ".join(both), value])
    return table(("Comparison", "Seconds, unless named", "Result"), rows)


def _stages(cases: Results) -> str:
    rows = [
        [f"``{name}``", percent("share")(row)] for name, row in _rows(cases, "share")
    ]
    return table(("Module", "Share of the time, %"), rows)


def _clusterings(cases: Results) -> str:
    columns = {
        "Dice overlap": number("overlap", digits=2),
        "Peak moves, mm": number("shift", 1000, 1),
        "Its -log10 p changes": number("height", digits=2),
    }
    rows = [
        [name, *(column(row) for column in columns.values())]
        for name, row in _rows(cases, "overlap")
    ]
    return table(("Against 100 clusterings", *columns), rows)


def _machine(cases: Results) -> str:
    processors = sorted({case["processor"] for case in cases.values()})
    return f"Measured on: {'; '.join(processors)}.\n"


def _rows(cases: Results, *keys: str) -> list[tuple[str, Summary]]:
    """Return the speed benchmark's rows that have any of these figures."""
    rows = (item for case in cases.values() for item in case["rows"].items())
    return [(name, row) for name, row in rows if row.keys() & keys]


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _span(span: Sequence[float]) -> str:
    return f"{1000 * span[0]:.0f}-{1000 * span[1]:.0f}"


def _capital(name: str) -> str:
    """Capitalise a name, unless it starts with one such as sLORETA."""
    return name if re.match(r"\S+[A-Z]", name) else name[0].upper() + name[1:]


# Each table's file of results, and the function that lays it out.
TABLES: dict[str, tuple[str, Callable[[Results], str]]] = {
    "errors": ("calibration", cell_table(_ERRORS, _has_signal)),
    "null": ("calibration", cell_table(_NULL, _has_none)),
    "foci": ("calibration", cell_table(_FOCI, _has_signal)),
    "power": ("calibration", cell_table(_POWER, lambda cell: "precision" in cell)),
    "real_noise_null": ("real_noise", cell_table(_NULL, _has_none)),
    "real_noise_planted": (
        "real_noise",
        cell_table((*_ERRORS, "Present"), _has_signal),
    ),
    "resting_null": (
        "resting",
        _by_recording("no source", "Spurious focus", "False window"),
    ),
    "resting_planted": (
        "resting",
        _by_recording("planted source", "Found", "Beyond δ"),
    ),
    "resting_long": (
        "resting",
        _by_recording("no source", "Spurious focus", "False window", long=True),
    ),
    "strong": ("strong", cell_table(_STRONG, bool)),
    "real_heads": ("real_heads", _real_heads),
    "pulse": ("pulse", cell_table(("Runs", *_PULSE), bool)),
    "courses": ("courses", cell_table(("Runs", "Found", *_BANDS), bool)),
    "correlations": (
        "courses",
        cell_table(("Track", "dSPM", "LCMV"), lambda cell: "dSPM correlation" in cell),
    ),
    "labels_null": ("labels", cell_table(_LABELS, _has_none)),
    "labels_power": (
        "labels",
        cell_table(("Runs", "Label finds", "Map finds", "t test passes"), _has_signal),
    ),
    "eyes": ("eyes", cell_table(_EYES, bool)),
    "paper": ("paper", cell_table(_PAPER, _has_signal)),
    "paper_points": ("paper", cell_table(_POINTS, _has_none)),
    "nodewise_null": ("nodewise", cell_table((*_NULL[:2], "Warned"), _has_none)),
    "nodewise_planted": (
        "nodewise",
        cell_table(_ERRORS, lambda cell: _has_signal(cell) and "precision" not in cell),
    ),
    "nodewise_penalty": ("nodewise", _by_penalty),
    "group": ("group", cell_table((*_GROUP, "Ball holds", "Radius, mm"), bool)),
    "group_dspm": ("group", cell_table(_DSPM, bool)),
    "movement_null": (
        "movement",
        cell_table((*_NULL[:2], "At p < 0.001", *_NULL[2:3]), _has_none),
    ),
    "movement_planted": ("movement", cell_table((*_POPULATION, "Found"), _has_signal)),
    "regression_null": ("regression", cell_table(_NULL, _has_none)),
    "regression_planted": (
        "regression",
        cell_table((*_POPULATION, "Found"), _has_signal),
    ),
    "population_null": (
        "population",
        cell_table(
            (*_NULL[:2], "At p < 0.001", *_NULL[2:-1], "dSPM detects"), _has_none
        ),
    ),
    "population_errors": (
        "population",
        cell_table((*_POPULATION, *_SIZES), _has_signal),
    ),
    "population_dspm": (
        "population",
        cell_table(
            ("Found", "dSPM found", "By strength", "Reach, mm", "dSPM reach, mm"),
            _has_signal,
        ),
    ),
    "population_measures": (
        "population",
        cell_table(
            ("Gain", "Gain within 2 errors", "Prevalence", "Prevalence holds"),
            lambda cell: "gain" in cell or "prevalence holds" in cell,
        ),
    ),
    "rhythms_dics": (
        "power",
        cell_table(_BESIDE_DICS, lambda cell: "DICS errs" in cell),
    ),
    "rhythms_null": (
        "power",
        cell_table((*_NULL[:2], "At p < 0.001", *_NULL[2:4], "Present"), _has_none),
    ),
    "rhythms_planted": (
        "power",
        cell_table((*_POPULATION, "Found", "Present"), _has_signal),
    ),
    "rhythms_labels": (
        "power",
        cell_table(
            ("Far label passes", "Own label passes", "Found"),
            lambda x: "label found" in x,
        ),
    ),
    "recordings": ("recordings", _recordings),
    "ablation_topics": ("ablation", _topics),
    "ablation_mechanisms": ("ablation", _mechanisms),
    "ablation_tuned": ("ablation", _constants("tuned")),
    "ablation_others": ("ablation", _constants("derived", "tolerance")),
    "speed": ("speed", _speed),
    "stages": ("speed", _stages),
    "clusterings": ("speed", _clusterings),
    "machine": ("speed", _machine),
}


def main() -> None:
    """Write the tables of the benchmarks that have results."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    for name, (benchmark, lay_out) in TABLES.items():
        if results := load_results(benchmark):
            write_whole(FOLDER / f"{name}.rst", lay_out(results).encode())
        else:
            print(f"No table {name!r}: run the benchmark {benchmark!r} first.")


if __name__ == "__main__":
    main()
