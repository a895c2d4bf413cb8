"""Print a result, and write the files that the user asked for."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from pathlib import Path

import mne

from .._storage import check_output, writing
from ..result._facts import label_rows, list_facts
from ..result._layout import text_table
from ..result._levels import check_alpha
from ..result._result import ECDMTLResult
from ._console import say, show

TEMPLATE = "the template"
_PRINTED = "Delta", "Head error", "Eyes", "Band", "Baseline", "Whole signal", "Muscles"


def check_destinations(args: Namespace, inputs: Iterable[Path | str | None]) -> None:
    """Refuse options that clash, and outputs that :func:`deliver` could not use."""
    check_alpha(args.alpha)
    if args.fit_sensors and args.forward is not None:
        raise ValueError(
            "--fit-sensors is for the template. Leave it out, or the forward."
        )
    outputs = {
        "--out": (args.out, (".h5", ".hdf5")),
        "--tracks": (args.tracks, (".csv",)),
        "--foci": (args.foci, (".csv",)),
        "--csv": (args.csv, (".csv",)),
        "--report": (args.report, (".html", ".htm")),
    }
    named = args.montage, *(args.labels or ()), *inputs
    read = [x for x in (Path(y).expanduser() for y in named if y) if x.is_file()]
    for (option, (path, _)), given in product(outputs.items(), read):
        if path and path.expanduser().exists() and given.samefile(path.expanduser()):
            raise ValueError(
                f"{option} {path} is the input {given}, which would be replaced. Give "
                "the output another name."
            )
    check_outputs(outputs, args.overwrite)


def check_outputs(
    outputs: Mapping[str, tuple[Path | None, tuple[str, ...]]], overwrite: bool
) -> None:
    """Check each option's path and ending.

    No ending is that of a recording, so that no output can replace one.
    """
    taken: dict[Path, str] = {}
    for option, (path, endings) in outputs.items():
        if path is None:
            continue
        if path.suffix not in endings:
            raise ValueError(
                f"{option} must end in {' or '.join(endings)}, got {path}. Rename it."
            )
        other = taken.setdefault(path.expanduser().resolve(), option)
        if other != option:
            raise ValueError(f"{other} and {option} are both {path}. Rename one.")
        try:
            check_output(path, overwrite)
        except FileExistsError:
            raise FileExistsError(
                f"{path} exists. Pass --overwrite to replace it, or another {option}."
            ) from None


def deliver(
    args: Namespace,
    result: ECDMTLResult,
    heading: str,
    subjects_dir: Path | None,
    title: str,
    fill_report: Callable[..., object],
) -> None:
    """Print and save; ``title`` and ``fill_report`` are for the report."""
    # Saved first: whatever fails below, the computation is not lost.
    if args.out is not None:
        result.save(args.out, args.overwrite)
        say(f"Wrote {args.out}")
    show(heading)
    show(describe(result, args.alpha, subjects_dir))
    for path, table in (
        (args.tracks, result.tracks),
        (args.foci, result.foci),
        (args.csv, result.regions),
    ):
        if path is not None:
            table(args.alpha, subjects_dir=subjects_dir).save(path, args.overwrite)
            say(f"Wrote {path}")
    if args.report is not None:
        report = mne.Report(title=title)
        fill_report(report, result, alpha=args.alpha, subjects_dir=subjects_dir)
        with writing(args.report, args.overwrite) as draft:
            report.save(draft, open_browser=False)
        say(f"Wrote {args.report}")


def describe(result: ECDMTLResult, alpha: float, subjects_dir: Path | None) -> str:
    """Word the method, the noise model, the tolerance, and then the tables."""
    method, known = f"Method: {result.method}", list_facts(result)
    lines = [f"{name}: {known[name]}" for name in _PRINTED if name in known]
    facts = "\n".join([method, f"Noise: {result.diagnostics['noise']}", *lines])
    tables = [result.tracks] * result.has_tracks + [result.foci] * result.has_foci
    first, *rest = (
        x(alpha, subjects_dir=subjects_dir) for x in [*tables, result.regions]
    )
    parts, said = [facts], {f"{method}."}
    for table in [first, *filter(None, rest)]:
        # The tables share some of their footnotes.
        lines = [x for x in str(table).splitlines() if x not in said or x[-1] != "."]
        said.update(lines)
        parts.append("\n".join(lines))
    if result.label_names:
        caption = f"Labels, corrected over them and the windows, at p <= {alpha:g}:"
        parts.insert(2, f"{caption}\n{text_table(label_rows(result, alpha))}")
    return "\n\n".join(parts)
