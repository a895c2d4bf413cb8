"""Draw the docs' tables and figures from the files in benchmarks/results."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmark_figures import draw_correlations, draw_precision, draw_signal_levels
from sphinx.application import Sphinx

_RESULTS = Path(__file__).parents[2] / "benchmarks" / "results"


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = (", ".join(f'"{cell}"' for cell in row) for row in [header, *rows])
    return ".. csv-table::\n   :header-rows: 1\n\n   " + "\n   ".join(lines) + "\n\n"


def _rate(cell: dict[str, Any], radius: str, level: float) -> str:
    rate, low, high = (round(100 * value) for value in cell[f"{radius} {level}"])
    failed = cell[f"{radius} {level}"][1] > level
    return f"**{rate}** ({low}-{high})" if failed else f"{rate} ({low}-{high})"


def _percent(cell: dict[str, Any], key: str) -> str:
    return f"{100 * cell[key]:.1f}".removesuffix(".0") if key in cell else ""


def _errors(cells: dict[str, Any], level: float) -> str:
    header = "Cell", "Runs", "40 mm", "delta", "20 mm", "Found", "Tiny p", "Warned"
    rows = (
        [
            name[0].upper() + name[1:] if ":" in name else name,
            cell["runs"],
            _rate(cell, "40 mm", level),
            f"{_rate(cell, 'delta', level)} at {1000 * cell['delta']:.0f} mm"
            if cell["delta"] > 0.0401
            else "as 40 mm",
            _rate(cell, "20 mm", level),
            *(_percent(cell, key) for key in (f"found {level}", "tiny", "warned")),
        ]
        for name, cell in cells.items()
    )
    return _table(header, rows)


def _failures(cells: dict[str, Any]) -> str:
    rows = [
        [
            name,
            _rate(cell, "40 mm", 0.05),
            _rate(cell, "40 mm", 0.1),
            _percent(cell, "warned"),
        ]
        for name, cell in cells.items()
        if any(cell[f"40 mm {level}"][0] > level for level in (0.05, 0.1))
    ]
    return _table(("Cell", "Level 0.05", "Level 0.1", "Warned"), rows)


def _power(cells: dict[str, Any]) -> str:
    rows = []
    for nave, goal in {1: 45, 8: 70, 55: 85, 400: 90}.items():
        cell = cells[f"signal: nave {nave}"]
        keys = "AP", "sLORETA AP", "plain AP", "sLORETA plain AP"
        rows.append(
            [nave, _percent(cell, "found 0.1"), goal, *(f"{cell[k]:.2f}" for k in keys)]
        )
    header = "nave", "Found, %", "Goal, %", "δ-AP", "sLORETA's", "Plain AP", "sLORETA's"
    return _table(header, rows)


def _points(methods: dict[str, Any]) -> str:
    def millimetres(quartiles: list[float]) -> str:
        return "{1:.0f} ({0:.0f}-{2:.0f})".format(*(1000 * q for q in quartiles))

    rows = (
        [
            name,
            millimetres(m["PLE"]),
            _percent(m, "PLE over 40 mm"),
            millimetres(m["SD"]),
        ]
        for name, m in methods.items()
    )
    return _table(("Method", "PLE, mm", "PLE over 40 mm, %", "SD, mm"), rows)


def _recordings(responses: dict[str, Any]) -> str:
    def found(map_: dict[str, Any]) -> str:
        if not map_["sources"]:
            return "nothing"
        return "{sources} in {labels}; {peak:.1f} at {place}".format(**map_)

    header = "Response", *next(iter(responses.values()))
    return _table(
        header, ([n, *map(found, row.values())] for n, row in responses.items())
    )


def _speed(cases: dict[str, Any]) -> dict[str, str]:
    reference, stages = cases["baseline"], cases["stages"]
    calls = (
        [
            name,
            f"{case['seconds']:,.1f}",
            f"{case['GB']:.2f}",
            f"{reference['seconds'] / case['seconds']:.3g}"
            if name in ("default", "published", "hidimstat")
            else "",
        ]
        for name, case in cases.items()
        if "seconds" in case
    )
    times = (
        [
            name,
            f"{1e3 * s:.1f}",
            f"{1e3 * reference[name]:,.0f}" if name in reference else "",
        ]
        for name, s in stages.items()
        if name != "GB" and not name.startswith("rate")
    )
    rates = (
        [name[6:], f"{rate:.0f}", f"{rate / stages['rate: matrix product']:.0%}"]
        for name, rate in stages.items()
        if name.startswith("rate")
    )
    return {
        "calls": _table(
            ("Case", "Seconds", "Peak GB", "Times the baseline's speed"), calls
        ),
        "stages": _table(("Stage", "Ours, ms", "Baseline, ms"), times),
        "rates": _table(("Kernel", "GFLOP/s", "Of the matrix product's"), rates),
    }


def _write_all(app: Sphinx) -> None:
    results = {
        path.stem: json.loads(path.read_text()) for path in _RESULTS.glob("*.json")
    }
    calibration, paper = results["calibration"], results["paper"]
    tables = {
        "errors_05": _errors(calibration, 0.05),
        "errors_10": _errors(calibration, 0.1),
        "failures": _failures(calibration),
        "power": _power(calibration),
        "paper": _errors(paper, 0.1),
        "points": _points(results["points"]),
        "recordings": _recordings(results["recordings"]),
        **_speed(results["speed"]),
    }
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        (folder / f"{name}.inc").write_text(table, encoding="utf-8")
    figures = {
        "signal_levels": draw_signal_levels(calibration, paper),
        "precision": draw_precision(paper),
        "correlations": draw_correlations(results["correlations"]),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=130)


def setup(app: Sphinx) -> dict[str, bool]:
    """Write the tables and figures before the pages are read."""
    app.connect("builder-inited", _write_all)
    return {"parallel_read_safe": True}
