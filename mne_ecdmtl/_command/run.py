"""From three FIF files to a table, a result file and a report."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from .._anatomy import subject_folder
from .._levels import check_alpha
from .._storage import writing
from ..result import ECDMTLResult
from ..viz import add_to_report
from .shared import check_outputs, compute, say


def run(args: Namespace, options: dict[str, Any]) -> None:
    """Print the regions and write the files asked for; ``options`` go to the method."""
    check_alpha(args.alpha)
    outputs = {
        "--out": (args.out, (".h5", ".hdf5")),
        "--csv": (args.csv, (".csv",)),
        "--report": (args.report, (".html", ".htm")),
    }
    check_outputs(outputs, args.overwrite)
    evoked = _read_evoked(args.evoked, args.condition, args.baseline)
    forward = _read(mne.read_forward_solution, args.forward, "a forward solution")
    noise_cov = _read(mne.read_cov, args.cov, "a noise covariance")
    if args.subjects_dir is not None:
        subject_folder(forward["src"][0].get("subject_his_id"), args.subjects_dir)

    result = compute(evoked, forward, noise_cov, **options)
    # Saved first: whatever fails below, the computation is not lost.
    if args.out is not None:
        result.save(args.out, args.overwrite)
        say(f"Wrote {args.out}")
    regions = result.regions(args.alpha, subjects_dir=args.subjects_dir)
    print(regions)
    if args.csv is not None:
        regions.save(args.csv, args.overwrite)
        say(f"Wrote {args.csv}")
    if args.report is not None:
        _save_report(args, result, evoked)
        say(f"Wrote {args.report}")


def _read(reader: Callable[..., Any], path: Path, content: str) -> Any:
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    try:
        found = reader(path, verbose="error")
    # MNE's readers fail in many ways on a foreign or truncated file.
    except Exception as error:
        reason = str(error).rstrip(". ")
    else:
        if found:
            return found
        reason = "it holds none"
    raise ValueError(
        f"Cannot read {content} from {path} ({reason}). Give whole FIF files, in the "
        "order EVOKED FORWARD COV."
    )


def _read_evoked(
    path: Path, condition: str | None, baseline: list[float | None] | None
) -> mne.Evoked:
    evoked = _choose(_read(mne.read_evokeds, path, "an evoked response"), condition)
    return evoked if baseline is None else evoked.apply_baseline(tuple(baseline))


def _choose(evokeds: list[mne.Evoked], condition: str | None) -> mne.Evoked:
    """Find the average with this name, or else with this number."""
    averages = {
        str(index): evoked
        for index, evoked in enumerate(evokeds)
        # A file of standard errors only is refused later, with the reason.
        if evoked.kind == "average" or len(evokeds) == 1
    }
    named = [each for each in averages.values() if condition in (None, each.comment)]
    if len(named) == 1:
        return named[0]
    if condition in averages:
        return averages[condition]
    problem = (
        "The evoked file holds several responses"
        if condition is None
        else f"{len(named) or 'No'} responses are called {condition!r}"
    )
    choices = ", ".join(f"{key} {each.comment!r}" for key, each in averages.items())
    raise ValueError(f"{problem}. Give --condition a number or a name: {choices}.")


def _save_report(args: Namespace, result: ECDMTLResult, evoked: mne.Evoked) -> None:
    report = mne.Report(title=args.evoked.name)
    add_to_report(
        report, result, evoked=evoked, alpha=args.alpha, subjects_dir=args.subjects_dir
    )
    with writing(args.report, args.overwrite) as draft:
        report.save(draft, open_browser=False)
