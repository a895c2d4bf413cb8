"""Speed and memory, as ratios of calls timed side by side.

Run it on an idle machine with two cores. Each case is saved as it
ends. The exit status is 1 if a ratio misses its target.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mne_ecdmtl._inference.nodewise.lasso import N_CROSS_VALIDATED

from ..harness.store import METHOD, fingerprint, load_results, save_results

Rows = dict[str, dict[str, Any]]

_CHECKOUT = Path(__file__).resolve().parents[2]
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def measure(
    function: str,
    *,
    module: str = "timings",
    kernels: Path | None = None,
    **arguments: Any,
) -> dict[str, Any]:
    """Call a function in a new process, with the package of this checkout."""
    cache = {"NUMBA_CACHE_DIR": str(kernels)} if kernels else {}
    output = subprocess.run(
        [
            sys.executable,
            "-m",
            f"{__package__}.{module}",
            function,
            json.dumps(arguments),
        ],
        cwd=_CHECKOUT,
        env=os.environ | _ONE_THREAD | cache | {"PYTHONPATH": str(_CHECKOUT)},
        stdout=subprocess.PIPE,
        check=True,
    ).stdout
    figures = json.loads(output.splitlines()[-1])
    package = Path(figures.pop("package")).resolve()
    if not package.is_relative_to(_CHECKOUT):
        raise RuntimeError(f"Timed {package} in place of the one in {_CHECKOUT}.")
    return figures


def ratio(first: float, second: float, **target: float) -> dict[str, float]:
    """Return a row: two times, and their ratio with its ``least`` or ``most``."""
    return {"first": first, "second": second, "ratio": first / second, **target}


def on_first_call() -> Rows:
    """Time what the first call adds, from an empty cache of kernels."""
    with TemporaryDirectory() as kernels:
        extra = measure("first_call", kernels=Path(kernels))["seconds"]
    return {"what the first call adds": {"seconds": extra}}


def against_recipe() -> Rows:
    """Time scikit-learn and celer on a few clusterings, and scale to our number."""
    each = measure("recipe_clustering", repeats=3, penalty=0.005)["seconds"]
    published, rows = {"scores": "nodewise", "repeats": 1}, {}
    for name, options, least in (
        ("default", {"repeats": 3}, 500),
        ("default", {"repeats": 1, "n_bootstraps": 100}, 500),
        ("published", published, 100),
    ):
        ours = measure("paper_window", **options)
        count = ours["clusterings"]
        rows[f"{count} clusterings: the paper's recipe / {name}"] = ratio(
            count * each, ours["seconds"], least=least
        )
    for penalty in ours["penalty"], 0.005:
        ours = measure("paper_window", score_penalty=penalty, **published)
        first, later = (
            measure("recipe_clustering", repeats=3, penalty=penalty, cross_validate=x)
            for x in (True, False)
        )
        theirs = N_CROSS_VALIDATED * first["seconds"]
        theirs += (count - N_CROSS_VALIDATED) * later["seconds"]
        rows[f"the same at equal settings, with penalty {penalty}"] = ratio(
            theirs, ours["seconds"]
        )
    return rows


def on_cores() -> Rows:
    """Time the whole response on one core and on two, and take its peak memory."""
    one, two = (measure("whole_response", n_jobs=n, repeats=3) for n in (1, 2))
    return {
        "whole response: one core / two": ratio(
            one["seconds"], two["seconds"], least=1.7
        ),
        "whole response: peak memory": {"GB": max(one["GB"], two["GB"]), "most": 1},
    }


def on_trials() -> Rows:
    """Time epochs against their average, and ten times as many."""
    average = measure("trials", count=40, averaged=True)["seconds"]
    few, many = (measure("trials", count=count)["seconds"] for count in (40, 400))
    return {
        "40 trials / their average": ratio(few, average, most=3),
        "400 trials / 40": ratio(many, few, most=10),
    }


def scaling() -> Rows:
    """Time ten times the windows, and ten times the sources."""
    windows = (measure("windows", count=count)["seconds"] for count in (20, 2))
    sources = (measure("sources", n_side=n_side)["seconds"] for n_side in (177, 56))
    # "About ten times": work that is exactly linear must not miss by its jitter.
    return {
        "20 windows / 2": ratio(*windows, most=11),
        "31,329 sources / 3,136": ratio(*sources, most=11),
    }


def on_length() -> Rows:
    """Take the memory and the file of a long response at a high rate."""
    figures = measure("long_response")
    return {
        "10 s at 5 kHz, loose=1: peak memory": {"GB": figures["GB"], "most": 4},
        "10 s at 5 kHz, loose=1: saved file": {"GB": figures["file"], "most": 0.02},
    }


def on_people() -> Rows:
    """Time a group on two cores and on one, and one of 200 against one of 20."""
    many, few = (measure("group", count=count) for count in (200, 20))
    two, one = (measure("group", count=20, n_jobs=n, n_times=420) for n in (2, 1))
    return {
        "20 whole responses: two cores / one": ratio(
            two["seconds"], one["seconds"], most=0.6
        ),
        "200 people / 20": ratio(many["seconds"], few["seconds"], most=11),
        "20 people: peak memory": {"GB": few["GB"]},
        "200 people: peak memory": {"GB": many["GB"]},
    }


def on_population() -> Rows:
    """Time a paired study beside dSPM with a cluster test, and 200 people beside 20."""
    few, ours, many = (measure("two_conditions", count=x) for x in (20, 40, 200))
    theirs = measure("two_conditions", count=40, dspm=True)["seconds"]
    return {
        "40 people: dSPM with a cluster test / population": ratio(
            theirs, ours["seconds"], least=1
        ),
        "population: 200 people / 20": ratio(many["seconds"], few["seconds"], most=11),
        "population of 200: peak memory": {"GB": many["GB"], "most": 2},
    }


def against_dics() -> Rows:
    """Time a change of band power against DICS with 1,024 cluster permutations."""
    ours, theirs = (measure("band_power", dics=x)["seconds"] for x in (False, True))
    return {"band power: DICS with a cluster test / ours": ratio(theirs, ours, least=1)}


def on_epoch_length() -> Rows:
    """Time band power on longer and longer epochs, against those of a second."""
    lengths = 1, 4, 15, 60
    first, *others = (measure("long_epochs", length=x)["seconds"] for x in lengths)
    return {
        f"band power: epochs of {length} s / 1 s": ratio(each, first, most=1.1 * length)
        for length, each in zip(lengths[1:], others, strict=True)
    }


def against_others() -> Rows:
    """Time MNE's inverse methods on the same whole response, on one core."""
    ours = measure("whole_response", n_jobs=1, repeats=5)["seconds"]
    dspm = measure("other_method", name="dSPM", repeats=5)["seconds"]
    return {"dSPM / apply_ecdmtl": ratio(dspm, ours, least=2.5)} | {
        f"{name} / apply_ecdmtl": ratio(
            measure("other_method", name=name)["seconds"], ours
        )
        for name in ("trap_music", "mixed_norm", "gamma_map")
    }


def by_kernel() -> Rows:
    """Time the default's kernels against NumPy."""
    times = {name: measure(name, module="kernels") for name in ("scan", "principal")}
    flips = measure("draws", module="kernels")
    return {
        f"NumPy / the kernel in {name}.py": ratio(each["numpy"], each["ours"], least=2)
        for name, each in times.items()
    } | {
        "256 flips: in turn / at once": ratio(flips["in turn"], flips["ours"], least=2)
    }


def by_stage() -> Rows:
    """Profile the whole response, and set its scans beside a large matrix product."""
    shares = measure("profile", module="stages")["shares"]
    rates = measure("scan_rate", module="stages")
    hottest = sorted(shares, key=shares.get, reverse=True)[:8]
    return {
        **{name: {"share": shares[name]} for name in hottest},
        "evidence scan / matrix product, GFLOP/s": ratio(
            rates["scan"], rates["product"]
        ),
    }


def by_clusterings() -> Rows:
    """Compare the maps from a few clusterings with those from a hundred."""
    counts = [2, 4, 8, 16, 32]
    figures = measure(
        "movement", module="stages", counts=counts, reference=100, n_seeds=2
    )
    return {
        f"{count} clusterings": row
        for count, row in zip(counts, figures["rows"], strict=True)
    }


CASES: dict[str, Callable[[], Rows]] = {
    "first": on_first_call,
    "recipe": against_recipe,
    "cores": on_cores,
    "trials": on_trials,
    "scaling": scaling,
    "length": on_length,
    "people": on_people,
    "population": on_population,
    "others": against_others,
    "power": against_dics,
    "epochs": on_epoch_length,
    "kernels": by_kernel,
    "stages": by_stage,
    "clusterings": by_clusterings,
}


def main() -> int:
    """Run the cases that the command line asks for, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of: {', '.join(CASES)}")
    chosen = parser.parse_args().cases or list(CASES)
    if not set(chosen) <= set(CASES):
        parser.error(f"the cases are: {', '.join(CASES)}")
    origin, missed = {"code": fingerprint(*METHOD), "processor": _processor()}, False
    for case in chosen:
        rows = CASES[case]()
        for name, row in rows.items():
            figures = "  ".join(f"{key} {value:.3g}" for key, value in row.items())
            row["missed"] = _misses(row)
            missed |= row["missed"]
            print(f"{name:56} {figures}{'  MISSED' * row['missed']}", flush=True)
        saved = load_results("speed") | {case: origin | {"rows": rows}}
        save_results("speed", {name: saved[name] for name in CASES if name in saved})
    return int(missed)


def _misses(row: dict[str, float]) -> bool:
    value = row.get("ratio", row.get("GB", 0))
    return not row.get("least", value) <= value <= row.get("most", value)


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


if __name__ == "__main__":
    raise SystemExit(main())
