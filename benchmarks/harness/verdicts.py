"""A cell's runs as rates, and whether these keep the method's promises."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import binomtest

from .scoring import LEVEL
from .store import Record

Summary = dict[str, Any]

_TINY_P = 0.001
# The share of runs in which each kind of false claim may be made.
BOUNDS = {
    "beyond delta": LEVEL,
    "beyond delta, tiny p": 0.01,
    "spurious focus": LEVEL,
    "extra source": LEVEL,
    "false window": LEVEL,
    "early onset": LEVEL,
    "false label": LEVEL,
    "false label, tiny p": 0.01,
}
_COVERAGE = 0.93
_RIVAL_CORRELATIONS = "dSPM correlation", "LCMV correlation"


def summarize(runs: Sequence[Record]) -> Summary:
    """Turn runs into shares. Those of false claims come with a 95 % interval."""
    with_foci = _column(runs, "foci")
    claims: dict[str, Any] = {
        "spurious focus": [any(f["spurious"] for f in own) for own in with_foci],
        "early onset": _column(runs, "early onset"),
        "extra source": _column(runs, "extra source"),
    }
    pvalues = np.array(_column(runs, "p of false labels"))
    claims |= {
        "false label": pvalues <= LEVEL,
        "false label, tiny p": pvalues < _TINY_P,
    }
    for name in ("beyond delta", "beyond 20 mm", "beyond 40 mm"):
        pvalues = np.array(_column(runs, f"p {name}"))
        claims |= {name: pvalues <= LEVEL, f"{name}, tiny p": pvalues < _TINY_P}
    claims["false window"] = np.array(_column(runs, "p of empty windows")) <= LEVEL

    foci = [focus for own in with_foci for focus in own if "radius" in focus]
    for name in ("ball", "ball, centre", "region"):
        claims[name] = _column(foci, name)
    means = {
        "found": [found for run in runs for found in run["found"]],
        "focus found": [x for run in runs for x in run.get("focus found", [])],
        "listed": [x for run in runs for x in run.get("listed", [])],
        "present": [p <= LEVEL for p in _column(runs, "p of active windows")],
        "split": [_splits_a_patch(x["foci"]) for x in runs if x["found"] and with_foci],
        "foci": list(map(len, with_foci)),
        **{k: _column(runs, k) for k in ("warned", "precision", "sLORETA precision")},
    }
    figures = [run.get("figures", {}) for run in runs]
    means |= {name: _column(figures, name) for each in figures for name in each}
    tracks = [track for own in _column(runs, "tracks") for track in own]
    means |= {name: _column(tracks, name) for each in tracks for name in each}
    return {
        "runs": len(runs),
        "delta": max(_column(runs, "delta")),
        **{name: share(flags) for name, flags in claims.items() if len(flags)},
        **{name: float(np.mean(values)) for name, values in means.items() if values},
        **({"radius": float(np.median(_column(foci, "radius")))} if foci else {}),
    }


def share(flags: Sequence[bool]) -> list[float]:
    """Return the share that are true, and its exact 95 % interval."""
    test = binomtest(int(np.sum(flags)), len(flags))
    return [float(value) for value in (test.statistic, *test.proportion_ci())]


def find_failures(summary: Summary) -> list[str]:
    """Name the false claims that exceed their bound by more than sampling error."""
    return [
        f"{name} {summary[name][0]:.3f} > {bound}"
        for name, bound in BOUNDS.items()
        if name in summary and summary[name][1] > bound
    ]


def find_misses(
    summary: Summary, least: dict[str, float], most: dict[str, float]
) -> list[str]:
    """Name the targets, of power and of precision, that were not reached."""
    if "sLORETA precision" in summary:
        least = least | {"precision": summary["sLORETA precision"]}
    if rivals := [summary[x] for x in _RIVAL_CORRELATIONS if x in summary]:
        least = least | {"correlation": max(rivals)}
    values = {name: np.ravel(summary.get(name, np.inf))[0] for name in least | most}
    short = [
        f"{name} {values[name]:.3f} < {bound:.3f}"
        for name, bound in least.items()
        if not bound <= values[name] < np.inf
    ]
    over = [
        f"{name} {values[name]:.4f} > {bound}"
        for name, bound in most.items()
        if values[name] > bound
    ]
    uncovered = [
        f"{name} coverage {summary[name][0]:.3f} < {_COVERAGE}"
        for name in ("ball", "region")
        if name in summary and summary[name][2] < _COVERAGE
    ]
    return short + over + uncovered


def describe(summary: Summary) -> str:
    """Put the main figures on one line."""
    labels = {
        "beyond delta": "errors",
        "beyond delta, tiny p": "tiny",
        "beyond 20 mm": "20mm",
        "spurious focus": "spurious",
        "extra source": "extra",
        "false window": "window",
        "found": "found",
        "focus found": "focus",
        "listed": "listed",
        "ball": "ball",
        "region": "region",
        "precision": "AP",
        "sLORETA precision": "sLORETA",
        "warned": "warned",
        "eyes named": "eyes",
        "focus near": "near",
        "radius misses": "misses",
        "early onset": "early",
        "band holds": "band",
        "band holds, active": "active",
        "correlation": "r",
        "dSPM correlation": "dSPM",
        "LCMV correlation": "LCMV",
        "relative error": "SE",
        "false label": "false",
        "false label, tiny p": "tiny",
        "map finds": "map",
        "t test passes": "t",
        "dSPM detects": "dSPM-any",
        "dSPM found": "dSPM",
        "size within 2 errors": "size",
        "log size": "log",
        "present": "present",
        "label found": "label",
        "DICS errs": "DICS-errors",
        "DICS found": "DICS",
        "DICS peak": "DICS-peak",
    }
    figures = [
        f"{label} {np.ravel(summary[name])[0]:.2f}"
        for name, label in labels.items()
        if name in summary
    ]
    lengths = [
        f"{name} {1000 * summary[name]:.0f}"
        for name in ("delta", "radius", "lateness")
        if name in summary
    ]
    return "  ".join(figures + lengths)


def _column(records: Sequence[Record], key: str) -> list[Any]:
    return [record[key] for record in records if key in record]


def _splits_a_patch(foci: list[Record]) -> bool:
    patches = _column(foci, "patch")
    return len(set(patches)) < len(patches)
